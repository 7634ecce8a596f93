"""An interrupt does not wait for the solver, and leaves the best plan so far."""

import _thread
import shlex
import threading

import highspy
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.solvers import live

import stalling
from homes import EVENING, EVENING_OPTIMUM, home, room

BRANCHING = {"method": "branch_and_bound", "formulation": "std"}


@pytest.fixture
def stall():
    """Acts as Ctrl-C once, and holds the solver's thread until `release`."""
    pressed, released, gave_up = threading.Event(), threading.Event(), threading.Event()

    def press_and_wait(*_):
        if not pressed.is_set():
            pressed.set()
            _thread.interrupt_main()
            if not released.wait(60):
                gave_up.set()

    def release():
        released.set()
        for thread in threading.enumerate():
            if thread.name == "drsim-solver":
                thread.join()

    press_and_wait.release = release
    yield press_and_wait
    release()
    assert not gave_up.is_set(), "the interrupt waited for the solver"


@pytest.mark.parametrize(
    ("where", "options"),
    [
        (stalling.in_branching, BRANCHING),
        (stalling.in_branching, {**BRANCHING, "solver": "scip"}),
        (stalling.in_search, {}),
        (stalling.in_branching_after_search, {}),
    ],
    ids=["highs", "scip", "search", "branching after search"],
)
def test_interrupted_plan_is_kept(where, options, stall, monkeypatch, tmp_path):
    if "solver" in options:
        pytest.importorskip("pyscipopt")
    where(monkeypatch.setattr, stall)
    with pytest.raises(KeyboardInterrupt) as caught:
        drsim.plan(EVENING, gap=0, out=tmp_path, **options)
    plan, stored = caught.value.plan, drsim.load_record(tmp_path)
    assert plan.status == stored.summary["status"] == "interrupted"
    assert plan.bound - 1e-6 <= EVENING_OPTIMUM <= plan.objective + 1e-6
    assert stored.data["action"].equals(plan["action"])
    end_c = plan["temperature_c"].values[1:]
    assert not (end_c > np.fmax(plan["max_c"], plan["max_c"].shift(time=-1)) + 1e-4).any()


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_interrupted_plan_has_the_objective_of_its_values(solver, stall, monkeypatch):
    """A changed model is solved by its own labels, and this one maximises."""
    pytest.importorskip("pyscipopt" if solver == "scip" else "highspy")
    problem = drsim.Problem(EVENING, gap=0, solver=solver, **BRANCHING)
    model = problem.model
    model.add_objective(-model.objective.expression, overwrite=True, sense="max")
    stalling.in_branching(monkeypatch.setattr, stall)
    with pytest.raises(KeyboardInterrupt) as caught:
        problem.solve()
    plan = caught.value.plan
    assert plan.objective == approx(float(model.objective.expression.solution))
    assert plan.objective - 1e-6 <= -EVENING_OPTIMUM <= plan.bound + 1e-6


@pytest.mark.slow
def test_the_advice_draws_the_figure_of_an_interrupted_plan(stall, monkeypatch, cli, tmp_path):
    stalling.in_search(monkeypatch.setattr, stall)
    with pytest.raises(KeyboardInterrupt) as caught:
        drsim.plan(EVENING, gap=0, out="my plan")
    assert {file.name for file in tmp_path.glob("*/*")} == {"plan.nc", "plan.csv"}
    assert cli(*shlex.split(caught.value.__notes__[-1].partition("drsim")[2])).code == 0
    assert list(tmp_path.rglob("*.png"))


def test_interrupt_before_any_plan_writes_nothing(stall, monkeypatch, tmp_path):
    monkeypatch.setattr(highspy.Highs, "run", stall)
    with pytest.raises(KeyboardInterrupt) as caught:
        drsim.plan(EVENING, out=tmp_path, **BRANCHING)
    assert caught.value.__notes__ == ["No plan had been found yet."]
    assert not list(tmp_path.iterdir())


def test_mpc_works_again_after_an_interrupt_in_a_long_lp(stall, monkeypatch):
    scenario, mpc, run = home({"room": room()}), drsim.MPC(), highspy.Highs.run
    undisturbed = drsim.run(scenario, mpc).summary["objective"]

    def stall_in_the_next_solve(done, total):
        if done == 2:
            monkeypatch.setattr(highspy.Highs, "run", lambda highs: (stall(), run(highs)))

    monkeypatch.setattr(live, "_LONG_LP_NONZEROS", 0)
    with pytest.raises(KeyboardInterrupt) as caught:
        drsim.run(scenario, mpc, progress=stall_in_the_next_solve)
    assert caught.value.record.summary["steps"] == 2
    again = drsim.run(scenario, mpc).summary
    assert (again["objective"], again["fallbacks"]) == (approx(undisturbed), 0)


def test_short_lps_take_no_thread_and_no_callback(monkeypatch):
    seen, run = set(), highspy.Highs.run

    def note(highs):
        if not any(map(int, highs.getLp().integrality_)):
            seen.add((threading.current_thread(), any(each.callbacks for each in highs.callbacks)))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", note)
    drsim.run(EVENING, "mpc")
    assert seen == {(threading.current_thread(), False)}
