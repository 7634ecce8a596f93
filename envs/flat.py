"""drsim/HouseholdFlat-v0: the same environment with flat, normalised boxes."""

from typing import Any

import numpy as np
from drsim.envs.flattening import flatten, scaling_of, unflatten
from drsim.envs.household import HouseholdEnv
from gymnasium import spaces
from numpy.typing import NDArray


class FlatHouseholdEnv(HouseholdEnv):
    """`HouseholdEnv` for RL libraries, with every number scaled to [−1, 1] by its bounds.

    Action: one number for each device, in the scenario's order. Discrete actions get equal bins.
    Observation: the leaves of the dict observation, in order; `observation_names` lists them.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._scaling = {
            **scaling_of(self.observation_space),
            "step_s": self._plant.timeline.step_s,
        }
        self.observation_names = [
            ".".join(path) + (str(list(place)) if place else "")
            for path, shape in self._scaling["shapes"].items()
            for place in np.ndindex(shape)
        ]
        self.observation_space = spaces.Box(-1, 1, self._scaling["low"].shape, np.float32)
        self.action_space = spaces.Box(-1, 1, (len(self.scenario.devices),), np.float32)
        # A saved policy keeps its spaces, and so can be shown other scenarios on the same scale.
        vars(self.observation_space)["drsim_scaling"] = self._scaling
        vars(self.action_space)["drsim_devices"] = dict(self._plant.action_spaces)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return super().step(unflatten(action, self._plant.action_spaces))

    def _observe(self) -> NDArray[np.float32]:
        return flatten(super()._observe(), self._scaling)
