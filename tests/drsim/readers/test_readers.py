"""Layouts of data files, each written here as a publisher or a spreadsheet would."""

import csv
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest
from pytest import approx

import drsim

from homes import shared

UTC, BERLIN = {"timezone": "UTC"}, {"timezone": "Europe/Berlin"}


def read(tmp_path, text, **keys):
    (tmp_path / "data.csv").write_text(text.replace(" ¶ ", "\n") + "\n", "utf-8")
    return drsim.read(tmp_path / "data.csv", **keys)


def hourly(series, start):
    expected = pd.date_range(start, periods=len(series), freq="h", tz="UTC")
    assert list(series.index) == list(expected)
    return list(series)


# Each holds 1.5 from 13:00 UTC on 15 January 2024, and 2 an hour later.
LAYOUTS = {
    "iso": ("t,x ¶ 2024-01-15T13:00Z,1.5 ¶ 2024-01-15T14:00:00.000Z,2", {}),
    "negative offset": ("t,x ¶ 2024-01-15 08:00:00-05:00,1.5 ¶ 2024-01-15T09:00-05:00,2", {}),
    "newest first": ("time_utc,x ¶ 2024-01-15 14:00,2 ¶ 2024-01-15 13:00,1.5", {}),
    "no headings": ("2024-01-15 13:00 1.5 ¶ 2024-01-15 14:00 2", UTC),
    "german": ("sep=; ¶ Zeit;Wert ¶ Mo, 15.01.24 14:00 Uhr;1,5 ¶ Mo, 15.01.24 15:00 Uhr;2", BERLIN),
    "month names": ('t,x ¶ "Jan 15, 2024 1:00 PM",1.5 ¶ "Jan 15, 2024 2:00 PM",2', UTC),
    "french": ("t;x ¶ 15 janvier 2024 13h00;1,5 ¶ 15 janvier 2024 14h00;2", UTC),
    "time first": ("t,x ¶ 13:00 15/01/2024,1.5 ¶ 14:00 15/01/2024,2", UTC),
    "compact": ("ID;MESS_DATUM;x;eor ¶ 0000433;2024011513; 1.5;eor ¶ 0000433;2024011514; 2;eor", UTC),
    "unix": ("timestamp,x ¶ 1705323600000,1.5 ¶ 1705327200000,2", {}),
    "serial": ("date,x ¶ 45306.5416667,1.5 ¶ 45306.5833333,2", UTC),
    "parts": ("YEAR,MO,DY,HR,x ¶ 2024,1,15,13,1.5 ¶ 2024,1,15,14,2", {**UTC, "stamps": "start"}),
    "parts with minutes": (
        "Source,Latitude,Time Zone ¶ A,40.1,-7 ¶ Year,Month,Day,Hour,Minute,x ¶ 2024,1,15,6,0,1.5 ¶ 2024,1,15,7,0,2",
        {},
    ),
    "hour ending": ("Date,Hour Ending,x ¶ 01/15/2024,14:00,1.5 ¶ 01/15/2024,15:00,2", UTC),
    "range of hours": ("Date;Hours;x ¶ 15-01-2024;14 - 15;1,5 ¶ 15-01-2024;15 - 16;2", BERLIN),
    "range of clocks": ("t,x ¶ 2024-01-15 13:00-14:00,1.5 ¶ 2024-01-15 14:00-15:00,2", UTC),
    "inclusive ends": (
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS ¶ use,2024-01-15,13:00,13:59,1.5,kWh ¶ use,2024-01-15,14:00,14:59,2,kWh",
        UTC,
    ),
    "value first": (
        "kWh, Start, End ¶ 1.5, 2024-01-15T13:00:00+00:00, 2024-01-15T14:00:00+00:00 ¶ 2, 2024-01-15T14:00:00+00:00, 2024-01-15T15:00:00+00:00",
        {},
    ),
    "several series": (
        "HourDK;HourUTC;Area;x ¶ 2024-01-15 14:00;2024-01-15 13:00;DK1;1,5 ¶ 2024-01-15 14:00;2024-01-15 13:00;DK2;9 ¶ 2024-01-15 15:00;2024-01-15 14:00;DK1;2",
        {"where": {"Area": "dk1"}},
    ),
    "winter CET": ("Start (CET);x ¶ 15.01.2024 14:00:00;1,5 ¶ 15.01.2024 15:00:00;2", {}),
    "title, units and footer": (
        "Meter 7 ¶ From,2024-01-01 ¶  ¶ date,time,load ¶ ,,kW ¶ 1/15/2024,1:00 PM,1.5 ¶  ¶ 1/15/2024,2:00 PM,2 ¶ Total,,3.5",
        UTC,
    ),
    "zone in the title": ("# Time zone: Europe/Berlin ¶ # t,x ¶ 2024-01-15 14:00,1.5 ¶ 2024-01-15 15:00,2", {}),
    "two files joined": ("t,x ¶ 2024-01-15T13:00Z,1.5 ¶ t,x ¶ 2024-01-15T14:00Z,2", {}),
    "a second table": (
        "t,x ¶ 2024-01-15T13:00Z,1.5 ¶ 2024-01-15T14:00Z,2 ¶  ¶ day,sum ¶ 2024-01-16T00:00Z,7",
        {},
    ),
    "units in cells": ("t\tx ¶ 2024-01-15T13:00Z\t1,50 € ¶ 2024-01-15T14:00Z\t2,00 €", {}),
    "quoted lines": ('"t;x" ¶ "2024-01-15T13:00Z;1,5" ¶ "2024-01-15T14:00Z;2"', {}),
    "index column": (",t,x ¶ 0,2024-01-15T13:00Z,1.5 ¶ 1,2024-01-15T14:00Z,2", {}),
    "full width": ("t,x ¶ 2024年1月15日 13:00,\uff11.\uff15 ¶ 2024年1月15日 14:00,2", UTC),
    "part of a heading": (
        "t,Preço (€),Preço máximo ¶ 2024-01-15T13:00Z,1.5,9 ¶ 2024-01-15T14:00Z,2,9",
        {"column": "PRECO"},
    ),
    "no stamps": ("flow ¶ 1,5 ¶ 2", {**UTC, "start": "2024-01-15 13:00", "interval": "1h", "decimal": ","}),
}  # fmt: skip


