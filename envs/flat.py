"""drsim/HouseholdFlat-v0: the same environment with flat, normalised boxes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from drsim.envs.household import HouseholdEnv
from gymnasium import spaces
from numpy.typing import NDArray

from drsim.actions import action_range, as_action
from drsim.errors import InputError


class FlatHouseholdEnv(HouseholdEnv):
    """`HouseholdEnv` for RL libraries, with every number scaled to [−1, 1] by its bounds.

    Action: one number for each device, in the scenario's order. Discrete actions get equal bins.
    Observation: the leaves of the dict observation, in order; `observation_names` lists them.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        leaves = dict(_leaves(self.observation_space))
        self._paths = list(leaves)
        self._low, self._high = (
            np.hstack([np.ravel(_bounds(space)[end]) for space in leaves.values()])
            for end in (0, 1)
        )
        self.observation_names = [
            ".".join(path) + (str(list(place)) if place else "")
            for path, space in leaves.items()
            for place in np.ndindex(space.shape)
        ]
        self.observation_space = spaces.Box(-1, 1, self._low.shape, np.float32)
        self.action_space = spaces.Box(-1, 1, (len(self.scenario.devices),), np.float32)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return super().step(self._unflatten(action))

    def _observe(self, states: dict[str, dict[str, float]]) -> NDArray[np.float32]:
        observation = super()._observe(states)
        values = np.hstack([np.ravel(_pick(observation, path)) for path in self._paths])
        return (2 * (values - self._low) / (self._high - self._low) - 1).astype(np.float32)

    def _unflatten(self, action: Any) -> dict[str, Any]:
        by_device = self._plant.action_spaces
        try:
            values = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape != (len(by_device),):
            problem = f"must be {len(by_device)} numbers, for {', '.join(by_device)}"
            raise InputError(problem, ("action",), action)
        numbers = {}
        for position, (name, space) in enumerate(by_device.items()):
            if not -1 <= values[position] <= 1:
                problem = f"must be a number from -1 to 1, for {name}"
                raise InputError(problem, ("action", position), values[position])
            share, (low, high) = (values[position] + 1) / 2, action_range(space)
            if isinstance(space, spaces.Discrete):
                numbers[name] = low + np.floor(share * space.n)
            else:
                numbers[name] = low + share * (high - low)
        return as_action(numbers, by_device)


def _leaves(space: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(space, spaces.Dict):
        yield path, space
        return
    for key, inner in space.spaces.items():
        yield from _leaves(inner, (*path, key))


def _bounds(space: spaces.Box | spaces.Discrete) -> tuple[Any, Any]:
    return (space.low, space.high) if isinstance(space, spaces.Box) else action_range(space)


def _pick(observation: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        observation = observation[key]
    return observation
