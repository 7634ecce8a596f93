"""Billing periods and local days. A meter interval belongs to those in which it starts."""

from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import DAY_S, Timeline

BillingPeriod = Literal["run", "month"]


class Periods(NamedTuple):
    """The billing periods of a run. The arrays are shared, and cannot be written to."""

    # Elapsed seconds: 0, the start of each later period, and the run's end.
    edges_s: Floats
    # By period, the part of its whole month that lies in the run. It is 1 for "run".
    shares: Floats

    def of(self, starts_s: Floats) -> Ints:
        """The period of each meter interval that starts at these instants."""
        return self.edges_s[1:-1].searchsorted(starts_s, "right")


def billing_periods(billing_period: str, timeline: Timeline) -> Periods:
    # Two starts can compare equal and yet differ in zone, or in which of a repeated hour they are.
    start = timeline.start
    return _periods(billing_period, timeline, (start.tzinfo, start.fold))


@lru_cache(maxsize=1024)
def _periods(billing_period: str, timeline: Timeline, _zone: object) -> Periods:
    bounds_s = _month_starts_s(timeline) if billing_period == "month" else [0, timeline.end_s]
    edges_s = np.clip(np.array(bounds_s, dtype=float), 0, timeline.end_s)
    shares = np.diff(edges_s) / [end - start for start, end in pairwise(bounds_s)]
    edges_s.flags.writeable = shares.flags.writeable = False
    return Periods(edges_s, shares)


def _month_starts_s(timeline: Timeline) -> list[float]:
    """From the month in which the run starts to the first that it does not reach."""
    start = timeline.start
    months, starts_s = 12 * start.year + start.month - 1, list[float]()
    while not starts_s or starts_s[-1] < timeline.end_s:
        year, month = divmod(months + len(starts_s), 12)
        first = datetime(year, month + 1, 1, tzinfo=start.tzinfo)
        starts_s.append((first.astimezone(UTC) - start.astimezone(UTC)).total_seconds())
    return starts_s


def local_days(timeline: Timeline, elapsed_s: Floats) -> Ints:
    """The local day of each of these rising instants. The run starts on day 0."""
    spans = timeline.clock_spans
    span = np.searchsorted([each.start_s for each in spans[1:]], elapsed_s, "right")
    readings_s = elapsed_s + np.array([each.shift_s for each in spans])[span]
    # A clock that is put back over midnight does not reopen the day before.
    return np.maximum.accumulate(readings_s // DAY_S).astype(np.int64)


def meter_edges_s(timeline: Timeline, length_s: int) -> Floats:
    """Intervals follow the local clock at the run's start, so the first and last may be short."""
    first_s = length_s - timeline.clock_spans[0].shift_s % length_s
    return np.concatenate([[0.0], np.arange(first_s, timeline.end_s, length_s), [timeline.end_s]])


class Calendar(NamedTuple):
    """Where meter intervals lie among days and billing periods. Each array is by interval."""

    # 1 for the last interval of a local day, and otherwise 0.
    ends_day: Floats
    # For the last interval of a period that another follows, that period's end. Otherwise 0.
    period_end_s: Floats
    # Of the interval's period: its `Periods.shares`, and the local days that the run has of it.
    period_share: Floats
    period_days: Floats


def calendar_of(periods: Periods, timeline: Timeline, edges_s: Floats) -> Calendar:
    """`edges_s` are those of all the run's intervals."""
    period, day = periods.of(edges_s[:-1]), local_days(timeline, edges_s)
    ends_day, starts_day = np.diff(day) > 0, np.diff(day[:-1], prepend=-1) > 0
    ends_period = np.diff(period, append=len(periods.shares) - 1) > 0
    return Calendar(
        ends_day.astype(float),
        periods.edges_s[period + 1] * ends_period,
        periods.shares[period],
        np.bincount(period, starts_day).astype(float)[period],
    )
