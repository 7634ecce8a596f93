"""Weather files: EPW and TMY3 through pvlib, and PVGIS under pvlib's names."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import text_grids
from drsim.readers.source import FileKeys, Note, Reading, Source
from drsim.readers.table import open_table

_UNITS = {
    **dict.fromkeys(("temp_air", "temp_dew"), "°C"),
    **dict.fromkeys(("ghi", "dni", "dhi", "ghi_infrared", "longwave_radiation"), "W/m2"),
    **dict.fromkeys(("poa_direct", "poa_sky_diffuse", "poa_ground_diffuse", "poa_global"), "W/m2"),
    **{"wind_speed": "m/s", "relative_humidity": "%", "P": "W"},
}
# The least value with which EPW marks a missing one.
_EPW_MISSING = {"°C": 99.9, "W/m2": 9999, "m/s": 999, "%": 999}
_TMY3_MISSING = -9900


def _with_unit(name: str) -> str:
    return f"{name} ({_UNITS[name]})" if name in _UNITS else name


def _first_lines(file: DataFile) -> list[str]:
    return [*file.text[:5000].lstrip().split("\n"), ""][:2]


class Epw(Format):
    name = "EPW"

    def recognises(self, file: DataFile) -> bool:
        first, second = (line.upper() for line in _first_lines(file))
        return first.startswith("LOCATION,") and second.startswith("DESIGN CONDITIONS")

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        from pvlib.iotools import read_epw

        with _whole(self.name):
            data, meta = read_epw(io.StringIO(file.text.lstrip()))
            ends = data.index.tz_localize(None) + pd.Timedelta(hours=1)
        return TypicalYear(self.name, data.iloc[:, 6:], ends, meta, _EPW_MISSING)


class Tmy3(Format):
    name = "TMY3"

    def recognises(self, file: DataFile) -> bool:
        return _first_lines(file)[1].startswith("Date (MM/DD/YYYY),Time (HH:MM)")

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        from pvlib.iotools import read_tmy3

        with _whole(self.name):
            data, meta = read_tmy3(io.StringIO(file.text.lstrip()))
            # pvlib's own index moves the last hour of a leap year's February by a day.
            days = pd.to_datetime(data.iloc[:, 0], format="%m/%d/%Y")
            ends = pd.DatetimeIndex(days + pd.to_timedelta(data.iloc[:, 1] + ":00"))
        return TypicalYear(self.name, data, ends, meta, {})


@contextmanager
def _whole(form: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise InputError(f"is not a whole {form} file ({cause}); download it again") from None


class TypicalYear(Source):
    """Hours 1 to 24 are interval ends, on standard time all year.

    `missing_from` gives, by unit, the least value that marks a missing one.
    """

    def __init__(
        self,
        form: str,
        data: pd.DataFrame,
        ends: pd.DatetimeIndex,
        meta: Mapping[str, Any],
        missing_from: Mapping[str, float],
    ) -> None:
        if data.empty:
            raise InputError(f"is not a whole {form} file (it has no rows); download it again")
        self._form, self._data, self._missing_from = form, data, missing_from
        self.typical_offset_s = meta["TZ"] * HOUR_S
        self._ends_s = ends.as_unit("s").asi8 - self.typical_offset_s
        self.metadata = {key: str(meta[key]) for key in ("latitude", "longitude")}
        self.headings = {position: _with_unit(name) for position, name in enumerate(self._data)}

    def likely(self) -> list[int]:
        return [position for position, name in enumerate(self._data) if name in _UNITS]

    def read(self, position: int) -> Reading:
        column = self._data.iloc[:, position]
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, copy=True)
        if self._missing_from:
            values[values >= self._missing_from.get(_UNITS.get(column.name, ""), np.inf)] = np.nan
        values[values == _TMY3_MISSING] = np.nan
        hours = (self.typical_offset_s or 0) / HOUR_S
        note = Note(f"a typical year in {self._form}, on UTC{hours:+g} all year")
        return Reading(
            self.headings[position], self._ends_s.astype(float), values, "end", notes=[note]
        )


class Pvgis(Format):
    """pvlib's reader wants all 8,760 rows, so the general one reads and pvlib names the columns."""

    name = "PVGIS"

    def recognises(self, file: DataFile) -> bool:
        return bool(re.match(r'\s*"?Latitude \(decimal degrees\)', file.text[:100]))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        from pvlib.iotools.pvgis import VARIABLE_MAP

        table = open_table(text_grids(file.text), keys.replace(timezone="UTC"))
        for position, name in table.headings.items():
            usual = _with_unit(VARIABLE_MAP.get(name, name))
            table.headings[position] = usual if usual.startswith(name) else f"{name} = {usual}"
        if re.search(r"(?m)^month\W+year", file.text[:1000]):
            table.typical_offset_s = 0
        return table
