"""PV power and solar gain from a weather file, through pvlib."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Number, Positive
from drsim.core.timeline import HOUR_S
from drsim.readers.files import opened
from drsim.readers.meaning import usual_step_s
from drsim.readers.publishers import irradiance_instant_s
from drsim.readers.source import ColumnName, FileKeys, Note, Reading, Source, choose
from drsim.readers.units import Conversion, unit_of
from drsim.readers.weather_columns import columns_of, speed_m_per_s
from drsim.signals.kinds import Signal
from drsim.signals.sampling import IntervalValues, to_intervals, wrapped
from drsim.signals.tables import DataTable, FilePath, on_its_dates, placement

Share = Annotated[NonNegative, Field(le=1)]

_LIGHT = ("ghi", "dni", "dhi", "bhi")
_MOST_W_PER_M2, _MOST_DNI_W_PER_M2 = 1600, 1100
_LOWEST_SUN_DEG = 87


@dataclass(frozen=True)
class _Sky:
    """Irradiance on the plane in W/m², by interval, and the weather that goes with it."""

    intervals: IntervalValues
    plane: dict[str, Floats]
    incidence_deg: Floats
    weather: dict[str, Floats]


def _middles_s(intervals: IntervalValues) -> Floats:
    return (intervals.edges_s[:-1] + intervals.edges_s[1:]) / 2


def _along(column: IntervalValues, other: IntervalValues) -> Floats:
    """A column's values in the middle of another's intervals."""
    rows = column.edges_s.searchsorted(_middles_s(other), "right") - 1
    return column.values[rows.clip(0, len(column.values) - 1)]


def _wind_m_per_s(reading: Reading, legend: str, intervals: IntervalValues) -> float:
    """The size of the wind's unit. Open-Meteo gives km/h unless it is asked for another."""
    if size := speed_m_per_s(reading.heading, reading.unit_text, legend):
        return size
    unit = "km/h" if re.fullmatch(r"wind_?speed_10m", reading.heading) else "m/s"
    text = f"{reading.heading!r} names no unit, so it is taken in {unit}; add one to its heading"
    intervals.notes.append(Note(text, doubt=True))
    return speed_m_per_s(unit) or 1.0


