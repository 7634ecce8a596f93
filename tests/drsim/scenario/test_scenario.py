import pickle
import re

import pandas as pd
import pytest
from pytest import approx

import drsim

from homes import EVENING, daily, home, scripted, shared

HOURS = pd.date_range("2026-01-05", periods=2, freq="h", tz="UTC")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("devices.room.initial", 3, "devices.room.initial: unknown key; did you mean 'initial_c'?"),
        ("devices.room.kind", "rooom", "devices.room.kind = 'rooom': unknown kind; did you mean"),
        ("devices.room.loss_w_per_k", -1, "devices.room.loss_w_per_k = -1: must be greater"),
        ("devices.room.loss_w_per_k", True, "devices.room.loss_w_per_k = True: must be a number"),
        ("devices.room.initial_c", float("nan"), "devices.room.initial_c = nan: must be a finite"),
        ("devices.room.initial_c", None, "devices.room.initial_c: missing; add it"),
        (
            "devices.room.min_c",
            25.5,
            "devices.room: min_c is 0.5 K above max_c at 2026-07-15 07:00",
        ),
        ("devices.room.cooling", None, "room.control: has no effect without heating or cooling"),
        (
            "devices.room.cooling.cop_per_k",
            0.5,
            "devices.room.cooling.cop_per_k = 0.5: gives a COP",
        ),
        ("devices.water_heater.tap_c", 10, "tap_c = 10.0: must be above inlet_c"),
        ("devices.dryer.window", ["17:00", "17:30"], "lasts 30min, but the cycle takes 1h; widen"),
        ("devices.dryer.window", ["17:05", "18:10"], "no step of 15min near 2026-07-15 17:15"),
        ("site.pv_kw", -1, "site.pv_kw = -1: must be at least 0 kW; check its sign"),
        ("site.outdoor_c", 295, "site.outdoor_c = 295: must lie from -100 to 200 °C"),
        ("site.pv_kw", daily({"25:00": 1}), "site.pv_kw.daily = '25:00': not a clock time"),
        ("tariff.power_levels_kw", [2, 1], "tariff.power_levels_kw = [2.0, 1.0]: must rise"),
        ("step", "7min", "step = '7min': does not divide the duration of 36h"),
        ("step", 15, "step = 15: not a duration; write it with a unit"),
        ("duration", "100000d", "a run may have 6,000,000"),
        ("timezone", "Europe/Lisboa", "did you mean 'Europe/Lisbon'?"),
        ("format", 2, "format = 2: this drsim reads format 1"),
        ("site.pv_kw", pd.Series(1.0, HOURS), "site.pv_kw: the Series covers 2026-01-05 00:00"),
        ("site.pv_kw", pd.Series(1.0, HOURS.tz_localize(None)), "has no time zone"),
    ],
    ids=lambda part: part if isinstance(part, str) and " " not in part else "",
)
def test_bad_value_gets_one_message(key, value, message):
    with pytest.raises(drsim.InputError, match=re.escape(message)) as caught:
        drsim.load_scenario("reference", **{key: value})
    assert "\n" not in str(caught.value)


def test_ten_years_of_minutes_are_allowed():
    assert home(duration="3660d", step="1min").timeline.steps == 3660 * 1440


def test_builtin_is_the_reference_household():
    assert drsim.load_scenario(shared("reference/household.toml")) == drsim.load_scenario()


def test_scenario_is_immutable_and_copies():
    scenario = drsim.load_scenario()
    with pytest.raises(ValueError, match="frozen"):
        scenario.devices["room"].initial_c = 0
    with pytest.raises(TypeError, match="immutable"):
        del scenario.devices["room"]
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    assert drsim.Scenario(**scenario.to_dict()) == scenario


def test_scenario_from_objects():
    scenario = drsim.Scenario(
        timezone="Europe/Lisbon",
        start="2026-01-05",
        duration="2h",
        tariff=drsim.Tariff(import_price_per_kwh=pd.Series([0.1, 0.3], HOURS)),
        site=drsim.Site(base_load_kw=1),
        devices={"dryer": drsim.Cycle(stage="1h", stages_kw=[2], window=["01:00", "02:00"])},
    )
    assert scripted(scenario, dryer=1).summary["bill"] == approx(0.1 + 3 * 0.3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_as_windows_saves_it(tmp_path, encoding):
    text = "# 45 °C\n" + EVENING.read_text()
    (tmp_path / "home.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert drsim.load_scenario(tmp_path / "home.toml") == drsim.load_scenario(EVENING)


@pytest.mark.parametrize(
    ("old", "new", "mend"),
    [
        ('"4h"', "“4h”", "straight quotes"),
        ("0.045", "0,045", "decimal point"),
        ('"4h"', "4h", "quotes"),
    ],
)
def test_mistyped_toml_says_the_mend(tmp_path, old, new, mend):
    (tmp_path / "home.toml").write_text(EVENING.read_text().replace(old, new), "utf-8")
    with pytest.raises(drsim.InputError, match=rf"line \d+.*{mend}"):
        drsim.load_scenario(tmp_path / "home.toml")


def test_data_file_lies_beside_the_scenario(tmp_path):
    text = EVENING.read_text().replace("= 0.045", '= { file = "sell.csv", unit = "EUR/MWh" }')
    (tmp_path / "home.toml").write_text(text)
    (tmp_path / "sell.csv").write_text("time,price\n2026-07-15T18:00Z,40\n2026-07-15T20:00Z,60\n")
    data = drsim.run(tmp_path / "home.toml", "thermostat").data
    assert data["export_price_per_kwh"].values == approx([0.04] * 4 + [0.06] * 4)
