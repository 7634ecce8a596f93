"""A policy that Stable-Baselines3 trained on drsim/HouseholdFlat-v0, as a controller."""

import json
import pickle
import warnings
from os import PathLike
from pathlib import Path
from typing import Any, Literal
from zipfile import BadZipFile, ZipFile

import numpy as np

from drsim.controllers.base import ScenarioController
from drsim.controllers.protocol import Observation
from drsim.core.errors import InputError
from drsim.core.spec import Spec
from drsim.envs.flattening import flatten, unflatten
from drsim.scenario.validated import Scenario

# A setting that only these algorithms save. Those in one entry load each other's policies.
_FAMILIES = {
    "target_entropy": ("SAC",),
    "policy_delay": ("TD3", "DDPG"),
    "clip_range": ("PPO", "A2C"),
    "gae_lambda": ("A2C", "PPO"),
}


class PolicyOptions(Spec):
    model: Any
    algorithm: Literal["PPO", "A2C", "SAC", "TD3", "DDPG"] | None = None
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
        `algorithm` is "PPO", "A2C", "SAC", "TD3" or "DDPG"; by default the file tells.
        `deterministic=False` samples the actions. `vec_normalize` is the `VecNormalize` wrapper
        of training, or its file.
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
        try:
            self._scaling = self._model.observation_space.drsim_scaling
            self._trained_on = self._model.action_space.drsim_devices
        except AttributeError:
            raise InputError(
                "was not trained on the spaces of drsim/HouseholdFlat-v0", ("model",)
            ) from None
        if self._normaliser is None and _saw_normalised(self._model, self._scaling):
            raise InputError(
                "the model was trained under VecNormalize; give its saved file", ("vec_normalize",)
            )
        if not self.options.deterministic and hasattr(self._model, "policy_delay"):
            warnings.warn("TD3 and DDPG policies are deterministic, so none samples", stacklevel=2)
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
        file = _existing(model, "model")
        family = _algorithms_for(file)
        if (name := self.options.algorithm or family[0]) not in family:
            problem = f"{file} is a model of {' or '.join(family)}; leave this option out"
            raise InputError(problem, ("algorithm",), name)
        # Loading would otherwise allocate the replay buffer of training, often gigabytes.
        return getattr(stable_baselines3, name).load(file, device="cpu", buffer_size=1)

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
            if self._model.use_sde:  # its noise is drawn once, and not at each action
                self._model.policy.reset_noise()

    def act(self, observation: Observation) -> dict[str, Any]:
        seen = flatten(observation, self._scaling)
        if self._normaliser is not None:
            seen = self._normaliser.normalize_obs(seen)
        action, _ = self._model.predict(seen, deterministic=self.options.deterministic)
        return unflatten(action, self._trained_on)


def _algorithms_for(file: Path) -> tuple[str, ...]:
    try:
        with ZipFile(file) as archive:
            saved = json.loads(archive.read("data"))
        return next(names for setting, names in _FAMILIES.items() if setting in saved)
    except (BadZipFile, KeyError, ValueError, StopIteration):
        problem = "is not what model.save() writes for PPO, A2C, SAC, TD3 or DDPG"
        raise InputError(problem, ("model",), str(file)) from None


def _saw_normalised(model: Any, scaling: dict[str, Any]) -> bool:
    """Whether training used VecNormalize, which a saved model tells only by its last observations.

    PPO and A2C keep an original observation only under VecNormalize. The others always do: without
    the wrapper it is the one before the last, and the last counts the steps on from it.
    """
    original, last = model._last_original_obs, model._last_obs
    if original is None or not hasattr(model, "replay_buffer"):
        return original is not None
    if last is None:  # loaded with an environment, which has no such wrapper
        return False
    paths = list(scaling["shapes"])
    place = sum(int(np.prod(scaling["shapes"][path])) for path in paths[: paths.index(("step",))])
    before, one_step = original[:, place], 2 / (scaling["high"] - scaling["low"])[place]
    # It stays if only rewards are normalised, and is -1 after a reset.
    raw = np.array([before + one_step, before, np.full_like(before, -1)])
    counts_on = (np.abs(raw - last[:, place]) < 1e-6).any(axis=0).all()
    return not (counts_on and np.abs(last).max() <= 1)


def _existing(path: Any, key: str) -> Path:
    if not (file := Path(path).expanduser()).is_file():
        raise InputError("no such file; give its whole name", (key,), str(path))
    return file
