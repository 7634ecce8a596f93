"""Actions: from what a controller returns to one checked number per device, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from drsim.errors import InputError, suggest

Action = Mapping[str, Any]
Spaces = Mapping[str, Discrete | Box]


def parse_action(action: object, spaces: Spaces) -> dict[str, float]:
    if not isinstance(action, Mapping):
        problem = f"must be a dict with one entry for each of {', '.join(spaces)}"
        raise InputError(problem, ("action",), repr(action))
    for name in action:
        if name not in spaces:
            raise InputError(f"no such device; {suggest(name, spaces)}", ("action", str(name)))
    numbers = {}
    for name, space in spaces.items():
        if name not in action:
            raise InputError(f"missing; give {_expected(space)}", ("action", name))
        number = _as_number(action[name])
        low, high = action_range(space)
        if not low <= number <= high or (isinstance(space, Discrete) and number % 1):
            shown = "None" if action[name] is None else action[name]
            raise InputError(f"must be {_expected(space)}", ("action", name), shown)
        numbers[name] = number
    return numbers


def as_action(numbers: Mapping[str, float], spaces: Spaces) -> dict[str, Any]:
    """The members of `spaces` nearest to `numbers`, which may carry a solver's rounding error."""
    action: dict[str, Any] = {}
    for name, space in spaces.items():
        number = float(np.clip(numbers[name], *action_range(space)))
        action[name] = round(number) if isinstance(space, Discrete) else np.array([number])
    return action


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
