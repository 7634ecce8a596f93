"""A policy that Stable-Baselines3 trained on drsim/HouseholdFlat-v0, as a controller."""

import pickle
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from drsim.controllers.base import ScenarioController
from drsim.controllers.protocol import Observation
from drsim.core.errors import InputError
from drsim.core.spec import Spec
from drsim.envs.flattening import flatten, unflatten
from drsim.scenario.validated import Scenario


class PolicyOptions(Spec):
    model: Any
    algorithm: Literal["PPO", "A2C", "SAC", "TD3", "DDPG"] = "PPO"
    deterministic: bool = True
    vec_normalize: Any = None


class SB3Policy(ScenarioController):
    """The controller "sb3": a Stable-Baselines3 policy trained on `drsim/HouseholdFlat-v0`.

    It scales observations as its training environment did, so it runs on any scenario with the
    same devices and step.

    Parameters
    ----------
    model
        A trained model, or the path of a saved one. Loading a file runs its pickled code.
    **options
        `algorithm` is "PPO" (the default), "A2C", "SAC", "TD3" or "DDPG". `deterministic=False`
        samples the actions. `vec_normalize` is the `VecNormalize` wrapper of training, or its file.
    """

    def __init__(self, model: Any = None, **options: Any) -> None:
        if model is None:
            raise InputError("missing; give a saved model, as sb3,model=policy.zip", ("model",))
        self.options = PolicyOptions(model=model, **options)
        self._model = self._loaded(model) if isinstance(model, str | PathLike) else model
        self._normaliser = self.options.vec_normalize or self._model.get_vec_normalize_env()
        if isinstance(self._normaliser, str | PathLike):
            self._normaliser = pickle.loads(
                _existing(self._normaliser, "vec_normalize").read_bytes()
            )
        if self._normaliser is None and self._model._last_original_obs is not None:
            raise InputError(
                "the model was trained under VecNormalize; give its saved file", ("vec_normalize",)
            )
        try:
            self._scaling = self._model.observation_space.drsim_scaling
            self._trained_on = self._model.action_space.drsim_devices
        except AttributeError:
            raise InputError(
                "was not trained on the spaces of drsim/HouseholdFlat-v0", ("model",)
            ) from None
        shapes = self._scaling["shapes"]
        self._leads = shapes["forecast", "pv_kw"][0]
        self.forecast_detail = any(path[0] == "forecast_detail" for path in shapes)

    def _loaded(self, model: Any) -> Any:
        try:
            import stable_baselines3
        except ImportError:
            raise InputError(
                'needs Stable-Baselines3; pip install "drsim[rl]"', ("model",)
            ) from None
        algorithm = getattr(stable_baselines3, self.options.algorithm)
        return algorithm.load(_existing(model, "model"), device="cpu")

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        if self._spaces != self._trained_on or self._scaling["step_s"] != self._timeline.step_s:
            raise InputError(
                f"the policy was trained at steps of {self._scaling['step_s']} s for the devices "
                f"and actions {self._trained_on}; give it a scenario with the same"
            )
        self.horizon = self._leads * scenario.step
        if not self.options.deterministic:
            self._model.set_random_seed(seed)

    def act(self, observation: Observation) -> dict[str, Any]:
        seen = flatten(observation, self._scaling)
        if self._normaliser is not None:
            seen = self._normaliser.normalize_obs(seen)
        action, _ = self._model.predict(seen, deterministic=self.options.deterministic)
        return unflatten(action, self._trained_on)


def _existing(path: Any, key: str) -> Path:
    if not (file := Path(path).expanduser()).is_file():
        raise InputError("no such file; give its whole name", (key,), str(path))
    return file
