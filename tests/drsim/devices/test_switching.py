"""Minimum on and off times, the cost of a start, and loads with their own thermostat."""

from itertools import groupby, product
from math import exp, log

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import daily, every_formulation, home, random_home, room, scripted, tank

LOCKS = {"min_on": "45min", "min_off": "30min"}
PRICES = [0.1, 0.3, 0.1, 0.3, 0.3, 0.1, 0.2, 0.1]
TARIFF = {
    "import_price_per_kwh": daily({f"{k // 4:02}:{k % 4 * 15:02}": p for k, p in enumerate(PRICES)})
}
SETPOINT = {"kind": "setpoint", "deadband_k": 1, "range_c": [10, 30]}


def keeps_locks(on, least_on, least_off):
    """The first rest is free, and the last stretch may be cut short by the end."""
    stretches = [(bool(state), len(list(steps))) for state, steps in groupby(on)]
    return all(
        length >= (least_on if state else least_off * (place > 0))
        for place, (state, length) in enumerate(stretches[:-1])
    )


def test_plant_overrules_an_early_switch():
    scenario = home({"room": room(**LOCKS, start_cost=0.5)})
    run = scripted(scenario, room=[1, 0, 0, 0, 1, 1, 1, 1])
    assert list(run.data["power_kw"].sel(device="room")) == approx([1, 1, 1, 0, 0, 1, 1, 1])
    assert (run.summary["overruled"]["room"], run.summary["starts"]["room"]) == (3, 2)
    assert run.summary["objective"] == approx(1.5 * 0.2 + 2 * 0.5)


@every_formulation
@pytest.mark.parametrize(
    ("least_on", "least_off", "start_cost"), [(3, 2, 0), (1, 3, 0), (1, 1, 0.04)]
)
def test_plan_is_the_best_schedule_that_keeps_the_locks(form, least_on, least_off, start_cost):
    costs = []
    for on in product((0, 1), repeat=8):
        course_c = [20.0]
        for state in on:
            steady_c = 10 + 20 * state
            course_c.append(steady_c + (course_c[-1] - steady_c) * exp(-1 / 8))
        if keeps_locks(on, least_on, least_off) and 17.5 <= min(course_c) <= max(course_c) <= 24:
            costs.append(np.dot(on, PRICES) / 4 + start_cost * (np.diff(on, prepend=0) > 0).sum())
    times = {"min_on": f"{15 * least_on}min", "min_off": f"{15 * least_off}min"}
    scenario = home({"room": room(min_c=17.5, start_cost=start_cost, **times)}, tariff=TARIFF)
    summary = drsim.run(scenario, "plan", gap=0, **form).summary
    assert (summary["objective"], summary["overruled"]["room"]) == approx((min(costs), 0))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_formulations_agree_on_random_homes_with_locks(seed):
    scenario = random_home(seed, 6)
    keys = {"start_cost": 0.02, "min_c": 14, "max_c": 29}
    if scenario.devices["room"].control.kind != "proportional":
        keys |= {"min_on": "60min", "min_off": "50min"}
    scenario = drsim.load_scenario(scenario, **{f"devices.room.{k}": v for k, v in keys.items()})
    plans = [drsim.plan(scenario, formulation=f, gap=0) for f in ("std", "spc1", "spc2", "tight")]
    assert [plan.objective for plan in plans] == approx([plans[0].objective] * 4, abs=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"horizon": "30min"}, {"integer_steps": 3}, {"formulation": "spc1"}]
)
def test_mpc_carries_locks_across_its_solves(options):
    load = room(**LOCKS, min_c=15, control={"kind": "levels", "count": 3})
    run = drsim.run(home({"room": load}, tariff=TARIFF, duration="6h"), **options)
    assert run.summary["starts"]["room"] >= 2
    assert (run.summary["overruled"]["room"], run.summary["fallbacks"]) == (0, 0)
    assert keeps_locks(run.data["action"].sel(device="room").values > 0, 3, 2)


def test_own_thermostat_switches_within_steps_at_the_analytic_times():
    scenario = home({"room": room(control=SETPOINT, initial_c=19.5)}, step="2h")
    run = scripted(scenario, room=20.0)
    half_s = 7200 * log(10.5 / 9.5)  # it warms and cools at the same pace about 20 °C
    halves, rest_s = divmod(7200, half_s)
    assert halves == 9
    assert run.summary["starts"]["room"] == 5
    assert run.summary["energy_kwh"]["room"] == approx(5 * half_s / 3600)
    assert run.summary["final_temperature_c"]["room"] == approx(10 + 10.5 * exp(-rest_s / 7200))


def test_own_thermostat_keeps_the_energy_balance_and_its_minimum_times():
    control = {**SETPOINT, "deadband_k": 0.2, "range_c": [40, 80]}
    scenario = home({"tank": tank(control=control, min_on="20min", draw_l_per_min=0.3)})
    run = scripted(scenario, tank=60.0)
    stored_kwh = (run.summary["final_temperature_c"]["tank"] - 60) * 100 * 4186 / 3.6e6
    assert run.summary["energy_kwh"]["tank"] == approx(stored_kwh + 36 * 30 * 4186 / 3.6e6)
    assert run.summary["energy_kwh"]["tank"] == approx(run.summary["starts"]["tank"] * 2 / 3)


@pytest.mark.parametrize("controller", ["plan", "mpc"])
def test_setpoints_keep_the_plant_near_the_plan_and_inside_its_limits(controller):
    tariff = {"import_price_per_kwh": daily({"00:00": 0.05, "02:00": 0.4})}
    scenario = home({"room": room(control=SETPOINT)}, tariff=tariff, duration="4h")
    run, plan = drsim.run(scenario, controller), drsim.plan(scenario)
    assert np.abs(run.data["temperature_c"] - plan["temperature_c"]).max() <= 1
    assert run.summary["discomfort_kh"]["room"] < 1e-6
    assert run.summary["bill"] < drsim.run(scenario, "thermostat").summary["bill"]


def test_a_plan_says_that_it_pays_for_every_pulse():
    """At 0 °C outdoors, holding 20 °C takes full duty throughout: one start, and not eight."""
    load = room(min_c=20, start_cost=0.05, control={"kind": "proportional"})
    scenario = home({"room": load}, site={"outdoor_c": 0})
    plan, replay = drsim.plan(scenario), drsim.run(scenario, "plan").summary
    assert (plan.objective, replay["objective"]) == approx((0.4 + 8 * 0.05, 0.4 + 0.05))
    assert "a start in each step" in plan.notes
