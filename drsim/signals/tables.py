"""The tables that describe a signal: a daily one, a Series or a file."""

from abc import abstractmethod
from collections.abc import Callable
from math import inf
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, WrapValidator

from drsim.core.errors import InputError, located
from drsim.core.spec import DurationOrZero, Number, Spec
from drsim.core.timeline import DAY_S, HOUR_S, parse_clock
from drsim.core.zones import ClockName, clock_named, in_zone
from drsim.readers.column import in_order, is_running_total, restarts_from_zero
from drsim.readers.files import opened
from drsim.readers.source import FileKeys, Names, Note, Reading, Source, Stamps
from drsim.readers.units import (
    Conversion,
    key_units_of,
    names_any_unit,
    names_energy,
    parse_unit,
    unit_in,
    unit_of,
)
from drsim.signals.alignment import Alignment
from drsim.signals.kinds import ENDLESS, Daily, Signal
from drsim.signals.sampled import Sampled
from drsim.signals.sampling import (
    IntervalValues,
    from_register,
    from_series,
    in_one_year,
    to_intervals,
)

FilePath = Annotated[Path, BeforeValidator(lambda x: Path(x) if isinstance(x, PathLike) else x)]

# By the key's unit: a typical value above this suggests that the file is in another.
_PLAUSIBLE = {"per kWh": 3, "kW": 50, "L/min": 30, "°C": 45, "kg/kWh": 3}

_POWERS = ("kW", "W")


class SignalTable(Spec):
    scale: Number = 1.0
    add: Number = 0.0
    at_least: Number | None = None
    at_most: Number | None = None

    @property
    def bounds(self) -> dict[str, float]:
        given = {"at_least": self.at_least, "at_most": self.at_most}
        bounds = {key: bound for key, bound in given.items() if bound is not None}
        if bounds.get("at_least", -inf) > bounds.get("at_most", inf):
            raise InputError("is above at_most; lower it", ("at_least",), self.at_least)
        return bounds


class CalendarTable(SignalTable):
    calendar: Any
    timezone: ClockName | None = None


class ValueTable(SignalTable):
    """Any signal, such as a sum, so that it can be scaled or clipped."""

    value: Any


class SourceTable(SignalTable):
    @abstractmethod
    def signal(self, key_unit: str) -> Signal:
        """With `scale` and `add` applied, but not yet clipped."""


class DailyTable(SourceTable):
    daily: dict[Any, Number]
    between: Literal["hold", "linear"] = "hold"
    timezone: ClockName | None = None

    def signal(self, key_unit: str) -> Signal:
        with located("daily"):
            entries = {parse_clock(clock): value for clock, value in self.daily.items()}
            if not entries:
                raise InputError('is empty; add an entry such as "00:00" = 1')
            if DAY_S in entries:
                raise InputError('the table wraps at midnight; write "00:00"', value="24:00")
            if len(entries) < len(self.daily):
                raise InputError("gives one clock time twice; keep one")
        clock_s = tuple(sorted(entries))
        values = tuple(entries[clock] * self.scale + self.add for clock in clock_s)
        return Daily(clock_s, values, self.between == "linear", self.timezone)


def means_no_limit(value: object) -> bool:
    """A record holds it as text."""
    return isinstance(value, float | str) and value in (inf, "inf")


def _or_inf(value: object, as_number: Callable[[object], float]) -> float:
    return inf if means_no_limit(value) else as_number(value)


class DailyLimitTable(DailyTable):
    daily: dict[Any, Annotated[Number, WrapValidator(_or_inf)]]

    def signal(self, key_unit: str) -> Signal:
        if inf in self.daily.values() and (self.between == "linear" or self.scale <= 0):
            raise InputError('with inf, it needs between = "hold" and a scale above 0', ("daily",))
        return super().signal(key_unit)


