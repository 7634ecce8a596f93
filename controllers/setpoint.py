"""The baseline that needs no energy manager: thermal loads at fixed setpoints."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from drsim.controllers.base import ScenarioController
from drsim.controllers.device_rules import baseline_actions
from drsim.controllers.protocol import Observation
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Celsius, Spec
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.rules.setpoint import (
    setpoint_action,
    setpoint_range_c,
    usual_setpoints_c,
)
from drsim.scenario.validated import Scenario
from drsim.signals.channel import of_device

# By load, and then by direction.
Setpoints = dict[str, dict[int, float]]
# As the option `setpoint_c` has those of one load.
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


class FixedSetpoint(ScenarioController):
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
        devices, step_s, given = self.scenario.devices, self._timeline.step_s, {}
        for name, load in self._loads.items():
            measured_c = np.array([observation["devices"][name]["temperature_c"]], dtype=float)
            inputs = of_device(observation["forecast"], name)
            action = setpoint_action(load, self._setpoints_c[name], measured_c, inputs, step_s)
            given[name] = action.item()
        return self._action(baseline_actions(devices, observation, step_s, given))


def thermal_loads(scenario: Scenario) -> dict[str, LoadDescription]:
    return {name: d for name, d in scenario.devices.items() if isinstance(d, LoadDescription)}


def usual_setpoints(scenario: Scenario) -> Setpoints:
    loads = thermal_loads(scenario).items()
    return {name: usual_setpoints_c(load, scenario.timeline) for name, load in loads}


def setpoints_in(options: SetpointOptions, scenario: Scenario) -> Setpoints:
    """Those that the options give, checked against the scenario's loads."""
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
