"""The thermostat, the rule and setpoints on thermal networks, and the studies that use them."""

import numpy as np
import pytest

import drsim
from drsim.controllers.lone_load import circuits_of
from drsim.devices.thermal.network import Network
from drsim.experiments.studies.margins import with_margins
from drsim.experiments.studies.tuning import SetpointTrial

from greenhouse import Greenhouse
from homes import daily, home, room, tank

CONTROLLERS = [drsim.Thermostat, drsim.PriceRule, drsim.FixedSetpoint]


def source(*serves, **keys):
    return {"kind": "heat_source", "serves": serves, "heating": {"power_kw": 1, "cop": 2}, **keys}


def slab(**links_w_per_k):
    keys = {"capacity_kj_per_k": 9000, "initial_c": 20, "links_w_per_k": links_w_per_k or None}
    return {"kind": "mass", **keys}


def decided(controller, scenario, **given):
    """The first action, with each load at the given temperature and each source in its state."""
    timeline = scenario.timeline
    edges_s = timeline.edges_s(0, timeline.steps)
    states = {name: {"last_drive": 0.0} for name in scenario.action_spaces}
    for name, each in given.items():
        state = each if isinstance(each, dict) else {"temperature_c": each, "band_position": 0.0}
        states[name] = states.get(name, {}) | state
    forecast = {key: each.per_step(edges_s) for key, each in scenario.channels().items()}
    observation = {"step": 0, "steps_left": timeline.steps, "peak_kw": 0.0, "devices": states}
    controller.reset(scenario)
    action = controller.act({**observation, "forecast": forecast})
    return {name: np.asarray(each).item() for name, each in action.items()}


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize(
    ("tank_c", "room_c", "action"), [(45, 17, 1), (45, 22, 1), (70, 17, 2), (70, 22, 0)]
)
def test_a_source_serves_the_first_body_that_calls(controller, tank_c, room_c, action):
    devices = {"room": room(heating=None), "tank": tank(heating=None)}
    scenario = home({**devices, "pump": source("tank", "room")})
    assert decided(controller(), scenario, tank=tank_c, room=room_c) == {"pump": action}


@pytest.mark.parametrize(("serving", "action"), [(0, 1), (1, 0)])
def test_hysteresis_belongs_to_the_body_that_was_served(serving, action):
    devices = {"room": room(heating=None), "tank": tank(heating=None)}
    scenario = home({**devices, "pump": source("tank", "room")})
    pump = {"last_drive": 1.0, "serving": serving}
    assert decided(drsim.Thermostat(), scenario, tank=57, room=22, pump=pump) == {"pump": action}


def test_a_linked_room_takes_the_duty_that_its_neighbour_costs_it():
    """With 100 W/K to each of 10 °C and 16 °C, it heads for 13 °C, and 10 K higher if heated."""
    living = room(links_w_per_k={"hall": 100}, control={"kind": "proportional"})
    scenario = home({"living": living, "hall": room(heating=None)})
    decay = np.exp(-200 * 900 / 720e3)
    duty = (19.5 - (13 + 6 * decay)) / (10 * (1 - decay))
    action = decided(drsim.Thermostat(), scenario, living=19, hall=16)
    assert action == {"living": pytest.approx(duty)}


def test_a_linked_mass_is_the_same_to_a_thermostat_as_a_rooms_own():
    keys = {"control": {"kind": "proportional"}, "loss_w_per_k": 40}
    mass = {"capacity_kj_per_k": 9000, "coupling_w_per_k": 300, "loss_w_per_k": 60}
    wall = slab(room=300) | {"loss_w_per_k": 60}
    own, linked = (
        decided(drsim.Thermostat(), home(devices), room=19.2)["room"]
        for devices in ({"room": room(mass=mass, **keys)}, {"room": room(**keys), "wall": wall})
    )
    assert 0 < own < 1
    assert linked == pytest.approx(own)


