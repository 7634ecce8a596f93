"""Each fast path gives the slow one's results, so only these tests notice when it is not taken."""

import gymnasium
import highspy
import numpy as np
import pytest
import scipy.integrate

import drsim

from homes import battery, home

BUILT_IN = ["reference", "winter", "prosumer"]


def forbid(monkeypatch, owner, name):
    def refuse(*arguments, **keys):
        pytest.fail(f"{name} was called")

    monkeypatch.setattr(owner, name, refuse)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_plan_is_decomposed(name):
    assert drsim.plan(drsim.load_scenario(name, duration="3h")).attrs["decomposed"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_mpc_never_hands_its_whole_model_to_branch_and_bound(name, monkeypatch):
    import linopy.solvers

    scenario = drsim.load_scenario(name, duration="3h")
    forbid(monkeypatch, linopy.solvers.Solver, "from_name")
    assert drsim.run(scenario).summary["fallbacks"] == 0


def test_the_mpc_keeps_its_solver_and_starts_from_the_last_basis(monkeypatch):
    scenario, mpc, made = drsim.load_scenario(), drsim.MPC(), []
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_horizon="25h")
    mpc.reset(scenario)
    observation, _ = env.reset(seed=0)
    first = mpc.act(observation)
    observation, *_ = env.step(first)

    class Counted(highspy.Highs):
        def __init__(self):
            made.append(self)
            super().__init__()

    monkeypatch.setattr(highspy, "Highs", Counted)
    iterations = []
    for _ in range(6):
        decision = mpc.act(observation)
        iterations.append(decision.iterations)
        observation, *_ = env.step(decision)
    assert not made
    assert np.median(iterations) < first.iterations / 5


def test_the_closed_form_stepper_never_integrates(monkeypatch):
    env = gymnasium.make("drsim/Household-v0", stepper="closed_form")
    env.reset(seed=0)
    forbid(monkeypatch, scipy.integrate.OdeSolver, "step")
    for _ in range(4):
        env.step(env.action_space.sample())


def test_the_default_stepper_integrates(monkeypatch):
    env = gymnasium.make("drsim/Household-v0")
    env.reset(seed=0)
    forbid(monkeypatch, scipy.integrate.OdeSolver, "step")
    with pytest.raises(pytest.fail.Exception):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_vector_environment_steps_every_device_as_arrays(name, monkeypatch):
    envs = gymnasium.make_vec("drsim/Household-v0", 3, scenario=name)
    envs.reset(seed=0)
    forbid(monkeypatch, drsim.Outcome, "__init__")  # what one device of one home returns
    for _ in range(4):
        envs.step(envs.action_space.sample())


def test_a_battery_alone_is_one_live_lp(monkeypatch):
    monkeypatch.setattr("drsim.planning.receding.split_of", None)
    scenario = home({"battery": battery()}, site={"base_load_kw": 0.1})
    assert drsim.run(scenario).summary["steps_proven"] == scenario.timeline.steps
