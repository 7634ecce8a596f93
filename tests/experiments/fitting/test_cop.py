"""`fit` recovers a known COP from logs that these tests make by their own arithmetic."""

import numpy as np
import pandas as pd
import pytest

import drsim


def curved(source_c, sink_c):
    return 6.5 - 0.12 * (sink_c - source_c) + 0.0006 * (sink_c - source_c) ** 2


def plane(source_c, sink_c):
    return 3 + 0.07 * (source_c - 5) - 0.06 * (sink_c - 45)


def times(rows):
    return pd.date_range("2026-01-05", periods=rows, freq="10min", tz="UTC")


def metered(cop=curved, sink_of=None, seed=0, rows=1500):
    random = np.random.default_rng(seed)
    source_c = 3 + 8 * np.sin(np.arange(rows) / 70) + random.normal(0, 1, rows)
    sink_c = sink_of(source_c) if sink_of else random.uniform(28, 55, rows)
    power_kw = random.choice([0, 0.8, 2], rows)
    heat_kw = power_kw * cop(source_c, sink_c) * random.normal(1, 0.05, rows)
    columns = {"source": source_c, "sink": sink_c, "heat (W)": 1000 * heat_kw}
    return pd.DataFrame(columns | {"power (kW)": np.maximum(power_kw, 0.02)}, times(rows))


def test_a_metered_heat_pump_gives_its_table_over_the_logged_range():
    log = metered()
    fit = drsim.fit(log, kind="heat_source", device="heat_pump")
    rows, ran = fit.tables["cop"], log[log["power (kW)"] > 0.1]
    true = curved(rows["source_c"], rows["sink_c"])
    assert fit.usable
    assert (rows["cop"] / true - 1).abs().mean() < 0.02
    assert true.between(rows["low"], rows["high"]).mean() > 0.8
    assert (rows["high"] - rows["low"]).mean() < 0.2
    for side in ("source", "sink"):
        ends = [min, max]
        assert [f(rows[f"{side}_c"]) for f in ends] == pytest.approx(
            [f(ran[side]) for f in ends], abs=1
        )
    heating = drsim.load_scenario("heat-pump", **fit.changes).devices["heat_pump"].heating
    assert heating.cop_at(0, 40) == pytest.approx(curved(0, 40), rel=0.02)


def test_a_sink_that_never_changes_gives_one_row_and_a_note():
    fit = drsim.fit(metered(plane, lambda source_c: 35 + 0 * source_c), kind="heat_source")
    rows = fit.tables["cop"]
    assert rows["cop"].to_numpy() == pytest.approx(plane(rows["source_c"], 35), rel=0.02)
    assert any("cannot tell how the COP follows the sink" in note for note in fit.notes)


def test_a_heating_curve_is_noted_and_fitted_along_itself():
    fit = drsim.fit(
        metered(plane, lambda source_c: 38 - source_c), kind="heat_source", device="room"
    )
    heating = drsim.load_scenario("winter", **fit.changes).devices["room"].heating
    assert heating.cop_at(-3, 41) == pytest.approx(plane(-3, 41), rel=0.02)
    assert any("as under a heating curve" in note for note in fit.notes)


def test_heat_in_the_wrong_unit_is_not_usable():
    fit = drsim.fit(metered().rename(columns={"heat (W)": "heat"}), kind="heat_source")
    assert (fit.usable, fit.changes) == (False, {})
    assert "check the units" in fit.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "heat_source", "volume_l": 200}, "volume_l: is not for a heat_source"),
        ({"heat_kw": "heat"}, "heat_kw: is for a heat_source; set kind"),
        ({"source_c": "source"}, "set cop_table = true"),
    ],
)
def test_a_key_that_would_be_ignored_is_refused(keys, message):
    with pytest.raises(drsim.InputError, match=message):
        drsim.fit(metered(rows=100), **keys)


def tank_log(rows=1200):
    """200 L that lose 2 W/K to a cellar, and are reheated after each draw."""
    random, tank_c, is_on, logged = np.random.default_rng(1), 45.0, False, []
    for row in range(rows):
        source_c, flow = 5 + 8 * np.sin(row / 45), 5.0 * (row % 50 in (20, 21))
        is_on = tank_c < (56 if is_on else 45)
        logged.append((tank_c + random.normal(0, 0.05), source_c, 0.5 * is_on, flow))
        for second in range(5, 600, 10):
            heat_w = 500 * is_on * plane(5 + 8 * np.sin((row + second / 600) / 45), tank_c)
            lost_w = 2 * (tank_c - 15) + flow / 60 * 4186 * (min(tank_c, 30) - 10)
            tank_c += 10 * (heat_w - lost_w) / (200 * 4186)
    return pd.DataFrame(logged, times(rows), ["temperature", "outdoor", "power", "flow"])


TANK = {"kind": "water_heater", "ambient_c": 15, "source_c": "outdoor", "cop_table": True}
TANK |= {"draw_l_per_min": "flow", "inlet_c": 10, "tap_c": 30}


def test_a_tank_without_a_heat_meter_shows_its_cop_by_its_temperature():
    fit = drsim.fit(tank_log(), **TANK)
    rows = fit.tables["heating_cop"]
    assert fit.usable
    assert len(rows) == 4
    assert rows["cop"].to_numpy() == pytest.approx(
        plane(rows["source_c"], rows["sink_c"]), rel=0.02
    )
    heating = drsim.load_scenario("winter", **fit.changes).devices["water_heater"].heating
    assert heating.cop_at(2, 50) == pytest.approx(plane(2, 50), rel=0.01)


@pytest.mark.slow
def test_the_scenario_of_a_fitted_table_plans(tmp_path):
    drsim.fit(tank_log(), out=tmp_path, **TANK)
    home = drsim.load_scenario(tmp_path / "fit-scenario.toml", duration="2h")
    assert home.devices["water_heater"].heating.follows_sink
    assert drsim.plan(home)["temperature_c"].notnull().all()
