"""A table's stamps, gathered row by row and then placed in time."""

from array import array
from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from math import nan

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.readers.calendar import midnights_s
from drsim.readers.clocks import choose_zone, instants_s, localise, stated_zones
from drsim.readers.source import FileKeys, Note, Reading, Stamps
from drsim.readers.stamps import parse_stamp
from drsim.readers.time_fields import TimeFields

_SERIAL_1970 = 25569
_PERIODS_S = {25: HOUR_S, 50: 1800, 100: 900, 150: 600, 300: 300}


class Times:
    """Keeps numbers, not text, so that memory stays small for years of minutes."""

    def __init__(self, fields: TimeFields, keys: FileKeys, metadata: Mapping[str, str]) -> None:
        self._fields, self._keys = fields, keys
        self._stated = stated_zones(fields.heading, metadata)
        self._dates: dict[str, int] = {}
        self._date, self._end_date = array("i"), array("i")
        self._clock_s, self._offset_s, self._end_s = array("d"), array("f"), array("f")
        self._example = ""
        self.lines = array("i")

    def add(self, line: int, cells: list[str]) -> bool:
        """False, with nothing kept, if the row has no stamp."""
        fields, text, dates = self._fields, self._fields.text(cells), self._dates
        date, clock_s, offset_s, end_date, end_s = "1970-01-01", nan, nan, None, nan
        try:
            if fields.kind == "unix":
                clock_s, offset_s = float(text) / 10 ** (len(text.partition(".")[0]) - 10), 0.0
            elif fields.kind == "serial":
                clock_s = round((float(text.replace(",", ".")) - _SERIAL_1970) * DAY_S)
            elif stamp := parse_stamp(text):
                date, (clock_s, offset_s), end_date, end = stamp
                end_s = nan if end is None else max(0.0, end.clock_s)
                if fields.kind == "counted" and fields.clock is not None:
                    clock_s = int(cells[fields.clock])
            else:
                return False
        except (ValueError, OverflowError):
            return False
        if fields.kind in ("unix", "serial") and not abs(clock_s) < 5e9:
            return False
        self._example = self._example or text
        self.lines.append(line)
        self._date.append(dates.setdefault(date, len(dates)))
        self._end_date.append(-1 if end_date is None else dates.setdefault(end_date, len(dates)))
        self._clock_s.append(clock_s if clock_s > 0 else 0.0)
        self._offset_s.append(offset_s)
        self._end_s.append(end_s)
        return True

    def reading(self, heading: str, values: Floats) -> Reading:
        date, end_date = np.asarray(self._date), np.asarray(self._end_date)

        def line_of(code: int) -> int:
            return self.lines[int(((date == code) | (end_date == code)).argmax())]

        days_s, notes = midnights_s(list(self._dates), self._keys.date_order, line_of)
        day_s, within_s = days_s[date], np.asarray(self._clock_s)
        end_s = np.where(end_date < 0, day_s, days_s[end_date]) + np.asarray(self._end_s)
        stamps = self._meaning(within_s, ranged=not np.isnan(end_s).all(), notes=notes)
        zone, stamps_s = self._placed(day_s, within_s, stamps == "end", notes)

        if (skipped := np.isnan(stamps_s) & ~np.isnan(values)).any():
            row = int(skipped.argmax())
            clock = datetime.fromtimestamp(day_s[row] + within_s[row], UTC)
            raise InputError(
                f"line {self.lines[row]}: {clock:%Y-%m-%d %H:%M} does not exist in {zone}; for a "
                'clock with no summer time, set timezone to its offset, as "UTC+1"'
            )
        kept, ends_s = ~np.isnan(stamps_s), None
        if not np.isnan(end_s).all():
            end_s += DAY_S * ((end_date < 0) & (end_s <= day_s + within_s - HOUR_S))
            ends_s = _range_ends(stamps_s[kept], (day_s + within_s)[kept], end_s[kept])
        return Reading(heading, stamps_s[kept], values[kept], stamps, ends_s, notes)

    def _meaning(self, within_s: Floats, ranged: bool, notes: list[Note]) -> Stamps:
        given, counted = self._keys.stamps, self._fields.kind == "counted"
        if ranged:
            if given == "end":
                notes.append(
                    Note("its rows give both ends of each interval, so stamps is not used")
                )
            return "start"
        if counted and within_s.min() >= 1:
            if within_s.max() < 24 and not given and not self._fields.says_end:
                raise InputError(
                    'its hours may count from 0 or from 1; set stamps = "start" if hour 1 begins '
                    'at 01:00, or "end" if it ends then'
                )
            return "end" if within_s.max() >= 24 else given or "end"
        if given:
            return given
        if self._fields.says_end or (
            within_s.max() == DAY_S and within_s.min() > 0 and self._fields.kind == "text"
        ):
            return "end"
        first_s, last_s = within_s[[0, -1]]
        if len(within_s) > 2 and last_s == 0 < first_s == within_s[1] - first_s:
            text = "its stamps run from one interval after midnight to midnight, as ends would"
            notes.append(
                Note(f'{text}, but are taken as starts; set stamps = "start" or "end"', True)
            )
        return "start"

    def _placed(
        self, day_s: Floats, within_s: Floats, are_ends: bool, notes: list[Note]
    ) -> tuple[tzinfo, Floats]:
        offset_s = np.asarray(self._offset_s, dtype=float)
        known = ~np.isnan(offset_s)
        if known.all() and self._fields.kind != "counted":
            notes.append(Note("its stamps carry their own UTC offsets"))
            return UTC, day_s + within_s - offset_s
        if known.any() and not (self._keys.timezone or self._stated):
            line = self.lines[int(known.argmin())]
            raise InputError(f"line {line} has no UTC offset though other rows do; set timezone")
        placed: dict[tzinfo, tuple[Floats, list[Note]]] = {}

        def place(zone: tzinfo) -> Floats:
            if zone not in placed and self._fields.kind == "counted":
                placed[zone] = counted_periods(day_s, within_s, zone, are_ends)
            elif zone not in placed:
                stamps_s, own_notes = localise(day_s + within_s, zone, are_ends)
                placed[zone] = np.where(known, day_s + within_s - offset_s, stamps_s), own_notes
            return placed[zone][0]

        zone = choose_zone(self._keys.timezone, self._stated, place, self._example)
        stamps_s = place(zone)
        notes.extend([Note(f"its clock is {zone}"), *placed[zone][1]])
        return zone, stamps_s


