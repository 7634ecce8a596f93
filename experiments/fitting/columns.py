"""The columns of a file or a DataFrame, as signals in which gaps stay gaps."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.errors import InputError
from drsim.experiments.fitting.elapsed import dated, file_keys
from drsim.experiments.fitting.keys import CELSIUS, COLUMNS, IRRADIANCE, FitKeys
from drsim.readers.files import opened
from drsim.readers.source import FileKeys, choose
from drsim.readers.units import unit_of
from drsim.signals.adjusted import Adjusted
from drsim.signals.kinds import Signal
from drsim.signals.sampled import Sampled

USUAL_HEADINGS = {"temperature_c": "temperature", "power_kw": "power", "ambient_c": "ambient"}
_OWN_SOURCES = {"file", "series", "daily", "weather", "calendar", "value"}
# Filling a gap in one of these would invent data.
_NEVER_FILLED = ("temperature_c", "power_kw", "draw_l_per_min", "heat_kw")
_UNLIKELY_KW = 50


class Columns:
    """`notes` say how the log was understood."""

    def __init__(self, log: Path | pd.DataFrame, keys: FitKeys) -> None:
        self._keys, self._file_keys = keys, dict[str, Any]()
        self.log: Path | pd.DataFrame = log
        if isinstance(log, Path):
            self._file_keys, self.notes = file_keys(log, keys)
        else:
            self.log, self.notes = dated(log, keys)

    @cached_property
    def headings(self) -> dict[int, str]:
        if not isinstance(self.log, Path):
            return dict(enumerate(map(str, self.log.columns)))
        with opened(self.log, FileKeys(**self._file_keys)) as source:
            return source.headings

    def heading_of(self, key: str, value: Any) -> str | None:
        """The heading of the one column that a key's value names."""
        tables = _tables(key, value)
        if not tables or len(tables) > 1:
            return None
        try:
            return self.headings[choose(self.headings, [], str(tables[0]["column"]), "column")]
        except InputError:
            return None

    def signals(self, key: str, value: Any) -> list[Signal]:
        """One for each column that the key's value names, or else the signal that it is."""
        if (number := self._constant(key, value)) is not None:
            value = number
        if not (tables := _tables(key, value)):
            return [self._checked(key, COLUMNS[key].parse(value))]
        if len({str(table["column"]) for table in tables}) < len(tables):
            raise InputError("names a column twice; name it once")
        try:
            return [self._column(key, table) for table in tables]
        except InputError as error:
            if not (advised := re.search(r"\bset (unit|cumulative)\b", error.problem)):
                raise
            problem = f"{error.problem} (here {key}.{advised[1]})"
            raise InputError(problem, error.place, error.value) from None

    def _constant(self, key: str, value: Any) -> float | None:
        """A number typed as text, which is a constant unless it may mean a column."""
        if not isinstance(value, str) or key in ("temperature_c", "power_kw"):
            return None
        if not re.fullmatch(r"[-+]?\d+([.,]\d+)?", value) or value in self.headings.values():
            return None
        if value.isdecimal() and (position := int(value) - 1) in self.headings:
            if any(
                str(each).isdecimal() for each in (self._keys.temperature_c, self._keys.power_kw)
            ):
                return None
            raise InputError(
                f"{value} may be a constant or the column {self.headings[position]!r}; "
                f"write {value}.0 for the constant, or the column's heading"
            )
        return float(value.replace(",", "."))

    def _column(self, key: str, table: dict[str, Any]) -> Signal:
        quantity, blank = COLUMNS[key], table.pop("blank", None)
        if blank not in (None, "gap") and (not isinstance(blank, Real) or isinstance(blank, bool)):
            raise InputError('must be a number, or "gap"', ("blank",), blank)
        # A heat source's temperatures jump with its power, so they hold for a row as that does.
        is_reading = quantity is CELSIUS and self._keys.kind != "heat_source"
        usual: dict[str, Any] = {"between": "linear"} if is_reading else {}
        usual |= {"max_gap": "0s"} if key in _NEVER_FILLED or blank is not None else {}
        return self._checked(key, quantity.parse(self._with_source(key, usual | table)), blank)

    def _with_source(self, key: str, table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(self.log, Path):
            return {"file": self.log, **self._file_keys, **table}
        position = choose(self.headings, list(self.headings), str(table.pop("column")), "column")
        series, heading = self.log.iloc[:, position], self.headings[position]
        if "unit" not in table and unit_of(heading, COLUMNS[key].unit):
            table["unit"] = heading
        is_unstated = key in ("power_kw", "heat_kw") and not table.keys() & {"unit", "scale"}
        if is_unstated and pd.to_numeric(series, errors="coerce").abs().max() > _UNLIKELY_KW:
            self.notes.append(f"{heading!r} is taken in kW; for watts, set {key}.unit")
        return {"series": series, "stamps": self._keys.stamps, **table}

    def _checked(self, key: str, signal: Signal, blank: Any = None) -> Signal:
        if isinstance(signal, Adjusted) and isinstance(signal.signal, Sampled):
            signal = _adjusted(signal, signal.signal)
        if not isinstance(signal, Sampled):
            return signal
        self.notes += [f"{signal.source}: {doubt}" for doubt in signal.doubts]
        blanks, quantity = np.isnan(signal.values), COLUMNS[key]
        if blanks.all():
            raise InputError("holds no values; choose another column")
        if blank is None and key == "draw_l_per_min" and blanks.sum() > (signal.values == 0).sum():
            blank = 0
            self.notes.append(
                f'A blank flow is taken as 0; {key}.blank = "gap" leaves that time out'
            )
        if blank not in (None, "gap"):
            signal = replace(signal, values=np.where(blanks, blank, signal.values))
        if (outside := (signal.values < quantity.low) | (signal.values > quantity.high)).any():
            when = pd.Timestamp(signal.edges_s[outside.argmax()], unit="s")
            raise InputError(f"at {when} UTC, {quantity.mend}", value=signal.values[outside][0])
        return signal


def combined(key: str, signals: list[Any]) -> Signal:
    """Sensors are averaged, and flows of heat or water are added."""
    if len(signals) == 1:
        return signals[0]
    join = np.mean if COLUMNS[key] in (CELSIUS, IRRADIANCE) else np.sum
    if not all(np.array_equal(each.edges_s, signals[0].edges_s) for each in signals):
        raise InputError("its columns have different times; join them in the log first")
    return replace(signals[0], values=join([each.values for each in signals], axis=0))


def _tables(key: str, value: Any) -> list[dict[str, Any]]:
    """One table of keys for each column of the log that a value names."""
    is_listed = isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)
    table = {"column": value} if isinstance(value, str) or is_listed else value
    if not isinstance(table, Mapping) or _OWN_SOURCES & table.keys():
        return []
    if not (names := table.get("column", USUAL_HEADINGS.get(key))):
        raise InputError("missing; give the heading of its column", ("column",))
    names = names if isinstance(names, list | tuple) else [names]
    return [{**table, "column": name} for name in names]


def _adjusted(signal: Adjusted, samples: Sampled) -> Sampled:
    """As samples, since a fit can do without the stretches that have no data."""
    values = (samples.values * signal.scale + signal.add).clip(signal.at_least, signal.at_most)
    count = np.count_nonzero(np.abs(values - samples.values) > 0)
    doubt = [f"{' and '.join(signal.changes)} changed {count:,} values"] if count else []
    return replace(samples, values=values, doubts=(*samples.doubts, *doubt))
