"""Signal-valued scenario fields: what a user may write for one, and the range it must keep."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from math import inf, isfinite
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Union, get_args, get_origin

import pandas as pd
from pydantic import PlainValidator

from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import COLDEST_C, HOTTEST_C, Spec
from drsim.signals.adjusted import Adjusted
from drsim.signals.calendar import CalendarSignal
from drsim.signals.kinds import Constant, Signal, Summed
from drsim.signals.limits import NO_LIMIT_KW as NO_LIMIT_KW
from drsim.signals.limits import CappedSignal
from drsim.signals.solar import WeatherTable
from drsim.signals.tables import (
    CalendarTable,
    DailyLimitTable,
    DailyTable,
    FileTable,
    SeriesLimitTable,
    SeriesTable,
    SignalTable,
    SourceTable,
    ValueTable,
    means_no_limit,
)

_TABLES: dict[str, type[SignalTable]] = {
    "daily": DailyTable,
    "file": FileTable,
    "series": SeriesTable,
    "weather": WeatherTable,
    "calendar": CalendarTable,
    "value": ValueTable,
}
_LIMIT_TABLES = _TABLES | {"daily": DailyLimitTable, "series": SeriesLimitTable}


@dataclass(frozen=True)
class Quantity:
    """The unit of a signal-valued field, and the range that its values must keep."""

    unit: str
    low: float = -inf
    high: float = inf
    # Whether `inf` may be written, for no limit.
    is_limit: bool = False

    def parse(self, value: object) -> Signal:
        signal = self._parse(value)
        if self.is_limit and not isinstance(signal, CappedSignal):
            signal = CappedSignal(signal)
        if isinstance(value, Mapping):
            signal.remember(_kept(value))
        return signal

    def _parse(self, value: object) -> Signal:
        if isinstance(value, Signal):
            return value
        if self.is_limit and means_no_limit(value):
            return Constant(inf)
        if isinstance(value, Real) and not isinstance(value, bool):
            if not isfinite(value):
                raise InputError("must be a finite number", value=value)
            if not self.low <= float(value) <= self.high:
                raise InputError(self.mend, value=value)
            return Constant(float(value))
        if isinstance(value, list | tuple) and any(not isinstance(p, Real | str) for p in value):
            return Summed(tuple(map(self._parse_part, value)))
        if isinstance(value, pd.Series):
            value = {"series": value}
        if not isinstance(value, Mapping) or not value:
            raise InputError(
                'must be a number, { daily = { "00:00" = ... } }, { file = "..." } or a Series',
                value=value,
            )
        for key, kind in (_LIMIT_TABLES if self.is_limit else _TABLES).items():
            if key in value:
                return self._of_table(kind(**{str(name): item for name, item in value.items()}))
        first = str(next(iter(value)))
        raise InputError(f"a signal needs its source; {suggest(first, _TABLES)}", (first,))

    def _parse_part(self, value: object) -> Signal:
        """Only the whole must keep the range."""
        return replace(self, low=-inf, high=inf)._parse(value)

    def _of_table(self, table: SignalTable) -> Signal:
        changes = table.bounds
        if isinstance(table, SourceTable):
            signal = table.signal(self.unit)
        elif isinstance(table, CalendarTable):
            with located("calendar"):
                signal = CalendarSignal.parse(table.calendar, self._parse_part, table.timezone)
            if (table.scale, table.add) != (1, 0):
                changes |= {"scale": table.scale, "add": table.add}
        else:
            with located("value"):
                signal = self._parse_part(vars(table)["value"])
            changes |= {"scale": table.scale, "add": table.add}
        return Adjusted(signal, self.unit, **changes) if changes else signal

    @property
    def mend(self) -> str:
        if self.high == inf:
            return f"must be at least {self.low:g} {self.unit}; check its sign"
        return f"must lie from {self.low:g} to {self.high:g} {self.unit}; check its unit"


def _kept(value: Any, key: object = None) -> Any:
    """A copy that outlasts the user's later changes to the table, or to the working folder."""
    if isinstance(value, Mapping):
        return {name: _kept(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_kept(item, key) for item in value]
    if key in ("file", "weather") and isinstance(value, str | PathLike):
        return Path(value).expanduser().absolute()
    return value.copy(deep=False) if isinstance(value, pd.Series) else value


def _validator(quantity: Quantity) -> PlainValidator:
    return PlainValidator(quantity.parse)


def _optional(quantity: Quantity) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else quantity.parse(value))


_LIMIT = Quantity("kW", low=0, is_limit=True)
_CARBON = Quantity("kg/kWh", low=0)
_PRICE = Quantity("per kWh")
_POWER = Quantity("kW", low=0)
_HEAT = Quantity("W")
_TEMPERATURE = Quantity("°C", COLDEST_C, HOTTEST_C)
_FLOW = Quantity("L/min", low=0)
_NUMBER = Quantity("")

PriceSignal = Annotated[Signal, _PRICE, _validator(_PRICE)]
"""The type of a key that takes any signal of a price. [currency/kWh]"""
PowerSignal = Annotated[Signal, _POWER, _validator(_POWER)]
"""The type of a key that takes any signal of an electrical power of at least 0. [kW]"""
HeatSignal = Annotated[Signal, _HEAT, _validator(_HEAT)]
"""The type of a key that takes any signal of a heat flow, of either sign. [W]"""
TemperatureSignal = Annotated[Signal, _TEMPERATURE, _validator(_TEMPERATURE)]
"""The type of a key that takes any signal of a temperature. [°C]"""
FlowSignal = Annotated[Signal, _FLOW, _validator(_FLOW)]
"""The type of a key that takes any signal of a water flow of at least 0. [L/min]"""
NumberSignal = Annotated[Signal, _NUMBER, _validator(_NUMBER)]
"""The type of a key that takes any other signal. A file's values are taken in its own unit."""
OptionalTemperatureSignal = Annotated[Signal | None, _TEMPERATURE, _optional(_TEMPERATURE)]
OptionalCarbonSignal = Annotated[Signal | None, _CARBON, _optional(_CARBON)]
LimitSignal = Annotated[Signal | None, _LIMIT, _optional(_LIMIT)]


def _source(value: object) -> object:
    if isinstance(value, str) and value != OUTDOOR:
        raise InputError(f'must be "{OUTDOOR}", or a signal such as a number', value=value)
    return value if value is None or isinstance(value, str) else _TEMPERATURE.parse(value)


# A temperature, or the site's outdoor one by name.
OUTDOOR = "outdoor"
SourceSignal = Annotated[Signal | str | None, _TEMPERATURE, PlainValidator(_source)]


@cache
def signal_quantities(kind: type[Spec]) -> dict[str, Quantity]:
    """The keys of a class that may hold a signal, including those typed as `PowerSignal | None`."""
    found = {}
    for key, field in kind.model_fields.items():
        notes = list(field.metadata)
        if get_origin(field.annotation) is Union:
            notes += [m for a in get_args(field.annotation) for m in getattr(a, "__metadata__", ())]
        for note in notes:
            if isinstance(note, Quantity):
                found[key] = note
    return found


def signal_fields(spec: Spec) -> dict[str, Quantity]:
    """The keys of `spec` that hold a signal."""
    quantities = signal_quantities(type(spec)).items()
    return {key: quantity for key, quantity in quantities if isinstance(getattr(spec, key), Signal)}
