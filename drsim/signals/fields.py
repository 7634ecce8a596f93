"""Signal-valued scenario fields: what a user may write for one, and the range it must keep."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from math import inf, isfinite
from numbers import Real
from typing import Annotated

import pandas as pd
from pydantic import PlainValidator

from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import COLDEST_C, HOTTEST_C, Spec
from drsim.core.timeline import Timeline
from drsim.signals.kinds import Constant, Signal, Summed
from drsim.signals.limits import NO_LIMIT_KW as NO_LIMIT_KW
from drsim.signals.limits import Limit
from drsim.signals.solar import WeatherTable
from drsim.signals.tables import DailyTable, FileTable, SeriesTable, SignalTable

_TABLES: dict[str, type[SignalTable]] = {
    "daily": DailyTable,
    "file": FileTable,
    "series": SeriesTable,
    "weather": WeatherTable,
}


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
        return Limit(signal) if self.is_limit and not isinstance(signal, Limit) else signal

    def _parse(self, value: object) -> Signal:
        if isinstance(value, Signal):
            return value
        if self.is_limit and isinstance(value, float | str) and value in (inf, "inf"):
            return Constant(inf)
        if isinstance(value, Real) and not isinstance(value, bool):
            if not isfinite(value):
                raise InputError("must be a finite number", value=value)
            if not self.low <= float(value) <= self.high:
                raise InputError(self.mend, value=value)
            return Constant(float(value))
        if isinstance(value, list | tuple) and any(not isinstance(p, Real | str) for p in value):
            return Summed(tuple(map(Quantity(self.unit).parse, value)))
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


def _optional(quantity: Quantity) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else quantity.parse(value))


_LIMIT = Quantity("kW", low=0, is_limit=True)
_CARBON = Quantity("kg/kWh", low=0)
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
OptionalTemperatureSignal = Annotated[Signal | None, _TEMPERATURE, _optional(_TEMPERATURE)]
OptionalPowerSignal = Annotated[Signal | None, _POWER, _optional(_POWER)]
OptionalCarbonSignal = Annotated[Signal | None, _CARBON, _optional(_CARBON)]
LimitSignal = Annotated[Signal | None, _LIMIT, _optional(_LIMIT)]


@cache
def signal_quantities(kind: type[Spec]) -> dict[str, Quantity]:
    fields = kind.model_fields.items()
    return {key: q for key, field in fields for q in field.metadata if isinstance(q, Quantity)}


def signal_fields(spec: Spec) -> dict[str, Quantity]:
    """The keys of `spec` that hold a signal."""
    quantities = signal_quantities(type(spec)).items()
    return {key: quantity for key, quantity in quantities if getattr(spec, key) is not None}


def check_signals(spec: Spec, timeline: Timeline) -> None:
    """Refuse any signal of `spec` that does not cover the run or leaves its range."""
    for key, quantity in signal_fields(spec).items():
        with located(key):
            curve = getattr(spec, key).curve(timeline)
            if fault := curve.first_outside(quantity.low, quantity.high):
                when_s, value = fault
                raise InputError(f"at {timeline.describe(when_s)}, {quantity.mend}", value=value)