def counted_periods(
    day_s: Floats, numbers: Floats, zone: tzinfo, are_ends: bool
) -> tuple[Floats, list[Note]]:
    """Periods numbered within each day. A day of 23 or 25 hours has fewer or more of them."""
    if not (fitting := [s for most, s in _PERIODS_S.items() if numbers.max() <= most]):
        raise InputError(f"a day cannot have {numbers.max():g} periods; set time_column")
    period_s, from_one = fitting[0], int(are_ends and numbers.min() >= 1)
    after_s = (numbers - from_one) * period_s
    by_clock_s, notes = localise(day_s + after_s, zone, False)
    midnight_s, next_s = (instants_s(day_s + days * DAY_S, zone, True) for days in (0, 1))
    days = pd.Series(after_s).groupby(day_s)
    counts_on = days.transform("max").to_numpy() + period_s == next_s - midnight_s
    stamps_s = np.where(counts_on, midnight_s + after_s, by_clock_s)
    return stamps_s + from_one * period_s, [] if counts_on.all() else notes


def _range_ends(starts_s: Floats, start_clock_s: Floats, end_clock_s: Floats) -> Floats:
    """From each range's length on the clock, which a clock change can make wrong."""
    order: NDArray[np.intp] = np.argsort(starts_s, kind="stable")
    start_s, clock_s, end_s = starts_s[order], start_clock_s[order], end_clock_s[order]
    length_s = end_s - clock_s
    # Some write the last minute or second that is inside the range.
    length_s += np.where(length_s % 60 == 59, 1, np.where(length_s % 300 == 240, 60, 0))
    usual_s = np.median(length_s[length_s > 0]) if (length_s > 0).any() else nan
    ends_s = start_s + np.where(length_s > 0, length_s, usual_s)
    next_s = np.append(start_s[1:], np.inf)
    # A range of hours in which the clock went back ends an hour later than it seems to.
    meets = np.append(clock_s[1:] == end_s[:-1], False) & (length_s > HOUR_S)
    restored = np.empty(len(order))
    restored[order] = np.where(meets, next_s, ends_s)
    return restored
