"""The controller "heating_curve", and its tuning."""

import numpy as np
import pytest
from rules import decided, source

import drsim
from drsim.experiments.studies.frontier import chosen_values
from drsim.experiments.studies.tuning import Trial

from homes import daily, home, room, tank

SMOOTH = {"kind": "modulating", "min_fraction": 0.1}
FLOOR = {"kind": "mass", "capacity_kj_per_k": 3000, "initial_c": 22, "links_w_per_k": {"room": 500}}


def house(control=SMOOTH, serves=("floor", "tank"), **keys):
    devices = {"room": room(heating=None), "floor": FLOOR, "tank": tank(heating=None, max_c=70)}
    return home({**devices, "pump": source(*serves, control=control)}, **keys)


@pytest.mark.parametrize(("room_c", "lift_k"), [(20, 1.2 * 10 - 2), (19, 1.2 * 10 - 2 + 5)])
def test_the_heat_follows_the_curve_and_the_room(room_c, lift_k):
    curve = drsim.HeatingCurve(slope=1.2, offset_k=-2, room_gain=5, setpoint_c={"room": 20})
    share = pytest.approx(100 * lift_k / 2000)
    assert decided(curve, house(), room=room_c, tank=65) == {"pump": share}
    assert decided(curve, home({"room": room(control=SMOOTH)}), room=room_c) == {"room": share}


def test_hot_water_comes_first_though_it_is_served_last():
    assert decided(drsim.HeatingCurve(), house(), room=15, tank=45) == {"pump": 2}
    assert decided(drsim.HeatingCurve(), house(), room=15, tank=56) == {"pump": 1}


@pytest.mark.parametrize(("rise", "setpoint_c"), [("03:00", 20), ("03:15", 19)])
def test_the_setback_ends_three_hours_early(rise, setpoint_c):
    lowered = room(control=SMOOTH, min_c={"daily": {"00:00": 16, rise: 18}})
    curve = drsim.HeatingCurve(offset_k=0, room_gain=0, setback=0.5, setpoint_c=20)
    action = decided(curve, home({"room": lowered}, duration="6h"), room=20)
    assert action == {"room": pytest.approx(100 * (setpoint_c - 10) / 2000)}


def test_two_on_off_rooms_each_get_the_curves_heat_on_average():
    rooms = {name: room(heating=None, capacity_kj_per_k=7200) for name in ("one", "two")}
    rooms["two"]["loss_w_per_k"] = 50
    scenario = home({**rooms, "pump": source("one", "two")}, duration="24h")
    held_c = {"one": 20, "two": 20}
    record = drsim.run(scenario, "heating_curve", offset_k=0, room_gain=0, setpoint_c=held_c)
    assert record.summary["heat_kwh"]["pump"] == pytest.approx(24 * 1.5, abs=1.5)
    assert abs(record.data["temperature_c"].sel(device=["one", "two"]) - 20).max() < 0.5


def test_a_home_without_a_heated_room_gets_a_note_and_no_tuning():
    scenario = home({"tank": tank()})
    assert "no heated room suits" in str(drsim.run(scenario, "heating_curve").summary["notes"])
    with pytest.raises(drsim.InputError, match="use best_setpoints"):
        drsim.best_heating_curve(scenario)


def test_a_frontier_keeps_its_baseline_beside_a_curve():
    assert list(chosen_values({"curve": "heating_curve"}, True)[0]) == ["curve", "setpoint"]


@pytest.mark.slow
def test_the_tuned_curve_beats_the_other_baselines_and_its_trial_is_the_run():
    keys = {
        "duration": "12h",
        "step": "1h",
        "site": {"outdoor_c": daily({"00:00": 2, "06:00": 10})},
    }
    scenario = house({"kind": "levels", "count": 3}, **keys)
    best = drsim.best_heating_curve(scenario)
    cost = drsim.run(scenario, "heating_curve", **best).summary["total_cost"]
    for other in ("heating_curve", "thermostat", "setpoint"):
        assert cost < drsim.run(scenario, other).summary["total_cost"]
    held_c = {name: {1: each} for name, each in best.pop("setpoint_c").items()}
    settings = {key: np.array([each]) for key, each in best.items()}
    assert Trial(scenario, 0).total_costs([held_c], settings) == pytest.approx([cost], rel=1e-4)
