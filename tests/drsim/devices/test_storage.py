"""The battery and the car, in the plant, the plan and the MPC."""

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, daily, home, levels, random_home, room, scripted

PEAK_LATER = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.4})}


def test_battery_keeps_its_energy_balance():
    actions = np.random.default_rng(0).uniform(-1, 1, 96)
    run = scripted(home({"b": battery(capacity_kwh=1.5, min_kwh=0.2)}, duration="24h"), b=actions)
    summary, charge_kwh = run.summary, run.data["charge_kwh"]
    into_kwh, out_kwh = summary["charged_kwh"]["b"], summary["discharged_kwh"]["b"]
    assert summary["final_charge_kwh"]["b"] == approx(1 + 0.9 * into_kwh - out_kwh / 0.8)
    assert summary["import_kwh"] - summary["export_kwh"] == approx(into_kwh - out_kwh)
    assert (charge_kwh.min(), charge_kwh.max()) == approx((0.2, 1.5))


def test_battery_stops_when_full_within_a_step():
    scenario = home({"b": battery(capacity_kwh=1.15)}, tariff={"meter_interval": "5min"})
    summary = scripted(scenario, b=1.0).summary
    # 0.15 kWh at 2 kW and 90 % takes five minutes.
    assert (summary["import_kwh"], summary["peak_kw"]) == approx((1 / 6, 2))


@pytest.mark.parametrize("controller", ["plan", "mpc", "rule"])
@pytest.mark.parametrize("wear", [0.05, 0.3])
def test_battery_shifts_energy_only_if_that_pays_for_its_wear(controller, wear):
    device = battery(initial_kwh=0, wear_cost_per_kwh=wear)
    run = drsim.run(home({"b": device}, tariff=PEAK_LATER, site={"base_load_kw": 1}), controller)
    assert run.summary["objective"] == approx(0.1 + min(0.4, 0.1 / (0.9 * 0.8) + wear))


@pytest.mark.parametrize("controller", ["plan", "mpc"])
@pytest.mark.parametrize("formulation", ["std", "tight"])
def test_battery_never_burns_energy_at_a_negative_price(controller, formulation):
    """Charging and discharging at once would earn 0.2 × 0.56 kW."""
    tariff = {"import_price_per_kwh": -0.2, "export_price_per_kwh": -0.2}
    scenario = home({"b": battery(initial_kwh=4)}, tariff=tariff, duration="30min")
    run = drsim.run(scenario, controller, formulation=formulation)
    # Full, it can only give out 0.36 kWh in one step and take 0.5 kWh back in the next.
    assert run.summary["objective"] == approx(-0.2 * (0.5 - 0.36))
    # The MPC's model also has a cost that breaks ties between a battery's plans.
    tie_break = 2e-5 if controller == "mpc" else 1e-9
    assert run.data["solve_objective"][0] == approx(run.summary["objective"], abs=tie_break)


def test_a_battery_does_not_make_the_mpc_put_off_a_car():
    devices = {"b": battery(initial_kwh=0), "car": car(energy_due_kwh=2)}
    power_kw = drsim.run(home(devices)).data["power_kw"].sel(device="car")
    assert list(power_kw) == approx([0, 4, 4, 0, 0, 0, 0, 0])


@pytest.mark.parametrize("meter_interval", ["5min", "15min", "1h"])
@pytest.mark.parametrize("method", ["auto", "branch_and_bound"])
def test_mpc_goes_on_exporting_at_a_level_that_its_past_export_has_paid_for(method, meter_interval):
    """The level costs 0.3 and allows 2 kWh at 0.2. The last hour's export alone would not pay."""
    prices = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.2}
    tariff = levels([2], [3.6], feed_in_fraction=0.5, meter_interval=meter_interval, **prices)
    scenario = home({"b": battery(initial_kwh=4)}, tariff=tariff)
    assert drsim.run(scenario, method=method).summary["objective"] == approx(0.3 - 0.4)


def test_battery_owes_for_ending_emptier():
    scenario = home({"b": battery(end_debt_cost_per_kwh=0.3)}, site={"base_load_kw": 1})
    assert drsim.run(scenario, "thermostat").summary["end_debt"] == approx(0.3)
    assert drsim.run(scenario, "mpc").summary["final_charge_kwh"]["b"] == approx(1)


def test_car_takes_its_energy_only_while_it_is_there():
    run = scripted(home({"car": car(energy_due_kwh=2.5)}), car=1.0)
    assert list(run.data["power_kw"].sel(device="car")) == approx([0, 4, 4, 2, 0, 0, 0, 0])
    assert run.summary["import_kwh"] == approx(2.5)
    assert run.summary["targets_met"] == run.summary["targets_due"] == {"car": 1}


