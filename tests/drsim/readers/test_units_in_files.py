"""Wherever a file names its unit, half-hours of 1 and 3 make the same energy."""

import numpy as np
import pytest
from pytest import approx

import drsim

from data_files import UTC, load_kwh, read, rows, save, with_load
from homes import home, room

ROWS = rows("2024-01-15", 6, "30min")
HEADINGS = {
    "KWH/hh (per half hour)": 4,
    "Usage (Real energy in kilowatt-hours)": 4,
    "Verbrauch in Kilowattstunden": 4,
    "kW·h": 4,
    "kW-hr": 4,
    "Use (K Wh)": 4,
    "usagekWh": 4,
    "kWhImport": 4,
    "Heat pump kWh (5 kW)": 4,
    "Energy (Wh per period)": 0.004,
    "watt_hours": 0.004,
    "Energy [MJ]": 4 / 3.6,
    "kWh/h": 2,
    "kWh/day": 2 / 24,
    "Watts": 0.002,
    "mW": 2e-6,
    "MW": 2000,
}


def first_hour(tmp_path, lines, **keys):
    return load_kwh(save(tmp_path, lines), "2024-01-15", "1h", **UTC, **keys)[0]


@pytest.mark.parametrize("heading", HEADINGS)
def test_in_a_heading(tmp_path, heading):
    assert first_hour(tmp_path, [f"t,{heading}", *ROWS]) == approx(HEADINGS[heading])


@pytest.mark.parametrize(
    "title",
    [
        ["Unit: kWh"],
        ["Meter,Kind,Unité,Step", "7,load,kWh,"],
        ["Site,Sun Units,Reading Units", "A,W/m2,kWh"],
        ["All values in kWh"],
        ["# Units: sun in W/m2, reading in kWh, wind in m/s"],
        ["Contracted power (kW),6.9", "Array of 4 kW", "Import [kWh]"],
        ["Sun   on the roof (W/m2)", "Reading   at the meter (kWh)"],
    ],
)
def test_above_the_headings(tmp_path, title):
    assert first_hour(tmp_path, [*title, "", "t,Reading", *ROWS]) == approx(4)


def test_another_numbers_unit_is_not_taken(tmp_path):
    file = save(tmp_path, ["Contracted power (W): 6900", "", "t,x", *ROWS])
    assert "names no unit" in with_load(file, "2024-01-15", "1h", **UTC).notes[0]


def test_a_title_over_several_columns_is_to_be_confirmed(tmp_path):
    file = save(tmp_path, ["Report in Wh", "", "t,a,b", *(f"{row},5" for row in ROWS)])
    keys = {"column": "a", **UTC}
    assert load_kwh(file, "2024-01-15", "1h", **keys) == approx([0.004])
    assert "from the title" in with_load(file, "2024-01-15", "1h", **keys).notes[0]
    assert not with_load(file, "2024-01-15", "1h", unit="kW", **keys).notes


def test_in_the_column_beside_it(tmp_path):
    lines = ["t,a,Unit,b,Unit", *(f"{row},kW,500,Wh" for row in ROWS)]
    assert first_hour(tmp_path, lines, column="a") == approx(2)
    assert first_hour(tmp_path, lines, column="b") == approx(1)


def test_in_a_column_of_labels(tmp_path):
    lines = ["t,Read value,Read type", *(f"{row},Active import (kWh)" for row in ROWS)]
    assert first_hour(tmp_path, lines) == approx(4)


@pytest.mark.parametrize(
    ("top", "heading"),
    [
        (["# T : Temperatuur (in 0.1 graden Celsius) op 1.50 m hoogte", "# U : in %"], "T"),
        (["T = air temperature in tenths of a degree Celsius"], "T"),
        (["Legende: U = Feuchte in %, T = Temperatur in Zehntel Grad Celsius"], "T"),
        (["T : température sous abri (en 1/10 °C)"], "T"),
        (["T: temperatura en décimas de grado C"], "T"),
        (["T: Lufttemperatur [0,1 °C]"], "T"),
        (["T,air temperature,0.1 °C"], "T"),
        (["T: in 0.1 °C"], "T (°C)"),
        (["Temperatures are in tenths of degrees C"], "Temp"),
        (["t: hour of the day", "T: temperature (in 0.1 °C)"], "T"),
        ([], "T (0.1 °C)"),
        ([], "T [°C x 10]"),
        ([], "T 0.1 °C"),
        (["T: temperature (degrees C, tenths)"], "T"),
    ],
)
def test_tenths_of_a_degree(tmp_path, top, heading):
    file = save(tmp_path, [*top, "", f"time,{heading},U", *(f"{row}5,80" for row in ROWS)])
    keys = {"column": heading, **UTC}
    assert list(drsim.read(file, **keys))[:2] == [1.5, 3.5]
    scenario = home(
        {"room": room()}, site={"outdoor_c": {"file": file, **keys}}, start="2024-01-15"
    )
    assert scenario.channels()["room.ambient_c"].per_step(np.array([0, 1800])) == approx([1.5])


