import pytest
from pytest import approx

import drsim

from homes import home, scripted


def load_kw(tmp_path, text, **keys):
    (tmp_path / "load.csv").write_text(text, "utf-8")
    signal = {"file": tmp_path / "load.csv", **keys}
    scenario = home(site={"base_load_kw": signal}, step="1h")
    return scripted(scenario).data["base_load_kw"].values


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,load\n2026-01-05T00:00Z,1.5\n2026-01-05T01:00Z,2\n", {}),
        ("time,load\n2026-01-05T00:00Z,\uff11.\uff15\n2026-01-05T01:00Z,2\n", {}),
        ("time_utc,load_w\n2026-01-05 01:00,2000\n2026-01-05 00:00,1500\n", {}),
        ("time,a,b\n2026-01-05T01:00+01:00,0,1.5\n2026-01-05T02:00+01:00,0,2\n", {"column": "B"}),
        ("Zeit;kW\n05.01.2026 01:00;1,5\n05.01.2026 02:00;2\n", {"timezone": "Europe/Berlin"}),
        ("time,kWh\n2026-01-05T01:00Z,1.5\n2026-01-05T02:00Z,2\n", {"stamps": "end"}),
        ("time,x\n2026-01-05T00:00Z,1\n2026-01-05T01:00Z,2\n", {"scale": 0.5, "add": 1}),
        (
            "Meter 7\n\ndate,time,kW\n1/5/2026,12:00 AM,1.5\n1/5/2026,1:00 AM,2\nTotal,,3.5\n",
            {"timezone": "UTC", "date_order": "mdy"},
        ),
    ],
)
def test_spellings_of_one_file(tmp_path, text, keys):
    assert load_kw(tmp_path, text, **keys) == approx([1.5, 2])


def test_energy_per_interval_becomes_power(tmp_path):
    rows = "".join(f"2026-01-05T0{k // 2}:{k % 2 * 3}0Z,{250 * (k + 1)}\n" for k in range(4))
    assert load_kw(tmp_path, "time,use\n" + rows, unit="Wh") == approx([0.75, 1.75])


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("time,x\n2026-01-05 00:00,1\n2026-01-05 01:00,2\n", {}, "does not say its time zone"),
        ("time,x\n05/01/2026 00:00Z,1\n05/01/2026 01:00Z,2\n", {}, "set date_order"),
        ("time,a,b\n2026-01-05T00:00Z,1,1\n2026-01-05T01:00Z,2,1\n", {}, "set column"),
        ("time,x\n2026-01-05T00:00Z,1\n2026-01-05T01:00Z,two\n", {}, "line 3: 'two'"),
        ("time,x\n2026-01-05T00:00Z,1\n2026-01-05T01:00Z,\n", {}, "no value from 2026-01-05 01:00"),
        ("time,x\n2026-01-05T00:00Z,1\n2026-01-05T00:00Z,2\n", {}, "appears twice"),
        ("time,x\n2026-01-05T00:00Z,1\n2026-01-05T00:30Z,2\n", {}, "but the run needs"),
        (
            "time,W\n2026-01-05T00:00Z,1\n2026-01-05T01:00Z,2\n",
            {"scale": 0.001},
            "convert it twice",
        ),
        ("time,x\n2026-01-05T00:00Z,1\n2026-01-05T01:00Z,2\n", {"unit": "°C"}, "not a unit of"),
        ("time,x\n2026-01-05T00:00Z,one\n2026-01-05T01:00Z,2\n", {}, "line 2: 'one'"),
        ("", {}, "found no row"),
    ],
)
def test_doubtful_file_is_refused(tmp_path, text, keys, words):
    with pytest.raises(drsim.InputError, match=rf"site\.base_load_kw.*{words}"):
        load_kw(tmp_path, text, **keys)
