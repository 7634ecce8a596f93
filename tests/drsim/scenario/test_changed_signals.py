"""A key inside a signal changes alike in a file and in a scenario that is already loaded."""

import pandas as pd
import pytest
from pytest import approx

import drsim

TOML = """
timezone = "UTC"
start = 2026-06-10T00:00:00
duration = "24h"
step = "1h"
[tariff]
import_price_per_kwh = { daily = { "00:00" = 0.2 }, scale = 2 }
import_limit_kw = { daily = { "00:00" = 10 }, scale = 2 }
[site]
base_load_kw = { file = "data.csv", column = "load (kW)", scale = 2, at_least = 0 }
[site.pv_kw]
weather = "data.csv"
peak_kw = 4
tilt_deg = 30
azimuth_deg = 180
latitude = 50
longitude = 0
"""


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    stamps = pd.date_range("2026-06-09", periods=72, freq="h", tz="UTC", name="time")
    sun = 500.0 * stamps.hour.isin(range(9, 15))
    columns = {"load (kW)": 0.5, "ghi": sun, "temp_air": 15}
    pd.DataFrame(columns, stamps).to_csv(tmp_path / "data.csv")
    (tmp_path / "home.toml").write_text(TOML)
    monkeypatch.chdir(tmp_path)
    scenario = drsim.load_scenario("home.toml")
    monkeypatch.chdir(tmp_path.parent)
    return scenario


def first_step(scenario):
    return drsim.run(scenario, "thermostat").data.isel(time=0)


def test_pv_is_in_proportion_to_its_peak(loaded):
    larger = drsim.load_scenario(loaded, **{"site.pv_kw.peak_kw": 10})
    before, after = (drsim.run(each, "thermostat").summary["pv_kwh"] for each in (loaded, larger))
    assert before > 5 and after == approx(2.5 * before)


def test_scale_replaces_the_files_own_after_any_other_change(loaded):
    keys = "site.base_load_kw", "tariff.import_price_per_kwh", "tariff.import_limit_kw"
    changed = drsim.load_scenario(loaded, name="other")
    for key in keys:
        changed = drsim.load_scenario(changed, **{f"{key}.scale": 3})
    data = first_step(changed)
    assert [data[key.partition(".")[2]] for key in keys] == approx([1.5, 0.6, 30])


def test_street_changes_its_homes_and_its_feeder(loaded):
    feeder = {"import_limit_kw": {"daily": {"00:00": 10}, "scale": 2}}
    street = drsim.Street(homes=[{"scenario": loaded}], feeder=feeder)
    changes = {"site.base_load_kw.scale": 3, "feeder.import_limit_kw.scale": 3}
    data = first_step(drsim.load_scenario(street, **changes))
    assert (data["feeder_kw"], data["feeder_import_limit_kw"]) == approx((1.5, 30))


def test_stored_scenario_says_that_it_has_only_the_data(loaded, tmp_path):
    drsim.run(loaded, "thermostat", out=tmp_path)
    with pytest.raises(drsim.InputError, match=r"site.pv_kw: holds only data"):
        drsim.load_scenario(drsim.load_record(tmp_path).scenario, **{"site.pv_kw.peak_kw": 10})
