import copy
import pickle
import random
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pytest import approx

import drsim
from drsim.plant.actions import action_range, as_action

from homes import EVENING, daily, home, random_home, room

IDS = ["drsim:drsim/Household-v0", "drsim:drsim/HouseholdFlat-v0"]
both_environments = pytest.mark.parametrize("env_id", IDS)
IDLE = {"room": 0, "water_heater": 0, "fridge": [0], "dishwasher": 0, "washer": 0, "dryer": 0}


def make(scenario=EVENING, env_id=IDS[0], **options):
    return gymnasium.make(env_id, scenario=scenario, **options)


def random_actions(env, seed, count):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


@both_environments
def test_gymnasium_checker(env_id):
    check_env(make(env_id=env_id).unwrapped)


@both_environments
@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.slow
def test_vector_environments_match_a_single_one(env_id, mode):
    options = {"context": "spawn"} if mode == "async" else {}
    envs = gymnasium.make_vec(env_id, 2, mode, options, scenario=EVENING)
    single = make(env_id=env_id)
    envs.reset(seed=0), single.reset(seed=0)
    for actions in random_actions(envs, 0, 8):
        _, rewards, terminated, _, info = envs.step(actions)
        first = next(gymnasium.vector.utils.iterate(envs.action_space, actions))
        assert rewards[0] == single.step(first)[1]
    assert terminated.all()
    assert list(info["summary"]["steps"]) == [8, 8]
    envs.close()


@pytest.mark.parametrize("seed", range(15))
def test_rewards_sum_to_the_reported_total(seed):
    overloaded = {"tariff.power_levels_kw": [1, 2], "tariff.power_level_cost_per_day": [1, 2]}
    env = make(drsim.load_scenario(random_home(seed, 12), **overloaded))
    env.reset(seed=seed)
    steps = [env.step(action) for action in random_actions(env, seed, 12)]
    summary = steps[-1][4]["summary"]
    priced = sum(summary["discomfort_kh"].values()) + 10 * summary["overload_kwh"]
    assert sum(step[1] for step in steps) == approx(-summary["objective"] - priced)


@both_environments
@pytest.mark.parametrize("policy", ["lowest", "highest", "random"])
@pytest.mark.parametrize("scenario", ["reference", 2, 5])
@pytest.mark.slow
def test_observations_stay_in_their_space(env_id, policy, scenario):
    env = make(scenario if scenario == "reference" else random_home(scenario, 48), env_id)
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    terminated, end = False, policy == "highest"
    while not terminated:
        assert observation in env.observation_space
        action = env.action_space.sample()
        if policy != "random" and env_id == IDS[1]:
            action[:] = 2 * end - 1
        elif policy != "random":
            spaces = env.action_space.spaces
            action = as_action({key: action_range(s)[end] for key, s in spaces.items()}, spaces)
        observation, _, terminated, *_ = env.step(action)
    assert observation in env.observation_space


@both_environments
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_like_the_original(env_id, clone):
    env = make(env_id=env_id)
    env.reset(seed=0)
    actions = random_actions(env, 1, 8)
    for action in actions[:3]:
        env.step(action)
    twin = clone(env)
    originals = [env.step(action) for action in actions[3:]]
    assert data_equivalence(originals, [twin.step(action) for action in actions[3:]], exact=True)


def test_episodes_repeat_and_stay_apart():
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    env, other = make(), make()
    actions = random_actions(env, 0, 8)
    alone = [env.reset(seed=0), *map(env.step, actions)]
    interleaved = [env.reset(seed=0)]
    other.reset(seed=1)
    for action in actions:
        other.step(IDLE)
        interleaved.append(env.step(action))
    assert data_equivalence(alone, interleaved, exact=True)
    assert random.getstate() == before[0]
    assert np.array_equal(np.random.get_state()[1], before[1][1])  # noqa: NPY002


