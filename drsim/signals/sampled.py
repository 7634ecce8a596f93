"""A signal made of timestamped samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import Timeline, format_duration
from drsim.signals.alignment import Alignment, borrowed_spans
from drsim.signals.curve import Curve
from drsim.signals.kinds import Signal
from drsim.signals.spans import PartialTimeline, needed_spans, run_key


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Signal):
    """`values[i]` applies from Unix time `edges_s[i]` to `edges_s[i + 1]`. NaN marks a gap.

    `filled_s` holds the start and end of each gap that was filled. `offset_s` is the UTC offset
    of a profile's own clock, which `align` needs.
    """

    edges_s: Floats
    values: Floats
    linear: bool
    source: str
    currency: str | None = None
    align: Alignment | None = None
    offset_s: float | None = None
    doubts: tuple[str, ...] = ()
    filled_s: Floats = field(default_factory=lambda: np.empty((0, 2)))
    # The last run's curve and filled gaps, since every part of the household asks for them.
    _laid: dict[object, tuple[Curve, Floats]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.edges_s.flags.writeable = self.values.flags.writeable = False

    def __repr__(self) -> str:
        return f"Sampled({self.source!r}, {len(self.values)} values)"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Sampled)
            and (self.linear, self.align, self.offset_s)
            == (other.linear, other.align, other.offset_s)
            and np.array_equal(self.edges_s, other.edges_s)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )

    @property
    def is_data(self) -> bool:
        return True

    @property
    def currencies(self) -> set[str]:
        return {self.currency} if self.currency else set()

    @classmethod
    def of(cls, curve: Curve, timeline: Timeline) -> "Sampled":
        """The samples of a curve. In one that is not held, a jump becomes a slope."""
        edges_s, values = curve.knots_s + timeline.start.timestamp(), curve.opening.copy()
        if linear := not curve.is_held:
            edges_s = np.concatenate([edges_s, edges_s[-1:] + 1])
            values = np.concatenate([values, curve.closing[-1:]])
            curve = Curve(curve.knots_s, curve.opening, values[1:].copy())
        sampled = cls(edges_s, values, linear, "a drawn signal")
        sampled._laid[run_key(timeline)] = curve, sampled.filled_s
        return sampled

    def during(self, timeline: Timeline) -> "Sampled":
        """The samples that the run needs: those in it, and the next for a line to aim at."""
        if self.align:
            return self
        start_s = timeline.start.timestamp()
        # One sample stays even if all lie outside the run, as those of a calendar's entry may.
        first = int(self.edges_s[1:-1].searchsorted(start_s, "right"))
        stop = max(int(self.edges_s.searchsorted(start_s + timeline.end_s)), 1) + self.linear
        filled_s = self.filled_s.clip(start_s, start_s + timeline.end_s)
        return replace(
            self,
            edges_s=self.edges_s[first : stop + 1],
            values=self.values[first:stop],
            filled_s=filled_s[filled_s[:, 1] > filled_s[:, 0]],
        )

    def curve(self, timeline: Timeline) -> Curve:
        return self._lay(timeline)[0]

    def notes(self, timeline: Timeline) -> list[str]:
        notes, filled_s = list(self.doubts), self._lay(timeline)[1]
        if len(filled_s):
            count = f"{len(filled_s):,} short gap{'s' * (len(filled_s) > 1)}"
            notes.append(
                f"filled {count} of {format_duration(np.diff(filled_s).sum())} in all, "
                f"the first at {timeline.describe(filled_s[0, 0])}"
            )
        return [f"{self.source}: {note}" for note in notes]

    def _lay(self, timeline: Timeline) -> tuple[Curve, Floats]:
        run = run_key(timeline)
        if (laid := self._laid.get(run)) is None:
            try:
                pieces = [self._piece(timeline, *span) for span in self._spans(timeline)]
            except InputError as error:
                raise InputError(f"{self.source} {error}") from None
            curves, filled = zip(*pieces, strict=True)
            laid = _joined(curves, timeline.end_s), np.concatenate(filled)
            self._laid.clear()
            self._laid[run] = laid
        return laid

    def _spans(self, timeline: Timeline) -> list[tuple[float, float, float]]:
        start_s, (first_s, last_s) = timeline.start.timestamp(), self.edges_s[[0, -1]]
        if self.align:
            return list(borrowed_spans(timeline, self.align, (first_s, last_s), self.offset_s))
        who = "the calendar" if isinstance(timeline, PartialTimeline) else "the run"
        for since_s, until_s in needed_spans(timeline):
            if first_s > start_s + since_s or last_s < start_s + until_s:
                raise InputError(
                    f"covers {timeline.describe(first_s - start_s)} to "
                    f"{timeline.describe(last_s - start_s)}, but {who} needs "
                    f"{timeline.describe(since_s)} to {timeline.describe(until_s)}; change start "
                    'or duration, or borrow another year with align = "dates" or "weekdays"'
                )
        return [
            (since_s, until_s, start_s + since_s) for since_s, until_s in needed_spans(timeline)
        ]

    def _piece(
        self, timeline: Timeline, first_s: float, last_s: float, source_s: float
    ) -> tuple[Curve, Floats]:
        """A stretch of the run, from the data that begin at Unix time `source_s`."""
        shift_s = source_s - first_s
        first = self.edges_s.searchsorted(source_s, "right") - 1
        stop = self.edges_s.searchsorted(last_s + shift_s)
        opening = closing = self.values[first:stop]
        if np.isnan(opening).any():
            gap = first + np.isnan(opening).argmax()
            began = gap + 1 - np.append(~np.isnan(self.values[gap::-1]), True).argmax()
            resumes = gap + np.append(~np.isnan(self.values[gap:]), True).argmax()
            since, until = (timeline.describe(self.edges_s[i] - shift_s) for i in (began, resumes))
            mend = "add data, or choose other dates"
            if began > 0 and resumes < len(self.values):
                length = format_duration(np.ceil(self.edges_s[resumes] - self.edges_s[began]))
                mend = f'add data, choose other dates, or have it filled with max_gap = "{length}"'
            raise InputError(f"has no value from {since} to {until}; {mend}")
        if self.linear:
            following = np.append(self.values[first + 1 : stop + 1], np.nan)[: len(opening)]
            closing = np.where(np.isnan(following), opening, following)
        whole = Curve(self.edges_s[first : stop + 1] - shift_s, opening, closing)
        knots_s = whole.knots_s.clip(first_s, last_s)
        filled_s = (self.filled_s - shift_s).clip(first_s, last_s)
        # Rounding must not take a line that ends at zero below it.
        curve = Curve(knots_s, *whole.ends(knots_s)).clipped(whole.lowest, whole.highest)
        return curve, filled_s[filled_s[:, 1] > filled_s[:, 0]]


def _joined(curves: Iterable[Curve], end_s: float) -> Curve:
    """Stretches in order as one curve over the run. Between them, where none is needed, it is 0."""
    pieces, reached_s = [], 0.0
    for curve in curves:
        if curve.knots_s[0] > reached_s:
            pieces.append(np.array([[reached_s], [0], [0]]))
        pieces.append(np.array([curve.knots_s[:-1], curve.opening, curve.closing]))
        reached_s = curve.knots_s[-1]
    if reached_s < end_s:
        pieces.append(np.array([[reached_s], [0], [0]]))
    starts_s, opening, closing = np.concatenate(pieces, axis=1)
    return Curve(np.append(starts_s, end_s), opening, closing)