@pytest.mark.parametrize(
    "legend",
    [
        "T: in °C, resolution 0.1 °C",
        "T: at 0.1 m above the ground (°C)",
        "U: in 0.1 °C",
        "T: decimal °C",
        "T: above 0.1 °C",
    ],
)
def test_a_tenth_that_is_not_its_unit(tmp_path, legend):
    lines = [legend, "", "time,T,U", *(f"{row},80" for row in ROWS)]
    assert read(tmp_path, lines, column="T", **UTC).iloc[0] == 1


@pytest.mark.parametrize("keys", [{}, {"scale": 0.1}, {"unit": "kW"}, {"unit": "kW", "scale": 0.1}])
def test_tenths_are_converted_once(tmp_path, keys):
    assert first_hour(tmp_path, ["# x : power (in 0.1 kW)", "t,x", *ROWS], **keys) == approx(0.2)


@pytest.mark.parametrize("below", ["x: energy in Wh", "# x = use (Wh)", "All values in Wh"])
def test_below_the_table(tmp_path, below):
    assert first_hour(tmp_path, ["t,x", *ROWS, "", below]) == approx(0.004)


@pytest.mark.parametrize(
    "around",
    [
        {"units": {"x": "0.1 kWh"}},
        {"legend": {"x": "energy in 0.1 kWh"}},
        {"parameters": {"x": {"description": "energy in tenths of a kWh"}}},
        {"fields": [{"name": "t", "unit": "ISO 8601"}, {"name": "x", "unit": "0.1 kWh"}]},
    ],
)
def test_in_a_legend_in_json(tmp_path, around):
    records = [dict(zip("tx", row.split(","), strict=True)) for row in ROWS]
    assert first_hour(tmp_path, {**around, "data": records}) == approx(0.4)


@pytest.mark.parametrize("top", ["Use: at the meter, in Wh", "Unit: Wh", "All values in Wh"])
def test_two_units_that_disagree(tmp_path, top):
    lines = [top, "", "t,Use (kWh)", *ROWS]
    with pytest.raises(
        drsim.InputError, match=r"'Use \(kWh\)' by the table, but in 'Wh'.*set unit"
    ):
        read(tmp_path, lines, **UTC)
    assert first_hour(tmp_path, lines, unit="Wh") == approx(0.004)


def test_other_factors(tmp_path):
    assert first_hour(tmp_path, ["x: energy in 10 Wh", "t,x", *ROWS]) == approx(0.04)
    file = save(tmp_path, ["Multiplier: 40", "", "t,kWh", *ROWS])
    assert (
        "multiplier = 40, which is not applied"
        in with_load(file, "2024-01-15", "1h", **UTC).notes[0]
    )


def test_tenths_with_decimals_may_be_converted_already(tmp_path):
    lines = ["x: in 0.1 kW", "t,x", *(f"{row}.5" for row in ROWS)]
    with pytest.raises(drsim.InputError, match='have decimals; set unit = "kW"'):
        first_hour(tmp_path, lines)
    assert first_hour(tmp_path, lines, unit="kW") == approx(2.5)


def test_of_the_rows_that_are_chosen(tmp_path):
    lines = ["t,x,kind,unit", *(f"{row},{k}" for row in ROWS for k in ("peak,kW", "use,kWh"))]
    assert first_hour(tmp_path, lines, where={"kind": "use"}) == approx(4)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["t,Consumption", *ROWS], "may be energy by interval or power"),
        (["t,kW/h", *ROWS], "may be energy by interval or power"),
        (["t,kVArh", *ROWS], "does not convert"),
        (["t,x (kW),unit", *(f"{row},kWh" for row in ROWS)], "has rows in kWh"),
        (["t,x,unit", f"{ROWS[0]},kWh", f"{ROWS[1]},Wh"], "rows are in kWh and in Wh"),
        (["t,kWh", *(f"{r[:16]},{9000 + n // 5}" for n, r in enumerate(ROWS))], "running total"),
    ],
)
def test_doubt_is_refused(tmp_path, lines, words):
    with pytest.raises(drsim.InputError, match=words):
        first_hour(tmp_path, lines)


def test_a_daily_total_is_questioned(tmp_path):
    totals = [f"{row[:16]},{n % 24}" for n, row in enumerate(rows("2024-01-15", 48, "h"))]
    scenario = with_load(save(tmp_path, ["t,kWh", *totals]), "2024-01-15", "1h", **UTC)
    assert "rise and restart" in scenario.notes[0]


def test_a_series_that_was_read_as_energy_is_not_silently_power(tmp_path):
    series = drsim.read(save(tmp_path, ["Unit: kWh", "", "t,x", *ROWS]), **UTC)
    scenario = home({}, start="2024-01-15", site={"base_load_kw": series})
    assert scenario.notes == ["the Series: it is named 'x kWh', but is taken in kW; set unit"]
