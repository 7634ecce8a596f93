"""JSON as price, weather and home-automation services give it."""

import json

import pandas as pd
import pytest

import drsim

from data_files import BERLIN, UTC, load_kwh, read, save, values_from

A, B, C = (f"2024-01-15T{hour}:00:00Z" for hour in (13, 14, 15))
A_S, B_S, C_S = 1705323600, 1705327200, 1705330800
FRAME = pd.DataFrame({"x": [1.5, 2]}, pd.DatetimeIndex([A, B], name="time"))


def history(name, *states):
    first, *rest = ({"state": state, "last_changed": time} for time, state in states)
    return [first | {"entity_id": name, "attributes": {"unit_of_measurement": "W"}}, *rest]


# Each holds 1.5 from 13:00 UTC on 15 January 2024, and 2 an hour later.
SHAPES = {
    "records": ([{"x": 1.5, "time_start": A, "time_end": B}, {"x": 2, "time_start": B, "time_end": C}], {}),
    "newest first": ({"count": 2, "next": None, "results": [{"valid_to": C, "valid_from": B, "x": 2}, {"valid_to": B, "valid_from": A, "x": 1.5}]}, {}),
    "milliseconds": ({"data": [{"end_timestamp": B_S * 1000, "start_timestamp": A_S * 1000, "x": 1.5, "unit": "Eur/MWh"}, {"end_timestamp": C_S * 1000, "start_timestamp": B_S * 1000, "x": 2, "unit": "Eur/MWh"}]}, {}),
    "ends": ({"forecasts": [{"x": 1.5, "period_end": B, "period": "PT60M"}, {"x": 2, "period_end": C, "period": "PT60M"}]}, {}),
    "nested values": ([{"from": A, "level": {"actual": 1.5, "index": "low"}}, {"from": B, "level": {"actual": 2, "index": "low"}}], {}),
    "numbers as text": ([{"millisUTC": f"{A_S}000", "price": "1,5"}, {"millisUTC": f"{B_S}000", "price": "2"}], {}),
    "bookkeeping": ([{"id": 7, "createdAt": B, "at": A, "x": 1.5}, {"id": 8, "createdAt": C, "at": B, "x": 2}], {}),
    "columns": ({"unix_seconds": [A_S, B_S], "price": [1.5, 2], "unit": "EUR / MWh"}, {}),
    "named columns": ({"unix_seconds": [A_S, B_S], "types": [{"name": "Wind", "data": [9, 9]}, {"name": "Solar", "data": [1.5, 2]}]}, {"column": "solar"}),
    "pairs": ({"meta_data": {"version": 1}, "series": [[A_S * 1000, 1.5], [B_S * 1000, 2]]}, {}),
    "by time": ({"result": {"watts": {"2024-01-15 14:00:00": 1.5, "2024-01-15 15:00:00": 2}}}, BERLIN),
    "by name and time": ({"header": {"time_standard": "UTC"}, "parameter": {"T2M": {"2024011513": 1.5, "2024011514": 2}, "RH": {"2024011513": 80, "2024011514": 80}}}, {"column": "T2M"}),
    "headings apart": ({"results": [{"series": [{"name": "m", "columns": ["time", "x"], "values": [[A, 1.5], [B, 2]]}]}]}, {}),
    "labelled lists": ({"included": [{"type": kind, "attributes": {"values": [{"value": x, "datetime": t} for t, x in zip((A, B), values, strict=True)]}} for kind, values in {"retail": (9, 9), "spot": (1.5, 2)}.items()]}, {"where": {"type": "spot"}}),
    "days of hours": ([{"date": "2024-01-15", "hours": [{"hour": "13:00", "x": 1.5}]}, {"date": "2024-01-15", "hours": [{"hour": "14:00", "x": 2}], "note": "late"}], UTC),
    "two lists": ({"homes": [{"today": [{"total": 1.5, "startsAt": A}, {"total": None, "startsAt": B}], "tomorrow": [{"total": 2, "startsAt": B}, {"total": None, "startsAt": C}]}]}, {"column": ["today", "tomorrow"]}),
    "hourly and daily": ({"utc_offset_seconds": 3600, "current": {"time": A, "t": 9}, "hourly": {"time": ["2024-01-15T14:00", "2024-01-15T15:00"], "t": [1.5, 2]}, "daily": {"time": ["2024-01-15", "2024-01-16"], "t_max": [9, 9]}}, {"column": "t"}),
    "sensors": ([history("sensor.a", (B, "9"), (C, "9")), history("sensor.b", (A, "1.5"), (B, "2"))], {"where": {"entity_id": "sensor.b"}}),
    "lists in records": ([{"dt": t, "main": {"x": x}, "sky": [{"id": 800, "level": 1}]} for t, x in ((A_S, 1.5), (B_S, 2))], {}),
    "places": ([{"latitude": place, "hourly": {"time": [A, B], "x": x}} for place, x in ((50.5, [9, 9]), (52.5, [1.5, 2]))], {"where": {"latitude": "52.5"}}),
    "lines": (FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"), {}),
    "fenced": (f"```json\n{json.dumps({A: 1.5, B: 2})}\n```", {}),
    "no stamps": ({"values": [1.5, 2]}, {"start": A, "interval": "1h"}),
    **{f"pandas {orient}": (FRAME.to_json(orient=orient, date_format="iso"), {}) for orient in ("columns", "index", "split", "table")},
    "pandas numbered": (FRAME.reset_index().to_json(date_format="iso"), {}),
}  # fmt: skip


@pytest.mark.parametrize(("document", "keys"), SHAPES.values(), ids=SHAPES)
def test_shapes(tmp_path, document, keys):
    assert values_from(read(tmp_path, document, **keys), "2024-01-15 13:00") == [1.5, 2]


def test_a_state_holds_until_it_changes(tmp_path):
    minutes = {"13:00": "600", "13:01": "600", "13:02": "600", "13:03": "1200", "14:00": "0"}
    states = [(f"2024-01-15T{clock}:00+00:00", state) for clock, state in minutes.items()]
    file = save(tmp_path, [history("sensor.heater", *states)])
    assert load_kwh(file, "2024-01-15T13:00", "1h") == pytest.approx([0.03 + 1.14])


def test_the_unit_beside_the_list(tmp_path):
    values = [{"date": A, "value": 1500}, {"date": B, "value": 500}]
    file = save(tmp_path, {"energy": {"timeUnit": "HOUR", "unit": "Wh", "values": values}})
    assert load_kwh(file, "2024-01-15T13:00", "2h") == [1.5, 0.5]


def test_a_key_that_repeats_with_the_clock_loses_no_value(tmp_path):
    pairs = (f'"2024-10-27 0{hour}:00": {n}' for n, hour in enumerate((0, 1, 2, 2, 3)))
    series = read(tmp_path, "{" + ",".join(pairs) + "}", **BERLIN)
    assert values_from(series, "2024-10-26 22:00") == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ('{"time": [1,\n2,]}', "not valid JSON at line 2"),
        ({"error": True, "reason": "No such place"}, "it says 'No such place'"),
        ({"time": [A, B, C], "x": [1, 2]}, "'x' has 2 values for 3 times"),
        ([{"t": A, "x": 1}, {"t": B, "x": "about 2"}], "record 2: 'about 2' is not a number"),
        (f'[{{"t": "{A}", "x": 1, "x": 2}}]', "the key 'x' twice"),
        (
            [history("sensor.a", (A, "1"), (C, "1")), history("sensor.b", (B, "2"))],
            "several series",
        ),
        ("[" * 40 + "]" * 40, "limit of 32 levels"),
        ("[" * 10**5, "limit of 32 levels"),
    ],
    ids=range(8),
)
def test_refusals(tmp_path, document, words):
    with pytest.raises(drsim.InputError, match=words):
        read(tmp_path, document)
