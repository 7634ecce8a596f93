"""Signals that need no data: a constant, a daily table, and a sum of other signals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, ClockSpan, Timeline, format_clock
from drsim.signals.curve import Curve


class Signal(ABC):
    @abstractmethod
    def curve(self, timeline: Timeline) -> Curve:
        """The signal over the whole run."""

    @property
    def is_data(self) -> bool:
        """Whether it holds particular days, rather than a usual one."""
        return False

    def notes(self, timeline: Timeline) -> list[str]:
        """What a user should know about how its data were understood for this run."""
        return []


@dataclass(frozen=True)
class Constant(Signal):
    value: float

    def curve(self, timeline: Timeline) -> Curve:
        return _constant_curve(self.value, timeline.end_s)

    def to_dict(self) -> float:
        return self.value


@dataclass(frozen=True)
class Daily(Signal):
    """A function of the local clock, so a skipped hour is skipped and a repeated one repeats."""

    clock_s: tuple[int, ...]
    values: tuple[float, ...]
    linear: bool

    def curve(self, timeline: Timeline) -> Curve:
        return _daily_curve(self, timeline.clock_spans)

    def _over(self, spans: tuple[ClockSpan, ...]) -> Curve:
        clock_s, values = np.array(self.clock_s), np.array(self.values)
        knots, opening, closing = [], [], []
        for span in spans:
            first, last = span.start_s + span.shift_s, span.end_s + span.shift_s
            midnights = np.arange(first // DAY_S, last // DAY_S + 1) * DAY_S
            entries = (midnights[:, None] + clock_s).ravel()
            readings = np.r_[first, entries[(entries > first) & (entries < last)], last]
            knots.append(readings[:-1] - span.shift_s)
            if self.linear:
                course = np.interp(readings, clock_s, values, period=DAY_S)
                opening.append(course[:-1])
                closing.append(course[1:])
            else:
                held = values[clock_s.searchsorted(readings[:-1] % DAY_S, "right") - 1]
                opening.append(held)
                closing.append(held)
        knots_s = np.append(np.concatenate(knots), spans[-1].end_s).astype(float)
        return Curve(knots_s, np.concatenate(opening), np.concatenate(closing))

    def to_dict(self) -> dict[str, Any]:
        table = dict(zip(map(format_clock, self.clock_s), self.values, strict=True))
        return {"daily": table, "between": "linear" if self.linear else "hold"}


# Every part of the household asks for the same curves, and again in each episode.
_daily_curve = lru_cache(maxsize=128)(Daily._over)
_constant_curve = lru_cache(maxsize=128)(Curve.constant)


@dataclass(frozen=True)
class Summed(Signal):
    parts: tuple[Signal, ...]

    @property
    def is_data(self) -> bool:
        return any(part.is_data for part in self.parts)

    def curve(self, timeline: Timeline) -> Curve:
        curves = (part.curve(timeline) for part in self.parts)
        return reduce(lambda total, curve: total.minus(curve.affine(-1)), curves)

    def notes(self, timeline: Timeline) -> list[str]:
        return [note for part in self.parts for note in part.notes(timeline)]

    def to_dict(self) -> list[Any]:
        return [part.to_dict() if hasattr(part, "to_dict") else part for part in self.parts]


@dataclass(frozen=True)
class Withheld(Signal):
    """Data of which a controller gets only forecasts."""

    def curve(self, timeline: Timeline) -> Curve:
        raise InputError('this signal is the unseen future; use observation["forecast"]')
