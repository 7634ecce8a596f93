"""Departures and deadlines as they were announced, where `[plant]` has other ones.

A controller sees a car arrive or a window open. It cannot see when either will truly end, so the
plant counts down to the announced end. A period is a first and a last step.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr

from drsim.core.arrays import Ints
from drsim.devices.base import Device

Periods = Sequence[tuple[Any, ...]]


class Announced(Device):
    """A device with a timetable. In the plant, it also holds the device that was described."""

    _described: Self | None = PrivateAttr(None)

    @property
    def announced(self) -> Self:
        return self._described or self


def as_plant_of(true: Device, described: Device) -> Device:
    """`true`, which must be a new object, with the timetable that a controller is told."""
    if isinstance(true, Announced) and isinstance(described, Announced) and true != described:
        true._described = described
    return true


def steps_to_announced_end(first: int, last: int, announced: Periods) -> Ints:
    """For each step of a true period: the steps after it that are announced. 0 once overdue.

    The period is taken for the announced one nearest to its start, or for a later one that it
    lasts into. So the result up to any step does not depend on `last`.
    """
    steps = np.arange(first, last + 1)
    if not announced:
        return 0 * steps
    firsts, lasts = np.array([period[:2] for period in announced]).T
    nearest = np.maximum(firsts - first, first - lasts).argmin()
    begun = firsts.searchsorted(steps, "right") - 1
    return np.maximum(lasts[np.maximum(nearest, begun)] - steps, 0)


def longest_countdown(true: Periods, announced: Periods) -> int:
    """A bound on `steps_to_announced_end` that shows no true time, only that one is early."""
    longest = max((last - first for first, last, *_ in announced), default=0)
    if true == announced or all(
        steps_to_announced_end(first, last, announced).max() <= longest for first, last, *_ in true
    ):
        return longest
    return int(np.diff([0, *(period[1] for period in announced)]).max())
