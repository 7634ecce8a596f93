"""`exact` and `safe`, against the plant and closed forms."""

from itertools import product
from math import exp, inf, log

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import EVENING, FORMULATIONS, daily, fridge, home, random_home, room, scripted, tank

pytestmark = pytest.mark.filterwarnings("ignore:.*changes within a meter interval")


def restless_home(seed):
    """A random household whose inputs ramp and jump within its steps."""
    rng = np.random.default_rng(seed)
    scenario = random_home(seed)

    def restless(low, high, between):
        minutes = sorted(rng.choice(120, 9, replace=False))
        return daily(
            {f"{m // 60:02}:{m % 60:02}": rng.uniform(low, high) for m in minutes}, between
        )

    outdoor = scenario.site.outdoor_c.values
    changes = {
        "site.outdoor_c": restless(min(outdoor), max(outdoor), "linear"),
        "devices.room.heat_gain_w": restless(-700, 700, "hold"),
        "devices.tank.draw_l_per_min": restless(0, 1.2, "hold"),
        "devices.tank.min_c": 57,
        "devices.fridge": fridge(ambient_c=restless(15, 30, "linear"), min_c=3, max_c=5.5),
        "tariff.import_price_per_kwh": restless(-0.1, 0.3, "hold"),
    }
    return drsim.load_scenario(scenario, **changes)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_exact_predicts_the_plant_and_safe_keeps_its_limits(seed):
    for discretisation in ("exact", "safe"):
        record = drsim.run(restless_home(seed), "plan", discretisation=discretisation, gap=0)
        predicted_c = record.data["predicted_c"].values[:, 0]
        assert record.data["temperature_c"].values[1:] == approx(predicted_c, abs=2e-5, nan_ok=True)
    assert sum(record.summary["discomfort_kh"].values()) < 1e-4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_safe_formulations_agree(seed):
    scenario = restless_home(seed)
    plans = [drsim.plan(scenario, discretisation="safe", gap=0, **form) for form in FORMULATIONS]
    assert [plan.objective for plan in plans] == approx([plans[0].objective] * 7, abs=1e-6)


@pytest.mark.parametrize("formulation", ["std", "spc1"])
@pytest.mark.slow
def test_safe_loses_no_schedule_of_levels_that_the_plant_finds_comfortable(formulation):
    gusts = daily(
        {"00:00": 0, "00:35": -1500, "00:45": 1000, "01:00": 0, "01:05": -900, "01:20": 300}
    )
    heated = room(heat_gain_w=gusts, initial_c=18.4, control={"kind": "levels", "count": 3})
    prices = daily({"00:00": 0.3, "00:30": 0.2, "01:00": 0.1})
    scenario = home(
        {"room": heated}, tariff={"import_price_per_kwh": prices}, step="30min", duration="90min"
    )
    cheapest = inf
    for levels in product(range(4), repeat=3):
        summary = scripted(scenario, room=list(levels)).summary
        if summary["discomfort_kh"]["room"] == 0:
            cheapest = min(cheapest, summary["bill"])
    options = {"formulation": formulation, "gap": 0}
    assert drsim.plan(scenario, discretisation="safe", **options).objective == approx(cheapest)
    assert drsim.plan(scenario, discretisation="exact", **options).objective < cheapest - 0.01


@pytest.mark.parametrize("discretisation", ["exact", "safe"])
def test_pulse_that_pays_stops_at_the_limit(discretisation):
    scenario = home({"fridge": fridge()}, tariff={"import_price_per_kwh": -1}, duration="15min")
    plan = drsim.plan(scenario, discretisation=discretisation, gap=0)
    # Running, it heads for −53 °C with a time constant of 20,000 s; idle, for 22 °C.
    if discretisation == "safe":
        on_s = 20_000 * log(57 / 55)
    else:
        on_s = 20_000 * log((20 * exp(0.045) + 57) / 75)
    assert plan["action"].item() == approx(on_s / 900, abs=1e-6)
    assert 0 <= plan["power_kw"].item() - 0.1 * on_s / 900 < 5e-4


@pytest.mark.parametrize("step", ["15min", "30min"])
def test_safe_mpc_is_comfortable_in_the_evening(step):
    summary = drsim.run(drsim.load_scenario(EVENING, step=step), discretisation="safe").summary
    assert sum(summary["discomfort_kh"].values()) < 1e-3


def test_safe_mpc_recovers_from_outside_its_band():
    record = drsim.run(
        home({"room": room(initial_c=12), "fridge": fridge(initial_c=12)}), discretisation="safe"
    )
    assert record.data["action"][0].values == approx([1, 1])
    assert record.data["discomfort_kh"][-2:].sum() < 1e-6


def test_infeasible_safe_plan_names_the_step():
    draw = daily({"00:00": 0, "00:01": 10, "00:03": 0})
    scenario = home({"tank": tank(draw_l_per_min=draw, initial_c=53)}, step="30min", duration="1h")
    assert drsim.plan(scenario, discretisation="exact").status == "optimal"
    with pytest.raises(drsim.InfeasibleError, match=r"devices\.tank .* from 2026-01-05 00:00"):
        drsim.plan(scenario, discretisation="safe")


def test_formulations_agree_on_an_exact_pulse_at_a_negative_price():
    load = room(control={"kind": "proportional"}, max_c=40)
    scenario = home({"room": load}, tariff={"import_price_per_kwh": -0.1}, step="1h")
    plans = [
        drsim.plan(scenario, formulation=f, discretisation="exact", gap=0) for f in ("std", "tight")
    ]
    assert plans[1].objective == approx(plans[0].objective)
    assert plans[1]["action"].values.ravel() == approx([1, 1])
