import numpy as np
import pytest

import drsim

from homes import battery, cycle, fridge, home, room, tank

COOLING = {"power_kw": 1, "cop": 2}


def temperatures_c(devices, **options):
    scenario = home(devices, duration="4h", site={"outdoor_c": options.pop("outdoor_c", 10)})
    return drsim.run(scenario, "setpoint", **options).data["temperature_c"].values[:, 0]


def test_on_off_load_runs_while_it_is_short_of_its_setpoint():
    step_k = 2000 * 900 / (100 * 4186)
    expected_c = 60 + step_k * np.minimum(np.arange(17), 3)
    assert temperatures_c({"tank": tank()}, setpoint_c=70) == pytest.approx(expected_c)


def test_modulating_load_settles_on_its_setpoint():
    heated = room(control={"kind": "proportional"})
    assert temperatures_c({"room": heated}, setpoint_c=22)[4:] == pytest.approx(22, abs=0.05)
    cooled = fridge(control={"kind": "proportional"})
    assert temperatures_c({"fridge": cooled}, setpoint_c=3)[4:] == pytest.approx(3, abs=0.05)


def test_levels_end_each_step_within_half_a_level_of_the_setpoint():
    half_level_k = 20 * (1 - np.exp(-0.25 / 2)) / 5 / 2
    held_c = temperatures_c({"room": room(control={"kind": "levels", "count": 5})}, setpoint_c=22)
    assert held_c[4:] == pytest.approx(22, abs=half_level_k)


@pytest.mark.parametrize(("outdoor_c", "held_c"), [(10, 19), (21, 21), (32, 23)])
@pytest.mark.parametrize(
    "control",
    [{"kind": "proportional"}, {"kind": "setpoint", "deadband_k": 0.1, "range_c": [15, 30]}],
)
def test_reversible_load_heats_to_one_setpoint_and_cools_to_the_other(control, outdoor_c, held_c):
    both = room(cooling=COOLING, control=control, initial_c=held_c)
    course_c = temperatures_c({"room": both}, setpoint_c=[19, 23], outdoor_c=outdoor_c)
    assert course_c == pytest.approx(held_c, abs=0.06)


def test_load_without_a_setpoint_is_held_inside_its_strictest_limit():
    stricter = {"daily": {"00:00": 16, "03:00": 20}}
    heated = room(control={"kind": "proportional"}, min_c=stricter)
    assert temperatures_c({"room": heated})[2:] == pytest.approx(21, abs=0.05)


def test_other_devices_act_as_under_the_thermostat():
    scenario = home({"washer": cycle(), "battery": battery()}, site={"pv_kw": 1.5})
    own, baseline = (drsim.run(scenario, name).data for name in ("setpoint", "thermostat"))
    assert (own["action"] == baseline["action"]).all()


def test_battery_covers_the_load_that_the_setpoint_calls_for():
    scenario = home({"battery": battery(initial_kwh=4), "tank": tank()})
    summary = drsim.run(scenario, "setpoint,setpoint_c.tank=70").summary
    assert summary["energy_kwh"]["tank"] == pytest.approx(1.5)
    assert summary["import_kwh"] == pytest.approx(0, abs=1e-9)


def test_stored_run_repeats(tmp_path):
    scenario = home({"room": room(cooling=COOLING), "tank": tank()})
    first = drsim.run(scenario, "setpoint,setpoint_c.room=[21,24],setpoint_c.tank=70", out=tmp_path)
    assert (drsim.rerun(tmp_path).data["action"] == first.data["action"]).all()


@pytest.mark.parametrize(
    ("setpoint_c", "message"),
    [
        (60, "needs its load, as setpoint_c.room"),
        ({"tnak": 60}, "no such thermal load.*tank"),
        ({"tank": "60 C"}, "setpoint_c.tank.*must be a number"),
        ({"tank": [50, 60]}, "must be one number"),
        ({"room": [24, 20]}, "heating setpoint and then"),
        ({"room": 35}, "from 15 to 30 °C"),
    ],
)
def test_bad_setpoints_are_refused(setpoint_c, message):
    control = {"kind": "setpoint", "deadband_k": 1, "range_c": [15, 30]}
    scenario = home({"room": room(control=control), "tank": tank()})
    with pytest.raises(drsim.InputError, match=message):
        drsim.run(scenario, "setpoint", setpoint_c=setpoint_c)
