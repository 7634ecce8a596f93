"""An overcast sky on a flat array, whose power has a closed form, as weather services write it."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import drsim

from data_files import read, save, values_from
from homes import home, room

FILES = Path(__file__).parent / "files"
HOURS = [f"2024-06-01T{hour}:00" for hour in (10, 11, 12, 13)]


def expected_kw(ghi, air_c, wind_m_per_s):
    """Faiman's cell temperature and PVWatts, for 1 kW."""
    cell_c = air_c + ghi / (25 + 6.84 * wind_m_per_s)
    return 0.96 * ghi / 1000 * (1 - 0.0037 * (cell_c - 25)) * 0.86


def pv(file, start="2024-06-01T11:00", **keys):
    array = {"weather": file, "tilt_deg": 0, "azimuth_deg": 180, "peak_kw": 1, **keys}
    scenario = drsim.load_scenario(home({}, start=start, duration="1h"), **{"site.pv_kw": array})
    return scenario.channels()["pv_kw"].per_step(np.array([0, 3600]))[0], scenario.notes


def open_meteo(wind, unit, latitude=45):
    columns = {"temperature_2m": 15, "diffuse_radiation": 600, "direct_radiation": 0}
    columns |= {"wind_speed_100m": 99, "wind_gusts_10m": 99, "wind_speed_10m": wind}
    hourly = {"time": HOURS, **{name: [value] * 4 for name, value in columns.items()}}
    place = {"latitude": latitude, "longitude": 8, "utc_offset_seconds": 0}
    return {**place, "hourly_units": {"wind_speed_10m": unit}, "hourly": hourly}


@pytest.mark.parametrize(
    ("wind", "unit"), [(36, "km/h"), (10, "m/s"), (22.37, "mp/h"), (19.44, "kn"), (36, "")]
)
def test_wind_in_its_unit(tmp_path, wind, unit):
    power_kw, notes = pv(save(tmp_path, open_meteo(wind, unit)))
    assert power_kw == approx(expected_kw(600, 15, 10), rel=0.005)
    assert ["taken in km/h" in note for note in notes] == [True] * (not unit)


def test_one_of_several_places_keeps_its_position(tmp_path):
    file = save(tmp_path, [open_meteo(0, "km/h", 50), open_meteo(36, "km/h", 45)])
    assert pv(file, where={"latitude": 45})[0] == approx(expected_kw(600, 15, 10), rel=0.005)


def test_columns_that_only_a_legend_names(tmp_path):
    lines = ["# STN    LON(east)   LAT(north)  NAME", "# 1:     120.0       45.0        Far off"]
    lines += ["# 2:     8.0         45.0        Near by", "# HH = hour, ending at HH UT"]
    lines += ["# FH = Hourly mean wind speed (in 0.1 m/s)", "# T = Temperature (in 0.1 degrees C)"]
    lines += ["# Q = Global radiation (in J/cm2)", "# DIF = Diffuse, horizontal (in J/cm2)"]
    lines += [
        "# STN,YYYYMMDD,HH,FH,T,Q,DIF",
        *(f"2,20240601,{h},100,150,216,216" for h in (11, 12)),
    ]
    assert pv(save(tmp_path, lines)) == (approx(expected_kw(600, 15, 10), rel=0.005), [])


def test_a_year_without_a_year_is_laid_on_the_run_in_winter_time():
    file = FILES / "test-reference-year.dat"
    keys = {"file": file, "column": "t", "timezone": "Europe/Berlin"}
    site = {"outdoor_c": keys}
    scenario = home({"room": room()}, start="2026-01-01T22:00", duration="2h", site=site)
    assert list(scenario.channels()["room.ambient_c"].per_step(np.arange(3) * 3600)) == [1.5, 2.5]
    # Its beam and its diffuse part are 90 and 50 W/m².
    power_kw, _ = pv(file, "2026-01-02T11:00", latitude=51, longitude=10)
    assert 0.75 < power_kw / expected_kw(140, 2.5, 1) < 1


def epw(minutes, records=4):
    lines = ["LOCATION,X,,PRT,Y,1,38.7,-9.1,1,71", "DESIGN CONDITIONS,0", *["A,0"] * 5]
    lines += [f"DATA PERIODS,1,{records},Data,Sunday,1/1,1/1"]
    stamps = [(hour, minute) for hour in (1, 2, 3) for minute in minutes]
    return lines + [f"2001,1,1,{h},{m},?,{n}" + ",0" * 28 for n, (h, m) in enumerate(stamps)]


@pytest.mark.parametrize("minutes", [(15, 30, 45, 60), (0, 15, 30, 45), (15, 30, 45, 0), (60,) * 4])
def test_an_epw_with_four_records_an_hour(tmp_path, minutes):
    series = read(tmp_path, epw(minutes), column="temp_air")
    assert values_from(series, "2000-12-31 23:00", "15min") == list(range(12))


def test_an_epw_whose_records_do_not_fit(tmp_path):
    notes = read(tmp_path, epw((30, 60)), column="temp_air").attrs["notes"]
    assert "its header says 4 records an hour, but it has 2; mend the header" in notes
    with pytest.raises(drsim.InputError, match="hour 3 of 01 January has 3 records, not 4"):
        read(tmp_path, epw((0, 15, 30, 45))[:-1], column="temp_air")
