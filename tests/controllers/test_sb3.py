import gymnasium
import pytest
from pytest import approx

import drsim

from homes import EVENING

sb3 = pytest.importorskip("stable_baselines3")


def make():
    return gymnasium.make("drsim/HouseholdFlat-v0", scenario=EVENING, forecast_horizon="2h")


def test_stable_baselines_checker():
    from stable_baselines3.common.env_checker import check_env

    check_env(make().unwrapped)


def test_saved_policy_acts_as_it_does_in_its_environment(tmp_path):
    env = make()
    model = sb3.PPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=0, device="cpu").learn(64)
    model.save(tmp_path / "policy.zip")
    observation, info = env.reset(seed=0)
    while "summary" not in info:
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    record = drsim.run(EVENING, "sb3", model=tmp_path / "policy.zip")
    assert record.summary["total_cost"] == approx(info["summary"]["total_cost"])
    with pytest.raises(drsim.InputError, match="trained at steps of 1800 s"):
        drsim.run(drsim.load_scenario(EVENING, step="15min"), drsim.SB3Policy(model))
