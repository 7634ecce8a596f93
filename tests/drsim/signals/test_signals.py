"""From files to the signals of a run: units, gaps, other years, and the sun."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drsim

from homes import daily, home, room, shared, tank

SIGNALS = {
    "tariff.import_price_per_kwh": "import_price_per_kwh",
    "site.base_load_kw": "base_load_kw",
    "site.pv_kw": "pv_kw",
    "site.outdoor_c": "room.ambient_c",
    "devices.room.heat_gain_w": "room.heat_gain_w",
    "devices.tank.draw_l_per_min": "tank.draw_l_per_min",
}
PRICE, LOAD, PV, OUTDOOR, GAIN, DRAW = SIGNALS


def write(tmp_path, heading, values, start="2026-01-05", every="30min", zone="UTC"):
    stamps = pd.date_range(start, periods=len(values), freq=every, tz=zone, name="time")
    pd.Series(values, stamps, name=heading).to_csv(tmp_path / "data.csv")
    return tmp_path / "data.csv"


def with_signal(key, signal, **keys):
    scenario = home({"room": room(), "tank": tank()}, **{"step": "1h", **keys})
    return drsim.load_scenario(scenario, **{key: signal})


def by_step(key, signal, **keys):
    scenario = with_signal(key, signal, **keys)
    return scenario.channels()[SIGNALS[key]].per_step(
        scenario.timeline.edges_s(0, scenario.timeline.steps)
    )


@pytest.mark.parametrize(
    ("key", "heading", "keys", "expected"),
    [
        (PRICE, "Price [EUR/MWh]", {}, 0.05),
        (PRICE, "preis_ct_kwh", {"add": 0.1}, 0.6),
        (PRICE, "x", {"unit": "€/MWh"}, 0.05),
        (LOAD, "Power (W)", {}, 0.05),
        (LOAD, "Consumption (kWh)", {}, 100),
        (LOAD, "Energy (Wh/30min)", {}, 0.1),
        (GAIN, "x", {"unit": "kW", "scale": 0.01}, 500),
        (OUTDOOR, "temp (°F)", {}, 10),
        (DRAW, "flow L/h", {}, 50 / 60),
        (DRAW, "litres", {}, 50 / 30),
    ],
)
def test_units_convert(tmp_path, key, heading, keys, expected):
    assert by_step(key, {"file": write(tmp_path, heading, [50] * 4), **keys}) == approx(
        [expected] * 2
    )


@pytest.mark.parametrize(
    ("key", "heading", "keys", "words"),
    [
        (PRICE, "price", {}, "names no unit, and 85 is unlikely per kWh; set unit"),
        (PRICE, "price (p/kWh)", {}, "its data are in GBP, but the tariff is in EUR"),
        (PRICE, "Consumption (kWh)", {}, "does not convert to per kWh"),
        (LOAD, "EUR/MWh", {}, "does not convert to kW"),
        (PV, "ghi (W/m²)", {}, "does not convert to kW"),
        (LOAD, "W", {"scale": 0.001}, "convert it twice"),
        (LOAD, "x", {"unit": "°C"}, "not a unit of this key"),
        (LOAD, "kWh", {"between": "linear"}, "would not keep the energy"),
    ],
)
def test_doubtful_unit_is_refused(tmp_path, key, heading, keys, words):
    with pytest.raises(drsim.InputError, match=words):
        with_signal(key, {"file": write(tmp_path, heading, [85] * 4), **keys})


def test_assumptions_and_filled_gaps_are_reported_and_recorded(tmp_path):
    scenario = with_signal(LOAD, {"file": write(tmp_path, "load", [1, np.nan, 3, 1, np.nan, 1])})
    with pytest.warns(drsim.DataWarning) as warned:
        record = drsim.run(scenario, "thermostat", out=tmp_path)
    assert record.data["base_load_kw"].values == approx([1.5, 2])
    unit, gap = (str(warning.message) for warning in warned)
    assert "set unit" in unit
    assert gap == "data.csv: filled 1 short gap of 30min in all, the first at 2026-01-05 00:30 UTC"
    assert drsim.load_record(tmp_path).scenario.notes == record.summary["notes"] == [unit, gap]


def test_long_gap_is_refused_only_if_the_run_needs_it(tmp_path):
    signal = {"file": write(tmp_path, "kW", [1] * 4 + [np.nan] * 5 + [1] * 3)}
    assert by_step(LOAD, signal) == approx([1, 1])
    with pytest.raises(drsim.InputError, match="from 2026-01-05 02:00 UTC to 2026-01-05 04:30 UTC"):
        by_step(LOAD, signal, duration="3h")
    assert by_step(LOAD, {**signal, "max_gap": "3h"}, duration="6h") == approx([1] * 6)


@pytest.mark.parametrize("step", ["1min", "20min", "2h"])
def test_resampling_keeps_energy_on_irregular_stamps(step):
    stamps = pd.to_datetime("2026-01-05", utc=True) + pd.to_timedelta([0, 7, 50, 61, 120], "min")
    signal = {"series": pd.Series([1, 2, 3, 4, 0], stamps), "unit": "kWh", "stamps": "changes"}
    assert by_step(LOAD, signal, step=step).mean() * 2 == approx(10)


def test_a_column_is_coarser_than_its_rows_unless_it_is_a_flow(tmp_path):
    values = [6, np.nan] * 4
    assert by_step(LOAD, {"file": write(tmp_path, "kWh", values)}) == approx([6, 6])
    with pytest.raises(drsim.InputError, match="has no value from 2026-01-05 00:30"):
        by_step(DRAW, {"file": write(tmp_path, "L/min", values), "max_gap": "0s"})


def test_meter_readings(tmp_path):
    signal = {"file": write(tmp_path, "kWh", 5000 + np.arange(13.0) ** 2)}
    with pytest.raises(drsim.InputError, match="set cumulative = true or false"):
        by_step(LOAD, signal)
    assert by_step(LOAD, {**signal, "cumulative": True}) == approx([4, 12])


def test_signals_add_up_and_are_stored(tmp_path):
    parts = [
        {"file": write(tmp_path, "EUR/MWh", [-20, -20, 50, 50])},
        daily({"01:00": 0.1, "02:00": 0}),
        0.01,
    ]
    drsim.run(with_signal(PRICE, parts), "thermostat", out=tmp_path)
    assert drsim.rerun(tmp_path).data["import_price_per_kwh"].values == approx([-0.01, 0.16])


def test_another_year_by_date_wraps_and_borrows_a_leap_day(tmp_path):
    signal = {"file": write(tmp_path, "kW", np.arange(1, 366), "2019-01-01", "D"), "align": "dates"}
    days = {"step": "24h", "duration": "3d"}
    assert by_step(LOAD, signal, start="2027-12-31", **days) == approx([365, 1, 2])
    assert by_step(LOAD, signal, start="2028-02-28", **days) == approx([59, 59, 60])


def test_another_year_by_weekday_keeps_the_local_clock(tmp_path):
    stamps = pd.date_range("2024-10-01", "2024-11-30", freq="h", tz="Europe/Lisbon")
    series = pd.Series(100.0 * stamps.day_of_week + stamps.hour, stamps)
    run = {"timezone": "Europe/Lisbon", "start": "2026-10-20", "duration": "14d"}
    clock = home(**run, step="1h").timeline.stamps(0, 14 * 24)
    found = by_step(LOAD, {"series": series, "align": "weekdays"}, **run)
    awake = clock.hour >= 3
    assert found[awake] == approx((100 * clock.day_of_week + clock.hour)[awake])
    with pytest.raises(drsim.InputError, match="no data for the time of year of 2026-01-05"):
        by_step(LOAD, {"series": series, "align": "weekdays"})


def test_profile_without_stamps_follows_the_runs_clock(tmp_path):
    (tmp_path / "draws.txt").write_text(
        "".join(f"{60 * (hour % 24 == 7)}\n" for hour in range(8760))
    )
    signal = {
        "file": tmp_path / "draws.txt",
        "start": "2019-01-01",
        "interval": "1h",
        "unit": "L/h",
    }
    signal |= {"timezone": "Europe/Berlin", "align": "weekdays"}
    flow = by_step(DRAW, signal, timezone="Europe/Lisbon", start="2026-07-15", duration="24h")
    assert list(flow) == [hour == 7 for hour in range(24)]


def overcast(tmp_path, longitude=0):
    """All of the light is diffuse, so a plane receives the share of the sky that it sees."""
    rows = [
        f"2026-01-05T{h:02}:00Z,{400 * (10 <= h < 14)},0,{400 * (10 <= h < 14)},15"
        for h in range(24)
    ]
    title = ["Latitude: 40", f"Longitude: {longitude}", "", "time,GHI,DNI,DHI,Temperature (C)"]
    (tmp_path / "sky.csv").write_text("\n".join(title + rows))
    return {"weather": tmp_path / "sky.csv", "azimuth_deg": 180}


def test_window_under_an_overcast_sky(tmp_path):
    window = {**overcast(tmp_path), "tilt_deg": 90, "window_m2": 2, "g_value": 0.5, "add": 100}
    # Half of the sky, and half of the ground with its albedo of 0.25.
    assert by_step(GAIN, window, duration="12h")[9:] == approx([100, 350, 350])


def test_array_under_an_overcast_sky(tmp_path):
    array = {**overcast(tmp_path), "tilt_deg": 0, "peak_kw": 2}
    cell_c = 15 + 400 / (25 + 6.84)
    direct_kw = 2 * 0.4 * (1 - 0.0037 * (cell_c - 25)) * 0.86
    assert by_step(PV, array, duration="12h")[9:] == approx([0, *[0.96 * direct_kw] * 2], rel=0.005)
    assert by_step(PV, {**array, "inverter_kw": 0.5}, duration="12h").max() == approx(0.5)


def test_weather_on_the_wrong_clock_is_refused(tmp_path):
    with pytest.raises(drsim.InputError, match="sunlight at night"):
        with_signal(PV, {**overcast(tmp_path, longitude=120), "tilt_deg": 0, "peak_kw": 2})


def test_published_weather():
    folder, array = shared("data/weather"), {"tilt_deg": 33, "azimuth_deg": 180, "peak_kw": 1}
    year = {"timezone": "Europe/Lisbon", "start": "2026-01-01", "duration": "365d"}
    pv_kw = by_step(PV, {"weather": folder / "lisbon.epw", **array}, **year)
    assert 1400 < pv_kw.sum() < 1700
    assert pv_kw.reshape(-1, 24).mean(axis=0).argmax() == 12
    turn = {"start": "2026-01-31T23:00"}
    assert by_step(OUTDOOR, {"file": folder / "pvgis-tmy.csv", "column": "T2m"}, **turn) == approx(
        [5.44, 4.87]
    )
    assert by_step(PV, {"weather": folder / "pvgis-tmy.csv", **array}, duration="7d").max() > 0.2
    with pytest.raises(drsim.InputError, match="no global horizontal irradiance"):
        with_signal(PV, {"weather": folder / "open-meteo-berlin-2025.csv", **array})
