"""The baseline that needs no energy manager: thermal loads at fixed setpoints."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from drsim.controllers.base import states_in
from drsim.controllers.circuits import Call, Circuits, source_actions
from drsim.controllers.device_rules import RuleController, baseline_actions
from drsim.controllers.protocol import Observation
from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Celsius, Spec
from drsim.devices.thermal.controls import WORDS
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.rules.setpoint import (
    setpoint_action,
    setpoint_range_c,
    usual_setpoints_c,
)
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast, of_device

# Setpoints in °C by load, and then by direction.
Setpoints = dict[str, dict[int, float]]
# One load's setpoints as the option `setpoint_c` writes them.
Written = float | list[float]


class _Temperature(Spec):
    value: Celsius


def _parse_setpoint(value: object) -> Written:
    is_pair = isinstance(value, list | tuple)
    given: Any = value if is_pair else [value]
    try:
        numbers = [_Temperature(value=each).value for each in given]
    except InputError as error:
        raise InputError(error.problem, value=value) from None
    if is_pair and (len(numbers) != 2 or numbers[0] > numbers[1]):
        raise InputError("must be the heating setpoint and then a higher cooling one", value=value)
    return numbers if is_pair else numbers[0]


def _parse_setpoints(value: object) -> Written | dict[str, Written] | None:
    if not isinstance(value, Mapping):
        return None if value is None else _parse_setpoint(value)
    found = {}
    for name, each in value.items():
        with located(name):
            found[name] = _parse_setpoint(each)
    return found


class SetpointOptions(Spec):
    setpoint_c: Annotated[Any, PlainValidator(_parse_setpoints)] = None


class FixedSetpoint(RuleController):
    """The controller "setpoint": thermal loads hold fixed setpoints, whatever the hour or price.

    Other devices act as under the thermostat. `best_setpoints` tunes it.

    Parameters
    ----------
    **options
        `setpoint_c`, a dict by load, or one value if the home has one thermal load. A load that
        heats and cools takes a pair, with heating first. A load that is left out is held where
        the thermostat would hold it under its strictest limit. [°C]

    Examples
    --------
    >>> drsim.run("winter", "setpoint", setpoint_c={"water_heater": 68, "room": [21, 24]})
    """

    def __init__(self, **options: Any) -> None:
        self.options = SetpointOptions(**options)

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._loads = thermal_loads(scenario)
        self._setpoints_c = usual_setpoints(scenario) | setpoints_in(self.options, scenario)

    def act(self, observation: Observation) -> dict[str, Any]:
        observation, step_s = self._timed(observation), self._timeline.step_s
        held = self._held(states_in(observation), observation["forecast"], int(observation["step"]))
        given = {name: np.asarray(action).item() for name, action in held.items()}
        return self._action(baseline_actions(self._acting, observation, step_s, given))

    def _held(self, states: Mapping[str, Any], forecast: Forecast, step: int) -> dict[str, Floats]:
        setpoints_c, step_s = self._setpoints_c, self._timeline.step_s
        calls = self._circuits.setpoint_calls(states, forecast, setpoints_c)
        return held_actions(self._loads, calls, setpoints_c, states, forecast, step_s)


def held_actions(
    loads: Mapping[str, LoadDescription],
    calls: Mapping[str, list[Call]],
    setpoints_c: Mapping[str, Any],
    states: Mapping[str, Any],
    forecast: Forecast,
    step_s: int,
) -> dict[str, Floats]:
    """The action of each thermal source. Setpoints, states and actions may be arrays by home."""
    actions = source_actions(calls)
    for name in loads.keys() - {call.circuit.body for each in calls.values() for call in each}:
        known = states[name], of_device(forecast, name), step_s
        actions[name] = setpoint_action(loads[name], setpoints_c[name], *known)
    return actions


def thermal_loads(scenario: Scenario) -> dict[str, LoadDescription]:
    """The loads that can call for heat or cold, each with the actuators that answer it."""
    loads = {name: d for name, d in scenario.devices.items() if isinstance(d, LoadDescription)}
    for circuits in Circuits(scenario.groups(), scenario.timeline.step_s).by_source.values():
        for each in circuits:
            actuators = each.load.actuators | loads[each.body].actuators
            keys = {WORDS[direction]: actuator for direction, actuator in actuators.items()}
            loads[each.body] = loads[each.body].model_copy(update=keys)
    return {name: load for name, load in loads.items() if load.actuators}


def usual_setpoints(scenario: Scenario) -> Setpoints:
    loads = thermal_loads(scenario).items()
    return {name: usual_setpoints_c(load, scenario.timeline) for name, load in loads}


def setpoints_in(options: SetpointOptions, scenario: Scenario) -> Setpoints:
    """The setpoints that the options give, checked against the scenario's loads."""
    loads, given, found = thermal_loads(scenario), options.setpoint_c, {}
    if given is None:
        return {}
    if not loads:
        raise InputError("the home has no thermal load; leave it out", ("setpoint_c",))
    if not isinstance(given, Mapping):
        if len(loads) > 1:
            example = f"setpoint_c.{next(iter(loads))}"
            problem = f"needs its load, as {example}, since the home has {', '.join(loads)}"
            raise InputError(problem, ("setpoint_c",), given)
        given = dict.fromkeys(loads, given)
    for name, value in given.items():
        with located("setpoint_c", name):
            if isinstance(scenario.devices.get(name), LoadDescription) and name not in loads:
                raise InputError("no source heats or cools it; leave it out")
            if name not in loads:
                raise InputError(f"no such thermal load; {suggest(name, loads)}")
            found[name] = _by_direction(loads[name], value)
    return found


def _by_direction(load: LoadDescription, value: Written) -> dict[int, float]:
    numbers = value if isinstance(value, list) else [value] * len(load.actuators)
    if len(numbers) > len(load.actuators):
        raise InputError("must be one number, as the load does not both heat and cool", value=value)
    low_c, high_c = setpoint_range_c(load)
    if not low_c <= min(numbers) <= max(numbers) <= high_c:
        raise InputError(f"must lie in its range_c, from {low_c:g} to {high_c:g} °C", value=value)
    return dict(zip(load.actuators, numbers, strict=True))


def as_option(setpoints_c: Setpoints) -> dict[str, Written]:
    by_load = {name: list(each.values()) for name, each in setpoints_c.items()}
    return {name: each if len(each) > 1 else each[0] for name, each in by_load.items()}