def test_a_late_step_makes_no_more_calls_than_an_early_one():
    """Calls stand for cost, which a clock would measure unreliably."""
    ambient = daily({"00:00": 5, "12:00": 15}, "linear")
    slow = room(capacity_kj_per_k=20_000)
    env = make(home({"room": slow}, site={"outdoor_c": ambient}, duration="365d", step="12h"))
    env.reset()

    def calls_in_a_day(counted):
        calls = []
        sys.setprofile((lambda *event: calls.append(None)) if counted else None)
        env.step({"room": 0}), env.step({"room": 1})
        sys.setprofile(None)
        return len(calls)

    counts = [calls_in_a_day(day in (5, 363)) for day in range(365)]
    assert 0 < counts[363] <= 1.05 * counts[5]


def test_last_step_terminates_and_an_outer_limit_truncates():
    env = make()
    env.reset()
    assert [env.step(IDLE)[2:4] for _ in range(8)] == [(False, False)] * 7 + [(True, False)]
    with pytest.raises(drsim.InputError, match="reset"):
        env.step(IDLE)
    limited = make(max_episode_steps=1)
    limited.reset()
    assert limited.step(IDLE)[2:4] == (False, True)


def test_forecast_holds_step_means_from_the_current_step():
    env = make(forecast_horizon="1h")
    observation, _ = env.reset()
    assert observation["forecast"]["base_load_kw"] == approx([(0.6 + 3.4) / 3, (3.4 + 0.85) / 3])
    observation, *_ = env.step(IDLE)
    assert observation["forecast"]["water_heater.draw_w"] == approx([22 * 4186 * 27 / 1800, 0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"room": 6}, r"action\.room = 6: must be a whole number from 0 to 5"),
        ({"room": 1.5}, "whole number"),
        ({"fridge": [np.nan]}, r"action\.fridge = \[nan\]: must be a number from 0 to 1"),
        ({"dryer": "on"}, r"action\.dryer = 'on'"),
        ({"frige": 0}, "did you mean 'fridge'"),
    ],
)
def test_bad_action_is_refused_and_changes_nothing(change, words):
    env, untouched = make(), make()
    for each in (env, untouched):
        each.reset()
        each.step(IDLE)
    with pytest.raises(drsim.InputError, match=rf"step 1 \(2026-07-15 19:30 WEST\).*{words}"):
        env.step({**IDLE, **change})
    assert data_equivalence(env.step(IDLE), untouched.step(IDLE), exact=True)


def test_flat_actions_fall_in_equal_bins():
    three_levels = room(control={"kind": "levels", "count": 3})
    env = make(home({"room": three_levels}), IDS[1])
    env.reset()
    position = env.unwrapped.observation_names.index("devices.room.last_drive")
    drives = [env.step(np.array([x], np.float32))[0][position] for x in (-1, -0.51, -0.49, 0.49, 1)]
    assert drives == approx([0, 0, 1 / 3, 2 / 3, 1], abs=1e-5)


def test_render_shows_the_run_so_far():
    env = make(render_mode="rgb_array")
    env.reset()
    first = env.render()
    env.step(IDLE)
    second = env.render()
    assert (first.dtype, first.shape[2], first.shape) == (np.uint8, 3, second.shape)
    assert (first != second).any()


class Shivering(drsim.Simulator):
    """It keeps its own total of discomfort, which grows by 2 K h in a step."""

    total_kh = 0.0

    def advance(self, step, action):
        self.total_kh += 2
        return drsim.Outcome([])

    def state(self, step, error_k=0.0):
        return {}

    def state_bounds(self, error_k=0.0):
        return {}

    def figures(self):
        return {"discomfort_kh": self.total_kh}


class ShiveringCycle(drsim.Cycle):
    def simulator(self, site, timeline):
        return Shivering()


def test_discomfort_among_a_simulators_figures_is_priced():
    device = ShiveringCycle(**drsim.load_scenario().devices["washer"].to_dict())
    env = make(home({"own": device}, duration="48h", penalties={"discomfort_per_k_h": 3}))
    env.reset(seed=0)
    assert [env.step({"own": 0})[1] for _ in range(2)] == approx([-6, -6])
