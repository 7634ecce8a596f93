"""A table's stamps, gathered row by row and then placed in time."""

import re
from array import array
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from math import nan

import numpy as np
from numpy.typing import NDArray

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.core.zones import clock_named
from drsim.readers.calendar import midnights_s
from drsim.readers.clock_column import ClockColumn
from drsim.readers.clocks import are_ends_at_clock_change
from drsim.readers.evidence import Evidence
from drsim.readers.long_days import fills_a_short_day
from drsim.readers.meaning import (
    SETTLEMENT_S,
    Meaning,
    agreed,
    by_day_start,
    closing_midnights,
    doubtful,
    rounded_ends,
    run_to_midnight,
    usual_step_s,
)
from drsim.readers.placing import Placing, Rows
from drsim.readers.source import FileKeys, Note, Reading
from drsim.readers.stamps import parse_stamp
from drsim.readers.time_fields import TYPICAL_YEAR, TimeFields, unix_s
from drsim.readers.units import NamedUnit

# A row's time of day, its UTC offset, and its end's date (a code, or -1) and time of day.
_Entry = tuple[float, float, float, float]

_REMEMBERED = 200_000
_LEAP_YEAR = "2004"
_SERIAL_1970 = 25569


class Times:
    """Keeps numbers, not text, so that memory stays small for years of minutes."""

    def __init__(self, fields: TimeFields, keys: FileKeys, clocks: ClockColumn | None) -> None:
        self._fields, self._keys, self._clocks = fields, keys, clocks
        # The clock that `readings` has settled on.
        self.zone: tzinfo = UTC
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
        if self._clocks:
            self._clocks.add(cells)
        return True

    def _parsed(self, text: str, cells: list[str]) -> _Entry | None:
        kind, dates = self._fields.kind, self._dates
        date, clock_s, offset_s, end_date, end_s = "1970-01-01", nan, nan, None, nan
        try:
            if kind == "unix":
                clock_s, offset_s = unix_s(text), 0.0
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
        evidence: Evidence,
        unit: NamedUnit | None,
    ) -> list[Reading]:
        """One for each number in `series`. Their stamps are judged together, but placed apart."""
        keys, is_counted = self._keys, self._fields.kind == "counted"
        day_s, within_s, offset_s, end_s, notes = self._clock()
        if clocks := self._clocks:
            evidence = replace(evidence, own_zones=evidence.own_zones + clocks.stated(is_counted))
            if np.isnan(offset_s).all() and not is_counted:
                offset_s = clocks.offsets_s(day_s + within_s, keys.timezone)
        step_s, meaning = usual_step_s(day_s + within_s), None
        claims = [*evidence.own_claims, *evidence.file_claims]
        if end_s is not None:
            meaning = Meaning("start")
            evidence = replace(evidence, own_claims=[meaning])
            if keys.stamps == "end":
                notes.append(
                    Note("its rows give both ends of each interval, so stamps is not used")
                )
        elif is_counted:
            meaning = self._counted_meaning(day_s, within_s, evidence, notes)
        else:
            within_s, shown = self._mended(day_s, within_s, step_s)
            claims += shown
            meaning = Meaning(keys.stamps) if keys.stamps else None

        parts: list[Rows] = [slice(None)]
        if series is not None:
            parts = [np.flatnonzero(series == number) for number in range(series.max() + 1)]
        placing = Placing(
            day_s,
            within_s,
            offset_s,
            ~np.isnan(values),
            self.lines,
            parts,
            is_counted,
            step_s,
            end_s is not None,
        )
        # Ends may be written on either clock at a change, so they are the looser guess.
        are_ends = (meaning or agreed(claims) or Meaning("end")).stamps == "end"
        zone = self.zone = placing.zone(evidence, keys.timezone, are_ends, self._example)
        claims += placing.claims_of_twins(zone, evidence, keys, are_ends, notes)
        meaning = meaning or _meaning(placing, zone, claims, evidence, unit)
        are_ends = meaning.stamps == "end"
        placing.refuse_lost_rows(zone, bool(evidence.own_zones or evidence.file_zones), are_ends)
        notes += placing.notes(zone, evidence, keys.timezone, are_ends)
        stamps_s = placing.on(zone, are_ends)[0]
        if clocks:
            stamps_s = clocks.in_flagged_order(day_s + within_s, stamps_s)

        def reading(rows: Rows) -> Reading:
            kept = ~np.isnan(stamps_s[rows])
            own = Reading(heading, stamps_s[rows][kept], values[rows][kept], meaning.stamps)
            own.notes, own.evidence, own.unsettled = notes, meaning.evidence, meaning.unsettled
            if end_s is not None:
                clock_s = (day_s + within_s)[rows][kept]
                own.ends_s = _range_ends(own.stamps_s, clock_s, end_s[rows][kept])
            return own

        return [reading(rows) for rows in parts]

    def _clock(self) -> tuple[Floats, Floats, Floats, Floats | None, list[Note]]:
        """By row: its date's midnight, its time of day, its UTC offset and any end; and notes."""
        within_s, offset_s, end_code, end_clock_s = np.asarray(self._rest).reshape(-1, 4).T
        date, end_date = np.asarray(self._date), end_code.astype(np.int32)

        def line_of(code: int) -> int:
            return self.lines[int(((date == code) | (end_date == code)).argmax())]

        dates = list(self._dates)
        if self._fields.year == TYPICAL_YEAR and any(re.search("-0?2-29", d) for d in dates):
            dates = [each.replace(TYPICAL_YEAR, _LEAP_YEAR) for each in dates]
        days_s, notes = midnights_s(dates, self._keys.date_order, line_of)
        day_s, end_s = days_s[date], None
        if self._fields.kind in ("unix", "serial"):
            day_s, within_s = within_s - within_s % DAY_S, within_s % DAY_S
        if not np.isnan(end_clock_s).all():
            end_s = np.where(end_date < 0, day_s, days_s[end_date]) + end_clock_s
            end_s += DAY_S * ((end_date < 0) & (end_s <= day_s + within_s - HOUR_S))
        return day_s, within_s, offset_s, end_s, notes

    def _counted_meaning(
        self, day_s: Floats, numbers: Floats, evidence: Evidence, notes: list[Note]
    ) -> Meaning:
        claims = [*evidence.own_claims, *evidence.file_claims]
        given, said = self._keys.stamps, agreed(claims)
        zones = [clock_named(self._keys.timezone)] if self._keys.timezone else []
        zones += [each.zones[0] for each in (*evidence.own_zones, *evidence.file_zones)]
        is_whole = numbers.max() >= 24 or any(fills_a_short_day(day_s, numbers, z) for z in zones)
        if numbers.min() >= 1 and is_whole:
            counted = Meaning("end", "a day's periods count from 1")
            if all(each.stamps == "end" for each in claims):
                if given not in (None, "end"):
                    notes.append(Note("a day's periods count from 1, so stamps is not used"))
                return counted
            said = agreed([counted, *claims])
        if given:
            return Meaning(given)
        if said and said.unsettled:
            raise InputError(said.unsettled.text)
        if not said and numbers.min() >= 1:
            raise InputError(
                'its hours may count from 0 or from 1; set stamps = "start" if hour 1 begins '
                'at 01:00, or "end" if it ends then'
            )
        return said or Meaning("start")

    def _mended(
        self, day_s: Floats, within_s: Floats, step_s: float
    ) -> tuple[Floats, list[Meaning]]:
        """The clock with its midnights mended, and whether it shows that the stamps are ends."""
        fields, given = self._fields, self._keys.stamps
        if fields.kind != "text":
            return within_s, []
        within_s = closing_midnights(day_s, within_s, step_s)
        may_be_ends = given == "end" or not (given or fields.marks == "start")
        if may_be_ends and (whole_s := rounded_ends(within_s, step_s)) is not None:
            return whole_s, [Meaning("end", "they fall just short of an end, as 23:59 does")]
        closes = may_be_ends and run_to_midnight(within_s)
        return within_s, [Meaning("end", "its days close with midnight")] * closes


