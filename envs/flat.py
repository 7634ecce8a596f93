"""drsim/HouseholdFlat-v0: the same environment with flat, normalised boxes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drsim.core.errors import InputError
from drsim.envs.flattening import entry_names, flat_spaces, flatten, unflatten
from drsim.envs.household import HouseholdEnv, Observation


class FlatHouseholdEnv(HouseholdEnv):
    """`HouseholdEnv` for RL libraries, with every number scaled to [−1, 1] by its bounds.

    Action: one number for each device that acts, in order. Discrete actions get equal bins.
    Observation: the leaves of the dict observation, in order; `observation_names` lists them.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self._samples:
            problem = "samples have no bounds to scale them by; use drsim/Household-v0"
            raise InputError(problem, ("forecast_samples",), self._samples)
        plant = self._plant
        flat = flat_spaces(self.observation_space, plant.action_spaces, plant.timeline.step_s)
        self.observation_space, self.action_space = flat
        self._scaling = vars(flat[0])["drsim_scaling"]
        self.observation_names = entry_names(self._scaling)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return super().step(unflatten(action, self._plant.action_spaces))

    def _observe(self, measured: Observation) -> NDArray[np.float32]:
        return flatten(super()._observe(measured), self._scaling)
