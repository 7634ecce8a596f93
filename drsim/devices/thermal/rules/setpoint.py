"""Holding a thermal load at a fixed setpoint, in one home or in many."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.spec import COLDEST_C, HOTTEST_C
from drsim.core.timeline import Timeline
from drsim.devices.thermal.controls import COOLING, HEATING, OnOff, Setpoint, Stepped
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.one_node import one_node_model
from drsim.signals.channel import Forecast


def setpoint_action(
    load: LoadDescription,
    setpoints_c: Mapping[int, ArrayLike],
    temperature_c: Floats,
    forecast: Forecast,
    step_s: int,
) -> Floats:
    """The action by home. `setpoints_c` are by direction, and heating's is at most cooling's.

    An on/off load runs while it is short of its setpoint. One that modulates takes the action
    that is predicted to end the step nearest to it.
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
    model = one_node_model(load, {key: values[:1] for key, values in forecast.items()}, step_s)
    free_c = model.decay * temperature_c + model.drift_k[0]
    for direction, setpoint_c in setpoints_c.items():
        size = ((np.asarray(setpoint_c) - free_c) / model.gain_k[direction][0]).clip(0, 1)
        if isinstance(control, Stepped):
            heat = load.actuators[direction].effect(np.array([0.0, *control.shares]))
            size = np.abs(size[:, None] - heat).argmin(axis=1)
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
