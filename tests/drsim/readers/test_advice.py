"""Each message is followed to the letter, until the file reads."""

import io
import re
import shlex
import tomllib
import zipfile
from pathlib import Path

import pytest

import drsim

from data_files import BERLIN, UTC, load_kwh, rows, save

FILES = Path(__file__).parent / "files"
HOURS = rows("2024-01-15", 8, "h", "%FT%RZ")


def advised(message):
    """The keys that a message tells its reader to set, with the first value that it offers."""
    if found := re.search(r"leave out (\w+)", message):
        return {found[1]: None}
    if found := re.search(r"(where = \{.*\})", message):
        return tomllib.loads(found[1])
    for offer in (r"set (\w+) to one of", r"(\w+) = '.*' matches .*; choose from"):
        if found := re.search(rf"{offer} (?:'([^']*)'|(\d+))", message):
            return {found[1]: found[2] or found[3]}
    if found := re.search(r'(?:set|with) (\w+ = (?:"[^"]*"|\w+))', message):
        return tomllib.loads(found[1])
    if "set start, interval and timezone" in message:
        return {"start": "2024-01-15", "interval": "1h", **UTC}
    pytest.fail(f"no advice in: {message}")


def follow(attempt, keys):
    for followed in range(6):
        try:
            result = attempt(**keys)
        except drsim.InputError as error:
            keys = {k: v for k, v in (keys | advised(str(error))).items() if v is not None}
        else:
            assert followed, "the file needed no advice"
            return result
    pytest.fail(f"the advice leads nowhere: {keys}")


def archive():
    with zipfile.ZipFile(inner := io.BytesIO(), "w") as zipped:
        for name in ("a.csv", "old/a.csv"):
            zipped.writestr(name, "\n".join(HOURS))
    with zipfile.ZipFile(outer := io.BytesIO(), "w") as zipped:
        for name in ("2023.zip", "2024.zip"):
            zipped.writestr(name, inner.getvalue())
    return outer.getvalue()


def labelled(heading, *labels):
    return [
        f"t,x,{heading}",
        *(f"{row}{n},{label}" for row in HOURS for n, label in enumerate(labels)),
    ]


def local(first, count):
    return rows(first, count, "h")


CASES = {
    "zone, order and mark": (["t;x", "05/01/2024 00:00;1,234", "05/01/2024 01:00;2,345"], {}),
    "the wrong zone": (["t (UTC),x", *local("2024-01-15", 3)], BERLIN),
    "the wrong order": (["t,x", "15/01/2024 00:00,1", "15/01/2024 01:00,2"], {"date_order": "mdy"}),
    "summer or not": (["t (CET),x", *local("2024-07-15", 3)], {}),
    "no summer time": (["t,x", *local("2024-03-10", 6)], {"timezone": "America/Denver"}),
    "starts or ends": (["t,x", *rows("2024-01-15 00:15", 9)], UTC),
    "counted hours": (["date,hour,x", "2024-01-15,1,1", "2024-01-15,2,2"], UTC),
    "a wrong column": (["t,a,b", *(f"{row},5" for row in HOURS)], {"column": "c"}),
    "headings alike": (["t,Use,USE", *(f"{row},5" for row in HOURS)], {}),
    "no headings": ([f"{row},5" for row in HOURS], {}),
    "a wrong time": (["t,x", *HOURS], {"time_column": "when"}),
    "one label": (labelled("area", "DK1", "DK2"), {}),
    "an odd label": (labelled('"a.b ""c"""', "é=1\\", ""), {}),
    "two labels": (labelled("status,area,kind", "ok,A,in", "ok,A,out", "ok,B,in", "ok,B,out"), {}),
    "a numbered label": (labelled("home", 1, 2, 3), {"column": "x"}),
    "labels of one name": (labelled("n,n", "p,a", "p,b"), {}),
    "overlap": (["t,a,b", *(f"{row},5" for row in HOURS)], {"column": ["a", "b"]}),
    "tables without titles": (["t,x", *HOURS, *(f"{row}0" for row in HOURS)], {}),
    "too high a table": (["t,x", *HOURS], {"table": 2}),
    "no stamps": (["a,b", "1.5,2.5", "3.5,4.5"], {}),
    "no years": (["t,x", "01/15 01:00,1", "01/15 02:00,2"], {}),
    "lists in JSON": ({k: [row.split(",") for row in HOURS] for k in ("hourly", "daily")}, {}),
    "a bare list in JSON": ({"values": [1, 2, 3]}, {}),
    "JSON that starts again": ([row.split(",") for row in (*HOURS, *(f"{r}0" for r in HOURS))], {}),
    "archives": (archive(), {}),
    **{
        name: ((FILES / name).read_bytes(), {})
        for name in ("fluvius-day-night.csv", "same-heading-twice.csv", "three-blocks.csv")
    },
    "a wrong sheet": ((FILES / "meter.xls").read_bytes(), {"sheet": "Data"}),
}


@pytest.mark.parametrize(("content", "keys"), CASES.values(), ids=CASES)
def test_advice_leads_to_a_series(tmp_path, content, keys):
    series = follow(lambda **keys: drsim.read(save(tmp_path, content), **keys), keys)
    assert len(series) > 1


@pytest.mark.parametrize(
    ("heading", "values", "expected"),
    [
        ("Consumption", [1, 2, 1, 2, 1, 2, 1, 2], [3, 3, 3]),
        ("kWh", range(900, 908), [2, 2, 2]),
        ("kW", [1, "", "", "", "", "", 1, 1], [1, 1, 1]),
    ],
)
def test_advice_leads_to_a_scenario(tmp_path, heading, values, expected):
    stamps = (row[:16] for row in rows("2024-01-15", 8, "30min"))
    file = save(tmp_path, [f"t,{heading}", *map("{},{}".format, stamps, values)])
    assert follow(lambda **keys: load_kwh(file, "2024-01-15", "3h", **keys), UTC) == expected


def test_the_command_spells_its_own_flags(cli):
    command = "read", FILES / "fluvius-day-night.csv", "--timezone", "Europe/Brussels"
    flags = shlex.split(cli(*command).err.partition("or here ")[2])
    assert flags == ["--where", "Register=Offtake Night", "--where", "Register=Offtake Day"]
    assert len(cli(*command, *flags).out.splitlines()) == 1 + 28