def test_a_floors_heat_is_shared_by_its_links():
    """Three quarters of it reach the living room. The floor also joins the rooms by 75 W/K."""
    devices = {"hall": room(heating=None), "living": room(heating=None)}
    scenario = home({**devices, "floor": slab(living=300, hall=100), "pump": source("floor")})
    living, hall = circuits_of(Network(scenario.devices), "pump")
    assert (living.body, hall.body) == ("living", "hall")
    assert living.load.capacity_kj_per_k == pytest.approx(720 / 0.75 + 9000)
    assert living.load.loss_w_per_k == pytest.approx(175 / 0.75)
    assert living.neighbours_w_per_k == {"hall": pytest.approx(75 / 0.75)}


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize(("living_c", "hall_c", "action"), [(22, 22, 0), (17, 22, 1), (22, 17, 1)])
def test_any_room_on_a_floor_calls_for_it_but_no_tank(controller, living_c, hall_c, action):
    devices = {"living": room(heating=None), "hall": room(heating=None), "tank": tank(heating=None)}
    floor = slab(living=300, hall=100, tank=2)
    scenario = home({**devices, "floor": floor, "pump": source("floor")})
    found = decided(controller(), scenario, living=living_c, hall=hall_c, tank=20)
    assert found == {"pump": action}


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize(("tank_c", "joins"), [(49.5, 0), (45, 1)])
def test_a_backup_joins_only_if_the_loads_own_source_is_not_enough(controller, tank_c, joins):
    """The tank's own heater adds 4.3 K in a step, and its minimum is 50 °C."""
    scenario = home({"element": source("tank"), "tank": tank()})
    assert decided(controller(), scenario, tank=tank_c) == {"tank": 1, "element": joins}


@pytest.mark.parametrize(("tank_c", "joins"), [(70, 0), (45, 1)])
def test_a_backup_steps_in_while_the_first_source_serves_another_body(tank_c, joins):
    devices = {"room": room(heating=None), "tank": tank(heating=None)}
    scenario = home({**devices, "pump": source("tank", "room"), "radiator": source("room")})
    assert decided(drsim.Thermostat(), scenario, tank=tank_c, room=18.5)["radiator"] == joins


def test_a_tank_near_its_setpoint_does_not_starve_the_room_of_a_modulating_source():
    devices = {"room": room(heating=None), "tank": tank(heating=None)}
    scenario = home({**devices, "pump": source("tank", "room", control={"kind": "proportional"})})
    held = drsim.FixedSetpoint(setpoint_c={"tank": 60, "room": 22})
    assert decided(held, scenario, tank=59, room=17) == {"pump": 2}


def test_the_rule_stores_through_the_first_source_only():
    devices = {"room": room(heating=None), "tank": tank(heating=None)}
    devices |= {"pump": source("tank", "room"), "radiator": source("room")}
    tariff = {"import_price_per_kwh": daily({"00:00": 0.1, "00:15": 0.4})}
    found = decided(drsim.PriceRule(), home(devices, tariff=tariff), tank=70, room=20.5)
    assert found == {"pump": 2, "radiator": 0}


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_mass_that_no_sensor_feels_is_not_heated_and_a_note_says_so(controller):
    rules = controller()
    assert decided(rules, home({"store": slab(), "pump": source("store")})) == {"pump": 0}
    assert rules.notes == ["the rules never run pump for store, whose heat reaches no sensor"]


def floor_home(**more):
    devices = {"living": room(heating=None), "tank": tank(heating=None, draw_l_per_min=1)}
    pump = source("tank", "floor", control={"kind": "levels", "count": 2})
    devices |= {"floor": slab(living=300), "pump": pump, "element": source("tank")}
    return home(devices | more)


def test_tuning_steps_a_network_as_the_closed_loop_does():
    scenario, tried = floor_home(), [{"living": 17, "tank": 75}, {"living": 22, "tank": 55}]
    runs = [drsim.run(scenario, "setpoint", setpoint_c=each).summary for each in tried]
    candidates = [{name: {1: c} for name, c in each.items()} for each in tried]
    costs = SetpointTrial(scenario, 0).total_costs(candidates)
    assert costs == pytest.approx([each["total_cost"] for each in runs], rel=1e-4)


def test_a_margin_moves_the_limits_that_a_network_or_a_users_device_defends():
    scenario = with_margins(floor_home(glass=Greenhouse()), {"living": 1, "tank": 5, "glass": 2})
    told = {key: each.curve.lowest for key, each in scenario.channels().items()}
    limits = [[told[f"{n}.min_c"], told[f"{n}.max_c"]] for n in ("living", "tank", "glass")]
    assert limits == [[19, 24], [55, 80], [14, 23]]


@pytest.mark.parametrize(
    ("name", "cause"), [("tank", "is in a network with living"), ("shed", "has no heating")]
)
def test_a_fit_refuses_a_load_whose_heat_it_would_miss(name, cause):
    record = drsim.run(floor_home(shed=room(heating=None)), "thermostat")
    with pytest.raises(drsim.InputError, match=cause):
        drsim.fit(record, device=name)
