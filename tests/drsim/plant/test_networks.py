"""The plant of a thermal network, against conservation, closed forms and its other steppers."""

import pickle
from math import isnan

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import drsim
from drsim.devices.thermal.network import Network

from drawn_homes import seeds
from drawn_networks import DrawnNetwork, drawn_actions
from homes import home, room, tank

STEP_S = 900
SOURCES = pytest.mark.parametrize("heat_pumps", [False, True])
STEPPERS = pytest.mark.parametrize("closed_form", [False, True])


def simulator_of(scenario, closed_form=False):
    (group,) = scenario.groups()
    return group.simulator(scenario.site, scenario.timeline, closed_form)


def stepped(simulator, actions):
    """Each step's outcomes, and the states after it."""
    for step, row in enumerate(zip(*actions.values(), strict=True)):
        outcomes = simulator.advance(step, dict(zip(actions, row, strict=True)))
        yield outcomes, simulator.states(step + 1, {})


def pump(*serves, **keys):
    return {"kind": "heat_source", "serves": serves, "heating": {"power_kw": 1, "cop": 3}, **keys}


@SOURCES
@pytest.mark.parametrize("seed", seeds(2, 6))
def test_a_linear_network_follows_the_matrix_exponential(seed, heat_pumps):
    scenario = DrawnNetwork(seed, linear=True, heat_pumps=heat_pumps).scenario(duration="1h")
    network, actions = Network(scenario.devices), drawn_actions(scenario, seed)
    given = {
        name: {key: c.at(0) for key, c in each.curves(scenario.site, scenario.timeline).items()}
        for name, each in scenario.devices.items()
    }
    forcing_w = np.concatenate(
        [
            nodes.loss_w_per_k * given[name].get("ambient_c", 0)
            + nodes.surface * given[name].get("heat_gain_w", 0)
            for name, nodes in network.nodes.items()
        ]
    )

    def response_k(heat_w, seconds, start_c=0.0):
        system = np.zeros((network.size + 1, network.size + 1))
        system[:-1] = (
            np.c_[-network.conductance_w_per_k, heat_w] / network.capacity_j_per_k[:, None]
        )
        return (expm(system * seconds) @ np.append(start_c + 0 * heat_w, 1))[:-1]

    expected_c, simulator = network.initial_c, simulator_of(scenario)
    for step, _ in enumerate(stepped(simulator, actions)):
        expected_c = response_k(forcing_w, STEP_S, expected_c)
        for name, direction, body, node in network.feeds:
            source = network.sources[name]
            position, own = source.split_action(actions[name][step])
            if (source.direction_of(own), source.served(name)[position]) == (direction, body):
                share, on_s = source.control.pulse(own, STEP_S)
                actuator, source_c = source.actuators[direction], scenario.site.outdoor_c.value
                fed_w = source.rated_heat_w(direction, given[name]) * actuator.effect(share)
                if actuator.min_source_c is not None and source_c < actuator.min_source_c:
                    fed_w = 1000 * (actuator.backup_kw or 0) * share
                heat_w = fed_w * np.eye(network.size)[node]
                pulse_k = response_k(heat_w, on_s)
                expected_c += response_k(0 * heat_w, STEP_S - on_s, pulse_k)
        assert list(simulator.node_c().values()) == approx(expected_c, abs=1e-6)


@SOURCES
@pytest.mark.parametrize("seed", seeds(2, 6))
def test_a_network_without_losses_stores_what_is_delivered_less_what_is_drawn(seed, heat_pumps):
    drawn = DrawnNetwork(seed, heat_pumps=heat_pumps)
    for keys in drawn.devices.values():
        keys.update({key: 0 for key in ("loss_w_per_k", "heat_gain_w") if key in keys})
        (keys.get("mass") or {}).pop("loss_w_per_k", None)
    scenario = drawn.scenario(duration="45min")
    network, simulator, net_kwh = Network(scenario.devices), simulator_of(scenario), 0
    for outcomes, _ in stepped(simulator, drawn_actions(scenario, seed)):
        readings = [each.readings for each in outcomes.values()]
        net_kwh += sum(each.get("heat_kw", 0) - each.get("drawn_kw", 0) for each in readings) / 4
    rise_k = list(simulator.node_c().values()) - network.initial_c
    assert network.capacity_j_per_k @ rise_k / 3.6e6 == approx(net_kwh, abs=1e-6)


