"""Extended models, against what linopy's own interface to HiGHS makes of them."""

import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.envs.household import HouseholdEnv
from drsim.planning.decomposition.levels import LevelSearch, Stage
from drsim.planning.decomposition.master import Master
from drsim.planning.decomposition.split import Split
from drsim.solvers.live import Effort

import extensions
from homes import (
    battery,
    car,
    daily,
    every_formulation,
    fridge,
    home,
    levels,
    random_home,
    room,
    tank,
)

EVERY = [*extensions.DECOMPOSED, *extensions.BRANCHED]


def household(seed):
    changes = {"devices.fridge": fridge(), "devices.washer.window": ["00:30", "04:00"]}
    storage = {
        "devices.battery": battery(),
        "devices.car": car(arrival="00:30", departure="03:00", energy_due_kwh=2, min_charge_kw=1.4),
    }
    return drsim.load_scenario(
        random_home(seed, 8), **changes, **(storage if seed % 3 == 0 else {})
    )


def optimum_of(model):
    model = model.copy()
    model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0, mip_abs_gap=1e-9)
    return model.objective.value if model.termination_condition == "optimal" else np.inf


def cases(rounds):
    """One round is quick. More are for CI."""
    return [
        pytest.param(
            each,
            seed + 100 * turn,
            id=f"{each.__name__}-{turn}",
            marks=[pytest.mark.slow] * (turn > 0),
        )
        for turn in range(rounds)
        for seed, each in enumerate(EVERY)
    ]


@pytest.mark.parametrize(("extend", "seed"), cases(4))
@pytest.mark.slow
def test_plan_and_every_bound_agree_with_highs(extend, seed):
    problem = drsim.Problem(household(seed), extend=extend, gap=0)
    try:
        plan = problem.solve()
    except drsim.InfeasibleError:
        assert optimum_of(problem.model) == np.inf
        return
    optimum = optimum_of(problem.model)
    assert (plan.objective, plan.bound) == approx((optimum, optimum), abs=1e-5)
    assert plan.method == (
        "decomposition" if extend in extensions.DECOMPOSED else "branch_and_bound"
    )
    if plan.decomposed:
        master = Master(Effort())
        master.load(Split(problem._instance))
        search = LevelSearch(master)
        search.run([Stage(0, 40, 5), Stage(30, 2000, 100)], 0)
        assert min(search.bounds.values()) <= optimum + 1e-6


@pytest.mark.parametrize(("extend", "seed"), cases(2))
def test_the_mpcs_model_is_what_was_solved(extend, seed):
    env, mpc = HouseholdEnv(household(seed + 1)), drsim.MPC(extend=extend, horizon="3h")
    observation, _ = env.reset(seed=0)
    mpc.reset(env.description)
    for _ in range(2):
        decision = mpc.act(observation)
        observation, *_ = env.step(decision)
    model, matrices = mpc.model, mpc.model.matrices
    assert decision.bound - 1e-5 <= optimum_of(model) <= decision.objective + 1e-5
    assert matrices.c @ matrices.sol == approx(decision.objective) == model.objective.value
    excess = matrices.A @ matrices.sol - matrices.b
    assert max(excess[matrices.sense != ">"].max(), -excess[matrices.sense != "<"].min()) < 1e-5


CHEAP_FIRST = {"import_price_per_kwh": daily({"00:00": 0.1, "00:30": 0.2, "01:00": 0.3})}
ONE_HEATING = home({"tank": tank(min_c=daily({"00:00": 50, "01:45": 62}))}, tariff=CHEAP_FIRST)


def not_at_first(model, context):
    model.add_constraints(model.variables["tank.power_kw"] <= 0, mask=context.local_hour < 0.5)


@every_formulation
def test_a_ban_moves_heating_to_the_next_cheapest_time(form):
    assert drsim.plan(ONE_HEATING, extend=not_at_first, **form).objective == approx(0.5 * 0.2)


@every_formulation
def test_temperature_is_one_variable_in_every_formulation(form):
    def warm(model, context):
        model.add_constraints(model.variables["room.temperature_c"] >= 20.5)

    problem = drsim.Problem(home({"room": room()}), extend=warm, **form)
    end_c = problem.solve()["temperature_c"].values[1:, 0]
    assert end_c.min() >= 20.5
    assert problem.model.variables["room.temperature_c"].solution.values == approx(end_c)


def test_a_model_that_was_read_and_changed_keeps_its_decomposition():
    problem = drsim.Problem(ONE_HEATING)
    model = problem.model
    assert (problem.solve().objective, model.objective.value) == approx((0.05, 0.05))
    model.add_constraints(model.variables["import_kw"][:2] <= 1)
    plan = problem.solve()
    assert (plan.method, plan.objective, model.objective.value) == (
        "decomposition",
        approx(0.1),
        approx(0.1),
    )