@pytest.mark.parametrize(("text", "keys"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(tmp_path, text, keys):
    assert hourly(read(tmp_path, text, **keys), "2024-01-15 13:00") == [1.5, 2]


@pytest.mark.parametrize(
    ("day", "clocks", "keys"),
    [
        ("2024-10-27", "01:00 02:00 02:00 03:00", {}),
        ("2024-10-27", "02:00 02:00 03:00 04:00", {"stamps": "end"}),
        ("2024-10-27", "02:00 03:00 03:00 04:00", {"stamps": "end"}),
        ("2024-10-27", "01:00-02:00 02:00-02:00 02:00-03:00 03:00-04:00", {}),
        ("2024-03-31", "00:00 01:00 03:00 04:00", {}),
        ("2024-03-31", "01:00 02:00 04:00 05:00", {"stamps": "end"}),
        ("2024-03-31", "00:00-01:00 01:00-03:00 03:00-04:00 04:00-05:00", {}),
    ],
)
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_clock_changes(tmp_path, day, clocks, keys, order):
    rows = [f"{day},{clock},{value}" for value, clock in enumerate(clocks.split(), 1)]
    series = read(tmp_path, " ¶ ".join(["date,time,x", *rows[::order]]), **BERLIN, **keys)
    assert hourly(series, pd.Timestamp(day) - pd.Timedelta(hours=1)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("day", "hours", "start"),
    [("20241027", 25, "2024-10-26 22:00"), ("20240331", 23, "2024-03-30 23:00")],
)
@pytest.mark.parametrize("shape", ["long", "wide", "omie"])
def test_numbered_hours_on_days_of_23_and_25(tmp_path, day, hours, start, shape):
    numbers = range(1, hours + 1)
    rows, keys = ["Data;Ora;x", *(f"{day};{n};{n}" for n in numbers)], {**BERLIN, "stamps": "end"}
    if shape == "wide":
        rows = [
            "Data;" + ";".join(f"H{n}" for n in range(1, 26)),
            f"{day};" + ";".join(map(str, numbers)),
        ]
    if shape == "omie":
        date, keys = f"{day[:4]};{day[4:6]};{day[6:]}", {"column": "portugu"}
        rows = ["MARGINALPDBC;", *(f"{date};{n};{n};0.5;" for n in numbers), "*"]
    assert hourly(read(tmp_path, " ¶ ".join(rows), **keys), start) == list(numbers)


def test_short_gaps_are_filled_and_long_ones_left(tmp_path):
    values = {0: 1, 1: 1, 2: "n/a", 3: 3, 4: 3, 6: 5, 7: 5, 8: 5, 12: 0, 13: 0, 14: 0}
    rows = [f"2024-01-15T{hour:02}:00Z,{value}" for hour, value in values.items()]
    series = read(tmp_path, " ¶ ".join(rows))
    assert hourly(series[:9], "2024-01-15") == [1, 1, 2, 3, 3, 4, 5, 5, 5]
    assert "no value from 2024-01-15 09:00 UTC to 2024-01-15 12:00 UTC" in series.attrs["notes"]
    assert sum(note.startswith("filled") for note in series.attrs["notes"]) == 2


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("t,x ¶ 2024-01-15 00:00,1 ¶ 2024-01-15 01:00,2", {}, "set timezone"),
        ("utc,x ¶ 2024-01-15 00:00,1 ¶ 2024-01-15 01:00,2", BERLIN, "leave out timezone"),
        ("t (CET),x ¶ 2024-07-15 00:00,1 ¶ 2024-07-15 01:00,2", {}, "may or may not have summer"),
        ("t,x ¶ 2024-03-31 01:00,1 ¶ 2024-03-31 02:00,2", BERLIN, "line 3: .* does not exist"),
        ("t,x ¶ 05/01/2024 00:00,1 ¶ 05/01/2024 01:00,2", UTC, "set date_order"),
        ("t,x ¶ 2024-02-28 00:00,1 ¶ 2024-02-30 01:00,2", UTC, "line 3: '2024-02-30' is not a date"),
        ("t,a,b ¶ 2024-01-15T00:00Z,1,1 ¶ 2024-01-15T01:00Z,2,1", {}, "set column to one of 'a', 'b'"),
        ("t,ab,ac ¶ 2024-01-15T00:00Z,1,1 ¶ 2024-01-15T01:00Z,2,1", {"column": "a"}, "several headings"),
        ("t;x ¶ 2024-01-15T00:00Z;1,234 ¶ 2024-01-15T01:00Z;2,345", {}, "set decimal"),
        ("t,x ¶ 2024-01-15T00:00Z,1,5 ¶ 2024-01-15T01:00Z,2,5", {}, "3 fields under 2 headings"),
        ("t,x ¶ 2024-01-15T00:00Z,one ¶ 2024-01-15T01:00Z,2", {}, "line 2: 'one'"),
        ("t,x ¶ 2024-01-15T00:00Z,1 ¶ 2024-01-15T0l:00Z,2 ¶ 2024-01-15T02:00Z,3", {}, "line 3: .* not a timestamp"),
        ("t,x ¶ 2024-01-15T00:00Z,1 ¶ 2024-01-15T00:00Z,2", {}, "appears twice"),
        ("t,area,x ¶ 2024-01-15T00:00Z,A,1 ¶ 2024-01-15T00:00Z,B,2", {}, "choose one with where"),
        ("date,hour,x ¶ 2024-01-15,1,1 ¶ 2024-01-15,2,2", UTC, "count from 0 or from 1"),
        ("1 ¶ 2", {}, "set start, interval and timezone"),
        ("1 ¶  ¶ 2", {**UTC, "start": "2024-01-15", "interval": "1h"}, "line 2 is blank"),
        ('{"data": []}', {}, "holds JSON"),
        ("", {}, "found no rows"),
        ("LOCATION,X,,PRT,Y,1,38.7,-9.1,0,71 ¶ DESIGN CONDITIONS,0", {"column": "ghi"}, "not a whole EPW"),
    ],
    ids=range(20),
)  # fmt: skip
def test_doubtful_file_is_refused(tmp_path, text, keys, words):
    with pytest.raises(drsim.InputError, match=rf"data\.csv: .*{words}"):
        read(tmp_path, text, **keys)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Readings")
    rows = [
        [datetime(2024, 1, 15), time(12, 59, 59, 997000), 1.234],
        [datetime(2024, 1, 15), time(14), 2],
    ]
    for row in (["Meter"], [], ["Date", "Time", "kW"], *rows):
        sheet.append(row)
    book.save(tmp_path / "one.xlsx")
    assert hourly(drsim.read(tmp_path / "one.xlsx", **UTC), "2024-01-15 13:00") == [1.234, 2]
    book.copy_worksheet(sheet)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(drsim.InputError, match="set sheet to one of 'Readings', 'Readings Copy'"):
        drsim.read(tmp_path / "two.xlsx", **UTC)


