"""Weather files: EPW and TMY3 through pvlib, and PVGIS under pvlib's names."""

import io
import re

import numpy as np
import pandas as pd

from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S
from drsim.readers.source import Note, Reading, Source
from drsim.readers.table import Table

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


def typical_year_format(text: str) -> str | None:
    first, second, *_ = [*text[:5000].lstrip().split("\n"), ""]
    if first.upper().startswith("LOCATION,") and second.upper().startswith("DESIGN CONDITIONS"):
        return "EPW"
    return "TMY3" if second.startswith("Date (MM/DD/YYYY),Time (HH:MM)") else None


class TypicalYear(Source):
    """Hours 1 to 24 are interval ends, on standard time all year."""

    def __init__(self, text: str, form: str) -> None:
        from pvlib import iotools

        self._form = form
        try:
            if form == "EPW":
                self._data, meta = iotools.read_epw(io.StringIO(text.lstrip()))
                ends = self._data.index.tz_localize(None) + pd.Timedelta(hours=1)
                self._data = self._data.iloc[:, 6:]
            else:
                self._data, meta = iotools.read_tmy3(io.StringIO(text.lstrip()))
                # pvlib's own index moves the last hour of a leap year's February by a day.
                days = pd.to_datetime(self._data.iloc[:, 0], format="%m/%d/%Y")
                ends = pd.DatetimeIndex(days + pd.to_timedelta(self._data.iloc[:, 1] + ":00"))
        except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
            cause = str(error).partition("\n")[0][:120]
            raise InputError(f"is not a whole {form} file ({cause}); download it again") from None
        self.typical_offset_s = meta["TZ"] * HOUR_S
        self._ends_s = ends.as_unit("s").asi8 - self.typical_offset_s
        self.metadata = {key: str(meta[key]) for key in ("latitude", "longitude")}
        self.headings = {position: _with_unit(name) for position, name in enumerate(self._data)}

    def likely(self) -> list[int]:
        return [position for position, name in enumerate(self._data) if name in _UNITS]

    def read(self, position: int) -> Reading:
        column = self._data.iloc[:, position]
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, copy=True)
        if self._form == "EPW":
            values[values >= _EPW_MISSING.get(_UNITS.get(column.name, ""), np.inf)] = np.nan
        values[values == _TMY3_MISSING] = np.nan
        hours = (self.typical_offset_s or 0) / HOUR_S
        note = Note(f"a typical year in {self._form}, on UTC{hours:+g} all year")
        return Reading(
            self.headings[position], self._ends_s.astype(float), values, "end", notes=[note]
        )


def is_pvgis(text: str) -> bool:
    return bool(re.match(r'\s*"?Latitude \(decimal degrees\)', text[:100]))


def as_pvgis(table: Table, text: str) -> Table:
    """pvlib's reader wants all 8,760 rows, so the general one reads and pvlib names the columns."""
    from pvlib.iotools.pvgis import VARIABLE_MAP

    for position, name in table.headings.items():
        usual = _with_unit(VARIABLE_MAP.get(name, name))
        table.headings[position] = usual if usual.startswith(name) else f"{name} = {usual}"
    if re.search(r"(?m)^month\W+year", text[:1000]):
        table.typical_offset_s = 0
    return table
