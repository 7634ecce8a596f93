"""Train PPO on drawn days of the built-in household, and compare it on days that it has not seen.

python examples/train_ppo.py [STEPS]

It needs pip install "drsim[rl]".
"""

import sys
from typing import Any

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import drsim


class Homes(VecEnv):
    """The native vector environment, in the form that Stable-Baselines3 expects."""

    def __init__(self, envs: Any) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        return self.envs.reset(seed=1000)[0]

    def step_async(self, actions: Any) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        observations, rewards, ended, _, _ = self.envs.step(self.actions)
        if ended.any():
            observations, _ = self.envs.reset(options={"reset_mask": ended})
        return observations, rewards, ended, [{} for _ in ended]

    def get_attr(self, *_: Any, **__: Any) -> list[Any]:
        return [None] * self.num_envs

    set_attr = env_method = env_is_wrapped = close = get_attr


torch.set_num_threads(1)
home = drsim.load_scenario("reference", variation="typical")
envs = gymnasium.make_vec("drsim/HouseholdFlat-v0", 64, scenario=home, forecast_horizon="2h")
model = PPO(
    "MlpPolicy", VecNormalize(Homes(envs)), n_steps=144, batch_size=576, seed=0, device="cpu"
)
model.learn(int(sys.argv[1]) if sys.argv[1:] else 3_000_000)

controllers = {
    "thermostat": "thermostat",
    "rule": "rule",
    "mpc": "mpc",
    "ppo": drsim.SB3Policy(model),
}
findings = drsim.compare(home, controllers, seeds=range(10), out="results/ppo")
print(findings.tables["controllers"].T)
