"""Coupled devices in every environment, and what their sensors do and do not show."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from pytest import approx

import drsim
from drsim.envs.flattening import leaf_paths

from heated_floor import floor_home
from homes import home

NOISE = {"temperature_sd_k": 0.5}
MAKERS = {
    "home": lambda s: gymnasium.make("drsim/Household-v0", scenario=s),
    "vector": lambda s: gymnasium.make_vec("drsim/Household-v0", 2, scenario=s),
    "street": lambda s: gymnasium.make("drsim/Street-v0", scenario=s),
}
HIDDEN_STARTS = {
    "house": {"mass": {"initial_c": 12}},
    "slab": {"initial_c": 35},
    "tank": {"initial_c": [15, 40, 41, 55]},
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_hidden_nodes_start_does_not_reach_the_first_observation(make):
    envs = [make(floor_home(plant=plant, sensors=NOISE)) for plant in ({}, HIDDEN_STARTS)]
    assert data_equivalence(*(env.reset(seed=0)[0] for env in envs), exact=True)
    paths, other_paths = (leaf_paths(env.observation_space) for env in envs)
    assert paths == other_paths
    assert not any("devices" in path and "slab" in path for path in paths)

    action = envs[0].action_space.sample()
    later = [env.step(action)[0] for env in envs]
    assert not data_equivalence(*later), "the two plants do differ"
    assert all(each in env.observation_space for each, env in zip(later, envs, strict=True))


def test_a_home_a_vector_and_a_street_agree_on_coupled_devices_and_noisy_sensors():
    scenario = floor_home(sensors=NOISE)
    single, vector, street = (make(scenario) for make in MAKERS.values())
    assert list(single.action_space) == ["house", "pump", "tank"]
    street.reset(seed=0)
    seed = street.unwrapped.street.seeds(0)[0]
    single.reset(seed=seed)
    vector.reset(seed=seed)
    for on in (1, 0, 1):
        action = dict.fromkeys(single.action_space, on)
        seen, reward, *_ = single.step(action)
        many, rewards, *_ = vector.step(dict.fromkeys(action, np.full(2, on)))
        in_street, street_reward, *_ = street.step({"home_0": action})
        assert [rewards[0], street_reward] == approx([reward, reward], abs=1e-3)
        for name, state in seen["devices"].items():
            for key, value in state.items():
                found = many["devices"][name][key][0], in_street["home_0"]["devices"][name][key]
                assert np.array(found) == approx(float(value), abs=1e-3)


def test_each_sensor_of_a_tank_has_noise_of_its_own():
    envs = gymnasium.make_vec("drsim/Household-v0", 100, scenario=floor_home(sensors=NOISE))
    tank = envs.reset(seed=0)[0]["devices"]["tank"]
    errors_k = np.array([tank["temperature_c"] - 55, tank["layer_2_c"] - 40])
    assert errors_k.std(axis=1) == approx([0.5, 0.5], rel=0.25)
    assert abs(np.corrcoef(errors_k)[0, 1]) < 0.3


def test_a_flat_action_has_no_entry_for_a_device_without_an_action():
    pytest.importorskip("pettingzoo")
    env = drsim.StreetParallelEnv(floor_home(), flat=True)
    assert env.env.action_names == ["home_0.house", "home_0.pump", "home_0.tank"]
    env.reset(seed=0)
    infos = env.step({"home_0": np.array([-1, 1, -1])})[4]
    assert infos["home_0"]["bill"] == approx(1.5 * 0.25 * 0.2)


@pytest.mark.parametrize(
    ("env_id", "options"), [("drsim/Street-v0", {}), ("drsim/Household-v0", {"metering": True})]
)
def test_gymnasiums_vector_environment_steps_homes_without_a_device(env_id, options):
    envs = gymnasium.make_vec(env_id, 2, scenario=home(site={"base_load_kw": 2}), **options)
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[1] == approx([-2 * 0.25 * 0.2] * 2)
