"""Logs as loggers write them: elapsed time, blank cells, constants and several sensors."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drsim

from homes import home, shared

BLANK_FLOW = Path(__file__).with_name("files") / "fit-tank-blank-flow.csv"
TANK = {"kind": "water_heater", "ambient_c": 20, "draw_l_per_min": "flow", "inlet_c": 10}
TRUE = {"volume_l": 200, "loss_w_per_k": 2, "heating.cop": 3}


def tank_log():
    """Every 5 minutes for a day. Each draw's heat leaves at the outlet's 50 °C."""
    rows = np.arange(288)
    flow, power_w = 4.0 * (rows % 60 == 5), 400.0 * ((rows % 60 > 5) & (rows % 60 < 17))
    course_c = [55.0]
    for steady_c in (20 + (3 * power_w - flow * 4186 / 60 * 40) / 2)[:-1]:
        course_c.append(steady_c + (course_c[-1] - steady_c) * np.exp(-300 * 2 / (200 * 4186)))
    columns = {"temperature (C)": course_c, "power (W)": power_w, "flow (L/min)": flow}
    return pd.DataFrame(columns, pd.Index(300 * rows, name="time (s)"))


def estimates(log, **keys):
    found = drsim.fit(log, **{**TANK, "tap_c": 50, **keys})
    return found.rows.set_index("parameter")["estimate"][list(TRUE)].to_dict()


def saved(log, folder):
    log.to_csv(path := folder / "log.csv")
    return path


@pytest.mark.parametrize(
    ("heading", "per_s", "first", "keys"),
    [
        ("Time", 1, 0, {}),
        ("Elapsed [min]", 1 / 60, 7, {}),
        ("hours", 1 / 3600, 0, {}),
        ("Time (s)", 1, 20_000, {}),  # these look like a spreadsheet's dates
        ("t", 1 / 60, 0, {"time_unit": "min"}),
        ("counter", 1, 0, {"time_column": "counter", "start": "2024-03-01T06:00Z"}),
    ],
)
def test_elapsed_time(heading, per_s, first, keys, tmp_path):
    log = tank_log().drop(index=[9000, 40_200])
    log.index = pd.Index(first + per_s * log.index, name=heading)
    for source in (saved(log, tmp_path), log.reset_index() if keys else log):
        assert estimates(source, **keys) == approx(TRUE, rel=0.005)


def test_elapsed_time_without_a_unit_is_not_guessed(tmp_path):
    log = tank_log().set_axis(pd.Index(5 * np.arange(288), name="Time"))
    with pytest.raises(drsim.InputError, match=r"steps of 5.*set time_unit"):
        estimates(saved(log, tmp_path))


def test_faults_in_a_log_of_elapsed_time_are_named(tmp_path):
    log = tank_log()
    with pytest.raises(drsim.InputError, match="jumps from 86100 to 7, as if the logger"):
        estimates(saved(pd.concat([log, log.set_axis(log.index + 7)]), tmp_path))
    log = log.astype(object)
    log.iloc[3, 0] = "5x4"
    with pytest.raises(drsim.InputError, match="line 5: '5x4'"):
        estimates(saved(log, tmp_path))


@pytest.mark.parametrize("form", ["dates", "serial", "unix"])
def test_dates_are_never_taken_for_elapsed_time(form, tmp_path):
    log = tank_log()
    unix_s = 1_709_251_200 + log.index.to_numpy()
    forms = {"dates": pd.to_datetime(unix_s, unit="s"), "serial": unix_s / 86400 + 25569}
    log = log.set_axis(pd.Index(forms.get(form, unix_s), name="Time"))
    log["runtime (h)"] = np.arange(288)
    found = drsim.fit(saved(log, tmp_path), **TANK, tap_c=50, timezone="UTC")
    assert "from 2024-03-01 00:00 UTC to 2024-03-01 23:55" in found.notes[0]


def test_blank_cells_while_nothing_flows(tmp_path):
    log = tank_log().assign(inlet=10, outlet=50)
    log.loc[log["flow (L/min)"] == 0, ["flow (L/min)", "inlet", "outlet"]] = np.nan
    keys = {"inlet_c": "inlet", "tap_c": {"column": "outlet", "unit": "C"}}
    assert estimates(saved(log, tmp_path), **keys) == approx(TRUE, rel=0.005)


def test_a_flow_that_logs_zeros_has_gaps_where_it_is_blank():
    log = tank_log()
    log.iloc[64:68, 2] = np.nan  # this hides a draw
    assert estimates(log) == approx(TRUE, rel=0.005)


def test_advice_on_blank_power_works():
    log = tank_log().replace({"power (W)": {0: np.nan}})
    with pytest.raises(drsim.InputError, match=r"set power_kw\.blank = 0"):
        estimates(log, horizon="3h")
    assert estimates(log, power_kw={"blank": 0}) == approx(TRUE, rel=0.005)


def test_sensors_are_averaged_and_one_of_a_stratified_tank_is_not_trusted():
    log = tank_log()
    mean_c = log.pop("temperature (C)")
    log["top (C)"], log["bottom (C)"] = 0.3 * mean_c + 42, 1.7 * mean_c - 42
    assert estimates(log, temperature_c=["top", "bottom"]) == approx(TRUE, rel=0.005)
    found = drsim.fit(log, **TANK, tap_c=50, temperature_c="top")
    assert (found.usable, found.changes) == (False, {})
    assert "'top (C)', 'bottom (C)'" in " ".join(found.notes)


def test_a_lone_sensor_that_lags_the_heating_is_not_trusted():
    log = tank_log().drop(columns="flow (L/min)")
    log["temperature (C)"] = log["temperature (C)"].shift(6).bfill()
    found = drsim.fit(log, kind="water_heater", ambient_c=20, volume_l=200)
    assert "does not follow the heating" in found.notes[0]


@pytest.mark.slow
def test_command_takes_a_constant_ambient_and_prints_a_tank_that_runs(cli):
    flags = ["--kind", "water_heater", "--temperature", "T(C)", "--power", "P(W)"]
    flags += ["--set", "draw_l_per_min=Flow", "--set", "inlet_c=10", "--set", "tap_c=50"]
    result = json.loads(cli("fit", BLANK_FLOW, *flags, "--ambient", 20, "--json", "--out", "o").out)
    tank = home(tomllib.loads(result["toml"])["devices"]).devices["water_heater"]
    # Standing, it cools from 52.04 to 50.00 °C in 391 minutes.
    assert 4186 * tank.volume_l / tank.loss_w_per_k == approx(
        391 * 60 / np.log(32.04 / 30), rel=0.02
    )
    summary = drsim.run("o/fit-scenario.toml", "thermostat").summary
    assert summary["energy_kwh"]["water_heater"] > 0
    assert "write 3.0 for the constant" in cli("fit", BLANK_FLOW, *flags, "--ambient", 3).err
    assert cli("fit", BLANK_FLOW, *flags, "--ambient", "3.0").code == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nodes": 2}, "nodes.*only for a room"),
        ({"nodes": 3}, "nodes"),
        ({"irradiance_w_per_m2": "sun"}, "is for a room"),
        ({"temperature_c": ["temperature", "temperature"]}, "twice"),
        ({"draw_l_per_min": {"column": "flow", "blank": "none"}}, "blank.*number"),
        ({"tap_c": 5000}, "tap_c"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(drsim.InputError, match=message):
        estimates(tank_log(), **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "inside", "outside", "power"),
    [("h2", "T_int", "T_ext", "P_hea"), ("statespace", "xi", "To", "Qh")],
)
def test_a_real_test_house(name, inside, outside, power):
    """Its published losses are 51.1 and 46.2 W/K."""
    keys = {"temperature_c": inside, "ambient_c": outside, "irradiance_w_per_m2": "I_sol"}
    keys |= {"power_kw": {"column": power, "unit": "W"}, "cop": 1}
    one, two = (
        drsim.fit(shared(f"data/logs/armadillo-{name}.csv"), nodes=n, **keys) for n in (1, 2)
    )
    assert (one.usable, two.usable) == (False, True)
    assert 40 < two.rows.set_index("parameter").loc["total_loss_w_per_k", "estimate"] < 60
