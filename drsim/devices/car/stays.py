"""A car's dated stays as a user gives them, and any stay laid on a run's steps."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, tzinfo
from functools import lru_cache
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, PlainValidator

from drsim.core.errors import InputError, located
from drsim.core.spec import NonNegative, Spec
from drsim.core.timeline import DAY_S, HOUR_S, Timeline
from drsim.core.zones import as_written, in_zone
from drsim.devices.windows import clock_span_s
from drsim.readers.sessions import read_sessions
from drsim.readers.source import ColumnName, FileKeys

# The general reader's advice, where a file of stays needs another.
_OWN_ADVICE = {
    "time_column": "arrival_column or departure_column",
    "set column": "set energy_column",
    ", or empty the cell": "",
    "for a file without timestamps, set start, interval and timezone": (
        "give each stay a row with its arrival, its departure and its energy"
    ),
}


class DatedStay(Spec):
    arrival: Annotated[date, PlainValidator(as_written)]
    departure: Annotated[date, PlainValidator(as_written)]
    energy_due_kwh: NonNegative


class StayFile(FileKeys):
    file: Annotated[Path, BeforeValidator(lambda x: Path(x) if isinstance(x, PathLike) else x)]
    arrival_column: ColumnName = "arrival"
    departure_column: ColumnName = "departure"
    energy_column: ColumnName | None = None

    def stays(self) -> list[dict[str, Any]]:
        for key in ("time_column", "stamps", "start", "interval"):
            if getattr(self, key) is not None:
                problem = "does not apply to stays; use arrival_column and departure_column"
                raise InputError(problem, (key,))
        times = self.arrival_column, self.departure_column
        try:
            rows = read_sessions(self.file, self, times, self.energy_column)
        except InputError as error:
            problem = error.problem
            for general, own in _OWN_ADVICE.items():
                problem = problem.replace(general, own)
            raise InputError(problem) from None
        return [dict(zip(DatedStay.model_fields, row, strict=True)) for row in rows]


def _rows(value: object) -> object:
    if isinstance(value, Mapping) and "file" in value:
        return StayFile(**value).stays()
    if not isinstance(value, list | tuple | None):
        problem = 'must be [{ arrival, departure, energy_due_kwh }, ...] or { file = "..." }'
        raise InputError(problem, value=value)
    return value


DatedStays = Annotated[tuple[DatedStay, ...] | None, BeforeValidator(_rows)]


class Span(NamedTuple):
    """A stay in seconds from the run's start. It may reach beyond either end of the run."""

    arrival_s: int
    departure_s: int
    energy_due_kwh: float

    def is_inside(self, timeline: Timeline) -> bool:
        return self.arrival_s >= 0 and self.departure_s <= timeline.end_s

    def touches(self, timeline: Timeline) -> bool:
        return self.departure_s > 0 and self.arrival_s < timeline.end_s

    def as_announced_beyond(self, announced: list["Span"], timeline: Timeline) -> "Span":
        """Beyond the run's ends, a true stay is taken to be the announced one that it overlaps.

        So it counts if that one does, and has the same time after the run to charge in.
        """
        arrival_s, departure_s, due_kwh = self
        for each in announced if not 0 <= arrival_s < departure_s < timeline.end_s else ():
            if each.arrival_s < self.departure_s and self.arrival_s < each.departure_s:
                arrival_s = max(self.arrival_s, 0)
                if self.departure_s >= timeline.end_s:
                    departure_s = max(each.departure_s, timeline.end_s)
        return Span(arrival_s, departure_s, due_kwh)

    def on_steps(self, timeline: Timeline, charge_kw: float) -> "Stay":
        """What full power can still deliver after the run is not due within it."""
        after_s = max(self.departure_s - timeline.end_s, 0)
        return Stay(
            -(-max(self.arrival_s, 0) // timeline.step_s),
            min(self.departure_s, timeline.end_s) // timeline.step_s - 1,
            max(self.energy_due_kwh - charge_kw * after_s / HOUR_S, 0.0),
        )


class Stay(NamedTuple):
    """Its first and last whole step in the run, and the energy due by the end of the last."""

    first: int
    last: int
    due_kwh: float


class Timetable(NamedTuple):
    """When a car is there: `daily` (arrival, departure and energy due), or else `dated`.

    `announced` is the timetable that a controller is told, if that is another.
    """

    daily: tuple[str, str, float] | None
    dated: tuple[DatedStay, ...]
    counts_partial: bool
    charge_kw: float
    announced: "Timetable | None" = None

    def spans(self, timeline: Timeline) -> list[Span]:
        """Every stay that touches the run, even those that do not count."""
        spans = _daily(*self.daily, timeline) if self.daily else _dated(self.dated, timeline)
        return [span for span in spans if span.touches(timeline)]

    def counts(self, span: Span, timeline: Timeline) -> bool:
        return self.counts_partial or span.is_inside(timeline)

    def on_steps(self, timeline: Timeline) -> tuple[Stay, ...]:
        return _on_steps(self, timeline, timeline.start.tzinfo, timeline.start.fold)


# Cached because controllers ask at every step. Equal timelines may differ in zone and fold.
@lru_cache(maxsize=256)
def _on_steps(table: Timetable, timeline: Timeline, zone: object, fold: int) -> tuple[Stay, ...]:
    spans = table.spans(timeline)
    if told := table.announced:
        announced = [span for span in told.spans(timeline) if told.counts(span, timeline)]
        spans = [span.as_announced_beyond(announced, timeline) for span in spans]
    stays = (s.on_steps(timeline, table.charge_kw) for s in spans if table.counts(s, timeline))
    return tuple(stay for stay in stays if stay.first <= stay.last)


def _daily(arrival: str, departure: str, due_kwh: float, timeline: Timeline) -> Iterator[Span]:
    opens_s, closes_s = clock_span_s((arrival, departure))
    midnights_s = range(-DAY_S, timeline.end_s + 3 * DAY_S, DAY_S)
    reads = timeline.when_clock_reads
    return (Span(reads(s + opens_s), reads(s + closes_s), due_kwh) for s in midnights_s)


def _dated(stays: tuple[DatedStay, ...], timeline: Timeline) -> Iterator[Span]:
    start_s = round(timeline.start.timestamp())
    return (
        Span(round(arrival.timestamp()) - start_s, round(departure.timestamp()) - start_s, kwh)
        for arrival, departure, kwh in _in_order(stays, timeline.start.tzinfo or UTC)
    )


@lru_cache(maxsize=256)
def _in_order(stays: tuple[DatedStay, ...], zone: tzinfo) -> list[tuple[datetime, datetime, float]]:
    def shown(moment: datetime) -> str:
        return f"{moment.astimezone(zone):%Y-%m-%d %H:%M %Z}"

    placed = []
    for position, stay in enumerate(stays):
        ends = []
        for key in ("arrival", "departure"):
            with located("stays", position, key):
                ends.append(in_zone(getattr(stay, key), zone).astimezone(UTC))
        placed.append((ends[0], ends[1], stay.energy_due_kwh))
    placed.sort()
    faults = [
        (came, f"the stay from {shown(came)} departs at {shown(left)}; make that later")
        for came, left, _ in placed
        if left <= came
    ]
    faults += [
        (came, f"the stay from {shown(came)} overlaps one that lasts until {shown(left)}; mend one")
        for (_, left, _), (came, _, _) in pairwise(placed)
        if came < left
    ]
    if faults:
        raise InputError(min(faults)[1], ("stays",))
    return placed