def test_car_cannot_charge_below_its_minimum():
    run = scripted(home({"car": car(min_charge_kw=2)}), car=[0, 0.1, 0.3, 0.6, 0, 0, 0, 0])
    assert list(run.data["power_kw"].sel(device="car")[:4]) == approx([0, 0, 2, 2.4])
    assert run.summary["missed_kwh"]["car"] == approx(3 - 1.1)
    assert run.summary["targets_met"]["car"] == 0


@pytest.mark.parametrize("controller", ["plan", "mpc", "rule"])
def test_car_takes_the_cheap_steps(controller):
    scenario = home({"car": car(energy_due_kwh=3.5)}, tariff=PEAK_LATER)
    assert drsim.run(scenario, controller).summary["bill"] == approx(3 * 0.1 + 0.5 * 0.4)


@pytest.mark.parametrize("controller", ["plan", "mpc"])
def test_charger_with_one_power_takes_its_remainder_last(controller):
    """The remainder of 0.5 kWh cannot go in the first, dearer step."""
    prices = daily({"00:00": 0.2, "00:30": 0.1, "01:00": 0.4})
    device = car(energy_due_kwh=2.5, min_charge_kw=4)
    run = drsim.run(home({"car": device}, tariff={"import_price_per_kwh": prices}), controller)
    assert list(run.data["power_kw"].sel(device="car")[:5]) == approx([0, 4, 4, 2, 0])
    assert run.data["solve_objective"][0] == approx(0.35, abs=1e-3)


def test_impossible_target_stops_a_plan_but_not_the_mpc():
    scenario = home({"car": car(energy_due_kwh=7), "room": room()})
    with pytest.raises(drsim.InfeasibleError, match=r"car.energy_due_kwh.*only 6 kWh"):
        drsim.plan(scenario)
    summary = drsim.run(scenario).summary
    assert (summary["missed_kwh"]["car"], summary["fallbacks"]) == approx((1, 0))
    assert summary["total_cost"] > summary["objective"] + 0.99 * scenario.penalties.missed_per_kwh


def test_car_yields_to_the_top_power_level():
    scenario = home({"car": car(energy_due_kwh=5)}, tariff=levels([2], [1]))
    summary = drsim.run(scenario).summary
    assert (summary["missed_kwh"]["car"], summary["overload_kwh"]) == approx((2, 0), abs=1e-4)


def test_mpc_meets_a_target_beyond_its_horizon():
    scenario = home({"car": car(energy_due_kwh=5, min_charge_kw=1.4)}, tariff=PEAK_LATER)
    assert drsim.run(scenario, horizon="30min").summary["missed_kwh"] == {"car": 0}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_plant_does_what_the_plan_says(seed):
    rng = np.random.default_rng(seed)

    def by_step(low, high):
        return daily({f"{k // 4:02}:{k % 4 * 15:02}": rng.uniform(low, high) for k in range(8)})

    devices = {
        "b": battery(wear_cost_per_kwh=0.01, end_debt_cost_per_kwh=0.1),
        "car": car(min_charge_kw=(1.4, 4)[seed % 2], energy_due_kwh=rng.uniform(1, 4)),
        "room": room(),
    }
    tariff = {
        "import_price_per_kwh": by_step(-0.1, 0.4),
        "export_price_per_kwh": by_step(-0.1, 0.1),
    }
    tariff |= levels([3, 6], [1, 2], feed_in_fraction=0.5)
    scenario = home(devices, tariff=tariff, site={"pv_kw": by_step(0, 4), "base_load_kw": 0.4})
    plan, run = drsim.plan(scenario, gap=0), drsim.run(scenario, "plan", gap=0)
    assert plan.objective == approx(drsim.plan(scenario, formulation="std", gap=0).objective)
    assert run.summary["objective"] == approx(plan.objective, abs=1e-6)
    for key in ("power_kw", "charge_kwh"):
        np.testing.assert_allclose(run.data[key], plan[key], atol=1e-6)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (battery(initial_kwh=5), "initial_kwh = 5.*0 to 4"),
        (battery(charge_efficiency=95), "charge_efficiency = 95"),
        (car(min_charge_kw=5), "min_charge_kw = 5.*above charge_kw"),
        (car(departure="00:20"), "departure.*no whole step"),
    ],
)
def test_bad_keys_are_named(device, message):
    with pytest.raises(drsim.InputError, match=message):
        home({"x": device})


@pytest.mark.parametrize("seed", [1, 3, 4])
@pytest.mark.slow
def test_mpc_comes_near_the_optimum_with_a_charger_of_one_power(seed):
    added = {"devices.b": battery(), "devices.car": car(departure="04:00", min_charge_kw=4)}
    scenario = drsim.load_scenario(random_home(seed, 10), **added)
    optimum = drsim.plan(scenario, formulation="std", gap=0).objective
    assert drsim.run(scenario).summary["objective"] < optimum + 0.05
