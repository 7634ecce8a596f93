"""From timestamped values to intervals, telling a missing row from a value that is held."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S, format_duration
from drsim.readers.column import Note, Reading, in_order

_NEIGHBOURS = 9
_REGULAR_SHARE = 0.6
_GAP_RATIO = 1.5
# By default a gap is short if it is no longer than both of these.
_SHORT_GAP_S, _SHORT_GAP_ROWS = 2 * HOUR_S, 15


@dataclass
class IntervalValues:
    """`values[i]` applies from Unix time `edges_s[i]` to the next edge. NaN marks a gap."""

    edges_s: Floats
    values: Floats
    notes: list[Note] = field(default_factory=list)

    @property
    def gaps_s(self) -> Floats:
        """The start and end of each stretch without values."""
        switches = np.diff(np.isnan(self.values), prepend=False, append=False)
        return self.edges_s[np.flatnonzero(switches)].reshape(-1, 2)

    def fill_short_gaps(self, max_gap: timedelta | None, linear: bool) -> Floats:
        """Fill with the line between the neighbours, and return the start and end of each."""
        known, gaps_s, lengths_s = ~np.isnan(self.values), self.gaps_s, np.diff(self.edges_s)
        if not known.any() or not len(gaps_s):
            return gaps_s[:0]
        limit_s = min(_SHORT_GAP_S, _SHORT_GAP_ROWS * float(np.median(lengths_s[known])))
        limit_s = limit_s if max_gap is None else max_gap.total_seconds()
        inside = (gaps_s[:, 0] > self.edges_s[0]) & (gaps_s[:, 1] < self.edges_s[-1])
        short = inside & (gaps_s[:, 1] - gaps_s[:, 0] <= limit_s)
        missing = np.flatnonzero(~known)
        missing = missing[short[gaps_s[:, 0].searchsorted(self.edges_s[missing], "right") - 1]]
        at_s = self.edges_s[:-1] + (0 if linear else lengths_s / 2)
        self.values[missing] = np.interp(at_s[missing], at_s[known], self.values[known])
        return gaps_s[short]


def from_series(series: pd.Series) -> Reading:
    if not isinstance(series.index, pd.DatetimeIndex) or series.index.hasnans:
        raise InputError("the Series needs a timestamp for every value, in a DatetimeIndex")
    if series.index.tz is None:
        raise InputError("the Series has no time zone; give it one with tz_localize()")
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise InputError("the Series must hold numbers only") from None
    if np.isinf(values).any():
        raise InputError(f"the value at {series.index[np.isinf(values)][0]} is infinite; mend it")
    return Reading("", series.index.as_unit("us").asi8 / 1e6, values)


def to_intervals(reading: Reading, is_flow: bool = False) -> IntervalValues:
    """A flow meter may leave its cells blank between draws, however regular those are."""
    stamps_s, values, ends_s = in_order(reading)
    if ends_s is not None and not np.isnan(ends_s).any():
        return _with_gaps(stamps_s, values, ends_s - stamps_s)
    if len(stamps_s) < 2:
        raise InputError("needs at least two timestamped values; write a constant as a number")
    notes = []
    if unsettled := reading.unsettled:
        if unsettled.refuse:
            raise InputError(unsettled.text)
        notes.append(Note(unsettled.text, doubt=True))
    may_be_coarser = reading.stamps != "changes" and not is_flow
    if may_be_coarser and (every_s := _coarser_than_rows(stamps_s, values)):
        stamps_s, values = stamps_s[~np.isnan(values)], values[~np.isnan(values)]
        text = f"the column has a value only every {format_duration(every_s)}, so each covers that"
        notes.append(Note(text, doubt=True))
    if reading.stamps != "end":
        held = _hold_forward(stamps_s, values, reading.stamps == "changes")
        return IntervalValues(held.edges_s, held.values, notes + held.notes)
    mirrored = _hold_forward(-stamps_s[::-1], values[::-1], False)
    return IntervalValues(
        -mirrored.edges_s[::-1], mirrored.values[::-1].copy(), notes + mirrored.notes
    )


def _coarser_than_rows(stamps_s: Floats, values: Floats) -> float | None:
    """The interval of a column that is blank between its values, as hours among quarters are."""
    spacing_s = np.diff(stamps_s[~np.isnan(values)])
    if not 3 <= len(spacing_s) < len(values) - 1:
        return None
    usual_s = float(np.median(spacing_s))
    is_regular = (spacing_s == usual_s).mean() >= 0.8
    return usual_s if is_regular and usual_s >= 2 * np.median(np.diff(stamps_s)) else None


def _hold_forward(stamps_s: Floats, values: Floats, are_changes: bool) -> IntervalValues:
    spacing_s = np.diff(stamps_s)
    # A local median lets the resolution change within a file, as from hours to quarters.
    neighbours = pd.Series(spacing_s).rolling(_NEIGHBOURS, center=True, min_periods=1)
    usual_s = neighbours.quantile(0.5, interpolation="lower").to_numpy()
    if spacing_s.min() >= 28 * DAY_S and spacing_s.max() <= 32 * DAY_S:  # months
        return _with_gaps(stamps_s, values, np.append(spacing_s, spacing_s.max()))
    held_s, notes = spacing_s, []
    if np.isclose(spacing_s, usual_s, rtol=0.1).mean() >= _REGULAR_SHARE and not are_changes:
        held_s = np.where(spacing_s > _GAP_RATIO * usual_s, usual_s, spacing_s)
    elif not are_changes:
        held_s = np.where(spacing_s > np.maximum(DAY_S, 4 * usual_s), usual_s, spacing_s)
        text = "its stamps are irregular, so each value holds until the next, for a day at most"
        notes = [Note(f'{text}; stamps = "changes" says that this is meant', doubt=True)]
    intervals = _with_gaps(stamps_s, values, np.append(held_s, usual_s[-1]))
    intervals.notes = notes
    return intervals


def _with_gaps(starts_s: Floats, values: Floats, lengths_s: Floats) -> IntervalValues:
    gaps = np.flatnonzero(lengths_s[:-1] < np.diff(starts_s) - 1e-3)
    edges_s = np.insert(starts_s, gaps + 1, starts_s[gaps] + lengths_s[gaps])
    edges_s = np.append(edges_s, starts_s[-1] + lengths_s[-1])
    return IntervalValues(edges_s, np.insert(values, gaps + 1, np.nan))


def from_register(reading: Reading, max_gap: timedelta | None) -> IntervalValues:
    """What a meter's running total gained between readings. A fall, as at a reset, is a gap."""
    stamps_s, totals, _ = in_order(reading)
    stamps_s, totals = stamps_s[~np.isnan(totals)], totals[~np.isnan(totals)]
    if len(totals) < 2:
        raise InputError("needs at least two readings")
    gains, spacing_s = np.diff(totals), np.diff(stamps_s)
    limit_s = max_gap.total_seconds() if max_gap else max(DAY_S, 4 * float(np.median(spacing_s)))
    return IntervalValues(stamps_s, np.where((gains < 0) | (spacing_s > limit_s), np.nan, gains))