class DataTable(SourceTable):
    max_gap: DurationOrZero | None = None
    align: Alignment | None = None

    def _sampled(
        self, intervals: IntervalValues, name: str, linear: bool = False, **facts: Any
    ) -> Sampled:
        filled_s = intervals.fill_short_gaps(self.max_gap, linear)
        doubts = tuple(dict.fromkeys(note.text for note in intervals.notes if note.doubt))
        values = intervals.values * self.scale + self.add
        facts = {"align": self.align, "doubts": doubts, "filled_s": filled_s, **facts}
        return Sampled(intervals.edges_s, values, linear, name, **facts)


class _SampleKeys(DataTable):
    between: Literal["hold", "linear"] = "hold"
    unit: str | None = None
    stamps: Stamps | None = None
    cumulative: bool | None = None

    def _stated_unit(self, key_unit: str) -> Conversion | None:
        with located("unit"):
            if self.unit and not key_unit:
                raise InputError("this key converts no unit; use scale instead", value=self.unit)
            return None if self.unit is None else parse_unit(self.unit, key_unit)

    def _converted(
        self, reading: Reading, unit: Conversion, key_unit: str, name: str, **facts: Any
    ) -> Sampled:
        linear = self.between == "linear"
        if linear and unit.per_interval:
            problem = "would not keep the energy or volume of each interval; leave it out"
            raise InputError(problem, ("between",), self.between)
        if self.cumulative and not unit.per_interval:
            raise InputError(
                'needs a unit of energy or volume; set unit, as "kWh"', ("cumulative",)
            )
        if self.cumulative is None and unit.per_interval:
            _question_totals(reading)
        if linear:  # a line runs through the stamps themselves
            reading.stamps = "start" if reading.stamps == "end" else reading.stamps
            reading.unsettled = None
        intervals = (
            from_register(reading, self.max_gap)
            if self.cumulative
            else to_intervals(reading, key_unit == "L/min")
        )
        if unit.per_interval:
            intervals.values /= np.diff(intervals.edges_s) / HOUR_S
        intervals.values = intervals.values * unit.factor + unit.offset
        intervals.notes += reading.notes
        return self._sampled(intervals, name, linear, currency=unit.currency, **facts)


def _question_totals(reading: Reading) -> None:
    values, mend = in_order(reading)[1], "set cumulative = true or false"
    if is_running_total(values):
        raise InputError(f"its values only rise, as a meter's running total does; {mend}")
    if restarts_from_zero(values):
        text = "its values rise and restart, as a daily total does, but are taken by interval"
        reading.notes.append(Note(f"{text}; {mend}", doubt=True))


class SeriesTable(_SampleKeys):
    series: pd.Series

    def signal(self, key_unit: str) -> Signal:
        reading = from_series(self.series)
        reading.stamps = self.stamps or "start"
        # Its name outlives any arithmetic on it, so it is no ground for converting.
        named = f"{self.series.name or ''} {self.series.attrs.get('unit', '')}".strip()
        is_energy = (unit := unit_in(named)) and unit.key_unit == "kW" and unit.per_interval
        if is_energy and key_unit in _POWERS and not self.unit and _is_not_hourly(reading):
            text = f"it is named {named!r}, but is taken in {key_unit}; set unit"
            reading.notes.append(Note(text, doubt=True))
        return self._converted(
            reading, self._stated_unit(key_unit) or Conversion(), key_unit, "the Series"
        )


class SeriesLimitTable(SeriesTable):
    series: Annotated[pd.Series, AfterValidator(lambda series: series.replace(inf, ENDLESS))]


