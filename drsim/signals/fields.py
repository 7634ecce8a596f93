"""Signal-valued scenario fields: what a user may write for one, and the range it must keep."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isfinite
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, PlainValidator

from drsim.errors import InputError, located, suggest
from drsim.readers.table import TableLayout, read_column
from drsim.readers.units import Unit, find_unit, parse_unit
from drsim.signals.kinds import Constant, Daily, Sampled, Signal
from drsim.signals.sampling import to_intervals
from drsim.spec import COLDEST_C, HOTTEST_C, Duration, Number, Spec
from drsim.timeline import DAY_S, HOUR_S, Timeline, parse_clock


class _Table(Spec):
    between: Literal["hold", "linear"] = "hold"
    scale: Number = 1.0
    add: Number = 0.0


class _DailyTable(_Table):
    daily: dict[Any, Number]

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
        return Daily(clock_s, values, self.between == "linear")


class _Samples(_Table):
    unit: str | None = None
    stamps: Literal["start", "end"] = "start"
    max_gap: Duration | None = None

    def _stated_unit(self, key_unit: str) -> Unit | None:
        with located("unit"):
            return None if self.unit is None else parse_unit(self.unit, key_unit)

    def _sampled(self, series: pd.Series, unit: Unit, source: str) -> Sampled:
        if self.between == "linear" and (unit.per_interval or self.stamps == "end"):
            raise InputError(
                "needs values at instants, but these belong to intervals; leave it out",
                ("between",),
                self.between,
            )
        edges_s, values = to_intervals(
            series, stamps_are_ends=self.stamps == "end", max_gap=self.max_gap
        )
        if unit.per_interval:
            values = values / (np.diff(edges_s) / HOUR_S)
        values = (values * unit.factor + unit.offset) * self.scale + self.add
        return Sampled(edges_s, values, self.between == "linear", source, unit.currency)


class _SeriesTable(_Samples):
    series: pd.Series

    def signal(self, key_unit: str) -> Signal:
        return self._sampled(self.series, self._stated_unit(key_unit) or Unit(), "the Series")


class _FileTable(_Samples, TableLayout):
    file: Annotated[Path, BeforeValidator(lambda x: Path(x) if isinstance(x, PathLike) else x)]

    def signal(self, key_unit: str) -> Signal:
        series = read_column(self.file, self)
        unit = self._stated_unit(key_unit)
        if unit is None:
            unit = find_unit(series.name, key_unit) or Unit()
            if unit.factor != 1 and np.isclose(self.scale, unit.factor, rtol=0.01):
                raise InputError(
                    f"the heading {series.name!r} already converts the unit, so this would "
                    "convert it twice; remove scale, or set unit if both are meant",
                    ("scale",),
                    self.scale,
                )
        return self._sampled(series, unit, self.file.name)


_TABLES: dict[str, type[_DailyTable | _SeriesTable | _FileTable]] = {
    "daily": _DailyTable,
    "file": _FileTable,
    "series": _SeriesTable,
}


@dataclass(frozen=True)
class Quantity:
    """The unit of a signal-valued field, and the range that its values must keep."""

    unit: str
    low: float = -inf
    high: float = inf

    def parse(self, value: object) -> Signal:
        if isinstance(value, Signal):
            return value
        if isinstance(value, Real) and not isinstance(value, bool):
            if not isfinite(value):
                raise InputError("must be a finite number", value=value)
            if not self.low <= float(value) <= self.high:
                raise InputError(self.mend, value=value)
            return Constant(float(value))
        if isinstance(value, pd.Series):
            value = {"series": value}
        if not isinstance(value, Mapping) or not value:
            raise InputError(
                'must be a number, { daily = { "00:00" = ... } }, { file = "..." } or a Series',
                value=value,
            )
        for key, table in _TABLES.items():
            if key in value:
                return table(**{str(name): item for name, item in value.items()}).signal(self.unit)
        first = str(next(iter(value)))
        raise InputError(f"a signal needs its source; {suggest(first, _TABLES)}", (first,))

    @property
    def mend(self) -> str:
        if self.high == inf:
            return f"must be at least {self.low:g} {self.unit}; check its sign"
        return f"must lie from {self.low:g} to {self.high:g} {self.unit}; check its unit"


def _validator(quantity: Quantity) -> PlainValidator:
    return PlainValidator(quantity.parse)


_PRICE = Quantity("per kWh")
_POWER = Quantity("kW", low=0)
_HEAT = Quantity("W")
_TEMPERATURE = Quantity("°C", COLDEST_C, HOTTEST_C)
_FLOW = Quantity("L/min", low=0)

PriceSignal = Annotated[Signal, _PRICE, _validator(_PRICE)]
PowerSignal = Annotated[Signal, _POWER, _validator(_POWER)]
HeatSignal = Annotated[Signal, _HEAT, _validator(_HEAT)]
TemperatureSignal = Annotated[Signal, _TEMPERATURE, _validator(_TEMPERATURE)]
FlowSignal = Annotated[Signal, _FLOW, _validator(_FLOW)]
OptionalTemperatureSignal = Annotated[
    Signal | None,
    _TEMPERATURE,
    PlainValidator(lambda value: None if value is None else _TEMPERATURE.parse(value)),
]


def signal_fields(spec: Spec) -> dict[str, Quantity]:
    """The keys of `spec` that hold a signal."""
    return {
        key: quantity
        for key, field in type(spec).model_fields.items()
        for quantity in field.metadata
        if isinstance(quantity, Quantity) and getattr(spec, key) is not None
    }


def check_signals(spec: Spec, timeline: Timeline) -> None:
    """Refuse any signal of `spec` that does not cover the run or leaves its range."""
    for key, quantity in signal_fields(spec).items():
        with located(key):
            curve = getattr(spec, key).curve(timeline)
            if fault := curve.first_outside(quantity.low, quantity.high):
                when_s, value = fault
                raise InputError(f"at {timeline.describe(when_s)}, {quantity.mend}", value=value)
