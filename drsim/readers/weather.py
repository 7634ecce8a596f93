"""Weather files: EPW through pvlib, and TMY3 and PVGIS under pvlib's names."""

import io
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import cell_text, text_grids
from drsim.readers.json_tables import open_json
from drsim.readers.numbers import parse_numbers
from drsim.readers.publishers import IRRADIANCE_OFFSET
from drsim.readers.source import FileKeys, Note, Reading, Source, fold
from drsim.readers.table import open_table
from drsim.readers.text import unfenced

_UNITS = {
    **dict.fromkeys(("temp_air", "temp_dew"), "°C"),
    **dict.fromkeys(("ghi", "dni", "dhi", "ghi_infrared", "longwave_radiation"), "W/m2"),
    **dict.fromkeys(("poa_direct", "poa_sky_diffuse", "poa_ground_diffuse", "poa_global"), "W/m2"),
    **{"wind_speed": "m/s", "relative_humidity": "%", "P": "W"},
}
# The least value with which EPW marks a missing one.
_EPW_MISSING = {"°C": 99.9, "W/m2": 9999, "m/s": 999, "%": 999}
_EPW_FIRST_LINE = 9
_TMY3_MISSING = -9900
_TMY3_HEADINGS = re.compile(r"(?i)date\W*mm/dd/yyyy\W*time\W*hh:mm|time\W*hh:mm\W*date\W*mm/dd/")
# After the station's number, name and state: its UTC offset, latitude and longitude.
_TMY3_STATION = re.compile(r'[A-Za-z][ "]*([,;\t])' + r'[ "]*(-?\d+(?:[.,]\d+)??)[ "]*\1' * 3)


def _with_unit(name: str) -> str:
    return f"{name} ({_UNITS[name]})" if name in _UNITS else name


def _typical_year(form: str, offset_s: float) -> Note:
    return Note(f"a typical year in {form}, on UTC{offset_s / HOUR_S:+g} all year")


class Epw(Format):
    name = "EPW"

    def recognises(self, file: DataFile) -> bool:
        return bool(re.match(r"(?i)LOCATION,.*\nDESIGN CONDITIONS", unfenced(file.text[:5000])))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        return _EpwYear(unfenced(file.text))


class _EpwYear(Source):
    """Hours 1 to 24 are interval ends, on standard time all year."""

    used_keys = frozenset({"overlap"})

    def __init__(self, text: str) -> None:
        from pvlib.iotools import read_epw

        try:
            data, meta = read_epw(io.StringIO(text))
            if data.empty:
                raise ValueError("it has no rows")
            minutes, records = _closing_minutes(data)
            ends = data.index.tz_localize(None) + pd.to_timedelta(minutes, unit="min")
        except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
            cause = str(error).partition("\n")[0][:120]
            raise InputError(f"is not a whole EPW file ({cause}); download it again") from None
        self._data = data.iloc[:, 6:]
        self.metadata = {key: str(meta[key]) for key in ("latitude", "longitude")}
        self.headings = {position: _with_unit(name) for position, name in enumerate(self._data)}

        offset = re.search(r"(?i)Irradiance Time Offset \(h\):? *([-+]?[\d.]*\d)", text[:20_000])
        is_pvgis = offset or (meta["city"], meta["data_type"]) == ("unknown", "ECMWF/ERA")
        # PVGIS writes its rows in UTC, whatever time zone the header names.
        self.typical_offset_s = 0 if is_pvgis else meta["TZ"] * HOUR_S
        self._ends_s = (ends.as_unit("s").asi8 - self.typical_offset_s).astype(float)
        self.remarks = (_typical_year("EPW", self.typical_offset_s),)
        stated = re.search(r"(?im)^DATA PERIODS, *\d+, *(\d+)", text[:20_000])
        if stated and int(stated[1]) != records:
            doubt = f"its header says {stated[1]} records an hour, but it has {records}"
            self.remarks += (Note(f"{doubt}; mend the header", doubt=True),)
        if offset:
            self.metadata[IRRADIANCE_OFFSET] = offset[1]
        elif is_pvgis:
            doubt = "it is from PVGIS, in UTC, but lacks the offset of its irradiance in the hour"
            self.remarks += (Note(f"{doubt}; download it again, or as CSV", doubt=True),)

    def likely(self) -> list[int]:
        return [position for position, name in enumerate(self._data) if name in _UNITS]

    def read(self, position: int) -> Reading:
        column = self._data.iloc[:, position]
        cells = list(map(cell_text, column))
        values, _, notes = parse_numbers(cells, ".", ",", lambda row: row + _EPW_FIRST_LINE)
        values[values >= _EPW_MISSING.get(_UNITS.get(column.name, ""), np.inf)] = np.nan
        return Reading(self.headings[position], self._ends_s, values, "end", notes=notes)


