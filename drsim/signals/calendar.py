"""A signal that is one of several others, by the local date and time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located, suggest
from drsim.core.timeline import DAY_S, Timeline
from drsim.core.zones import clock_notes
from drsim.signals.conditions import KEYS, LocalTimes, TimeConditions
from drsim.signals.curve import Curve, refine
from drsim.signals.kinds import Composed, Signal, written
from drsim.signals.spans import PartialTimeline, are_within, needed_spans, on_clock

_UNCOVERED, _NOT_NEEDED = -1, -2


class Entry(NamedTuple):
    conditions: TimeConditions
    value: Signal


@dataclass(frozen=True)
class CalendarSignal(Composed):
    """At each instant, the value of the first entry whose conditions all hold.

    `timezone` is the clock of its conditions, and of the tables in it that name none themselves.
    """

    entries: tuple[Entry, ...]
    timezone: str | None = None

    @classmethod
    def parse(
        cls, tables: object, parse_value: Callable[[object], Signal], timezone: str | None = None
    ) -> Self:
        if not isinstance(tables, list | tuple) or not tables:
            raise InputError('must be a list of entries, as [{ days = ["sun"], value = 1 }, ...]')
        entries = []
        for number, table in enumerate(tables):
            with located(number):
                entries.append(_entry(table, parse_value))
        return cls(tuple(entries), timezone)

    @property
    def inner(self) -> tuple[Signal, ...]:
        return tuple(entry.value for entry in self.entries)

    @property
    def is_data(self) -> bool:
        return super().is_data or any(entry.conditions.is_dated for entry in self.entries)

    def _lay(self, timeline: Timeline) -> Curve:
        pieces = []
        for number, chosen in self._choices(timeline):
            with located("calendar", number, "value"):
                pieces.append(_pieces(self.entries[number].value.curve(chosen), chosen))
        starts_s, opening, closing = np.concatenate(pieces, axis=1)
        # Where it is not needed, it is zero.
        idle_s = np.setdiff1d([0, *(last_s for _, last_s in needed_spans(timeline))], starts_s)
        idle_s = idle_s[idle_s < timeline.end_s]
        starts_s = np.append(starts_s, idle_s)
        order = starts_s.argsort()
        ends = (np.pad(values, (0, len(idle_s)))[order] for values in (opening, closing))
        return Curve(np.append(starts_s[order], timeline.end_s), *ends)

    def _choices(self, timeline: Timeline) -> Iterator[tuple[int, PartialTimeline]]:
        """The number of each entry that is ever chosen, and when it is."""
        timeline = on_clock(timeline, self.timezone)
        periods_s, needed_s = [], np.ravel(needed_spans(timeline))
        for number, entry in enumerate(self.entries):
            with located("calendar", number):
                periods_s.append(entry.conditions.period_s(timeline))
        cuts_s = np.concatenate([self._clock_cuts_s(timeline), np.ravel(periods_s), needed_s])
        grid_s = np.unique(cuts_s.clip(0, timeline.end_s))
        times = LocalTimes.of(timeline, grid_s[:-1])
        chosen = np.where(are_within(times.elapsed_s, needed_s), _UNCOVERED, _NOT_NEEDED)
        for number, entry in enumerate(self.entries):
            chosen[(chosen == _UNCOVERED) & entry.conditions.hold(times, periods_s[number])] = (
                number
            )
        if (uncovered_s := times.elapsed_s[chosen == _UNCOVERED]).size:
            raise InputError(
                f"no entry covers {timeline.describe(uncovered_s[0])}; add one that does, "
                "or end with an entry that has only a value",
                ("calendar",),
            )
        firsts = np.flatnonzero(np.diff(chosen, prepend=_NOT_NEEDED - 1))
        spans_s = np.column_stack([grid_s[firsts], grid_s[[*firsts[1:], -1]]])
        for number in np.unique(chosen[chosen >= 0]).tolist():
            yield number, PartialTimeline.of(timeline, spans_s[chosen[firsts] == number])

    def _clock_cuts_s(self, timeline: Timeline) -> Floats:
        """Every midnight, clock change and time of day that an entry names."""
        clock_s = np.unique([0, *(s for e in self.entries for s in e.conditions.clock_cuts_s)])
        cuts_s = []
        for span in timeline.clock_spans:
            first, last = ((at_s + span.shift_s) // DAY_S for at_s in (span.start_s, span.end_s))
            readings_s = np.arange(first, last + 2)[:, None] * DAY_S + clock_s
            cuts_s.append((readings_s.ravel() - span.shift_s).clip(span.start_s, span.end_s))
        return np.concatenate(cuts_s).astype(float)

    def notes(self, timeline: Timeline) -> list[str]:
        chosen = self._choices(timeline)
        inner = [note for number, own in chosen for note in self.entries[number].value.notes(own)]
        return clock_notes(self.timezone) + inner

    def to_dict(self) -> dict[str, Any]:
        entries = [{**when.to_dict(), "value": written(value)} for when, value in self.entries]
        return {"calendar": entries} | ({"timezone": self.timezone} if self.timezone else {})


def _entry(table: object, parse_value: Callable[[object], Signal]) -> Entry:
    if not isinstance(table, Mapping):
        raise InputError("must be a table with a value, as { value = 1 }", value=table)
    for key in table:
        if key not in (*KEYS, "value"):
            raise InputError(f"unknown key; {suggest(key, (*KEYS, 'value'))}", (key,))
    conditions = TimeConditions.parse(table)
    with located("value"):
        if "value" not in table:
            raise InputError("missing; add it")
        return Entry(conditions, parse_value(table["value"]))


def _pieces(curve: Curve, chosen: PartialTimeline) -> Floats:
    """The start, first value and last value of each of the curve's pieces where it is chosen."""
    edges_s = np.ravel(chosen.spans_s)
    grid_s = refine(edges_s, [curve])
    # Rounding must not take a line that ends at zero below it.
    ends = np.clip(curve.ends(grid_s), curve.lowest, curve.highest)
    return np.vstack([grid_s[:-1], ends])[:, are_within(grid_s[:-1], edges_s)]
