"""Laying a typical year, or another year's data, on a run's dates."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise, product
from typing import Literal

from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, Timeline
from drsim.signals.spans import needed_spans

# "dates" keeps the date and the time in UTC, as the sun does. "weekdays" keeps the day of the
# week and the local clock, as people do.
Alignment = Literal["dates", "weekdays"]

_QUARTER_S = 900


def borrowed_spans(
    timeline: Timeline, how: Alignment, covered_s: tuple[float, float], offset_s: float | None
) -> Iterator[tuple[float, float, float]]:
    """The start and end of stretches of the run, and the Unix time in the data where each starts.

    `offset_s` is that of the data's own clock, if it has no summer time.
    """
    start_s = timeline.start.timestamp()
    run_zone = UTC if how == "dates" else timeline.start.tzinfo or UTC
    data_zone = (
        run_zone if offset_s is None or how == "dates" else timezone(timedelta(seconds=offset_s))
    )

    def source_s(first_s: float, last_s: float) -> float | None:
        # By the middle, since the data's clock may change in the night.
        half_s = (last_s - first_s) / 2
        clock = datetime.fromtimestamp(start_s + first_s + half_s, run_zone)
        for middle_s in _same_moments(clock, how, covered_s, data_zone):
            if covered_s[0] <= middle_s - half_s and middle_s + half_s <= covered_s[1]:
                return middle_s - half_s
        return None

    for span, (since_s, until_s) in product(timeline.clock_spans, needed_spans(timeline)):
        since_s, until_s = max(span.start_s, round(since_s)), min(span.end_s, round(until_s))
        phase_s = int(start_s) if how == "dates" else span.shift_s
        for first_s, last_s in _cut(since_s, until_s, phase_s, DAY_S) if since_s < until_s else ():
            if (whole_s := source_s(first_s, last_s)) is not None:
                yield first_s, last_s, whole_s
                continue
            # The data's year may begin and end in the middle of a day.
            for quarter in _cut(first_s, last_s, phase_s, _QUARTER_S):
                if (part_s := source_s(*quarter)) is None:
                    raise InputError(
                        f"has no data for the time of year of {timeline.describe(quarter[0])}; "
                        "change start or duration, or add data"
                    )
                yield *quarter, part_s


def _cut(first_s: int, last_s: int, phase_s: int, length_s: int) -> Iterator[tuple[int, int]]:
    inner = range(first_s + length_s - (first_s + phase_s) % length_s, last_s, length_s)
    return pairwise([first_s, *inner, last_s])


def _same_moments(
    clock: datetime, how: Alignment, covered_s: tuple[float, float], zone: tzinfo
) -> Iterator[float]:
    """The nearest year first. 29 February borrows the 28th where it has to."""
    first, last = (datetime.fromtimestamp(edge_s, UTC).year for edge_s in covered_s)
    years = sorted(range(first - 1, last + 2), key=lambda year: abs(year - clock.year))
    for weeks in (0,) if how == "dates" else (0, 1, -1):
        for year in years:
            try:
                moment = clock.replace(year=year, tzinfo=zone)
            except ValueError:
                moment = clock.replace(year=year, day=28, tzinfo=zone)
            if how == "weekdays":
                moment += timedelta(
                    days=(clock.weekday() - moment.weekday() + 3) % 7 - 3 + 7 * weeks
                )
            yield moment.timestamp()
