from contextlib import nullcontext

import gymnasium
import pytest
from pytest import approx

import drsim

from homes import EVENING

sb3 = pytest.importorskip("stable_baselines3")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")

OFF_POLICY = {"learning_starts": 8, "batch_size": 8, "buffer_size": 100}
SETTINGS = {
    "PPO": {"n_steps": 8, "batch_size": 8},
    "A2C": {},
    **dict.fromkeys(["SAC", "TD3", "DDPG"], OFF_POLICY),
}
every_algorithm = pytest.mark.parametrize("algorithm", SETTINGS)


def make():
    return gymnasium.make("drsim/HouseholdFlat-v0", scenario=EVENING, forecast_horizon="2h")


def test_stable_baselines_checker():
    from stable_baselines3.common.env_checker import check_env

    check_env(make().unwrapped)


def trained(algorithm, env, steps=12, **settings):
    settings |= {"policy_kwargs": {"net_arch": [8]}, "seed": 0, "device": "cpu"}
    return getattr(sb3, algorithm)("MlpPolicy", env, **SETTINGS[algorithm], **settings).learn(steps)


def cost_in_environment(model, seen=lambda observation: observation):
    env = make()
    observation, info = env.reset(seed=0)
    while "summary" not in info:
        observation, *_, info = env.step(model.predict(seen(observation), deterministic=True)[0])
    return approx(info["summary"]["total_cost"])


def cost(model, seed=0, **options):
    return drsim.run(EVENING, "sb3", model=model, seed=seed, **options).summary["total_cost"]


@every_algorithm
@pytest.mark.slow
def test_saved_policy_acts_as_it_does_in_its_environment(algorithm, tmp_path):
    model = trained(algorithm, make())
    model.save(file := tmp_path / "policy.zip")
    expected = cost_in_environment(model)
    assert [cost(model), cost(file), cost(file, algorithm=algorithm)] == [expected] * 3
    with pytest.raises(drsim.InputError, match="trained at steps of 1800 s"):
        drsim.run(drsim.load_scenario(EVENING, step="15min"), drsim.SB3Policy(model))


@every_algorithm
def test_normalised_policy_needs_its_wrapper(algorithm, tmp_path):
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([make]))
    model = trained(algorithm, envs)
    model.save(file := tmp_path / "policy.zip")
    envs.save(wrapper := tmp_path / "wrapper.pkl")
    expected = cost_in_environment(model, envs.normalize_obs)
    assert [cost(model), cost(file, vec_normalize=wrapper)] == [expected] * 2
    with pytest.raises(drsim.InputError, match="trained under VecNormalize"):
        drsim.SB3Policy(file)


@pytest.mark.parametrize("normalised", [False, True])
def test_wrapper_is_noticed_wherever_in_an_episode_training_ends(normalised, tmp_path):
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([make] * 2)) if normalised else make()
    model = trained("SAC", envs, steps=0)
    for _ in range(10):
        model.learn(1, reset_num_timesteps=False).save(file := tmp_path / "policy.zip")
        with pytest.raises(drsim.InputError, match="VecNormalize") if normalised else nullcontext():
            drsim.SB3Policy(file)


def test_model_that_does_not_fit_is_told_why(tmp_path):
    trained("SAC", make(), steps=1).save(file := tmp_path / "policy.zip")
    with pytest.raises(drsim.InputError, match="is a model of SAC; leave this option out"):
        drsim.SB3Policy(file, algorithm="PPO")
    with pytest.raises(drsim.InputError, match=r"not what model\.save"):
        drsim.SB3Policy(EVENING)


@pytest.mark.parametrize("use_sde", [False, True])
def test_sampled_actions_follow_the_seed(use_sde):
    model = trained("PPO", make(), use_sde=use_sde)
    first, other, again = (cost(model, seed, deterministic=False) for seed in (1, 2, 1))
    assert first == again != other


def test_deterministic_algorithm_says_that_it_cannot_sample():
    with pytest.warns(UserWarning, match="deterministic"):
        drsim.SB3Policy(trained("DDPG", make(), steps=1), deterministic=False)
