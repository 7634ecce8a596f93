"""`fit` with a mass, on logs whose true parameters are known."""

import json
import tomllib
from functools import cache
from pathlib import Path

import logs
import numpy as np
import pandas as pd
import pytest
from logs import COLUMNS, TOTAL, house_log
from pytest import approx

import drsim

from homes import daily, home, room, scripted

PULSE = Path(__file__).with_name("files") / "fit-two-node-pulse.csv"
TRUE = {
    "capacity_kj_per_k": logs.AIR_KJ,
    "loss_w_per_k": logs.AIR_LOSS,
    "mass.capacity_kj_per_k": logs.MASS_KJ,
    "mass.coupling_w_per_k": logs.COUPLING,
    "mass.loss_w_per_k": logs.MASS_LOSS,
    "total_loss_w_per_k": TOTAL,
}


def table(found):
    return found.rows.set_index("parameter")


def estimates(found, keys=TRUE):
    return table(found)["estimate"][list(keys)].to_dict()


@cache
def sunny_fit():
    log = house_log(window_m2=4, gain_w=300)
    return drsim.fit(log, nodes=2, irradiance_w_per_m2="sun", **COLUMNS)


def test_network_window_and_gain_are_recovered():
    found, true = sunny_fit(), TRUE | {"window_m2": 4}
    assert found.usable
    assert estimates(found, true) == approx(true, rel=0.03)
    assert table(found).loc["mean_heat_gain_w", "estimate"] == approx(300, rel=0.1)
    held_out = found.tables["errors"].iloc[-1]
    assert held_out["rms_error_k"] < 0.06 < 0.5 < held_out["rms_one_node_k"]


@pytest.mark.slow
def test_prediction_is_drawn_against_measurement_and_no_change():
    for figure in sunny_fit().figures().values():
        lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
        assert lines.keys() == {"logged", "fitted model", "one-node plan", "no change"}
        model_c = lines["fitted model"]
        assert model_c[~np.isnan(model_c)] == approx(lines["logged"], abs=0.25)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    rows = [table(drsim.fit(house_log(seed, 8), nodes=2, **COLUMNS)) for seed in range(10)]
    for key, true in TRUE.items():
        own = pd.DataFrame([each.loc[key] for each in rows])
        assert ((own["low"] < true) & (true < own["high"])).sum() >= 8
        assert (own["high"] - own["low"]).mean() < 10 * own["estimate"].std()


@pytest.mark.slow
def test_a_long_log_keeps_its_daily_gain():
    found = drsim.fit(house_log(days=100, gain_w=300), nodes=2, stamps="start", **COLUMNS)
    assert estimates(found) == approx(TRUE, rel=0.03)


def test_gaps_and_uneven_rows():
    log = house_log()
    switches = log["power (W)"].diff() != 0
    uneven = log[switches | (np.random.default_rng(0).random(len(log)) < 0.3)].copy()
    uneven.loc["2026-01-07 10:00":"2026-01-08 20:00"] = np.nan
    uneven.loc["2026-01-13 02:00":"2026-01-13 09:00", "power (W)"] = np.nan
    found = drsim.fit(uneven, nodes=2, **COLUMNS)
    assert estimates(found) == approx(TRUE, rel=0.04)
    assert found.tables["errors"]["rms_error_k"].max() < 0.3


@pytest.mark.slow
def test_a_power_stamped_at_its_end_is_moved():
    log = house_log().iloc[::6].copy()
    log["power (W)"] = log["power (W)"].shift(1, fill_value=0)
    found = drsim.fit(log, nodes=2, **COLUMNS)
    assert "acts 30min before its stamps" in " ".join(found.notes)
    assert estimates(found) == approx(TRUE, rel=0.05)


def test_held_out_readings_change_nothing_but_their_own_error():
    log = house_log()
    plain = drsim.fit(log, nodes=2, **COLUMNS)
    log.iloc[-288 * 2 :, 0] = 20 + np.random.default_rng(0).normal(0, 0.01, 288 * 2)
    still = drsim.fit(log, nodes=2, **COLUMNS)
    assert estimates(still) == approx(estimates(plain))
    assert (plain.usable, still.usable, still.changes) == (True, False, {})
    assert "no better than assuming no change" in still.notes[0]
    assert not {"fitted"} & set(still.rows["status"])
    assert "loss_w_per_k" not in tomllib.loads(still.toml)["devices"]["room"]


def test_a_loss_that_hides_unlogged_sun_says_so():
    found = drsim.fit(house_log(1, window_m2=4, gain_w=300), nodes=2, **COLUMNS)
    total = table(found).loc["total_loss_w_per_k"]
    assert (total["status"], total["high"] < TOTAL) == ("net of unlogged heat", True)
    assert "'sun (W/m2)' is not used" in " ".join(found.notes)


@pytest.mark.slow
def test_a_heat_pumps_slope_is_found():
    log = house_log()
    log["power (W)"] /= 3 + 0.08 * (log["outdoor (C)"] - 7)
    found = drsim.fit(log, nodes=2, **COLUMNS | {"cop": 3, "at_c": 7})
    true = TRUE | {"heating.cop_per_k": 0.08}
    assert estimates(found, true) == approx(true, rel=0.04)


