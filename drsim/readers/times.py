"""A table's stamps, gathered row by row and then placed in time."""

from array import array
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from math import nan

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.core.zones import clock_named
from drsim.readers.calendar import midnights_s
from drsim.readers.clocks import (
    are_ends_at_clock_change,
    choose_zone,
    instants_s,
    localise,
    stated_zones,
)
from drsim.readers.meaning import (
    SETTLEMENT_S,
    Meaning,
    by_day_start,
    closing_midnights,
    doubtful,
    rounded_ends,
    run_to_midnight,
    usual_step_s,
)
from drsim.readers.source import FileKeys, Note, Reading
from drsim.readers.stamps import parse_stamp
from drsim.readers.time_fields import TimeFields
from drsim.readers.units import NamedUnit

Rows = slice | NDArray[np.intp]
# A row's time of day, its UTC offset, and its end's date (a code, or -1) and time of day.
_Entry = tuple[float, float, float, float]

_REMEMBERED = 200_000
_SERIAL_1970 = 25569
_PERIODS_S = {25: HOUR_S, 50: 1800, 100: 900, 150: 600, 300: 300}


class Times:
    """Keeps numbers, not text, so that memory stays small for years of minutes."""

    def __init__(self, fields: TimeFields, keys: FileKeys, metadata: Mapping[str, str]) -> None:
        self._fields, self._keys = fields, keys
        self._stated = stated_zones(fields.heading, metadata)
        self._dates: dict[str, int] = {}
        self._day, self._day_code, self._times = "", 0, dict[str, _Entry]()
        self._date, self._rest = array("i"), array("d")
        self._example = ""
        self.lines = array("i")

    def add(self, line: int, cells: list[str]) -> bool:
        """False, with nothing kept, if the row has no stamp."""
        text = self._fields.text(cells)
        # Most rows have the date of the row before, and a time of day that has been seen.
        entry = text.startswith(self._day) and self._times.get(text[len(self._day) :])
        if not entry and not (entry := self._parsed(text, cells)):
            return False
        self.lines.append(line)
        self._date.append(self._day_code)
        self._rest.extend(entry)
        return True

    def _parsed(self, text: str, cells: list[str]) -> _Entry | None:
        kind, dates = self._fields.kind, self._dates
        date, clock_s, offset_s, end_date, end_s = "1970-01-01", nan, nan, None, nan
        try:
            if kind == "unix":
                clock_s, offset_s = float(text) / 10 ** (len(text.partition(".")[0]) - 10), 0.0
            elif kind == "serial":
                clock_s = round((float(text.replace(",", ".")) - _SERIAL_1970) * DAY_S)
            elif stamp := parse_stamp(text):
                date, (clock_s, offset_s), end_date, end = stamp
                end_s = nan if end is None else max(0.0, end.clock_s)
                if kind == "counted":
                    clock_s = self._fields.period(cells)
            else:
                return None
        except (ValueError, OverflowError):
            return None
        if kind != "text" and not abs(clock_s) < 5e9:
            return None
        self._example = self._example or text
        self._day, self._day_code = date, dates.setdefault(date, len(dates))
        end_code = -1 if end_date is None else dates.setdefault(end_date, len(dates))
        entry = clock_s if clock_s > 0 else 0.0, offset_s, end_code, end_s
        is_plain = kind == "text" and end_date is None and text.startswith((f"{date} ", f"{date}T"))
        if is_plain and len(self._times) < _REMEMBERED:
            self._times[text[len(date) :]] = entry
        return entry

    def readings(
        self,
        heading: str,
        values: Floats,
        series: NDArray[np.intp] | None,
        custom: Meaning | None,
        unit: NamedUnit | None,
    ) -> list[Reading]:
        """One for each number in `series`. Their stamps are judged together, but placed apart."""
        within_s, self._offset_s, end_code, end_clock_s = np.asarray(self._rest).reshape(-1, 4).T
        date, end_date = np.asarray(self._date), end_code.astype(np.int32)

        def line_of(code: int) -> int:
            return self.lines[int(((date == code) | (end_date == code)).argmax())]

        days_s, notes = midnights_s(list(self._dates), self._keys.date_order, line_of)
        day_s, end_s = days_s[date], None
        if not np.isnan(end_clock_s).all():
            end_s = np.where(end_date < 0, day_s, days_s[end_date]) + end_clock_s
            end_s += DAY_S * ((end_date < 0) & (end_s <= day_s + within_s - HOUR_S))
            meaning = Meaning("start")
            if self._keys.stamps == "end":
                text = "its rows give both ends of each interval, so stamps is not used"
                notes.append(Note(text))
        elif self._fields.kind == "counted":
            meaning = self._counted_meaning(within_s, notes)
        else:
            within_s, meaning = self._meaning(day_s, within_s, custom, unit)

        parts: list[Rows] = [slice(None)]
        if series is not None:
            parts = [np.flatnonzero(series == number) for number in range(series.max() + 1)]
        zone, stamps_s = self._placed(day_s, within_s, parts, meaning.stamps == "end", notes)
        if (skipped := np.isnan(stamps_s) & ~np.isnan(values)).any():
            row = int(skipped.argmax())
            raise self._skipped(self.lines[row], day_s[row] + within_s[row], zone)

        def reading(rows: Rows) -> Reading:
            kept = ~np.isnan(stamps_s[rows])
            own = Reading(heading, stamps_s[rows][kept], values[rows][kept], meaning.stamps)
            own.notes, own.evidence, own.unsettled = notes, meaning.evidence, meaning.unsettled
            if end_s is not None:
                clock_s = (day_s + within_s)[rows][kept]
                own.ends_s = _range_ends(own.stamps_s, clock_s, end_s[rows][kept])
            return own

        return [reading(rows) for rows in parts]

    def _skipped(self, line: int, clock_s: float, zone: tzinfo) -> InputError:
        clock = datetime.fromtimestamp(clock_s, UTC)
        mend = "remove the rows that the clock skips"
        if not self._stated:
            winter = timezone(zone.utcoffset(clock - timedelta(days=2)) or timedelta())
            mend = f'for a clock with no summer time, set timezone = "{winter}"; or else {mend}'
        return InputError(f"line {line}: {clock:%Y-%m-%d %H:%M} does not exist in {zone}; {mend}")

    def _counted_meaning(self, numbers: Floats, notes: list[Note]) -> Meaning:
        given = self._keys.stamps
        if numbers.min() < 1:
            return Meaning(given or ("end" if self._fields.says_end else "start"))
        if numbers.max() >= 24:
            if given not in (None, "end"):
                notes.append(Note("a day's periods count from 1, so stamps is not used"))
            return Meaning("end", "a day's periods count from 1")
        if not given and not self._fields.says_end:
            raise InputError(
                'its hours may count from 0 or from 1; set stamps = "start" if hour 1 begins '
                'at 01:00, or "end" if it ends then'
            )
        return Meaning(given or "end")

    def _meaning(
        self, day_s: Floats, within_s: Floats, custom: Meaning | None, unit: NamedUnit | None
    ) -> tuple[Floats, Meaning]:
        """By the best evidence that there is. The clock comes back with its midnights mended."""
        fields, given = self._fields, self._keys.stamps
        step_s, own = usual_step_s(day_s + within_s), None
        if fields.kind == "text":
            within_s = closing_midnights(day_s, within_s, step_s)
            may_be_ends = given == "end" or not (given or fields.marks == "start")
            if may_be_ends and (whole_s := rounded_ends(within_s, step_s)) is not None:
                within_s, own = (
                    whole_s,
                    Meaning("end", "they fall just short of an end, as 23:59 does"),
                )
            elif run_to_midnight(within_s):
                own = Meaning("end", "its days close with midnight")
        if given:
            return within_s, Meaning(given)
        if fields.marks:
            return within_s, Meaning(fields.marks, "a column of ranges shows it")
        if fields.says_end:
            return within_s, Meaning("end", "their heading says so")
        return within_s, own or self._inferred(day_s + within_s, step_s, custom, unit)

    def _inferred(
        self, clock_s: Floats, step_s: float, custom: Meaning | None, unit: NamedUnit | None
    ) -> Meaning:
        if custom and custom.stamps == "changes":
            return custom
        if self._fields.says_start:
            return Meaning("start", "their heading says so")
        if step_s >= DAY_S:
            return Meaning("start")
        zone = clock_named(self._keys.timezone) if self._keys.timezone else None
        zone = zone or next(iter(self._stated), None)
        offset_s = self._offset_s[int(clock_s.argmin())]
        is_local = bool(np.isnan(offset_s))
        if is_local and zone:
            first = datetime.fromtimestamp(clock_s.min(), UTC)
            offset_s = (zone.utcoffset(first) or timedelta()).total_seconds()
        by_day = by_day_start(clock_s, offset_s)
        if custom:
            opens = clock_s.min() % DAY_S == 0 and (clock_s.max() + step_s) % DAY_S == 0
            if custom.stamps == "end" and opens and not custom.is_certain:
                fact = f"{custom.evidence}, with ends, but its days run from 00:00 as starts do"
                return doubtful(fact, refuse=True)
            return custom
        if is_local and zone and are_ends_at_clock_change(clock_s, zone, step_s):
            return Meaning("end", "only ends fit its clock change")
        if by_day:
            return by_day
        # Meters' exports in local time are where ends are common.
        in_utc = not offset_s and (not is_local or bool(self._stated))
        is_meter = (
            unit and unit.key_unit == "kW" and (unit.per_interval or np.ptp(clock_s) >= DAY_S)
        )
        if is_meter and step_s >= SETTLEMENT_S and not in_utc:
            return doubtful("its stamps do not show whether they are starts or ends", False)
        return Meaning("start", "nothing suggests that they are ends")

    def _placed(
        self, day_s: Floats, within_s: Floats, parts: list[Rows], are_ends: bool, notes: list[Note]
    ) -> tuple[tzinfo, Floats]:
        offset_s = self._offset_s
        known, counted = ~np.isnan(offset_s), self._fields.kind == "counted"
        if known.all() and not counted:
            notes.append(Note("its stamps carry their own UTC offsets"))
            return UTC, day_s + within_s - offset_s
        if known.any() and not (self._keys.timezone or self._stated):
            line = self.lines[int(known.argmin())]
            raise InputError(f"line {line} has no UTC offset though other rows do; set timezone")

        @cache
        def place(zone: tzinfo) -> tuple[Floats, list[Note]]:
            stamps_s, said = np.empty(len(day_s)), []
            for rows in parts:
                if counted:
                    stamps_s[rows], own = counted_periods(
                        day_s[rows], within_s[rows], zone, are_ends
                    )
                else:
                    stamps_s[rows], own = localise(day_s[rows] + within_s[rows], zone, are_ends)
                said += own
            if known.any() and not counted:
                stamps_s = np.where(known, day_s + within_s - offset_s, stamps_s)
            return stamps_s, said

        zone = choose_zone(self._keys.timezone, self._stated, lambda z: place(z)[0], self._example)
        notes.extend([Note(f"its clock is {zone}"), *place(zone)[1]])
        return zone, place(zone)[0]


def counted_periods(
    day_s: Floats, numbers: Floats, zone: tzinfo, are_ends: bool
) -> tuple[Floats, list[Note]]:
    """Periods numbered within each day. A day of 23 or 25 hours has fewer or more of them."""
    if not (fitting := [s for most, s in _PERIODS_S.items() if numbers.max() <= most]):
        raise InputError(
            f"a day cannot have {numbers.max():g} periods; number them within each day"
        )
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
