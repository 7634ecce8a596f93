"""Signals that need no data: a constant, a daily table, and a sum of other signals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from math import inf
from typing import Any

import numpy as np

from drsim.core.errors import InputError
from drsim.core.spec import Parsed
from drsim.core.timeline import DAY_S, ClockSpan, Timeline, format_clock
from drsim.core.zones import clock_notes
from drsim.signals.curve import Curve
from drsim.signals.spans import on_clock, run_key

# In a curve, it stands for a limit of `inf`, and still does after any sum or change of unit.
ENDLESS = 1e12
_KEPT_RUNS = 4


class Signal(Parsed, ABC):
    @abstractmethod
    def curve(self, timeline: Timeline) -> Curve:
        """The signal over the whole run."""

    @property
    def inner(self) -> "tuple[Signal, ...]":
        """The signals that it is made of."""
        return ()

    @property
    def is_data(self) -> bool:
        """Whether it holds particular days, rather than a usual one."""
        return any(each.is_data for each in self.inner)

    @property
    def currencies(self) -> set[str]:
        """Those that its data name."""
        return {name for each in self.inner for name in each.currencies}

    def notes(self, timeline: Timeline) -> list[str]:
        """What a user should know about how its data were understood for this run."""
        return [note for each in self.inner for note in each.notes(timeline)]


class Composed(Signal):
    """Made of other signals. It keeps its last curves, since every part of a home asks for them."""

    @abstractmethod
    def _lay(self, timeline: Timeline) -> Curve: ...

    @cached_property
    def _laid(self) -> dict[object, Curve]:
        return {}

    def curve(self, timeline: Timeline) -> Curve:
        if (curve := self._laid.get(run := run_key(timeline))) is None:
            if len(self._laid) >= _KEPT_RUNS:
                self._laid.clear()
            curve = self._laid[run] = self._lay(timeline)
        return curve


def written(signal: Signal) -> Any:
    """As a TOML file would give it. Samples stay an object."""
    return signal.to_dict() if hasattr(signal, "to_dict") else signal


def _finite(value: float) -> float:
    return ENDLESS if value == inf else value


def _number(value: float) -> float | str:
    """JSON has no infinity."""
    return "inf" if value == inf else value


@dataclass(frozen=True)
class Constant(Signal):
    value: float

    def curve(self, timeline: Timeline) -> Curve:
        return _constant_curve(_finite(self.value), timeline.end_s)

    def to_dict(self) -> float | str:
        return _number(self.value)


@dataclass(frozen=True)
class Daily(Signal):
    """A function of the clock, so a skipped hour is skipped and a repeated one repeats.

    The clock is that of `timezone`, and by default the run's.
    """

    clock_s: tuple[int, ...]
    values: tuple[float, ...]
    linear: bool
    timezone: str | None = None

    def curve(self, timeline: Timeline) -> Curve:
        return _daily_curve(self, on_clock(timeline, self.timezone).clock_spans)

    def notes(self, timeline: Timeline) -> list[str]:
        return clock_notes(self.timezone)

    def _over(self, spans: tuple[ClockSpan, ...]) -> Curve:
        clock_s, values = np.array(self.clock_s), np.array([*map(_finite, self.values)])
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
        table = dict(zip(map(format_clock, self.clock_s), map(_number, self.values), strict=True))
        zone = {"timezone": self.timezone} if self.timezone else {}
        return {"daily": table, "between": "linear" if self.linear else "hold", **zone}


# Every part of the household asks for the same curves, and again in each episode.
_daily_curve = lru_cache(maxsize=128)(Daily._over)
_constant_curve = lru_cache(maxsize=128)(Curve.constant)


@dataclass(frozen=True)
class Summed(Signal):
    parts: tuple[Signal, ...]

    @property
    def inner(self) -> tuple[Signal, ...]:
        return self.parts

    def curve(self, timeline: Timeline) -> Curve:
        curves = (part.curve(timeline) for part in self.parts)
        return reduce(lambda total, curve: total.minus(curve.affine(-1)), curves)

    def to_dict(self) -> list[Any]:
        return [written(part) for part in self.parts]


@dataclass(frozen=True)
class Withheld(Signal):
    """Data of which a controller gets only forecasts."""

    def curve(self, timeline: Timeline) -> Curve:
        raise InputError('this signal is the unseen future; use observation["forecast"]')