def test_a_room_without_a_mass_gets_none():
    found = drsim.fit(house_log(coupling=0), nodes=2, **COLUMNS)
    assert table(found).loc["mass.capacity_kj_per_k", "status"] == "not identified"
    assert (found.usable, found.changes) == (False, {})
    assert "nodes = 1" in " ".join(found.notes)


@pytest.mark.parametrize("power_w", [0, 400])
@pytest.mark.slow
def test_a_steady_log_has_no_two_nodes(power_w):
    log = house_log(days=3).assign(**{"power (W)": power_w, "outdoor (C)": 8, "room (C)": 20})
    assert not drsim.fit(log, nodes=2, direction="heating", **COLUMNS).usable


def test_one_node_does_not_pass_off_the_mass_as_loss():
    found = drsim.fit(house_log(1), **COLUMNS)
    held_out = found.tables["errors"].iloc[-1]
    assert held_out["rms_error_k"] < held_out["rms_change_k"] / 2
    assert table(found).loc["loss_w_per_k", "status"] == "unreliable"
    assert f"total loss of {TOTAL:.0f} W/K" in " ".join(found.notes)


@pytest.mark.slow
def test_the_mass_of_a_recorded_run_corrects_its_scenario():
    mass = {"capacity_kj_per_k": 4000, "coupling_w_per_k": 400, "loss_w_per_k": 50}
    site = {"outdoor_c": daily({"04:00": 5, "15:00": 14}, "linear")}
    scenario = home({"x": room()}, site=site, duration="2d", step="15min")
    actions = np.repeat(np.random.default_rng(0).integers(0, 2, 32), 6)
    found = drsim.fit(scripted(scenario.replace(plant={"x": {"mass": mass}}), x=actions), nodes=2)
    learnt = drsim.load_scenario(scenario, **found.changes).devices["x"]
    assert {key: getattr(learnt.mass, key) for key in mass} == approx(mass, rel=0.03)


@pytest.mark.slow
def test_from_a_log_to_a_validation(cli, tmp_path):
    """The log has air of 2,000 kJ/K, and 450 and 56.25 W/K in series through 14,000 kJ/K."""
    flags = ["--temperature", "room", "--ambient", "outdoor", "--cop", 1, "--nodes", 2]
    result = json.loads(cli("fit", PULSE, *flags, "--json", "--out", "fit").out)
    fitted = home(tomllib.loads(result["toml"])["devices"]).devices["room"]
    assert fitted.total_loss_w_per_k == approx(50, rel=0.01)
    assert (fitted.capacity_kj_per_k, fitted.mass.capacity_kj_per_k) == approx(
        (2e3, 14e3), rel=0.01
    )

    # Under the log's power, the scenario's plant repeats the log.
    log, scenario = pd.read_csv(PULSE), drsim.load_scenario("fit/fit-scenario.toml", step="30min")
    run = scripted(scenario, room=(log["power (W)"] > 0).astype(int).tolist())
    assert run.data["temperature_c"].values.ravel() == approx(log["room (C)"][:97], abs=0.03)
    causes = drsim.validate(record=run, steps=["30min"], closed_loop=False).rows.iloc[0]
    assert causes["structure_max_k"] > 1 > 100 * causes["inputs_max_k"]

    assert (
        "Do not use this fit" in cli("fit", PULSE, *flags[:-2], "--out", "fit", "--overwrite").out
    )
    assert not (tmp_path / "fit/fit-scenario.toml").exists()


def test_sun_in_kilowatts_gives_no_window_of_thousands_of_square_metres():
    log = house_log(window_m2=4, days=6)
    log["sun"] = log.pop("sun (W/m2)") / 1000
    found = drsim.fit(log, nodes=2, irradiance_w_per_m2="sun", **COLUMNS)
    assert not found.usable and not found.changes
    assert 'set irradiance_w_per_m2.unit = "kW/m2"' in found.notes[0]


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_power_in_the_wrong_unit_gives_no_house(factor):
    log = house_log(days=6, coupling=0)
    log["power (W)"] *= factor
    found = drsim.fit(log, heat_gain_w=0, **COLUMNS)
    assert not found.usable and "check the unit of power_kw" in found.notes[0]


@pytest.mark.slow
def test_calm_held_out_days_do_not_favour_the_wrong_model():
    """A good thermostat holds the last days' temperature, so that no model beats no change."""
    log = house_log(days=12, upset_w=900, held_from_day=7)
    one, two = (drsim.fit(log, nodes=nodes, heat_gain_w=0, **COLUMNS) for nodes in (1, 2))
    errors = two.tables["errors"].iloc[-1]
    assert errors["rms_error_k"] > errors["rms_change_k"]
    assert (one.usable, two.usable) == (False, True)
    assert "not white noise" in one.notes[0]
    assert estimates(two)["total_loss_w_per_k"] == approx(TOTAL, rel=0.05)
