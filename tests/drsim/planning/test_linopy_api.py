"""Each ordinary use of linopy on drsim's model holds at every step, or is refused by name."""

from itertools import cycle as repeating

import linopy
import linopy_uses as uses
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.envs.household import HouseholdEnv

from homes import battery, car, daily, home, tank
from streets import street

pytestmark = pytest.mark.filterwarnings(
    "ignore::linopy.EvolvingAPIWarning", "ignore:DatetimeIndex.values"
)
BRANCHING = {"integer_steps": 3}
# The tank and the car need 1.5 kWh. They take it at once if nothing caps them.
HOME = home(
    {
        "tank": tank(min_c=daily({"00:00": 50, "00:45": 62})),
        "car": car(arrival="00:00", departure="01:00", energy_due_kwh=1),
    },
    tariff={
        "import_price_per_kwh": daily({"00:00": 0.1, "00:15": 0.2, "00:30": 0.3, "00:45": 0.4})
    },
    duration="1h",
    timezone="Asia/Tokyo",
)
STREET = street((HOME, 2), import_limit_kw=3.5)
# An LP. A kWh that is stored early gives 0.72 kWh later.
STORAGE = home(
    {"battery": battery(initial_kwh=0)},
    tariff={"import_price_per_kwh": daily({"00:00": 0.1, "00:30": 0.4})},
    site={"base_load_kw": 1},
    duration="1h",
)
JOBS = {
    "mpc": lambda extend: drsim.run(HOME, extend=extend).data,
    "branching": lambda extend: drsim.run(HOME, extend=extend, **BRANCHING).data,
    "stochastic": lambda extend: drsim.run(HOME, "stochastic", extend=extend).data,
    "plan": lambda extend: drsim.plan(HOME, extend=extend),
}


def import_kw(model):
    return model.variables["import_kw"]


@pytest.mark.parametrize(
    ("extend", "job"),
    [
        *((each, "mpc") for each in (uses.terms_that_cancel, uses.guarded_by_parameters)),
        *((uses.sos2_reformulated, "mpc"), (uses.indicator_on_own_binary, "branching")),
        (uses.piecewise_cost, "plan"),
        *(
            pytest.param(each, job, marks=pytest.mark.slow)
            for each, job in zip(uses.CAPS, repeating(["branching", "mpc", "plan", "stochastic"]))
        ),
    ],
)
def test_a_cap_holds_however_it_is_written(extend, job):
    data = JOBS[job](extend)
    assert data["import_kw"].values == approx([2, 2, 2, 0], abs=1e-5)
    assert "fallback" not in data or not data["fallback"].any()


@pytest.mark.slow
def test_a_street_keeps_its_prices_when_an_extension_rescales_the_objective():
    def doubled(model, context):
        model.add_objective(-2 * model.objective.expression, overwrite=True, sense="max")
        uses.indicator(model, context)

    plan = drsim.plan(STREET, extend=doubled, workers=0)
    assert plan.objective == approx(2 * 0.25 * (3.5 * (0.1 + 0.2 + 0.3) + 1.5 * 0.4))
    assert plan.bound <= plan.objective + 1e-6
    assert plan["import_kw"].max() == approx(2)


def least_import(model, context):
    model.add_objective(import_kw(model).sum(), overwrite=True)


@pytest.mark.parametrize("options", [{}, BRANCHING])
def test_a_replaced_objective_keeps_the_comfort_penalties(options):
    with pytest.warns(UserWarning, match="least_import replaces the objective") as caught:
        record = drsim.run(HOME, extend=least_import, **options)
    assert len(caught) == 1
    assert record.data["import_kw"].sum() == approx(6)


def test_a_maximised_objective_is_reported_in_its_own_sense():
    mpc = drsim.MPC(extend=uses.maximised)
    assert drsim.run(HOME, mpc).data["solve_objective"][0] == approx(-0.3, rel=1e-3)


def test_relaxed_binaries_are_pointed_out():
    def relaxed(model, context):
        model.variables["tank.heating"].relax()

    plan = drsim.plan(HOME, extend=relaxed)
    assert (plan.status, plan.objective) == ("relaxed", approx(0.1 * (1 + 2 * 418.6 / 3600)))
    with pytest.warns(UserWarning, match="relaxed relaxes tank.heating"):
        record = drsim.run(HOME, extend=relaxed, **BRANCHING)
    assert record.data["solve_objective"][0] == approx(plan.objective, rel=1e-3)


def squares(model, context):
    model.objective += (import_kw(model) ** 2).sum()


def products(model, context):
    model.objective += (import_kw(model) * model.variables["battery.charge_kwh"]).sum()


def unbounded_indicator(model, context):
    x, is_on = model.add_variables(name="x"), model.add_variables(binary=True)
    model.add_indicator_constraints(is_on, 1, x <= 1, name="small")


def false_row(model, context):
    model.add_constraints(import_kw(model) - import_kw(model) >= 1, name="never", freeze=True)


def late_squares(model, context):
    if context.local_hour[0] > 0:
        squares(model, context)


