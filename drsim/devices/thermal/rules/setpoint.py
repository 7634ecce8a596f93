"""Holding a thermal load at a fixed setpoint, in one home or in many."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.spec import COLDEST_C, HOTTEST_C
from drsim.core.timeline import Timeline
from drsim.devices.thermal.controls import COOLING, HEATING, Modulating, OnOff, Setpoint, Stepped
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.rules.compressor import next_step, reach_k
from drsim.devices.thermal.rules.thermostat import DISINFECT, disinfecting_action
from drsim.signals.channel import Forecast


def setpoint_action(
    load: LoadDescription,
    setpoints_c: Mapping[int, ArrayLike],
    state: Mapping[str, Any],
    forecast: Forecast,
    step_s: int,
    deadband_k: float = 0.0,
) -> Floats:
    """The action by home. `setpoints_c` are by direction, and heating's is at most cooling's.

    A load that shares its source must not call in every step. With `deadband_k`, it calls only
    once it would end the step that far short of what its source can reach.
    """
    measured_c = np.atleast_1d(state["temperature_c"])
    actions = _nearest_action(load, setpoints_c, measured_c, forecast, step_s)
    if deadband_k:
        free_c, gains_k = next_step(load, forecast, step_s, measured_c)
        least_k, calls = 0.0 if isinstance(load.control, OnOff) else deadband_k, np.False_
        for way, setpoint_c in setpoints_c.items():
            actuator, short_k = load.actuators[way], way * (setpoint_c - free_c)
            if not least_k:  # an on/off load judges by the present
                short_k = way * (setpoint_c - measured_c)
            if not actuator.backup_kw:
                short_k = np.minimum(short_k, reach_k(actuator, way, free_c))
            calls = calls | ((short_k > least_k) & (gains_k[way] > 0))
        actions = actions * calls
    if DISINFECT in state:
        forced = disinfecting_action(load, state, forecast, step_s)
        actions = np.where(forced > 0, forced, actions)
    return actions


def _nearest_action(
    load: LoadDescription,
    setpoints_c: Mapping[int, ArrayLike],
    temperature_c: Floats,
    forecast: Forecast,
    step_s: int,
) -> Floats:
    """An on/off load runs while it is short of its setpoint.

    Any other takes the action that is predicted to end the step nearest to it.
    """
    control, actions = load.control, np.zeros_like(temperature_c)
    if isinstance(control, Setpoint):
        if load.reversible:
            return np.clip(temperature_c, setpoints_c[HEATING], setpoints_c[COOLING])
        return actions + np.asarray(setpoints_c[load.direction_of(0)])
    if isinstance(control, OnOff):
        for direction, setpoint_c in setpoints_c.items():
            is_short = direction * (np.asarray(setpoint_c) - temperature_c) > 0
            actions += load.action_sign(direction) * is_short
        return actions
    free_c, gains_k = next_step(load, forecast, step_s, temperature_c)
    for direction, setpoint_c in setpoints_c.items():
        full_k = np.where(gains_k[direction] > 0, gains_k[direction], np.inf)
        size = (direction * (np.asarray(setpoint_c) - free_c) / full_k).clip(0, 1)
        if isinstance(control, Stepped):
            heat = load.actuators[direction].effect(np.array([0.0, *control.shares]))
            size = np.abs(size[:, None] - heat).argmin(axis=1)
        elif isinstance(control, Modulating):
            size = np.maximum(size, control.min_fraction) * (size >= control.min_fraction / 2)
        actions += load.action_sign(direction) * size
    return actions


def usual_setpoints_c(load: LoadDescription, timeline: Timeline) -> dict[int, float]:
    """By direction, the middle of the thermostat's swing under the run's strictest limits."""
    low_c, high_c = load.min_c.curve(timeline).highest, load.max_c.curve(timeline).lowest
    inside_k = min(sum(load.thermostat_margins_k), high_c - low_c) / 2
    usual_c = {HEATING: low_c + inside_k, COOLING: high_c - inside_k}
    return allowed_setpoints_c(load, {way: usual_c[way] for way in load.actuators})


def allowed_setpoints_c(
    load: LoadDescription, setpoints_c: Mapping[int, float]
) -> dict[int, float]:
    """The nearest setpoints in the load's range. Two that cross meet halfway."""
    low_c, high_c = setpoint_range_c(load)
    if load.reversible and setpoints_c[HEATING] > setpoints_c[COOLING]:
        setpoints_c = dict.fromkeys(setpoints_c, sum(setpoints_c.values()) / 2)
    return {way: min(max(round(float(c), 6), low_c), high_c) for way, c in setpoints_c.items()}


def setpoint_range_c(load: LoadDescription) -> tuple[float, ...]:
    return load.control.range_c if isinstance(load.control, Setpoint) else (COLDEST_C, HOTTEST_C)
