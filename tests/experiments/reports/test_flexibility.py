"""Flexibility against the baseline, for a battery that follows a script."""

import json
from math import inf

import numpy as np
import pandas as pd
import pytest

import drsim
from drsim.experiments.records.imports import ImportProfile
from drsim.experiments.reports.analyses.flexibility import energy_measures

from homes import battery, daily, home

EVENT = {"from": "2026-01-05T01:00:00", "to": "2026-01-05T03:00:00"}
CONTROLLERS = """
def idle(seen):
    return {"battery": 0}

def shifting(seen):
    return {"battery": [0, -2, -1, 0.5, 1, 2][int(seen["step"])] / 2}
"""


def compared(folder, tariff, **keys):
    """Left idle it imports 1, 4, 2, 1, 1 and 0 kW, and exports 4 kW in the last hour."""
    (folder / "mine.py").write_text(CONTROLLERS)
    lossless = battery(initial_kwh=3, charge_efficiency=1, discharge_efficiency=1)
    site = {"base_load_kw": daily({"00:00": 1, "01:00": 4, "02:00": 2, "03:00": 1})}
    site["pv_kw"] = daily({"00:00": 0, "05:00": 5})
    scenario = home({"battery": lossless}, tariff=tariff, site=site, step="1h", duration="6h")
    controllers = {name: f"{folder / 'mine.py'}:{name}" for name in ("idle", "shifting")}
    return drsim.compare(scenario, controllers, bound=False, **keys)


def means(table):
    return dict(zip(table["measure"], table["mean"], strict=True))


@pytest.mark.slow
def test_each_measure_in_every_output_and_after_resuming(tmp_path):
    tariff = {"events": [{**EVENT, "baseline_kw": 3, "payment_per_kwh": 1}]}
    tariff["co2_kg_per_kwh"] = daily({"00:00": 0.5, "03:00": 0.1})
    expected = {
        "shifted_kwh": 1.5,
        "peak_cut_kw": 2,
        "event_cut_kwh": 3,
        "rebound_kwh": 1.5,
        "self_consumption_gain": 2 / 5,
        "co2_cut_kg": 3 * 0.5 - 1.5 * 0.1,
    }
    out, counts = tmp_path / "out", []
    compared(tmp_path, tariff, out=out)
    found = compared(tmp_path, tariff, out=out, seeds=[0, 1], progress=lambda *n: counts.append(n))
    assert counts[0] == (2, 4)
    assert not list(out.rglob("*.nc"))
    as_json = pd.DataFrame(json.loads(json.dumps(found.to_dict()))["tables"]["flexibility"])
    for table in (as_json, pd.read_csv(out / "tables" / "study-flexibility.csv")):
        assert means(table) == pytest.approx(expected)
        assert set(table["seeds"]) == {2}
    assert "Rebound after events (kWh)" in (out / "report.html").read_text("utf-8")


def test_restricted_import_stands_in_for_events(tmp_path):
    limit = daily({"00:00": inf, "02:00": 4.2, "03:00": inf})
    found = means(compared(tmp_path, {"import_limit_kw": limit}).tables["flexibility"])
    assert (found["event_cut_kwh"], found["rebound_kwh"]) == pytest.approx((1, 0.5))


def test_what_a_home_lacks_is_left_out(tmp_path):
    found = means(compared(tmp_path, {}).tables["flexibility"])
    assert list(found) == ["shifted_kwh", "peak_cut_kw", "self_consumption_gain"]


def test_rebound_ends_at_the_next_event_and_at_the_end_of_the_run():
    events_s = 3600 * np.array([[0, 2], [3, 4.5]])
    baseline = ImportProfile(3600, np.full(5, 4.0), events_s)
    own = ImportProfile(3600, np.array([3, 3, 9, 1, 6.0]), events_s)
    expected = {"shifted_kwh": 5, "event_cut_kwh": 2 + 3 - 1, "rebound_kwh": 5 + 1}
    assert energy_measures(baseline, own) == pytest.approx(expected)
