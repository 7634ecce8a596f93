"""Actions: from what a controller returns to one checked number per device, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, suggest

Action = Mapping[str, Any]
Spaces = Mapping[str, Discrete | Box]


def parse_action(action: object, spaces: Spaces) -> dict[str, float]:
    numbers = {}
    for name, given in _by_device(action, spaces).items():
        number, space = _as_number(given), spaces[name]
        low, high = action_range(space)
        if not low <= number <= high or (isinstance(space, Discrete) and number % 1):
            raise InputError(
                f"must be {_expected(space)}", ("action", name), "None" if given is None else given
            )
        numbers[name] = number
    return numbers


def parse_actions(actions: object, spaces: Spaces, homes: int) -> dict[str, Floats]:
    """The same for many homes, with an array for each device."""
    numbers = {}
    for name, given in _by_device(actions, spaces).items():
        array, space = np.asarray(given), spaces[name]
        if array.size != homes or array.dtype.kind not in "biuf":
            raise InputError(f"must be {homes} numbers, one for each home", ("action", name))
        values, (low, high) = array.astype(float).ravel(), action_range(space)
        valid = (low <= values) & (values <= high)
        if isinstance(space, Discrete):
            valid &= values == np.floor(values)
        if not valid.all():
            home = int(valid.argmin())
            raise InputError(f"must be {_expected(space)}", ("action", name, home), values[home])
        numbers[name] = values
    return numbers


def _by_device(action: object, spaces: Spaces) -> dict[str, Any]:
    if not isinstance(action, Mapping):
        problem = f"must be a dict with one entry for each of {', '.join(spaces)}"
        raise InputError(problem, ("action",), repr(action))
    for name in action:
        if name not in spaces:
            raise InputError(f"no such device; {suggest(name, spaces)}", ("action", str(name)))
    for name, space in spaces.items():
        if name not in action:
            raise InputError(f"missing; give {_expected(space)}", ("action", name))
    return {name: action[name] for name in spaces}


def as_action(numbers: Mapping[str, float], spaces: Spaces) -> dict[str, Any]:
    """The members of `spaces` nearest to `numbers`, which may carry a solver's rounding error."""
    action: dict[str, Any] = {}
    for name, space in spaces.items():
        number = float(np.clip(numbers[name], *action_range(space)))
        action[name] = round(number) if isinstance(space, Discrete) else np.array([number])
    return action


def within(numbers: Floats, space: Discrete | Box) -> Floats:
    """A plan's actions without the solver's rounding error, which a space would refuse."""
    inside = np.clip(numbers, *action_range(space))
    return inside.round() + 0.0 if isinstance(space, Discrete) else inside


def action_range(space: Discrete | Box) -> tuple[float, float]:
    if isinstance(space, Discrete):
        return int(space.start), int(space.start + space.n - 1)
    return float(space.low[0]), float(space.high[0])


def _as_number(value: object) -> float:
    try:
        array = np.asarray(value)
    except ValueError:
        return np.nan
    return float(array.item()) if array.size == 1 and array.dtype.kind in "biuf" else np.nan


def _expected(space: Discrete | Box) -> str:
    low, high = action_range(space)
    return f"a {'whole ' * isinstance(space, Discrete)}number from {low:g} to {high:g}"
