"""The files in files/, which have publishers' layouts and made-up values."""

import gzip
import zipfile
from pathlib import Path

import pytest
from pytest import approx

import drsim

from data_files import UTC, load_kwh, values_from

FILES = Path(__file__).parent / "files"
LISBON, BRUSSELS = {"timezone": "Europe/Lisbon"}, {"timezone": "Europe/Brussels"}
VALUES = {
    "ends-2359.csv": ({"column": "preco_pt", **LISBON}, "2024-01-13 01:00", 41),
    "e-redes-part-day.xlsx": (LISBON, "2023-12-01 00:00", 0.1),
    "nem12.csv": ({}, "2023-10-18 14:00", 0.29),
    "nsrdb.csv": ({"column": "GHI"}, "2023-06-20 13:00", 60),
    "entsoe.xml": ({}, "2024-10-07 23:00", 58.25),
    "open-meteo.json": ({}, "2023-01-01 02:00", 4.8),
    "meter.xls": (UTC, "2024-01-05 21:00", 1.234),
    "three-blocks.csv": ({"table": 2, **UTC}, "2025-10-19 01:00", 0.8),
}
NEW_YORK = {"timezone": "America/New_York"}
# These state something outside their values: a zone, ends, a spare hour or a unit.
STATED = {
    "hours-counted-to-25.json": ({"column": "PCB", "timezone": "Europe/Madrid"}, "2024-10-27 10:00", 112.5),
    "local-and-gmt-ends.csv": ({"column": "LMP", "timezone": "America/Chicago"}, "2024-01-15 12:00", 21.25),
    "utc-inside-a-heading.json": ({"column": "CO2Emission", "timezone": "Europe/Copenhagen"}, "2024-07-15 10:00", 60),
    "spare-hour-column.csv": ({"column": "value", "date_order": "mdy", **NEW_YORK}, "2024-11-03 06:00", 250.5),
    "tenths-of-a-degree.txt": ({"column": "T", **UTC}, "2024-01-15 12:00", 2.5),
    "green-button.xml": ({}, "2024-01-15 07:00", 420),
    "test-reference-year.dat": ({"column": "B"}, "2001-01-02 11:00", 90),
    "days-as-columns.csv": (NEW_YORK, "2024-01-14 16:00", 212),
}  # fmt: skip


@pytest.mark.parametrize("name", STATED)
def test_what_a_file_states_is_used(name):
    keys, time, value = STATED[name]
    series = drsim.read(FILES / name, **keys)
    assert series[f"{time}Z"] == value
    assert series.index.diff()[1:].nunique() == 1
    assert not any(note.startswith("filled") for note in series.attrs["notes"])


@pytest.mark.parametrize("packing", ["plain", "gz", "zip"])
@pytest.mark.parametrize("name", VALUES)
def test_values(tmp_path, name, packing):
    (keys, time, value), file = VALUES[name], FILES / name
    if packing == "gz":
        (file := tmp_path / "data.gz").write_bytes(gzip.compress((FILES / name).read_bytes()))
    if packing == "zip":
        with zipfile.ZipFile(file := tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(FILES / name, f"export/{name}")
            archive.writestr(f"__MACOSX/export/._{name}", "")
            archive.writestr("README.txt", "Made-up values")
    assert drsim.read(file, **keys)[f"{time}Z"] == value


def test_a_day_that_closes_with_2359_is_whole():
    series = drsim.read(FILES / "ends-2359.csv", column="preco_pt", **LISBON)
    assert len(values_from(series, "2024-01-13", "15min")) == 2 * 96


def test_energy_per_half_hour():
    assert sum(load_kwh(FILES / "kwh-per-half-hour.csv", "2012-12-25", "24h", **UTC)) == approx(12)


@pytest.mark.parametrize(
    ("name", "keys", "unit"),
    [
        ("nsrdb.csv", {"column": "GHI"}, "in w/m2"),
        ("nsrdb.csv", {"column": "Temperature"}, "in c"),
        ("open-meteo.json", {}, "in °C"),
        ("meter.xls", UTC, "in kWh"),
    ],
)
def test_units_outside_the_heading(name, keys, unit):
    assert any(note.endswith(unit) for note in drsim.read(FILES / name, **keys).attrs["notes"])


def test_day_and_night_registers(cli):
    file, both = FILES / "fluvius-day-night.csv", ["Offtake Day", "Offtake Night"]
    flags = [part for name in both for part in ("--where", f"Register={name}")]
    printed = cli("read", file, "--timezone", "Europe/Brussels", *flags).out.splitlines()[1:]
    assert len(printed) == 28
    assert sum(float(line.split(",")[1]) for line in printed) == approx(3.196)
    hours = load_kwh(file, "2023-10-24T02:00", "7h", where={"Register": both}, **BRUSSELS)
    assert sum(hours) == approx(3.196)


def test_the_same_heading_twice():
    file, keys = FILES / "same-heading-twice.csv", {"date_order": "mdy", **UTC}
    for column in ({}, {"column": "Usage"}):
        with pytest.raises(drsim.InputError, match=r"3 \(headed 'Usage'\), 6 \(headed 'Usage'\)"):
            drsim.read(file, **keys, **column)
    assert load_kwh(file, "2025-03-09", "1h", column=6, **keys) == approx(
        [0.3 + 0.33 + 0.36 + 0.39]
    )
    assert load_kwh(file, "2025-03-09", "1h", column=3, **keys) == approx([1.2])


def test_three_tables():
    with pytest.raises(drsim.InputError, match=r"holds 3 tables .* set table = 1"):
        drsim.read(FILES / "three-blocks.csv", **UTC)
    firsts = [
        load_kwh(FILES / "three-blocks.csv", "2025-10-19", "1h", table=n, **UTC) for n in (1, 2, 3)
    ]
    assert firsts == [[0], [0.5], [1]]