class WeatherTable(DataTable, FileKeys):
    """A PV array, for a key in kW, or a window, for a key in W."""

    weather: FilePath
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    ghi_column: ColumnName | None = None
    temperature_column: ColumnName | None = None
    tilt_deg: Annotated[NonNegative, Field(le=90)]
    azimuth_deg: Annotated[NonNegative, Field(le=360)]
    peak_kw: Positive | None = None
    inverter_kw: Positive | None = None
    # PVWatts' defaults for a standard module.
    losses: Share = 0.14
    power_per_k: Annotated[Number, Field(ge=-0.02, le=0)] = -0.0037
    window_m2: Positive | None = None
    # Clear double glazing lets in about 0.75, and its frame covers a fifth.
    g_value: Share = 0.6

    def signal(self, key_unit: str) -> Signal:
        if key_unit not in ("kW", "W"):
            raise InputError(
                "gives PV power or solar gain only; here use file and column", ("weather",)
            )
        needed, other = ("peak_kw", "window_m2") if key_unit == "kW" else ("window_m2", "peak_kw")
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise InputError(f"a key in {key_unit} takes {needed}, and not {other}")
        with opened(self.weather, self) as source:
            sky = self._sky(source)
            sky.intervals.values = self._pv_kw(sky) if self.peak_kw else self._gain_w(sky)
            is_typical = source.typical_offset_s is not None
            intervals = wrapped(sky.intervals) if is_typical else sky.intervals
            return self._sampled(
                intervals, self.weather.name, **placement(source, self, self.align)
            )

    def _sky(self, source: Source) -> _Sky:
        from pvlib import irradiance, solarposition

        keys = ("ghi", "dni", "dhi", "temperature", *["wind"] * bool(self.peak_kw))
        read = {key: self._read(source, key) for key in keys}
        if not read["ghi"] and (dhi := read["dhi"]) and (bhi := self._read(source, "bhi")):
            read["ghi"] = IntervalValues(bhi.edges_s, bhi.values + _along(dhi, bhi), bhi.notes)
        if (ghi := read["ghi"]) is None:
            listed = ", ".join(repr(source.headings[position]) for position in source.likely())
            raise InputError(
                f"has no global horizontal irradiance among {listed}; "
                "set ghi_column, or download that too"
            )
        if np.nanmax(ghi.values, initial=0) > _MOST_W_PER_M2:
            raise InputError(
                f"its irradiance reaches {np.nanmax(ghi.values):g}; it must be in W/m²"
            )
        weather = {key: _along(each, ghi) for key, each in read.items() if each}
        ghi.notes += [note for each in read.values() if each for note in each.notes]
        times = pd.to_datetime(_middles_s(ghi), unit="s", utc=True)
        sun = solarposition.get_solarposition(
            times, *(self._degrees(source, k) for k in ("lat", "lon"))
        )
        zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        light = {
            key: np.maximum(weather[key], 0) for key in ("ghi", "dni", "dhi") if key in weather
        }
        if np.nansum(light["ghi"][zenith > 100]) > 0.02 * np.nansum(light["ghi"]):
            raise InputError("it has sunlight at night; check timezone, latitude and longitude")
        if light.keys() == {"ghi", "dhi"}:
            light["dhi"] = np.minimum(light["dhi"], light["ghi"])
            # With the sun on the horizon, a small error in the beam would be a large one in DNI.
            is_up = zenith < _LOWEST_SUN_DEG
            dni = (light["ghi"] - light["dhi"]) / np.cos(np.radians(zenith))
            light["dni"] = np.where(is_up, np.minimum(dni, _MOST_DNI_W_PER_M2), 0)
            light["dhi"] = light["ghi"] - light["dni"] * np.cos(np.radians(zenith))
        elif len(light) < 3:
            split = irradiance.erbs(light["ghi"], zenith, times.day_of_year.to_numpy())
            light |= {key: split[key] for key in ("dni", "dhi")}
        angles = self.tilt_deg, self.azimuth_deg, zenith, azimuth
        extra = irradiance.get_extra_radiation(times.day_of_year.to_numpy())
        plane = irradiance.get_total_irradiance(
            *angles, **light, dni_extra=extra, model="haydavies"
        )
        return _Sky(ghi, plane, irradiance.aoi(*angles), weather)

    def _read(self, source: Source, key: str) -> IntervalValues | None:
        if name := getattr(self, f"{key}_column", None):
            position = choose(source.headings, source.likely(), name, f"{key}_column")
        elif found := columns_of(source, key):
            if len(found) > 1 and key in ("ghi", "temperature"):
                choose(source.headings, found, None, f"{key}_column")
            position = found[0]
        else:
            return None
        reading = on_its_dates(source, source.read(position))
        is_light = key in _LIGHT
        late_s = irradiance_instant_s(source.metadata, reading.heading)
        if is_light and late_s is not None and self.stamps is None:
            # An instant's irradiance stands for the interval around it.
            half_s = usual_step_s(reading.stamps_s) / 2
            reading.stamps_s = reading.stamps_s + np.round(late_s - half_s)
            reading.stamps, reading.unsettled = "start", None
        intervals = to_intervals(reading)
        intervals.notes += [*source.remarks, *reading.notes]
        if key == "wind":
            intervals.values *= _wind_m_per_s(reading, source.legend.get(position, ""), intervals)
        else:
            key_unit = "W/m²" if is_light else "°C"
            apart = "" if reading.unit_is_guess else reading.unit_text
            unit = unit_of(reading.heading, key_unit) or unit_of(apart, key_unit) or Conversion()
            if unit.per_interval:
                intervals.values /= np.diff(intervals.edges_s) / HOUR_S
            intervals.values = intervals.values * unit.factor + unit.offset
        return intervals

    def _degrees(self, source: Source, start: str) -> float:
        key = {"lat": "latitude", "lon": "longitude"}[start]
        stated = (
            text for name, text in source.metadata.items() if re.match(rf"{start}\b|{key}", name)
        )
        degrees: Any = getattr(self, key)
        try:
            return float(next(stated) if degrees is None else degrees)
        except (StopIteration, ValueError):
            raise InputError(f"does not say where it was measured; set {key}") from None

    def _transmitted_w_per_m2(self, sky: _Sky) -> Floats:
        """Glass reflects more of the beam as it comes in at a slant."""
        from pvlib import iam

        direct = sky.plane["poa_direct"] * iam.physical(sky.incidence_deg)
        return np.maximum(direct + sky.plane["poa_diffuse"], 0)

    def _gain_w(self, sky: _Sky) -> Floats:
        return self._transmitted_w_per_m2(sky) * self.g_value * (self.window_m2 or 0)

    def _pv_kw(self, sky: _Sky) -> Floats:
        from pvlib import inverter, pvsystem, temperature

        if "temperature" not in sky.weather:
            text = "it has no air temperature, so 20 °C is taken; set temperature_column"
            sky.intervals.notes.append(Note(text, doubt=True))
        air_c, wind_m_per_s = sky.weather.get("temperature", 20.0), sky.weather.get("wind", 1.0)
        cell_c = temperature.faiman(
            sky.plane["poa_global"], air_c, np.nan_to_num(wind_m_per_s, nan=1)
        )
        direct_kw = pvsystem.pvwatts_dc(
            self._transmitted_w_per_m2(sky), cell_c, self.peak_kw, self.power_per_k
        )
        rated_input_kw = (self.inverter_kw or self.peak_kw or 0) / 0.96
        return inverter.pvwatts(direct_kw * (1 - self.losses), rated_input_kw)