class FileTable(_SampleKeys, FileKeys):
    file: FilePath
    column: Names | None = None

    def signal(self, key_unit: str) -> Signal:
        stated = self._stated_unit(key_unit)
        with opened(self.file, self) as source:
            reading = on_its_dates(source, source.column(self.column, self))
            unit = self._unit(reading, stated, key_unit)
            return self._converted(
                reading, unit, key_unit, self.file.name, **placement(source, self, self.align)
            )

    def _unit(self, reading: Reading, stated: Conversion | None, key_unit: str) -> Conversion:
        if not key_unit:
            return Conversion()
        if reading.unit_is_guess and (stated or key_unit not in key_units_of(reading.unit_text)):
            reading.unit_text = ""
        elif reading.unit_is_guess:
            text = f"{reading.heading!r} is taken in {reading.unit_text}, from the title"
            reading.notes.append(Note(f"{text}; set unit to confirm it", doubt=True))
        written = reading.written
        if stated is not None:
            if names_any_unit(written) and not _agrees(written, stated, key_unit):
                text = f"unit = {self.unit!r} is used, though the file says {written!r}"
                reading.notes.append(Note(text, doubt=True))
            return stated
        if unit := unit_of(reading.heading, key_unit) or unit_of(reading.unit_text, key_unit):
            named = {unit_in(reading.heading), unit_in(reading.unit_text)} - {None}
            if key_unit in _POWERS and len(named) > 1:
                raise InputError(f"{reading.heading!r} has rows in {reading.unit_text}; set unit")
            if unit.factor != 1 and np.isclose(self.scale, unit.factor, rtol=0.01):
                raise InputError(
                    f"{written!r} already converts the unit, so scale = {self.scale:g} would "
                    "convert it twice; remove scale, or set unit if both are meant"
                )
            is_bare_price = key_unit == "per kWh" and unit == Conversion() and self.scale == 1
            if is_bare_price and (typical := _typical(reading)) > _PLAUSIBLE[key_unit]:
                text = f"{written!r} names no currency, and {typical:g} may be in cents; set unit"
                reading.notes.append(Note(text, doubt=True))
            return unit
        if key_unit in _POWERS and names_energy(written) and _is_not_hourly(reading):
            text = f"{written!r} names no unit, and may be energy by interval or power"
            if self.scale == 1:
                raise InputError(f'{text}; set unit = "kWh", or "kW", "Wh" or "W"')
            reading.notes.append(Note(f"{text}; set unit, or it is taken in {key_unit}", True))
        elif self.scale == 1:
            typical = _typical(reading)
            unnamed = f"the heading {written!r} names no unit" if written else "it names no unit"
            if typical > _PLAUSIBLE.get(key_unit, np.inf):
                raise InputError(
                    f"{unnamed}, and {typical:g} is unlikely {_in(key_unit)}; set unit"
                )
            text = f"{unnamed}, so its values are taken {_in(key_unit)}; set unit to confirm it"
            reading.notes.append(Note(text, doubt=True))
        return Conversion()


def _typical(reading: Reading) -> float:
    sizes = np.abs(reading.values[~np.isnan(reading.values) & (reading.values != 0)])
    return float(np.median(sizes)) if sizes.size else 0.0


def _is_not_hourly(reading: Reading) -> bool:
    """Over an hour, kWh and kW are the same number."""
    spacing_s = np.diff(np.unique(reading.stamps_s))
    return bool(spacing_s.size) and float(np.median(spacing_s)) != HOUR_S


def _in(key_unit: str) -> str:
    return key_unit if key_unit.startswith("per") else f"in {key_unit}"


def _agrees(written: str, stated: Conversion, key_unit: str) -> bool:
    try:
        own = unit_of(written, key_unit)
    except InputError:
        return False
    return own is not None and (own.factor, own.per_interval) == (
        stated.factor,
        stated.per_interval,
    )


def on_its_dates(source: Source, reading: Reading) -> Reading:
    offset_s = source.typical_offset_s
    return reading if offset_s is None else in_one_year(reading, offset_s)


def placement(source: Source, keys: FileKeys, align: Alignment | None) -> dict[str, Any]:
    """A typical year is laid on the run unasked. A profile without stamps keeps its own clock."""
    if source.typical_offset_s is not None:
        return {"align": align or "dates"}
    if keys.start is None or keys.timezone is None:
        return {}
    offset = in_zone(keys.start, clock_named(keys.timezone)).utcoffset()
    return {"offset_s": offset.total_seconds() if offset else 0.0}