def test_the_evening_cap_is_proven_without_branching():
    def evening_cap(model, context):
        evening = (context.local_hour >= 18) & (context.local_hour < 20)
        model.add_constraints(model.variables["water_heater.power_kw"] <= 0, mask=evening)

    plan = drsim.plan(extend=evening_cap)
    assert (plan.method, plan.status, plan.nodes) == ("decomposition", "optimal", 0)
    assert not plan["power_kw"].sel(device="water_heater")[72:80].any()


def paid_to_import(model, context):
    model.objective -= (context.step_h * model.variables["import_kw"]).sum()


@pytest.mark.parametrize("formulation", ["tight", "std"])
@pytest.mark.parametrize("tariff", [{}, levels([5], [0])])
def test_a_reward_cannot_be_had_by_trading_both_ways(formulation, tariff):
    scenario = home({"tank": tank(max_c=61)}, site={"pv_kw": 1}, tariff=tariff)
    options = {"extend": paid_to_import, "formulation": formulation}
    assert drsim.plan(scenario, **options).objective == approx(0, abs=1e-6)
    assert drsim.run(scenario, **options).data["solve_objective"].values == approx(0, abs=1e-6)


def test_waste_that_a_change_by_hand_rewards_is_pointed_out():
    problem = drsim.Problem(home(site={"pv_kw": 1}, tariff=levels([5], [0])))
    problem.model.objective -= problem.model.variables["import_kw"].sum()
    with pytest.warns(UserWarning, match="rewards waste"):
        problem.solve()


def test_a_reward_cannot_be_had_by_charging_and_discharging_at_once():
    """A full battery that can only wait, or give energy to a grid that pays nothing for it."""
    scenario = home({"battery": battery(initial_kwh=4)}, duration="15min")
    assert drsim.plan(scenario, extend=paid_to_import).objective == approx(0, abs=1e-6)


def test_a_quadratic_cost_goes_to_the_solver():
    """Two steps share the battery's 0.25 kWh equally: (1 − 0.5)² twice."""

    def square(model, context):
        model.objective = (model.variables["import_kw"] ** 2).sum()

    store = battery(initial_kwh=0.25, discharge_efficiency=1)
    plan = drsim.plan(
        home({"battery": store}, site={"base_load_kw": 1}, duration="30min"), extend=square
    )
    assert (plan.method, plan.objective) == ("branch_and_bound", approx(0.5, abs=1e-5))


def test_a_model_that_maximises_has_its_optimum_and_gap():
    def hottest(model, context):
        model.add_objective(model.variables["tank.power_kw"].sum(), overwrite=True, sense="max")

    plan = drsim.plan(home({"tank": tank()}), extend=hottest, gap=0)
    assert (plan.objective, plan.gap) == approx((2 * (20 // (500 * 3.6 / 418.6)), 0))


def test_the_chosen_decomposition_says_when_it_cannot_take_a_model():
    with pytest.warns(UserWarning, match="branch and bound solves this model, because"):
        plan = drsim.plan(ONE_HEATING, extend=extensions.limit_loosened, method="decomposition")
    assert (plan.method, plan.objective) == ("branch_and_bound", 0)


@pytest.mark.parametrize("method", ["decomposition", "branch_and_bound"])
def test_the_extension_that_leaves_no_plan_is_named(method):
    def never(model, context):
        model.add_constraints(model.variables["tank.power_kw"] <= 0, name="off")

    with pytest.raises(
        drsim.InfeasibleError, match=r"never makes .* added to not_at_first.*\(off\)"
    ):
        drsim.plan(ONE_HEATING, extend=[not_at_first, never, paid_to_import], method=method)
    with pytest.raises(drsim.InfeasibleError, match="tank cannot keep min_c"):
        drsim.plan(home({"tank": tank(min_c=79)}), extend=not_at_first, method=method)


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (3, "extend = 3: must be a function of"),
        (lambda model: None, "must be a function of"),
        ("mine.py", "name the function too"),
        ("nowhere.py:f", "extend = 'nowhere.py:f': no file at"),
        (lambda model, context: model.variables["import_kw"] <= 1, "pass that to model.add_con"),
        (lambda model, context: 2 * model.variables["import_kw"], "model.objective \\+="),
        (lambda model, context: (yield), "without yield"),
        (lambda model, context: model.variables["tank.power"], "KeyError.*tank.power"),
        (lambda model, context: model.add_variables(np.nan, name="x"), "x has a cost or a bound"),
    ],
)
def test_bad_extensions(extend, words):
    with pytest.raises(drsim.InputError, match=words):
        drsim.plan(ONE_HEATING, extend=extend)
