"""Between the dict spaces and flat boxes from −1 to 1."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.plant.actions import Spaces, action_range, as_action

_NAMES_LISTED = 12


def flat_spaces(
    observations: spaces.Space[Any], by_device: Spaces, step_s: int
) -> tuple[spaces.Box, spaces.Box]:
    """They carry their scaling as plain data. A saved policy keeps its spaces, and so its scale."""
    scaling = scaling_of(observations)
    flat = unit_box(len(scaling["low"])), unit_box(len(by_device))
    vars(flat[0])["drsim_scaling"] = {**scaling, "step_s": step_s}
    vars(flat[1])["drsim_devices"] = dict(by_device)
    return flat


def unit_box(length: int) -> spaces.Box:
    return spaces.Box(-1, 1, (length,), np.float32)


def scaling_of(observations: spaces.Space[Any]) -> dict[str, Any]:
    """The `shapes` of the leaves by path, and the `low` and `high` of each flat entry."""
    leaves = dict(_leaves(observations))
    low, high = (np.hstack([np.ravel(_bounds(s)[end]) for s in leaves.values()]) for end in (0, 1))
    return {"shapes": {path: leaf.shape for path, leaf in leaves.items()}, "low": low, "high": high}


def leaf_paths(space: spaces.Space[Any]) -> list[tuple[str, ...]]:
    return [path for path, _ in _leaves(space)]


def entry_names(scaling: Mapping[str, Any]) -> list[str]:
    return [
        ".".join(path) + (str(list(place)) if place else "")
        for path, shape in scaling["shapes"].items()
        for place in np.ndindex(shape)
    ]


def flatten(observation: Mapping[str, Any], scaling: Mapping[str, Any]) -> NDArray[np.float32]:
    """A forecast longer than the scaling's is cut to it."""
    leaves = ((_pick(path, observation), shape) for path, shape in scaling["shapes"].items())
    return _scaled(
        np.concatenate([np.ravel(leaf[: shape[0]] if shape else leaf) for leaf, shape in leaves]),
        scaling,
    )


def flatten_many(observed: Mapping[str, Any], scaling: Mapping[str, Any]) -> NDArray[np.float32]:
    """By home. A forecast that comes last may be left out. Bounds may be by home too."""
    paths = (path for path in scaling["shapes"] if path[0] in observed)
    return _scaled(np.column_stack([_pick(path, observed) for path in paths]), scaling)


def _scaled(values: NDArray[Any], scaling: Mapping[str, Any]) -> NDArray[np.float32]:
    low, high = (scaling[end][..., : values.shape[-1]] for end in ("low", "high"))
    return normalised(values, low, high).astype(np.float32)


def normalised(values: Floats, low: Floats, high: Floats) -> Floats:
    return 2 * ((values - low) / (high - low)).clip(0, 1) - 1


def unflatten(action: Any, by_device: Spaces) -> dict[str, Any]:
    return as_action(unflatten_many(action, by_device), by_device)


def unflatten_many(actions: Any, by_device: Spaces, *homes: int) -> dict[str, Any]:
    return by_device_from(checked_flat(actions, by_device, *homes), by_device)


def checked_flat(actions: Any, names: Collection[str], *homes: int) -> Floats:
    """Numbers from −1 to 1, with one for each name along the last axis."""
    try:
        values = np.asarray(actions, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (*homes, len(names)):
        listed = ", ".join(list(names)[:_NAMES_LISTED]) + ", ..." * (len(names) > _NAMES_LISTED)
        problem = f"must have the shape {(*homes, len(names))}, for {listed}"
        raise InputError(problem, ("action",), actions)
    if not (inside := np.abs(values) <= 1).all():
        place = tuple(np.argwhere(~inside)[0].tolist())
        problem = f"must be a number from -1 to 1, for {list(names)[place[-1]]}"
        raise InputError(problem, ("action", *place), values[place])
    return values


def by_device_from(values: Floats, by_device: Spaces) -> dict[str, Any]:
    """From checked flat actions to the numbers of each device's own space."""
    numbers = {}
    for shares, (name, space) in zip((values.T + 1) / 2, by_device.items(), strict=True):
        low, high = action_range(space)
        if isinstance(space, spaces.Discrete):
            numbers[name] = np.minimum(low + np.floor(shares * space.n), high)
        else:
            numbers[name] = low + shares * (high - low)
    return numbers


def _leaves(space: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(space, spaces.Dict):
        yield path, space
        return
    for key, inner in space.spaces.items():
        yield from _leaves(inner, (*path, key))


def _bounds(space: spaces.Box | spaces.Discrete) -> tuple[Any, Any]:
    return (space.low, space.high) if isinstance(space, spaces.Box) else action_range(space)


def _pick(path: tuple[str, ...], tree: Any) -> Any:
    for key in path:
        tree = tree[key]
    return tree