def foreign_variable(model, context):
    spare = model.add_variables(name="spare")
    model.remove_variables("spare")
    model.add_constraints(spare >= 1, name="stale")


@pytest.mark.parametrize(
    ("scenario", "controller", "extend", "words"),
    [
        (HOME, "mpc", late_squares, r"squares failed at step 1 .* quadratic .*\(tank.heating"),
        (STORAGE, "mpc", products, "quadratic objective that is not convex"),
        (HOME, "mpc", unbounded_indicator, "indicator constraint small needs an upper .* on x"),
        (STORAGE, "mpc", false_row, "terms of its constraint never cancel"),
        (HOME, "mpc", foreign_variable, "constraint stale uses a variable that is not in"),
        (HOME, "stochastic", least_import, "replaces the objective, which drops the comfort"),
        (HOME, "mpc", lambda m, _: m.add_objective(import_kw(m).sum()), r"objective \+="),
        (HOME, "mpc", lambda m, _: m.remove_variables("import_kw"), "import_kw was removed"),
        (HOME, "mpc", lambda m, _: m.copy(), "returns another model"),
    ],
)
@pytest.mark.filterwarnings("ignore:Removing variable")
def test_refusals_name_their_cause(scenario, controller, extend, words):
    with pytest.raises(drsim.ControllerError, match=words):
        drsim.run(scenario, controller, extend=extend)


def scaled_cap(model, context):
    model.add_constraints(import_kw(model) <= 1.5, name="cap", scaling=10)
    model.add_variables(1, 2, name="unused", scaling=3)
    model.objective.scaling = 7


def maximised_cap(model, context):
    model.add_constraints(import_kw(model) <= 1.5, name="cap", freeze=True)
    model.add_objective(-model.objective.expression, overwrite=True, sense="max")


def quadratic_cap(model, context):
    model.objective += model.add_variables(name="idle") ** 2
    scaled_cap(model, context)


@pytest.mark.parametrize(
    ("extend", "sign", "options"),
    [
        (scaled_cap, 1, {"method": "decomposition"}),
        (maximised_cap, -1, {}),
        (quadratic_cap, 1, {}),
        pytest.param(scaled_cap, 1, {"solver": "scip"}, marks=pytest.mark.slow),
        pytest.param(quadratic_cap, 1, {"solver": "cplex"}, marks=pytest.mark.slow),
    ],
)
def test_a_dual_is_the_value_of_one_more_kilowatt(extend, sign, options):
    if options.get("solver", "highs") not in linopy.available_solvers:
        pytest.skip("the solver is not installed")
    problem = drsim.Problem(STORAGE, extend=extend, **options)
    problem.solve()
    dual = sign * 0.25 * (0.1 - 0.72 * 0.4)
    assert problem.model.constraints["cap"].dual.values == approx([dual, dual, 0, 0], abs=1e-5)


def test_the_mpcs_lp_has_duals_and_says_when_a_change_by_hand_is_lost():
    env, mpc = HouseholdEnv(STORAGE), drsim.MPC()
    mpc.reset(STORAGE)
    observation, *_ = env.step(mpc.act(env.reset()[0]))
    prices = mpc.model.constraints["eq6_balance"].dual.values / 0.25
    assert prices == approx([0.1, 0.1, 0.1 / 0.72, 0.1 / 0.72], rel=1e-2)
    mpc.model.solve("highs", io_api="direct", output_flag=False)
    observation, *_ = env.step(mpc.act(observation))
    import_kw(mpc.model).upper[0] = 1
    with pytest.warns(UserWarning, match="use extend="):
        mpc.act(observation)


def test_a_problem_follows_its_model_from_solve_to_solve(tmp_path):
    problem = drsim.Problem(HOME)
    problem.solve()
    model = problem.model
    model.binaries.fix()
    model.binaries.relax()
    assert problem.solve().objective == approx(0.15)
    assert model.constraints["eq6_balance"].dual[0] == approx(0.25 * 0.1)

    model.variables.unfix()
    model.variables.unrelax()
    cap = model.add_constraints(import_kw(model) <= 1)
    with pytest.raises(drsim.InfeasibleError, match="changed model"):
        problem.solve()
    assert (model.status, model.termination_condition) == ("warning", "infeasible")
    assert model.objective.value is None and "solution" not in import_kw(model)

    cap.update(rhs=2)
    assert (problem.solve().objective, model.status) == (approx(0.3), "ok")
    assert "dual" not in model.constraints["eq6_balance"]
    model.to_netcdf(tmp_path / "model.nc")
    stored_kw = import_kw(linopy.read_netcdf(tmp_path / "model.nc")).solution
    assert stored_kw.values == approx([2, 2, 2, 0])
    assert stored_kw["time"][0] == np.datetime64("2026-01-04T15:00")


def test_looking_at_a_problems_model_does_not_let_its_extension_gain_by_waste():
    def paid(model, context):
        model.objective -= import_kw(model).sum()

    problem = drsim.Problem(
        home({"battery": battery(initial_kwh=4)}, duration="15min"), extend=paid
    )
    assert "import_kw" in problem.model.variables
    assert problem.solve().objective == approx(0, abs=1e-6)
