"""Publishers stamp the same sun in different ways, and each must light an east wall alike."""

import json

import numpy as np
import pandas as pd
import pytest
from pvlib import iam, irradiance, solarposition
from pytest import approx

import drsim

from data_files import save
from homes import home, room

LATE_H, BEAM = 0.1761, 800
HOURS = pd.date_range("2001-06-20", periods=48, freq="h", tz="UTC")
WALL = {"window_m2": 1, "g_value": 1, "tilt_deg": 90, "azimuth_deg": 90}


def sky(times):
    """A beam alone, at 45° N and 8° E: its GHI and DNI, and what passes an east window."""
    sun = solarposition.get_solarposition(times, 45, 8)
    zenith = sun["apparent_zenith"].to_numpy()
    dni = BEAM * (zenith < 90)
    ghi = dni * np.cos(np.radians(zenith))
    angle = irradiance.aoi(90, 90, zenith, sun["azimuth"].to_numpy())
    direct = dni * np.cos(np.radians(angle)).clip(0) * iam.physical(angle)
    return ghi, dni, direct + 0.25 * ghi / 2


GHI, DNI, GAIN_W = sky(HOURS + pd.Timedelta(hours=LATE_H))


def epw(comment, hours=HOURS):
    lines = ["LOCATION,unknown,-,unknown,ECMWF/ERA,unknown,45,8,1,250", "DESIGN CONDITIONS,0"]
    lines += ["A,0", "B,0", "C,0", "COMMENTS 1,made up", f"COMMENTS 2,{comment}", "DATA PERIODS,1"]
    light = dict(zip(HOURS, zip(GHI, DNI, strict=True), strict=True))
    for t in hours:
        ghi, dni = light.get(t, (0, 0))
        weather = f"?,15,5,50,99000,9999,9999,300,{ghi},{dni},0" + ",0" * 19
        lines.append(f"{t.year},{t.month},{t.day},{t.hour + 1},0,{weather}")
    return lines


def records():
    stamps = HOURS.strftime("%Y%m%d:%H%M")
    return pd.DataFrame({"time(UTC)": stamps, "T2m": 15, "G(h)": GHI, "Gb(n)": DNI, "Gd(h)": 0})


def as_csv():
    top = "Latitude (decimal degrees): 45\nLongitude (decimal degrees): 8\n"
    top += f"Irradiance Time Offset (h): {LATE_H}\nmonth,year\n6,2001\n"
    return top + records().to_csv(index=False)


def as_json():
    place = {"latitude": 45, "longitude": 8, "irradiance_time_offset": LATE_H}
    months, hours = [{"month": 6, "year": 2001}], records().to_dict("records")
    outputs = {"months_selected": months, "tmy_hourly": hours}
    return json.dumps({"inputs": {"location": place, "meteo_data": {}}, "outputs": outputs})


def gain_w(file, start="2001-06-20T03:00", duration="12h"):
    lit = room(heat_gain_w={"weather": file, **WALL})
    scenario = drsim.load_scenario(home({"room": lit}, start=start, duration=duration, step="1min"))
    edges_s = scenario.timeline.edges_s(0, scenario.timeline.steps)
    return scenario.channels()["room.heat_gain_w"].per_step(edges_s), scenario.notes


@pytest.mark.parametrize(
    "content",
    [epw(f"Irradiance Time Offset (h):{LATE_H - 1:.4f}"), as_csv(), as_json()],
    ids=["EPW", "CSV", "JSON"],
)
def test_pvgis(tmp_path, content):
    found, notes = gain_w(save(tmp_path, content))
    assert (found[10::60], notes) == (approx(GAIN_W[3:15], abs=1), [])
    # Each value holds for half an hour on either side of its instant, 10.6 minutes past.
    assert found[39::60] == approx(GAIN_W[3:15], abs=1)
    assert found[41::60] == approx(GAIN_W[4:16], abs=1)


def test_pvgis_without_its_offset_says_so(tmp_path):
    file = save(tmp_path, epw(""))
    assert "lacks the offset" in gain_w(file)[1][0]
    assert drsim.read(file, column="ghi")["2001-06-20 08:00Z"] == approx(GHI[8])


def test_a_shifted_year_has_no_hole_at_new_year(tmp_path):
    year = pd.date_range("2001-01-01", periods=8760, freq="h", tz="UTC")
    file = save(tmp_path, epw("Irradiance Time Offset (h):-0.8239", year))
    assert not gain_w(file, "2026-12-31T23:00", "2h")[0].any()


def test_nsrdb_gives_the_instant_in_the_middle_of_each_hour(tmp_path):
    ghi, dni, expected = sky(times := HOURS + pd.Timedelta("30min"))
    lines = ["Source,Latitude,Longitude,Time Zone,GHI Units", "NSRDB,45,8,0,w/m2"]
    lines += ["Year,Month,Day,Hour,Minute,Clearsky GHI,GHI,DNI,DHI"]
    lines += map("{},1000,{},{},0".format, times.strftime("%Y,%m,%d,%H,%M"), ghi, dni)
    assert gain_w(save(tmp_path, lines))[0][::60] == approx(expected[3:15], abs=1)


def test_tmy3_gives_pv_its_temperature_and_wind(tmp_path):
    lines = ["1,X,NC,0,45,8,0", "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source"]
    lines[1] += ",DNI (W/m^2),DHI (W/m^2),Dry-bulb (C),Wspd (m/s)"
    lines += [f"06/01/1988,{hour}:00,400,1,0,400,5,9" for hour in (11, 12, 13)]
    array = {"weather": save(tmp_path, lines), "tilt_deg": 0, "azimuth_deg": 180, "peak_kw": 1}
    scenario = drsim.load_scenario(home({}, start="2026-06-01T11:00"), **{"site.pv_kw": array})
    cell_c = 5 + 400 / (25 + 6.84 * 9)
    expected_kw = 0.96 * 0.4 * (1 - 0.0037 * (cell_c - 25)) * 0.86
    assert scenario.channels()["pv_kw"].per_step(np.array([0, 3600])) == approx(
        expected_kw, rel=0.005
    )
