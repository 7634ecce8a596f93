"""Where plans and the MPC place a tank's disinfection."""

import pytest
from rules import source

import drsim

from homes import home, tank

KWH_PER_K = 100 * 4186 / 3.6e6
DUTY = {"kind": "proportional"}
LIMITED = {"power_kw": 0.5, "cop": 4, "up_to_c": 56}


def due(cheap_hours=(), every="12h", beside=None, duration="12h", **keys):
    """A lossless tank that is 10 K short. Energy costs 0.3, and 0.1 in the cheap hours."""
    prices = {f"{hour:02}:00": 0.1 if hour in cheap_hours else 0.3 for hour in range(24)}
    own = {"initial_c": 50, "min_c": 45, "max_c": 55, "control": DUTY, **keys}
    devices = {"tank": tank(**own, disinfection={"reach_c": 60, "every": every}), **(beside or {})}
    tariff = {"import_price_per_kwh": {"daily": prices}}
    return home(devices, tariff=tariff, duration=duration, step="1h")


def bill(scenario, controller="mpc", **options):
    summary = drsim.run(scenario, controller, **options).summary
    assert summary["missed_disinfections"] == {"tank": 0}
    return summary["bill"]


@pytest.mark.parametrize(("cheap_hours", "price"), [((2,), 0.1), ((11,), 0.1), ((), 0.3)])
def test_a_short_horizon_takes_the_cheap_hour_once_and_keeps_the_deadline(cheap_hours, price):
    assert bill(due(cheap_hours), horizon="5h") == pytest.approx(10 * KWH_PER_K * price)


def test_a_horizon_shorter_than_the_heating_starts_in_time():
    scenario = due(heating={"power_kw": 0.2})
    assert bill(scenario, horizon="1h") == pytest.approx(10 * KWH_PER_K * 0.3)


def test_a_period_that_the_run_cuts_short_costs_nothing():
    assert bill(due((1,), duration="4h")) == drsim.plan(due(duration="4h")).attrs["objective"] == 0


def test_a_plan_disinfects_in_each_period():
    """The draw takes 18 K. Reaching 60 °C on the periods' boundary serves both, for 10 K."""
    draw = {"daily": {"00:00": 0, "07:00": 1, "08:00": 0}}
    scenario = due((5, 10), "6h", draw_l_per_min=draw, min_c=30)
    assert drsim.plan(scenario).attrs["objective"] == pytest.approx(10 * KWH_PER_K * 0.1)
    scenario = due((3, 10), "4h", draw_l_per_min=draw, min_c=30, heating={"power_kw": 3})
    assert drsim.plan(scenario).attrs["objective"] == pytest.approx(28 * KWH_PER_K * 0.1)


def test_an_element_gives_only_what_the_heat_pump_cannot():
    element = source("tank", heating={"power_kw": 2}, control=DUTY)
    scenario = due((3, 4), heating=LIMITED, beside={"element": element})
    assert bill(scenario) == pytest.approx((6 / 4 + 4) * KWH_PER_K * 0.1, rel=0.05)


def test_the_mpc_overshoots_if_it_would_otherwise_miss():
    scenario = due(control={"kind": "on_off"})
    assert bill(scenario) == pytest.approx(2 * 0.3)
    with pytest.raises(drsim.InfeasibleError, match="cannot reach its disinfection"):
        drsim.plan(scenario)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"nodes": 4, "planned_nodes": 4}, {"nodes": 4}, {"heating": {**LIMITED, "backup_kw": 1}}],
    ids=["planned layers", "hidden layers", "backup"],
)
def test_the_mpc_keeps_the_deadline_where_its_model_is_not_exact(keys):
    assert bill(due((3, 4), loss_w_per_k=1, **keys)) < 10 * KWH_PER_K * 0.3


def test_a_low_price_of_comfort_does_not_buy_a_miss():
    assert bill(due(), limit_cost_per_k_h=0.001) == pytest.approx(10 * KWH_PER_K * 0.3)