def _meaning(
    placing: Placing,
    zone: tzinfo,
    claims: list[Meaning],
    evidence: Evidence,
    unit: NamedUnit | None,
) -> Meaning:
    """By what the file states; or else by its publisher's custom; or else by its clock."""
    clock_s, step_s, custom = placing.day_s + placing.within_s, placing.step_s, evidence.custom
    said = agreed(claims)
    if custom and custom.stamps == "changes" and not (said and said.stamps == "end"):
        return custom
    if said and any(each.is_certain for each in claims):
        return said
    if step_s >= DAY_S:
        return Meaning("start")
    if said := said or custom:
        opens = clock_s.min() % DAY_S == 0 and (clock_s.max() + step_s) % DAY_S == 0
        if said.stamps == "end" and opens and not said.is_certain:
            fact = f"{said.evidence}, with ends, but its days run from 00:00 as starts do"
            return doubtful(fact, refuse=True)
        return said
    offset_s = placing.offset_s[int(clock_s.argmin())]
    if is_local := bool(np.isnan(offset_s)):
        first = datetime.fromtimestamp(clock_s.min(), UTC)
        offset_s = (zone.utcoffset(first) or timedelta()).total_seconds()
        if are_ends_at_clock_change(clock_s, zone, step_s):
            return Meaning("end", "only ends fit its clock change")
    if by_day := by_day_start(clock_s, offset_s):
        return by_day
    # Meters' exports in local time are where ends are common.
    in_utc = not offset_s and (not is_local or bool(evidence.own_zones or evidence.file_zones))
    is_meter = unit and unit.key_unit == "kW" and (unit.per_interval or np.ptp(clock_s) >= DAY_S)
    if is_meter and step_s >= SETTLEMENT_S and not in_utc:
        return doubtful("its stamps do not show whether they are starts or ends", False)
    return Meaning("start", "nothing suggests that they are ends")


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
