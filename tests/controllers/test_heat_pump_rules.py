"""The baselines with a COP table, a compressor's limits, modulation and disinfection."""

import numpy as np
import pytest
from rules import CONTROLLERS, decided, source

import drsim

from homes import home, room, tank

TABLE = {"source_c": [0, 20], "sink_c": [30, 70], "cop": [[4, 6], [1, 3]]}
KWH_PER_K = 100 * 4186 / 3.6e6


def modulating(least):
    return {"kind": "modulating", "min_fraction": least}


@pytest.mark.parametrize(
    ("keys", "heat_kw"),
    [
        ({}, 2 * 4.5),  # the COP is halfway from 6 to 3
        ({"min_source_c": 25, "backup_kw": 6}, 6),
    ],
)
def test_the_share_follows_the_heat_at_the_measured_temperature(keys, heat_kw):
    heating = {"power_kw": 2, "cop_table": TABLE, **keys}
    scenario = home({"tank": tank(heating=heating, control=modulating(0.1))})
    action = decided(drsim.FixedSetpoint(setpoint_c=55), scenario, tank=50)
    assert action["tank"] == pytest.approx(5 * KWH_PER_K / (heat_kw * 0.25))


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("control", [{"kind": "on_off"}, modulating(0.3)])
@pytest.mark.parametrize("min_c", [46, 55])
def test_a_tank_at_the_compressors_limit_leaves_it_to_the_room(controller, control, min_c):
    heating = {"power_kw": 1, "cop": 2, "up_to_c": 50}
    devices = {"room": room(heating=None), "tank": tank(heating=None, min_c=min_c)}
    scenario = home({**devices, "pump": source("tank", "room", heating=heating, control=control)})
    pump = {"last_drive": 1.0, "serving": 0}
    assert decided(controller(), scenario, tank=49.8, room=17, pump=pump)["pump"] > 1
    assert 0 < decided(controller(), scenario, tank=42, room=17, pump=pump)["pump"] <= 1


@pytest.mark.parametrize("controller", ["thermostat", "rule", "setpoint"])
def test_an_element_keeps_a_limit_that_the_heat_pump_beside_it_cannot(controller):
    heating = {"power_kw": 1, "cop": 3, "up_to_c": 50}
    element = source("tank", heating={"power_kw": 2})
    devices = {"tank": tank(heating=heating, min_c=55, loss_w_per_k=10), "element": element}
    summary = drsim.run(home(devices, duration="8h"), controller).summary
    assert summary["discomfort_kh"]["tank"] < 0.5


DISINFECTED = {"initial_c": 52, "min_c": 45, "max_c": 58, "loss_w_per_k": 1}
LIMITED = {"power_kw": 0.5, "cop_table": TABLE, "up_to_c": 55}
TANKS = {
    "duty": {"tank": tank(**DISINFECTED, control={"kind": "proportional"})},
    "own thermostat": {
        "tank": tank(
            **DISINFECTED, control={"kind": "setpoint", "deadband_k": 2, "range_c": [30, 70]}
        )
    },
    "backup": {"tank": tank(**DISINFECTED, heating={**LIMITED, "backup_kw": 0.5})},
    "element": {
        "tank": tank(**DISINFECTED, heating=LIMITED),
        "element": source("tank", heating={"power_kw": 2}, control={"kind": "proportional"}),
    },
    "layers": {"tank": tank(**DISINFECTED, nodes=4, sensor_node=4, comfort_node=2)},
    "served last": {
        "room": room(heating=None, loss_w_per_k=300),
        "tank": tank(**DISINFECTED, heating=None),
        "pump": source("room", "tank"),
    },
}


def disinfecting(devices, every="2d", **keys):
    changed = {**devices["tank"], "disinfection": {"reach_c": 65, "every": every}}
    return home({**devices, "tank": changed}, **{"duration": "3d", "step": "30min", **keys})


@pytest.mark.parametrize(
    ("devices", "controller"), [*zip(TANKS, 2 * ["thermostat", "rule", "setpoint"], strict=True)]
)
def test_a_baseline_disinfects_at_two_on_the_periods_last_day(devices, controller):
    record = drsim.run(disinfecting(TANKS[devices]), controller)
    hot_h = np.flatnonzero(record.data["temperature_c"].sel(device="tank") > 64.9) / 2
    assert record.summary["missed_disinfections"] == {"tank": 0}
    assert 26 < hot_h.min() < 31
    assert hot_h.max() < 48, "a period that the run cuts short needs none"


def test_a_baseline_starts_a_day_sooner_if_two_oclock_is_too_late():
    scenario = disinfecting(TANKS["backup"], start="2026-01-05T03:00:00", duration="2d")
    record = drsim.run(scenario, "thermostat")
    hot_h = np.flatnonzero(record.data["temperature_c"].sel(device="tank") > 64.9) / 2
    assert 23 < hot_h.min() < 28


def test_a_disinfection_above_the_cutout_is_refused():
    with pytest.raises(drsim.InputError, match=r"reach_c.*above cutout_c"):
        home({"tank": tank(cutout_c=80, disinfection={"reach_c": 85, "every": "7d"})})
