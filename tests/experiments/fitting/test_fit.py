"""`fit` on logs made here from eq. 12's closed form, and on records of richer plants."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drsim

from homes import daily, home, room, scripted

STEP_S = 600
TRUE = {"capacity_kj_per_k": 2000, "loss_w_per_k": 100, "heating.cop_per_k": 0.05}


def made_log(seed=0, days=12, noise_k=0.1, capacity=2e6, loss=100, cop=3, draws=False):
    """Weather that changes by day, a daily gain, and power that changes each hour."""
    rng, hours = np.random.default_rng(seed), np.arange(days * 144) / 6
    weather_k = np.interp(hours, 24 * np.arange(days + 1), rng.normal(0, 3, days + 1))
    ambient_c = 8 + 4 * np.sin(np.pi * (hours - 9) / 12) + weather_k
    power_kw = np.repeat(rng.random(days * 24) < 0.35, 6) * 1.0
    mean_c = (ambient_c + np.append(ambient_c[1:], ambient_c[-1])) / 2
    heat_w = 1000 * power_kw * (cop + cop / 60 * (mean_c - 7))
    if draws:
        heat_w = 1000 * power_kw - 12_000 * (np.arange(len(hours)) % 42 == 7)
    elif cop > 0:
        heat_w += np.interp((hours + 1 / 12) % 24, [8, 12, 18], [200, 700, 200])
    course_c = [60.0 if draws else 20.0]
    for steady_c in (mean_c + heat_w / loss)[:-1]:
        course_c.append(steady_c + (course_c[-1] - steady_c) * np.exp(-STEP_S * loss / capacity))
    columns = {
        "temperature (C)": course_c + rng.normal(0, noise_k, len(hours)),
        "power (W)": 1000 * power_kw,
        "ambient (C)": ambient_c,
    }
    index = pd.date_range("2026-01-05", periods=len(hours), freq="10min", tz="UTC", name="time")
    return pd.DataFrame(columns, index)


def table(found):
    return found.rows.set_index("parameter")


def test_known_parameters_are_recovered_within_honest_intervals():
    rows = [table(drsim.fit(made_log(seed), cop=3, at_c=7)) for seed in range(20)]
    for key, true in TRUE.items():
        own = pd.DataFrame([each.loc[key] for each in rows])
        assert ((own["low"] < true) & (true < own["high"])).sum() >= 17
        assert own["estimate"].mean() == approx(true, rel=0.005)
        # Student's interval from nine windows spans about five standard deviations.
        assert (own["high"] - own["low"]).mean() < 10 * own["estimate"].std()


@pytest.mark.slow
def test_held_out_days_are_not_fitted_and_show_their_own_error():
    log = made_log(noise_k=0)
    log.iloc[-144 * 3 :, 0] += np.tile(np.linspace(0, 2, 144), 3)
    found = drsim.fit(log, cop=3, at_c=7)
    assert table(found).loc["loss_w_per_k", "estimate"] == approx(100, rel=1e-4)
    assert list(found.tables["errors"]["max_error_k"]) == approx([0, 2], abs=1e-3)
    gain_w = found.changes["devices.room.heat_gain_w"]["daily"]
    assert [gain_w[clock] for clock in ("04:00", "10:00", "12:00")] == approx([200, 450, 700])


def test_without_a_scale_only_ratios_are_claimed():
    rows = table(drsim.fit(made_log(), at_c=7))
    assert rows.loc["time_constant_h", "estimate"] == approx(2e4 / 3600, rel=0.01)
    assert rows.loc["heating.cop", "status"] == "assumed"
    assert rows.loc["loss_w_per_k", "status"] == "in proportion to the COP"
    assert rows.loc["loss_w_per_k", "estimate"] == approx(100 / 3, rel=0.01)
    scaled = table(drsim.fit(made_log(), capacity_kj_per_k=2000, at_c=7))
    assert scaled.loc["heating.cop", "estimate"] == approx(3, rel=0.01)


@pytest.mark.parametrize("noise_k", [0, 0.1])
@pytest.mark.parametrize("power_w", [0, 400])
@pytest.mark.slow
def test_a_steady_log_identifies_nothing(noise_k, power_w):
    log = made_log()
    log.iloc[:, 0], log.iloc[:, 1:] = np.random.default_rng(0).normal(20, noise_k, len(log)), 8.0
    log["power (W)"] = power_w
    found = drsim.fit(log, cop=3, direction="heating")
    unknown = table(found).query("status == 'not identified'").index
    assert set(unknown) >= {"time_constant_h", "capacity_kj_per_k", "loss_w_per_k"}
    assert "cannot identify" in " ".join(found.notes)
    assert "loss_w_per_k" not in tomllib.loads(found.toml)["devices"]["room"]
    with pytest.raises(drsim.InputError, match="direction"):
        drsim.fit(log)


def test_a_load_faster_than_its_log_is_not_identified():
    found = drsim.fit(made_log(capacity=1e4), cop=3)
    assert table(found).loc["capacity_kj_per_k", "status"] == "not identified"


def test_cooling_is_recognised():
    found = drsim.fit(made_log(cop=-3), cop=3, at_c=7)
    assert found.changes["devices.room.cooling.cop_per_k"] == approx(0.05, rel=0.1)


def test_draws_that_were_not_logged_are_left_out():
    log = made_log(capacity=300 * 4186, loss=2, draws=True)
    rows = table(drsim.fit(log, kind="water_heater", cop=1))["estimate"]
    assert (rows["volume_l"], rows["loss_w_per_k"]) == approx((300, 2), rel=0.03)


def test_gaps_are_never_filled():
    log = made_log(noise_k=0)
    log.iloc[100:104, 1] = log.iloc[700:705, 0] = np.nan
    found = drsim.fit(log.drop(log.index[900:1000]), cop=3, at_c=7)
    assert found.tables["errors"]["max_error_k"].max() < 0.02


@pytest.mark.slow
def test_best_one_node_model_of_a_room_with_mass():
    """No neighbour of the fitted model follows the plant as well."""
    mass = {"capacity_kj_per_k": 1500, "coupling_w_per_k": 2000}
    site = {"outdoor_c": daily({"04:00": 5, "15:00": 14}, "linear")}
    actions = np.repeat(np.random.default_rng(0).integers(0, 2, 48), 4)
    scenario = home({"x": room()}, site=site, duration="8d", step="1h")
    run = scripted(scenario.replace(plant={"x": {"mass": mass}}), x=actions)
    found = drsim.fit(run, cop=2)
    # So tight a coupling makes air and mass nearly one node.
    assert found.changes["devices.x.capacity_kj_per_k"] == approx(720 + 1500, rel=0.15)
    fitted = drsim.load_scenario(scenario, **found.changes)

    def error_k(key, factor):
        change = {f"devices.x.{key}": factor * found.changes[f"devices.x.{key}"]}
        data = scripted(drsim.load_scenario(fitted, **change), x=actions).data
        return np.square(data["temperature_c"] - run.data["temperature_c"]).mean()

    others = [
        error_k(key, by) for key in ("capacity_kj_per_k", "loss_w_per_k") for by in (0.9, 1.1)
    ]
    assert error_k("loss_w_per_k", 1) < min(others)


@pytest.mark.slow
def test_command_prints_a_block_that_runs(cli, tmp_path):
    log = made_log().tz_convert(None).set_axis(["Innen (°C)", "WP", "Außen (°C)"], axis=1)
    log.to_csv("log.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="cp1252")
    flags = ["--temperature", "innen", "--power", "WP", "--ambient", "Außen", "--timezone", "UTC"]
    assert "set unit" in cli("fit", "log.csv", *flags).err
    flags += ["--set", "power_kw.unit=W", "--cop", "3", "--set", "at_c=7", "--device", "my room"]
    result = json.loads(cli("fit", "log.csv", *flags, "--json", "--out", "fit").out)
    assert (tmp_path / "fit/fit.toml").read_text("utf-8") == result["toml"]
    scenario = home(tomllib.loads(result["toml"])["devices"])
    assert scenario.devices["my room"].loss_w_per_k == approx(100, rel=0.02)
    again = cli("fit", "log.csv", *flags, "--out", "fit")
    assert (again.code, "--overwrite" in again.err) == (2, True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_kw": "watts"}, "power_kw.*no heading"),
        ({"volume_l": 100}, "volume_l.*water_heater"),
        ({"kind": "water_heater", "draw_l_per_min": 0}, "inlet_c: missing"),
        ({"horizon": "7d"}, "2 stretches.*shorter horizon"),
        ({"ambient_c": "temperature"}, "same as temperature_c"),
        ({"temperature_c": 20}, "column of readings"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(drsim.InputError, match=message):
        drsim.fit(made_log(), **keys)
