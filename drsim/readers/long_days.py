"""Times that count on from midnight through a day of 23 or 25 hours, and are no clock's."""

from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.readers.clocks import instants_s, irregularities, localise
from drsim.readers.column import Note
from drsim.readers.periods import repeats_as_25

# By the most periods that a day may have.
_PERIODS_S = {25: HOUR_S, 50: 1800, 100: 900, 150: 600, 300: 300}
_COUNTED = Note("on a day with a clock change, its times count the hours since midnight")


def period_s(last_number: float) -> int:
    if not (fitting := [s for most, s in _PERIODS_S.items() if last_number <= most]):
        raise InputError(f"a day cannot have {last_number:g} periods; number them within each day")
    return fitting[0]


def _days(day_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """The instant at which each row's day begins, and its length."""
    days_s, index = np.unique(day_s, return_inverse=True)
    # Where the clock skips midnight, the day begins at 01:00.
    first_s, next_s = (
        np.fmin(instants_s(each, zone, True), instants_s(each + HOUR_S, zone, True))
        for each in (days_s, days_s + DAY_S)
    )
    return first_s[index], (next_s - first_s)[index]


def fills_a_short_day(day_s: Floats, numbers: Floats, zone: tzinfo) -> bool:
    """Whether they count from 1 through every hour of a day of 23 hours."""
    is_short = _days(day_s, zone)[1] < DAY_S
    return set(numbers[is_short]) == set(range(1, 24))


def counted_periods(
    day_s: Floats, numbers: Floats, has_value: NDArray[np.bool_], zone: tzinfo, are_ends: bool
) -> tuple[Floats, list[Note]]:
    """Periods numbered within each day. NaN for one that its day does not have."""
    step_s, from_one = period_s(numbers.max()), int(are_ends and numbers.min() >= 1)
    after_s, notes = (numbers - from_one) * step_s, list[Note]()
    midnight_s, length_s = _days(day_s, zone)
    stamps_s = np.where(numbers * step_s > length_s, np.nan, midnight_s + after_s)
    for day in np.unique(day_s[length_s != DAY_S]):
        rows = np.flatnonzero(day_s == day)
        last_s, filled = length_s[rows[0]] - step_s, has_value[rows]
        if from_one and length_s[rows[0]] > DAY_S and repeats_as_25(list(numbers[rows])):
            first_s, second_s = (instants_s(day + after_s[rows], zone, b) for b in (True, False))
            again_s = second_s[second_s > first_s].min(initial=np.inf)
            stamps_s[rows] = np.where(numbers[rows] == 25, again_s, first_s)
            stamps_s[np.isinf(stamps_s)] = np.nan
            continue
        if after_s[rows].max() == last_s:
            continue
        # The numbers follow the clock, either at each period's start or at its end.
        ways = []
        for shift_s in (0, step_s)[: 1 + from_one]:
            own_s, said = localise(day + after_s[rows] + shift_s, zone, False)
            ways.append((np.where(after_s[rows] < DAY_S, own_s - shift_s, np.nan), said))
        by_clock_s, said = min(ways, key=lambda way: irregularities(way[0][filled]))
        # A day of 23 hours that counts on may keep a blank row for hour 24.
        if not np.isnan(by_clock_s[filled]).any() or after_s[rows][filled].max() != last_s:
            stamps_s[rows] = by_clock_s
            notes += said
    return stamps_s + from_one * step_s, notes


def clock_times(
    day_s: Floats,
    within_s: Floats,
    has_value: NDArray[np.bool_],
    zone: tzinfo,
    are_ends: bool,
    step_s: float,
    are_ranges: bool,
) -> tuple[Floats, list[Note]]:
    """Readings of the clock, but for days that run to 25:00, or through the skipped hour to 23:00.

    NaN for a time that its day does not have.
    """
    days_s, lead_s = np.unique(day_s), 0 if are_ends else step_s
    midnights_s, lengths_s = _days(days_s, zone)
    is_odd = (lengths_s != DAY_S) & (step_s <= HOUR_S)
    # Some files give every day both 00:00 and 24:00.
    overruns = not np.isin(day_s[within_s >= DAY_S + step_s - lead_s], days_s[is_odd]).all()
    counted, counts_on = [], np.zeros(len(day_s), dtype=bool)
    odd_days = days_s[is_odd], midnights_s[is_odd], lengths_s[is_odd]
    for day, midnight_s, length_s in zip(*odd_days, strict=True):
        rows = np.flatnonzero(day_s == day)
        ends_s = within_s[rows][has_value[rows]] + lead_s
        if length_s > DAY_S:
            counts = within_s[rows].max() + lead_s >= DAY_S + step_s and not overruns
            counts = counts and len(np.unique(ends_s)) == len(ends_s)
        else:
            is_skipped = np.isnan(instants_s(day + ends_s - step_s, zone, True))
            closes = are_ends and (has_value & (day_s == day + DAY_S) & (within_s == 0)).any()
            counts = is_skipped.any() and ends_s.max() == length_s and not closes
        if counts:
            own_s = within_s[rows]
            counted.append((rows, np.where(own_s + lead_s > length_s, np.nan, midnight_s + own_s)))
            counts_on[rows] = True
    if counted:
        stamps_s = np.empty(len(day_s))
        stamps_s[~counts_on], notes = localise((day_s + within_s)[~counts_on], zone, are_ends)
    else:  # without copies, since a file may have millions of rows
        stamps_s, notes = localise(day_s + within_s, zone, are_ends)
    # A lone 24:00 may stand for the next day's 00:00, but no range begins then.
    stamps_s[within_s > DAY_S - are_ranges] = np.nan
    for rows, own_s in counted:
        stamps_s[rows] = own_s
    return stamps_s, notes + [_COUNTED] * bool(counted)
