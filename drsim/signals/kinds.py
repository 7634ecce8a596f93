"""The three forms of a signal: a constant, a daily table and timestamped samples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drsim.errors import InputError
from drsim.signals.curve import Curve
from drsim.timeline import DAY_S, Floats, Timeline, format_clock


class Signal(ABC):
    @abstractmethod
    def curve(self, timeline: Timeline) -> Curve:
        """The signal over the whole run."""


@dataclass(frozen=True)
class Constant(Signal):
    value: float

    def curve(self, timeline: Timeline) -> Curve:
        return Curve.constant(self.value, timeline.end_s)

    def to_dict(self) -> float:
        return self.value


@dataclass(frozen=True)
class Daily(Signal):
    """A function of the local clock, so a skipped hour is skipped and a repeated one repeats."""

    clock_s: tuple[int, ...]
    values: tuple[float, ...]
    linear: bool

    def curve(self, timeline: Timeline) -> Curve:
        clock_s, values = np.array(self.clock_s), np.array(self.values)
        knots, opening, closing = [], [], []
        for span in timeline.clock_spans:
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
        knots_s = np.append(np.concatenate(knots), timeline.end_s).astype(float)
        return Curve(knots_s, np.concatenate(opening), np.concatenate(closing))

    def to_dict(self) -> dict[str, Any]:
        table = dict(zip(map(format_clock, self.clock_s), self.values, strict=True))
        return {"daily": table, "between": "linear" if self.linear else "hold"}


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Signal):
    """`values[i]` applies from Unix time `edges_s[i]` to `edges_s[i + 1]`. NaN marks a gap."""

    edges_s: Floats
    values: Floats
    linear: bool
    source: str
    currency: str | None = None

    def __post_init__(self) -> None:
        self.edges_s.flags.writeable = self.values.flags.writeable = False

    def __repr__(self) -> str:
        return f"Sampled({self.source!r}, {len(self.values)} values)"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Sampled)
            and self.linear == other.linear
            and np.array_equal(self.edges_s, other.edges_s)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )

    @classmethod
    def of(cls, curve: Curve, timeline: Timeline) -> "Sampled":
        """The samples of a curve that is either held or has no jumps."""
        edges_s, values = curve.knots_s + timeline.start.timestamp(), curve.opening.copy()
        if not curve.is_held:
            edges_s, values = (
                np.append(edges_s, edges_s[-1] + 1),
                np.append(values, curve.closing[-1]),
            )
        return cls(edges_s, values, not curve.is_held, "a drawn signal")

    def during(self, timeline: Timeline) -> "Sampled":
        """The samples that the run needs: those in it, and the next for a line to aim at."""
        start_s = timeline.start.timestamp()
        first = max(int(self.edges_s.searchsorted(start_s, "right")) - 1, 0)
        stop = int(self.edges_s.searchsorted(start_s + timeline.end_s)) + self.linear
        return replace(self, edges_s=self.edges_s[first : stop + 1], values=self.values[first:stop])

    def curve(self, timeline: Timeline) -> Curve:
        edges_s = self.edges_s - timeline.start.timestamp()
        if edges_s[0] > 0 or edges_s[-1] < timeline.end_s:
            raise InputError(
                f"{self.source} covers {timeline.describe(edges_s[0])} to "
                f"{timeline.describe(edges_s[-1])}, but the run needs {timeline.describe(0)} to "
                f"{timeline.describe(timeline.end_s)}; change start or duration, or add data"
            )
        first, stop = edges_s.searchsorted(0, "right") - 1, edges_s.searchsorted(timeline.end_s)
        opening = self.values[first:stop]
        if np.isnan(opening).any():
            gap = first + np.isnan(opening).argmax()
            resumes = gap + np.append(~np.isnan(self.values[gap:]), True).argmax()
            raise InputError(
                f"{self.source} has no value from {timeline.describe(edges_s[gap])} to "
                f"{timeline.describe(edges_s[resumes])}; fill the gap, or set max_gap if the "
                "value before it holds that long"
            )
        closing = opening
        if self.linear:
            following = np.append(self.values, np.nan)[first + 1 : stop + 1]
            closing = np.where(np.isnan(following), opening, following)
        knots_s = np.clip(edges_s[first : stop + 1], 0, timeline.end_s)
        whole = Curve(edges_s[first : stop + 1], opening, closing)
        # Rounding must not take a line that ends at zero below it.
        return Curve(knots_s, *whole.ends(knots_s)).clipped(whole.lowest, whole.highest)
