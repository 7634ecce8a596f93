import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim

from homes import (
    EVENING,
    PAPERS_EVENING_OPTIMUM,
    cycle,
    daily,
    every_formulation,
    fridge,
    home,
    levels,
    room,
    tank,
)

CHEAP_LATE = {"import_price_per_kwh": daily({"00:00": 0.3, "03:00": 0.1})}


def first_decision(scenario, **options):
    mpc, scenario = drsim.MPC(**options), drsim.load_scenario(scenario)
    mpc.reset(scenario, 0)
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_horizon="36h")
    return mpc.act(env.reset()[0])


def test_reference_household():
    record = drsim.run()
    summary = record.summary
    assert summary["objective"] <= 3.305
    assert sum(summary["discomfort_kh"].values()) <= 1
    assert summary["cycles_completed"] == {"dishwasher": 1, "washer": 1, "dryer": 1}
    assert summary["fallbacks"] == sum(summary["forced_starts"].values()) == 0
    data = record.data
    assert (data["build_seconds"] + data["solve_seconds"] <= data["decision_seconds"] + 1e-9).all()


def test_runs_repeat_exactly_with_one_controller():
    mpc, scenario = drsim.MPC(), drsim.load_scenario(duration="6h", start="2026-07-15T06:00")
    first, second = (drsim.run(scenario, mpc).data for _ in range(2))
    assert first["action"].equals(second["action"])


@every_formulation
def test_all_integer_steps_is_the_papers_problem(form):
    decision = first_decision(EVENING, integer_steps="all", gap=0, netting="step", **form)
    assert decision.objective == approx(PAPERS_EVENING_OPTIMUM, abs=1e-6)


@pytest.mark.parametrize("controller", ["mpc", "thermostat"])
@pytest.mark.parametrize(("initial_c", "action"), [(12, 1), (18, 1), (24, 0), (33, -1)])
def test_load_on_or_outside_its_band_recovers(controller, initial_c, action):
    both = room(initial_c=initial_c, cooling={"power_kw": 1, "cop": 2})
    record = drsim.run(home({"room": both}, duration="3h"), controller)
    assert record.data["action"][0].item() == action
    assert record.data["discomfort_kh"][-4:].sum() == 0
    assert (record.summary["discomfort_kh"]["room"] > 1) == (initial_c in (12, 33))
    assert record.summary["fallbacks"] == 0


def test_limit_out_of_reach_leaves_the_problem_solvable():
    bath = daily({"00:00": 0, "00:30": 15, "00:45": 0})
    record = drsim.run(home({"tank": tank(draw_l_per_min=bath)}))
    assert set(record.data["status"].values) == {"optimal"}
    assert record.data["action"][:6].values.all()
    assert record.summary["discomfort_kh"]["tank"] > 1


def test_load_above_the_top_level_leaves_the_problem_solvable():
    summary = drsim.run(home({"washer": cycle()}, tariff=levels([1.5], [0.1]))).summary
    assert (summary["fallbacks"], summary["overload_kwh"]) == approx((0, 0.5 / 4))


@pytest.mark.parametrize("horizon", ["30min", "1h"])
@every_formulation
def test_shortest_horizons_solve(horizon, form):
    summary = drsim.run(EVENING, horizon=horizon, **form).summary
    assert (summary["fallbacks"], summary["cycles_completed"]["dryer"]) == (0, 1)


@pytest.mark.slow
def test_incumbent_is_used_at_a_limit():
    scenario = drsim.load_scenario(step="30min", duration="24h")
    decision = first_decision(scenario, integer_steps="all", gap=0, node_limit=1)
    assert (decision.status, decision.fallback) == ("node_limit", False)
    assert decision.gap > 0


def test_without_a_solution_the_thermostat_acts_and_is_counted():
    scenario = drsim.load_scenario(EVENING, step="15min")
    record = drsim.run(scenario, time_limit_s=1e-9, solver_options={"presolve": "off"})
    assert record.summary["fallbacks"] == 16
    assert record.data["action"].equals(drsim.run(scenario, "thermostat").data["action"])


@pytest.mark.parametrize("tariff", [{}, CHEAP_LATE], ids=["flat", "cheap late"])
@pytest.mark.parametrize(("horizon", "integer_steps"), [("15min", 1), ("1h", 1), ("24h", 2)])
def test_cycle_starts_once_unbroken_and_in_time(tariff, horizon, integer_steps):
    washer = cycle(stages_kw=[1, 2, 3], window=["00:30", "03:30"])
    scenario = home({"washer": washer}, tariff=tariff, duration="4h")
    record = drsim.run(scenario, horizon=horizon, integer_steps=integer_steps)
    power_kw = record.data["power_kw"].values.ravel()
    start = np.flatnonzero(power_kw)[0]
    assert 2 <= start <= 11
    assert list(power_kw[start:]) == [1, 2, 3] + [0] * (13 - start)
    assert record.summary["forced_starts"] == {"washer": 0}


def test_running_cycle_counts_towards_the_level():
    """The tank must heat for one step. That is cheapest beside the washer, but for the level."""
    devices = {
        "washer": cycle(stages_kw=[2, 2], window=["00:00", "00:30"]),
        "tank": tank(min_c=daily({"00:00": 50, "01:30": 62})),
    }
    prices = daily({"00:00": 0.1, "00:30": 0.2})
    tariff = {"import_price_per_kwh": prices, **levels([2, 4], [1.2, 12])}
    assert drsim.run(home(devices, tariff=tariff)).summary["bill"] == approx(0.1 + 0.1 + 0.1)


def test_level_already_reached_is_free_and_billed_once():
    washer = cycle(stages_kw=[2], window=["01:00", "02:00"])
    site = {"base_load_kw": daily({"00:00": 4, "00:15": 0, "01:00": 1, "01:15": 0})}
    prices = daily({"00:00": 0.2, "01:00": 0.1, "01:15": 0.2})
    tariff = {"import_price_per_kwh": prices, **levels([2, 4], [1.2, 12])}
    summary = drsim.run(home({"washer": washer}, tariff=tariff, site=site), gap=0).summary
    assert summary["bill"] == approx(0.2 + 0.75 * 0.1 + 1)


def test_store_does_not_drain_from_solve_to_solve():
    store = tank(loss_w_per_k=10, min_c=40, end_debt_cost_per_k=0.1)
    summary = drsim.run(home({"tank": store}, duration="12h"), horizon="1h").summary
    assert summary["final_temperature_c"]["tank"] > 59


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_comfort_outweighs_savings_in_any_currency(scale):
    tariff = {"import_price_per_kwh": 0.2 * scale}
    record = drsim.run(home({"room": room(), "fridge": fridge()}, tariff=tariff))
    assert sum(record.summary["discomfort_kh"].values()) < 0.05


def test_household_without_devices():
    assert drsim.run(home(site={"base_load_kw": 1})).summary["bill"] == approx(0.4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 24}, "horizon = 24: not a duration"),
        ({"integer_steps": 0}, "integer_steps = 0"),
        ({"horizn": "1h"}, "did you mean 'horizon'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(drsim.InputError, match=words):
        drsim.MPC(**options)


def test_predictions_start_from_the_measured_temperature():
    scenario = home(
        {"tank": tank(min_c=20)}, plant={"tank": {"draw_l_per_min": 0.2}}, duration="4h"
    )
    data = drsim.run(scenario).data
    assert data["predicted_c"][:, 0].values == approx(data["temperature_c"][:-1].values, abs=1e-4)