def in_one_year(reading: Reading, offset_s: float) -> Reading:
    """A typical year's months, each from its own year, moved into one without 29 February."""
    inside_s = offset_s - (reading.stamps == "end")
    clock = pd.to_datetime(reading.stamps_s + inside_s, unit="s")
    day = clock.day_of_year - (clock.is_leap_year & (clock.month > 2))
    within_s = (reading.stamps_s + inside_s) % DAY_S
    stamps_s = (
        datetime(2001, 1, 1, tzinfo=UTC).timestamp() + (day - 1) * DAY_S + within_s - inside_s
    )
    kept = ~((clock.month == 2) & (clock.day == 29))
    return replace(reading, stamps_s=np.asarray(stamps_s)[kept], values=reading.values[kept])


def wrapped(year: IntervalValues) -> IntervalValues:
    """A whole typical year with an interval more at each end, since its edges may be shifted."""
    edges_s, values, year_s = year.edges_s, year.values, 365 * DAY_S
    if not np.isclose(edges_s[-1] - edges_s[0], year_s, rtol=0, atol=1):
        return year
    edges_s = np.concatenate([edges_s[-2:-1] - year_s, edges_s, edges_s[1:2] + year_s])
    return IntervalValues(edges_s, np.concatenate([values[-1:], values, values[:1]]), year.notes)
