"""When a controller learns of what a channel holds: a limit's tightenings, or events."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.signals.curve import Curve, refine


class Notice(ABC):
    @property
    @abstractmethod
    def hides(self) -> bool:
        """False if all is known from the start. It must not depend on the run's dates."""

    @abstractmethod
    def known(self, curve: Curve, now_s: float, edges_s: Floats) -> Curve:
        """The curve between these edges as it is known at `now_s`: itself, if nothing is hidden."""


class Tightenings(Notice):
    """A limit's fall is known `notice_s` before it, and a rise always. None hides nothing."""

    def __init__(self, notice_s: float | None) -> None:
        self._notice_s = notice_s

    @property
    def hides(self) -> bool:
        return self._notice_s is not None

    def known(self, curve: Curve, now_s: float, edges_s: Floats) -> Curve:
        if self._notice_s is None or (announced_s := now_s + self._notice_s) >= edges_s[-1]:
            return curve
        grid_s = refine(np.union1d(edges_s, max(announced_s, edges_s[0])), [curve])
        ends = np.column_stack(curve.ends(grid_s))
        later = ends[grid_s.searchsorted(announced_s) :]
        highest = np.maximum.accumulate(later.ravel()).reshape(-1, 2)
        if np.array_equal(highest, later):
            return curve
        later[:] = highest
        return Curve(grid_s, ends[:, 0], ends[:, 1])


class Event(NamedTuple):
    """In elapsed seconds, which may lie outside the run. With no notice it is always known."""

    start_s: float
    end_s: float
    notice_s: float | None


class Events(Notice):
    """A channel reads zero in each event that is not yet announced. Events must not overlap."""

    def __init__(self, events: Iterable[Event]) -> None:
        events = list(events)
        self.spans_s = [(start, end) for start, end, _ in events]
        rows = [(start - notice, start, end) for start, end, notice in events if notice is not None]
        self._announced_s, self._start_s, self._end_s = np.reshape(rows, (-1, 3)).T

    @property
    def hides(self) -> bool:
        return bool(self._announced_s.size)

    def known(self, curve: Curve, now_s: float, edges_s: Floats) -> Curve:
        hidden = (self._announced_s > now_s) & (self._start_s < edges_s[-1])
        if not hidden.any():
            return curve
        start_s, end_s = self._start_s[hidden], self._end_s[hidden]
        cuts_s = np.append(start_s, end_s).clip(edges_s[0], edges_s[-1])
        grid_s = refine(np.union1d(edges_s, cuts_s), [curve])
        within = ((grid_s[:-1, None] >= start_s) & (grid_s[:-1, None] < end_s)).any(axis=1)
        return Curve(grid_s, *(np.where(within, 0.0, values) for values in curve.ends(grid_s)))
