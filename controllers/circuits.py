"""The rules on thermal networks: which body each source serves, and which source comes first."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from drsim.controllers.lone_load import Circuit, circuits_of
from drsim.core.spec import COLDEST_C
from drsim.devices.group import Group
from drsim.devices.outlook import Outlook
from drsim.devices.thermal.controls import COOLING, HEATING, Setpoint
from drsim.devices.thermal.kinds import Room
from drsim.devices.thermal.member import ThermalGroup
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.rules.compressor import next_step, reach_k
from drsim.devices.thermal.rules.setpoint import setpoint_action
from drsim.devices.thermal.rules.thermostat import DISINFECT, thermostat_action
from drsim.signals.channel import Forecast, of_device

DEFENDED_LIMIT = {HEATING: "min_c", COOLING: "max_c"}


class Call(NamedTuple):
    """A circuit in one step: its lone load's state and forecast, and the action that it gets."""

    circuit: Circuit
    state: Any
    inputs: Any
    action: Any = 0.0


class Circuits:
    """The circuits of all sources in a home's networks.

    A source serves the first body in its `serves` that calls. On each body, the load's own source
    comes first and the others are backups, in the order of the scenario. Numbers may be arrays by
    home, which is how setpoints are tuned.

    `with_curves` leaves the first source of each room's heat to a heating curve. `curved` then has
    those pairs of source and room, which call for no heat here.
    """

    def __init__(self, groups: Iterable[Group], step_s: int, with_curves: bool = False) -> None:
        self._step_s = step_s
        self.bodies: dict[str, Any] = {}
        self._served: dict[str, tuple[str, ...]] = {}
        self.by_source: dict[str, list[Circuit]] = {}
        for network in (Network(g.members) for g in groups if isinstance(g, ThermalGroup)):
            self.bodies |= network.bodies
            for name in sorted(network.sources, key=lambda name: name not in self.bodies):
                self._served[name] = network.sources[name].served(name)
                self.by_source[name] = [self._ranked(c) for c in circuits_of(network, name)]
        first: dict[str, Circuit] = {}
        for each in chain(*self.by_source.values()) if with_curves else ():
            is_room = isinstance(self.bodies[each.body], Room)
            if each.load.heating and is_room and each.outdoor_w_per_k > 0:
                first.setdefault(each.body, each)
        self.curved = {
            (c.source, body)
            for body, c in first.items()
            if not isinstance(c.load.control, Setpoint)
        }

    @property
    def notes(self) -> list[str]:
        return [
            f"the rules never run {name} for {body}, whose heat reaches no sensor"
            for name, served in self._served.items()
            for position, body in enumerate(served)
            if all(each.position != position for each in self.by_source[name])
        ]

    def _ranked(self, circuit: Circuit) -> Circuit:
        """A backup does not store heat: the first source does that."""
        load, earlier = circuit.load, (c for each in self.by_source.values() for c in each)
        if any(
            c.body == circuit.body and c.load.actuators.keys() & load.actuators for c in earlier
        ):
            return circuit._replace(load=load.model_copy(update={"stores": False}))
        return circuit

    def thermostat_calls(
        self, states: Mapping[str, Any], forecast: Forecast
    ) -> dict[str, list[Call]]:
        def wanted(call: Call) -> float:
            return thermostat_action(call.circuit.load, call.state, call.inputs, self._step_s)

        return self._calls(states, self._by_device(forecast), wanted)

    def setpoint_calls(
        self, states: Mapping[str, Any], forecast: Forecast, setpoints_c: Mapping[str, Any]
    ) -> dict[str, list[Call]]:
        """`setpoints_c` are by body and then by direction. They take the place of its limits."""
        if not self.by_source:
            return {}

        def wanted(call: Call) -> Any:
            circuit, load = call.circuit, call.circuit.load
            held_c = {way: call.inputs[DEFENDED_LIMIT[way]][0] for way in load.actuators}
            if (circuit.source, circuit.body) in self.curved:
                held_c[HEATING] = COLDEST_C
            is_last = circuit.position == self.by_source[circuit.source][-1].position
            if not isinstance(self.bodies[circuit.body], Room):
                is_last &= all(source != circuit.source for source, _ in self.curved)
            deadband_k = 0.0 if is_last else load.thermostat_margins_k[0]
            return setpoint_action(load, held_c, call.state, call.inputs, self._step_s, deadband_k)

        forecasts = self._by_device({key: values[:1, None] for key, values in forecast.items()})
        for name in forecasts.keys() & setpoints_c.keys():
            for way, setpoint_c in setpoints_c[name].items():
                forecasts[name][DEFENDED_LIMIT[way]] = np.atleast_2d(setpoint_c)
        return self._calls(states, forecasts, wanted)

    def _by_device(self, forecast: Forecast) -> dict[str, dict[str, Any]]:
        return {name: of_device(forecast, name) for name in {*self.bodies, *self.by_source}}

    def _calls(
        self, states: Mapping[str, Any], forecasts: Mapping[str, Any], wanted: Callable[[Call], Any]
    ) -> dict[str, list[Call]]:
        """By source, a call for each circuit. At most one has an action."""
        # By body and direction, what each source so far can give it: in a step, and in all.
        help_k: dict[tuple[str, int], list[tuple[Any, Any]]] = {}
        found = {}
        for name, circuits in self.by_source.items():
            calls = [self._call(each, states, forecasts, help_k) for each in circuits]
            wishes: list[Any] = [wanted(call) for call in calls]
            for index, call in enumerate(calls):
                if DISINFECT in call.state:  # it comes before the bodies that are served earlier
                    is_free = (call.state[DISINFECT] <= 0) | (wishes[index] == 0)
                    wishes[:index] = [wish * is_free for wish in wishes[:index]]
            # The first position that calls is served. Of the rooms on a mass, the neediest wins.
            winner, position, size = np.array(-1), np.array(-1), np.array(0.0)
            for index, (circuit, wish) in enumerate(zip(circuits, wishes, strict=True)):
                wins = np.isin(position, (-1, circuit.position)) & (abs(wish) > size)
                winner = np.where(wins, index, winner)
                position = np.where(wins, circuit.position, position)
                size = np.where(wins, abs(wish), size)
            found[name] = [
                c._replace(action=wishes[i] * (winner == i)) for i, c in enumerate(calls)
            ]

            own = states[name]
            is_ready = (own.get("locked_steps", 0) == 0) | (own["last_drive"] != 0)
            for circuit, state, inputs, _ in calls:
                is_free = is_ready & np.isin(position, (-1, circuit.position))
                load, measured_c = circuit.load, state["temperature_c"]
                for way, gain_k in next_step(load, inputs, self._step_s, measured_c)[1].items():
                    each = load.actuators[way]
                    most_k = np.inf if each.backup_kw else reach_k(each, way, measured_c)
                    given_k = gain_k * is_free, np.maximum(most_k, 0)
                    help_k.setdefault((circuit.body, way), []).append(given_k)
        return found

    def _call(
        self,
        circuit: Circuit,
        states: Mapping[str, Any],
        forecasts: Mapping[str, Any],
        help_k: Mapping[tuple[str, int], list[tuple[Any, Any]]],
    ) -> Call:
        """A backup joins only if the earlier sources, at full power, would miss a limit.

        So it is told limits that are looser by its switch-on margin, and by all that those
        sources can add before each limit applies.
        """
        state, inputs = circuit.state(states), circuit.inputs(self.bodies, states, forecasts)
        for way, key in DEFENDED_LIMIT.items():
            if earlier := help_k.get((circuit.body, way)):
                steps = (np.ones_like(inputs[key]).cumsum(axis=0) - 1).clip(1)
                rise_k = sum(np.minimum(*each) for each in earlier)
                by_then_k = sum(np.minimum(steps * now_k, most_k) for now_k, most_k in earlier)
                inputs[key] = inputs[key] - way * (circuit.load.thermostat_margins_k[0] + by_then_k)
                if way == HEATING and DISINFECT in state:
                    state[DISINFECT] = np.maximum(state[DISINFECT] - rise_k, 0)
                if -way not in circuit.load.actuators:  # their heat nears the other limit too
                    inputs[DEFENDED_LIMIT[-way]] = inputs[DEFENDED_LIMIT[-way]] - way * rise_k
        return Call(circuit, state, inputs)


def source_actions(calls: Mapping[str, list[Call]]) -> dict[str, Any]:
    """Each source's action, coded as by `Source.joined_action`, but also for arrays."""
    return {
        name: sum(a + np.sign(a) * c.position * c.load.action_stride for c, _, _, a in each)
        for name, each in calls.items()
    }


def served_under_rule(calls: list[Call], outlook: Outlook) -> Call:
    """The circuit that "rule" steers in this step.

    It is the one that the thermostat serves, else the first to store heat, else one that runs.
    """
    calling = (c for c in calls if c.action)
    storing = (c for c in calls if c.circuit.load.rule_action(c.state, c.inputs, outlook))
    running = (c for c in calls if c.state["last_drive"])
    return next(chain(calling, storing, running, calls))