def _closing_minutes(data: pd.DataFrame) -> tuple[Floats, int]:
    """The minute of its hour at which each record ends, and the number of records in an hour.

    Only a minute field that runs up to 60 marks ends. Under any other, the records' order tells.
    """
    hours, minutes = data.groupby(level=0)["minute"], data["minute"].to_numpy(dtype=float)
    counts = hours.transform("size").to_numpy()
    if (records := int(np.median(counts))) == 1:
        return np.full(len(data), 60.0), 1
    if minutes.max() == 60 and minutes.min() > 0 and len(set(minutes)) == records:
        return minutes, records
    if (odd := counts != records).any():
        when = data.index[odd][0]
        raise ValueError(
            f"hour {when.hour + 1} of {when:%d %B} has {counts[odd][0]} records, not {records}"
        )
    return (hours.cumcount().to_numpy() + 1) * 60 / records, records


class Tmy3(Format):
    name = "TMY3"

    def recognises(self, file: DataFile) -> bool:
        head = cell_text(file.text[:5000])
        return bool(_TMY3_HEADINGS.search(head) and _TMY3_STATION.search(file.text[:500]))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        from pvlib.iotools.tmy import VARIABLE_MAP

        station = next(_TMY3_STATION.finditer(file.text[:500])).groups()[1:]
        hours, latitude, longitude = (text.replace(",", ".") for text in station)
        fixed = {"timezone": f"UTC{round(float(hours)):+}", "stamps": "end"}
        keys = keys.replace(**fixed, date_order=keys.date_order or "mdy")
        table = open_table(text_grids(file.text), keys)
        year = _Renamed(table, VARIABLE_MAP, only_usual=True)
        year.metadata = {"latitude": latitude, "longitude": longitude}
        year.typical_offset_s = round(float(hours)) * HOUR_S
        year.remarks = (_typical_year(self.name, year.typical_offset_s),)
        year.used_keys -= fixed.keys()
        return year


class Pvgis(Format):
    name = "PVGIS"

    def recognises(self, file: DataFile) -> bool:
        is_csv = re.search(r'(?im)^[ "]*Latitude \(decimal degrees\):', file.text[:500])
        return bool(is_csv) or self._is_json(file)

    def _is_json(self, file: DataFile) -> bool:
        return bool(re.match(r'(?s)\{\s*"inputs".*"meteo_data"', unfenced(file.text[:2000])))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        from pvlib.iotools.pvgis import VARIABLE_MAP

        keys = keys.replace(timezone="UTC", stamps=keys.stamps or "start")
        is_json = self._is_json(file)
        table = open_json(file, keys) if is_json else open_table(text_grids(file.text), keys)
        source = _Renamed(table, VARIABLE_MAP, only_usual=False)
        source.used_keys -= {"timezone"}
        # A series of real years has the offset of its irradiance in its stamps.
        offset = source.metadata.get("irradiance_time_offset", "0")
        source.metadata.setdefault(IRRADIANCE_OFFSET, offset)
        if re.search(r'(?im)^\W*month\W+year|"months_selected"', file.text[:3000]):
            source.typical_offset_s = 0
        return source


class _Renamed(Source):
    """A table whose columns also go by pvlib's names, as "T2m = temp_air (°C)"."""

    def __init__(self, table: Source, names: Mapping[str, str], only_usual: bool) -> None:
        self._table, self.metadata, self.used_keys = table, table.metadata, table.used_keys
        self.headings, self._likely = dict(table.headings), table.likely()
        usual = {_bare(theirs): name for theirs, name in {"P": "P", **names}.items()}
        found = {p: usual.get(_bare(heading), "") for p, heading in table.headings.items()}
        for position, name in found.items():
            if name:
                own = self.headings[position]
                self.headings[position] = f"{own} = " * (own != name) + _with_unit(name)
        if only_usual:
            self._likely = [position for position in self._likely if found[position] in _UNITS]

    def likely(self) -> list[int]:
        return self._likely

    def read(self, position: int) -> Reading:
        reading = self._table.read(position)
        reading.heading = self.headings[position]
        reading.values[reading.values == _TMY3_MISSING] = np.nan
        return reading


def _bare(heading: str) -> str:
    """Without case, punctuation, or a unit that a space sets apart."""
    return re.sub(r"[\W_]", "", re.sub(r" [(\[].*", "", fold(heading)))