@SOURCES
@pytest.mark.parametrize("seed", seeds(2, 7))
def test_the_closed_form_and_a_batch_agree_with_solve_ivp(seed, heat_pumps):
    scenario = DrawnNetwork(seed, heat_pumps=heat_pumps).scenario(duration="90min")
    (group,), actions = scenario.groups(), drawn_actions(scenario, seed)
    reference, fast = simulator_of(scenario), simulator_of(scenario, closed_form=True)
    # The second home is never active, and the step is cut in two.
    batch, slots, active = (
        group.batch([group], 2, STEP_S),
        np.zeros(2, int),
        np.array([True, False]),
    )
    batch.prepare(0, group, scenario.site, scenario.timeline)
    batch.restart(np.ones(2, bool), slots)
    bounds, initial = reference.state_bounds(), reference.states(0, {})
    runs = zip(stepped(reference, actions), stepped(fast, actions), strict=True)
    for step, ((expected, states), (found, fast_states)) in enumerate(runs):
        cuts_s = STEP_S * (step * active[:, None] + np.array([0, 0.4, 1]))
        row = {name: np.full(2, each[step]) for name, each in actions.items()}
        together = batch.advance(slots, step * active, active, row, cuts_s)
        batch_states = batch.states(slots, (step + 1) * active, {})
        for name, own in expected.items():
            scores = approx([own.energy_kwh, own.cost, *own.amounts.values()], abs=1e-4)
            one, many = found[name], together[name]
            assert [one.energy_kwh, one.cost, *one.amounts.values()] == scores
            by_home = np.array([many.energy_kwh.sum(axis=1), many.cost, *many.amounts.values()])
            assert list(by_home[:, 0]) == scores
            assert not by_home[:, 1].any()
            assert one.readings == approx(own.readings, abs=1e-3, nan_ok=True)
        for name, state in states.items():
            assert fast_states[name] == approx(state, abs=1e-4)
            for key, value in state.items():
                assert batch_states[name][key] == approx([value, initial[name][key]], abs=1e-4)
                assert bounds[name][key][0] <= value <= bounds[name][key][1]
    assert fast.node_c() == approx(reference.node_c(), abs=1e-4)
    assert [fast.end_debt(), batch.end_debts(slots)[0]] == approx(
        [reference.end_debt()] * 2, abs=1e-5
    )
    assert pickle.loads(pickle.dumps(fast)).node_c() == fast.node_c()


@STEPPERS
def test_minimum_times_and_starts_belong_to_the_source(closed_form):
    loads = {"tank": tank(heating=None), "room": room(heating=None, loss_w_per_k=0)}
    scenario = home({**loads, "pump": pump("tank", "room", min_on="45min", start_cost=0.5)})
    simulator = simulator_of(scenario, closed_form)
    outcomes, states = zip(*stepped(simulator, {"pump": [1, 2, 0, 0]}), strict=True)
    assert [each["pump"].cost for each in outcomes] == [0.5, 0, 0, 0]
    assert [each["pump"].amounts["overruled"] for each in outcomes] == [0, 0, 1, 0]
    assert [each["pump"].readings["heat_kw"] for each in outcomes] == approx([3, 3, 3, 0])
    assert outcomes[0]["pump"].readings["cop"] == approx(3)
    assert [each["pump"].readings["serving"] for each in outcomes] == [0, 1, 1, 1]
    assert isnan(outcomes[3]["pump"].readings["cop"])
    assert states[1]["pump"] == {"last_drive": 1, "locked_steps": 1, "serving": 1}
    assert list(states[1]["room"]) == ["temperature_c", "band_position"]
    assert simulator.node_c() == approx({"tank": 60 + 2700 / 418.6, "room": 20 + 5400 / 720})