def test_large_files_are_refused_by_their_size_alone(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(257 * 10**6)
    with pytest.raises(drsim.InputError, match="limit of 256 MB"):
        drsim.read(tmp_path / "large.csv")
    with (
        zipfile.ZipFile(
            tmp_path / "small.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as book,
        book.open("xl/sheet.xml", "w") as part,
    ):
        for _ in range(257):
            part.write(bytes(10**6))
    with pytest.raises(drsim.InputError, match="unpacks to 257 MB"):
        drsim.read(tmp_path / "small.xlsx")


def test_nuls_that_a_logger_left(tmp_path):
    text = "t,x ¶ 2024-01-15T13:00Z,1.5\0 ¶ 2024-01-15T14:00Z,2"
    assert hourly(read(tmp_path, text), "2024-01-15 13:00") == [1.5, 2]


@pytest.mark.parametrize("marks", [",.", ";,"])
def test_tmy3_hours_are_ends_on_standard_time(tmp_path, marks):
    text = "1,X,NC,-5.0,36.1,-79.9,273 ¶ Date (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C)"
    text += " ¶ 02/28/1988,23:00,1.5 ¶ 02/28/1988,24:00,2"
    series = read(tmp_path, text.translate(str.maketrans(",.", marks)), column="temp_air")
    assert hourly(series, "1988-02-29 03:00") == [1.5, 2]
    assert read(tmp_path, text.replace("02/28", "02/01")).index[0].month == 2


@pytest.mark.slow
def test_published_files(cli):
    folder = shared("data")
    expected = pd.read_csv(folder / "expected.csv", dtype=str, keep_default_na=False)
    for (file, *keys), rows in expected.groupby(["file", "column", "timezone", "stamps"]):
        named = zip(("--column", "--timezone", "--stamps"), keys, strict=True)
        ended = cli("read", folder / file, *(part for pair in named if pair[1] for part in pair))
        printed = {
            pd.Timestamp(r["time"]): r["value"] for r in csv.DictReader(ended.out.splitlines())
        }
        found = [float(printed[pd.Timestamp(time)]) for time in rows["time"]]
        assert found == list(rows["value"].astype(float)), file


def test_published_hot_water_keeps_its_daily_volume():
    folder = shared("data/hot-water")
    keys = {"start": "2019-01-01", "interval": "15min", **UTC}
    assert drsim.read(folder / "dhwcalc-200l-15min.txt", **keys).mean() * 24 == approx(
        200, rel=0.01
    )
    keys = {"column": "water heating", "date_order": "mdy", **UTC}
    assert drsim.read(folder / "uef-medium-1min.csv", **keys).sum() / 2 == approx(208.2, abs=0.05)
