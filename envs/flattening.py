"""Between the dict spaces and flat boxes from −1 to 1."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from drsim.actions import Spaces, action_range, as_action
from drsim.errors import InputError


def scaling_of(space: spaces.Space[Any]) -> dict[str, Any]:
    """Each leaf's path and shape, and every number's bounds: plain data, to store with a policy."""
    leaves = dict(_leaves(space))
    low, high = (np.hstack([np.ravel(_bounds(s)[end]) for s in leaves.values()]) for end in (0, 1))
    return {"shapes": {path: leaf.shape for path, leaf in leaves.items()}, "low": low, "high": high}


def flatten(observation: Mapping[str, Any], scaling: Mapping[str, Any]) -> NDArray[np.float32]:
    """A forecast longer than the scaling's is cut to it."""
    leaves = []
    for path, shape in scaling["shapes"].items():
        leaf: Any = observation
        for key in path:
            leaf = leaf[key]
        leaves.append(leaf[: shape[0]].ravel() if shape else [leaf])
    shares = (np.concatenate(leaves) - scaling["low"]) / (scaling["high"] - scaling["low"])
    return (2 * shares.clip(0, 1) - 1).astype(np.float32)


def unflatten(action: Any, by_device: Spaces) -> dict[str, Any]:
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
