"""The MILP against enumeration, a second implementation, and itself in other formulations."""

from itertools import product
from math import exp, inf

import highspy
import linopy
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.devices.thermal.plan.reduced_levels import reduced_levels

from homes import (
    EVENING,
    EVENING_OPTIMUM,
    FORMULATIONS,
    PAPERS_EVENING_OPTIMUM,
    cycle,
    daily,
    every_formulation,
    fridge,
    home,
    levels,
    random_home,
    room,
    tank,
)


@every_formulation
def test_evening_optimum(form):
    plan = drsim.plan(EVENING, gap=0, **form)
    assert plan.status == "optimal"
    assert (plan.objective, plan.bound) == approx((EVENING_OPTIMUM,) * 2, abs=1e-6)
    by_step = drsim.plan(EVENING, gap=0, netting="step", **form)
    assert by_step.objective == approx(PAPERS_EVENING_OPTIMUM, abs=1e-6)


@pytest.mark.parametrize(
    ("step", "bound", "best"),
    [
        ("30min", 3.2876, 3.3209),
        ("15min", 3.2584, 3.273),
        ("10min", 3.2426, 3.2675),
        ("5min", 3.2426, 3.2634),
    ],
)
def test_reference_household_lies_between_known_bounds(step, bound, best):
    plan = drsim.plan(drsim.load_scenario(step=step), netting="step")
    assert plan.gap <= 0.01
    assert plan.objective >= bound - 1e-4
    assert plan.bound <= best + 1e-4


def enumerated_optimum(import_price, export_price, pv_kw):
    """Every schedule of a reversible room and a washer over three hours, by hand."""
    best, decay = inf, exp(-0.5)
    for *actions, start in product(*[range(-5, 6)] * 3, range(2)):
        temperature_c, net_kw, inside = 20.0, [], True
        for step, (level, outdoor_c) in enumerate(zip(actions, (8, 12, 38), strict=True)):
            settles_c = outdoor_c + level / 5 * (20 if level > 0 else 24)
            temperature_c = settles_c + (temperature_c - settles_c) * decay
            inside &= 18 <= temperature_c <= 23
            washer_kw = {start: 1.5, start + 1: 0.5}.get(step, 0)
            net_kw.append(
                0.3 + abs(level) / 5 * (1 if level > 0 else 0.8) + washer_kw - pv_kw[step]
            )
        for level_kw, cost in ((0, 0), (1, 0.1), (2, 0.25), (4, 0.3)):
            if inside and max(net_kw) <= level_kw:
                cost += np.maximum(net_kw, 0) @ import_price
                cost -= np.clip(np.negative(net_kw), 0, level_kw / 2) @ export_price
                best = min(best, cost)
    return best


@every_formulation
@pytest.mark.parametrize(
    ("import_price", "export_price", "pv_kw"),
    [
        ((0.1, 0.3, 0.2), (0.05, 0.05, 0.05), (0, 0.9, 1.2)),
        ((-0.2, 0.1, -0.1), (-0.3, -0.05, 0.02), (1.0, 4.0, 0.5)),
        ((0.1, 0.1, 0.2), (0.4, 0.05, 0.3), (1.5, 0.7, 6.0)),
    ],
    ids=["usual", "negative prices", "export above import"],
)
def test_optimum_by_enumeration(form, import_price, export_price, pv_kw):
    def hourly(values):
        return daily(dict(zip(("00:00", "01:00", "02:00"), values, strict=True)))

    cooling, control = {"power_kw": 0.8, "cop": 3}, {"kind": "levels", "count": 5}
    scenario = home(
        {
            "room": room(max_c=23, cooling=cooling, control=control),
            "washer": cycle(stage="1h", stages_kw=[1.5, 0.5], window=["00:00", "03:00"]),
        },
        tariff={
            "import_price_per_kwh": hourly(import_price),
            "export_price_per_kwh": hourly(export_price),
            **levels([1, 2, 4], [0.8, 2, 2.4], feed_in_fraction=0.5),
        },
        site={"outdoor_c": hourly((8, 12, 38)), "pv_kw": hourly(pv_kw), "base_load_kw": 0.3},
        duration="3h",
        step="1h",
    )
    plan = drsim.plan(scenario, gap=0, **form)
    assert plan.objective == approx(enumerated_optimum(import_price, export_price, pv_kw))
    assert not (plan["import_kw"] * plan["export_kw"]).any()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_formulations_agree_on_random_households(seed):
    scenario = random_home(seed)
    objectives = [drsim.plan(scenario, gap=0, **form).objective for form in FORMULATIONS]
    assert objectives == approx([objectives[0]] * 7, abs=1e-6)