@STEPPERS
def test_a_cut_out_stops_every_source_that_heats_its_tank(closed_form):
    scenario = home({"tank": tank(initial_c=78, cutout_c=80), "pump": pump("tank")})
    simulator = simulator_of(scenario, closed_form)
    outcomes = simulator.advance(0, {"tank": 1, "pump": 1})
    on_h = 2 * 418.6 / (2 + 3) / 3600
    assert [outcomes[name].energy_kwh for name in ("tank", "pump")] == approx([2 * on_h, on_h])
    assert outcomes["tank"].amounts["cutouts"] == 1
    assert simulator.node_c() == approx({"tank": 80})


@STEPPERS
def test_hidden_nodes_are_scored_and_never_measured(closed_form):
    layers = {"nodes": 3, "initial_c": [40, 60, 70], "conduction_w_per_k": 0}
    slab = {"kind": "mass", "capacity_kj_per_k": 100, "initial_c": 30, "max_c": 27}
    devices = {"tank": tank(**layers, sensor_node=[2, 3], comfort_node=1), "slab": slab}
    simulator = simulator_of(home({**devices, "pump": pump("slab", "tank")}), closed_form)
    ((outcomes, states),) = stepped(simulator, {"tank": [0], "pump": [0]})
    assert outcomes["tank"].amounts["discomfort_kh"] == approx((50 - 40) / 4)
    assert outcomes["slab"].amounts == approx({"discomfort_kh": (30 - 27) / 4})
    measured = {"temperature_c": 60, "band_position": -1 / 3, "layer_3_c": 70, "last_drive": 0}
    assert states["tank"] == approx(measured)
    assert "slab" not in states
    assert simulator.figures()["slab"] == approx({"final_temperature_c": 30})


@pytest.mark.parametrize(
    "keys",
    [
        {"nodes": 50, "sensor_node": 1, "heating": {"power_kw": 6}},
        {"nodes": 8, "sensor_node": 8, "heating": {"power_kw": 1, "node": 8}, "cutout_c": 200},
        {"nodes": 8, "sensor_node": 1, "heating": None, "cooling": {"power_kw": 0.3}},
    ],
)
def test_a_layer_that_runs_ahead_of_its_tank_stays_within_bounds(keys):
    scenario = home({"tank": tank(**keys)}, duration="2h")
    simulator = scenario.devices["tank"].fast_simulator(scenario.site, scenario.timeline)
    low_c, high_c = simulator.state_bounds()["temperature_c"]
    for step in range(8):
        readings = simulator.advance(step, 1).readings
        assert low_c <= readings["lowest_c"] <= readings["highest_c"] <= high_c


@STEPPERS
def test_a_subclass_keeps_its_disturbance_in_a_network(closed_form):
    class Sunny(drsim.Room):
        def disturbance_w(self, temperature_c, inputs):
            return 2 * super().disturbance_w(temperature_c, inputs)

    sunny = Sunny(**room(loss_w_per_k=0, heat_gain_w=100, heating=None))
    simulator = simulator_of(home({"room": sunny, "pump": pump("room")}), closed_form)
    simulator.advance(0, {"pump": 1})
    assert simulator.node_c() == approx({"room": 20 + 3.2 * STEP_S / 720})


def test_a_subclass_with_its_own_simulator_cannot_be_coupled():
    class Own(drsim.Room):
        def simulator(self, site, timeline):
            return super().simulator(site, timeline)

    with pytest.raises(drsim.InputError, match="has a simulator of its own"):
        home({"room": Own(**room()), "pump": pump("room")})