@pytest.mark.parametrize("seed", range(10, 22))
def test_plant_bills_a_replayed_plan_as_planned(seed):
    """With inputs constant in each step, levels for control, and the meter on the steps."""
    scenario = drsim.load_scenario(
        random_home(seed),
        **{
            "devices.room.control": {"kind": "levels", "count": 5},
            "devices.tank.above_reference_cost_per_k_h": 0,
        },
    )
    record = drsim.run(scenario, "plan", gap=0)
    assert record.summary["objective"] == approx(record.data["solve_objective"][0].item(), abs=1e-6)
    predicted_c = record.data["predicted_c"].values[:, 0]
    assert record.data["temperature_c"].values[1:] == approx(predicted_c, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(("max_c", "duty"), [(5, 0), (4.7, 0.2), (3, None)])
def test_proportional_duty_is_zero_or_at_least_the_minimum(max_c, duty):
    scenario = home({"fridge": fridge(max_c=max_c)}, duration="15min")
    share = 1 - exp(-0.045)
    expected = (4 + 18 * share - max_c) / (75 * share) if duty is None else duty
    assert drsim.plan(scenario, gap=0)["action"].item() == approx(expected)


def test_limit_at_a_boundary_is_the_tighter_of_its_steps():
    strict = tank(min_c=daily({"00:00": 50, "01:00": 64}))
    plan = drsim.plan(
        home(
            {"tank": strict},
            tariff={"import_price_per_kwh": daily({"00:00": 1, "00:45": 2, "01:00": 0})},
        ),
        gap=0,
    )
    assert plan["temperature_c"][4].item() == approx(60 + 2000 * 900 / 418_600)


@pytest.mark.parametrize(("count", "expected"), [(3, [1, 2]), (5, [1, 2, 3]), (10, [1, 2, 3, 4])])
def test_reduced_levels_of_the_paper(count, expected):
    assert reduced_levels(count) == expected


def test_reduced_levels_reach_every_level_with_the_fewest_binaries():
    for count in range(1, 101):
        reduced = reduced_levels(count)
        sums = {np.dot(reduced, on) for on in product((0, 1), repeat=len(reduced))}
        assert sums >= set(range(count + 1))
        assert 2 ** (len(reduced) - 1) <= count


def test_reduced_levels_refuse_uneven_steps():
    uneven = home({"room": room(control={"kind": "levels", "fractions": [0.3, 1]})})
    with pytest.raises(drsim.InputError, match=r"devices\.room\.control\.fractions.*even levels"):
        drsim.plan(uneven, formulation="spc1")


def test_user_adds_a_constraint_and_exports_mps(tmp_path):
    prices = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3})}
    problem = drsim.Problem(home({"washer": cycle()}, tariff=prices), gap=0)
    first_hour = problem.model.variables["import_kw"].isel(time=slice(4))
    problem.model.add_constraints(first_hour <= 0, name="event")
    assert problem.solve().objective == approx(0.75 * 0.3)

    problem.model.to_file(tmp_path / "plan.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "plan.mps"))
    highs.run()
    assert highs.getObjectiveValue() == approx(0.75 * 0.3)


@pytest.mark.parametrize("solver", ["scip", "cplex"])
def test_other_solvers(solver):
    if solver not in linopy.available_solvers:
        pytest.skip(f"{solver} is not installed")
    plan = drsim.plan(EVENING, solver=solver, gap=0)
    assert (plan.objective, plan.bound) == approx((EVENING_OPTIMUM,) * 2, abs=1e-6)


def test_infeasible_plan_names_the_device_and_time():
    draw = daily({"00:00": 0, "01:00": 10, "01:15": 0})
    with pytest.raises(drsim.InfeasibleError, match=r"devices\.tank .*min_c.*2026-01-05 01:15"):
        drsim.plan(home({"room": room(), "tank": tank(draw_l_per_min=draw)}))


def test_infeasible_plan_names_the_power_level():
    washer = cycle(window=["01:00", "01:30"])
    with pytest.raises(drsim.InfeasibleError, match=r"power_levels_kw.*01:15.*washer"):
        drsim.plan(home({"washer": washer}, tariff=levels([1.5], [0.1])))


def test_a_time_limit_without_a_solution_is_no_plan():
    with pytest.raises(drsim.SolverError, match="raise the time limit"):
        drsim.plan(formulation="std", time_limit_s=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formulation": "spc3"}, "formulation = 'spc3'"),
        ({"gap": 5}, "gap = 5"),
        ({"solver": "hihgs"}, "did you mean 'highs'"),
        ({"solver_options": {"presolv": "off"}}, "HiGHS refuses"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(drsim.InputError, match=words):
        drsim.plan(EVENING, **options)


def test_too_many_steps_for_one_milp():
    with pytest.raises(drsim.InputError, match="one MILP may have 10,000"):
        drsim.plan(home(duration="7d", step="1min"))
