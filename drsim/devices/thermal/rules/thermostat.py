"""The hysteresis thermostat that a load would have without an energy manager."""

from typing import Any

import numpy as np

from drsim.core.timeline import HOUR_S
from drsim.devices.base import State
from drsim.devices.thermal.controls import HEATING, Setpoint
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.rules.compressor import next_step, reach_k
from drsim.signals.channel import Forecast

# A timer applies a stricter limit this much early, as its owner would have programmed it.
LEAD_S = 3 * HOUR_S
# The entry of a tank's state in which a disinfection timer asks for a rise. [K]
DISINFECT = "disinfect_k"


def thermostat_action(
    load: LoadDescription, state: State, forecast: Forecast, step_s: int
) -> float:
    """Switch on near the limit, and off further inside it.

    A real thermostat switches at any moment, and this one only at steps. So that long steps do
    not handicap it, it judges by where the current step would end.
    """
    if DISINFECT in state and (action := disinfecting_action(load, state, forecast, step_s)):
        return float(action)
    free_c, gains_k = next_step(load, forecast, step_s, state["temperature_c"])
    low_c, high_c = _band_c(forecast, step_s)
    on_k, off_k = load.thermostat_margins_k
    # The margins shrink in a narrow band, so that heating and cooling never fight.
    shrink = min(1.0, (high_c - low_c) / (2 * off_k))

    if isinstance(load.control, Setpoint):
        # Of the limits that its actuators can defend, take the nearer one.
        side = min(load.actuators, key=lambda way: free_c - low_c if way > 0 else high_c - free_c)
        return load.control.inside(low_c if side > 0 else high_c, side) + side * on_k * shrink

    for direction, full_k in gains_k.items():
        inside_k = free_c - low_c if direction > 0 else high_c - free_c
        start_k, stop_k, actuator = on_k * shrink, off_k * shrink, load.actuators[direction]
        # It stays within the compressor's reach, unless only the backup can keep the limit.
        within_k = reach_k(actuator, direction, low_c if direction > 0 else high_c)
        if within_k < stop_k and (within_k > 0 or not actuator.backup_kw):
            start_k, stop_k = min(within_k * on_k / off_k, within_k), within_k
        was_running = direction * state["last_drive"] >= _full_share(load, step_s)
        if inside_k >= (stop_k if was_running else start_k) or not full_k:
            continue
        action = load.control.at_least((stop_k - inside_k) / full_k, step_s)
        share, on_s = load.control.pulse(action, step_s)
        overshoot_k = inside_k + full_k * share * on_s / step_s - (high_c - low_c)
        # Run unless that would break the far limit by more than idling breaks the near one.
        if overshoot_k <= max(-inside_k, 0.0):
            return load.action_sign(direction) * action
    return 0.0


def disinfecting_action(load: LoadDescription, state: Any, forecast: Forecast, step_s: int) -> Any:
    """The least action that gives the rise which the state asks for, or 0. By home, if that is."""
    if load.heating is None:
        return 0.0
    measured_c, rise_k, control = state["temperature_c"], state[DISINFECT], load.control
    if isinstance(control, Setpoint):
        # Its own thermostat must switch on now, and stay on for the whole rise.
        setpoint_c = control.inside(measured_c + np.maximum(rise_k - control.deadband_k, 0.1), 1)
        return np.clip(setpoint_c, control.range_c[0], control.range_c[1]) * (rise_k > 0)
    free_c, gains_k = next_step(load, forecast, step_s, measured_c)
    shares = (measured_c + rise_k - free_c) / np.maximum(gains_k[HEATING], 1e-9)
    actions = np.vectorize(control.at_least, otypes=[float])(shares.clip(0), step_s)
    return actions * (rise_k > 0) * (gains_k[HEATING] > 0)


def _full_share(load: LoadDescription, step_s: int) -> float:
    return load.control.pulse(load.control.at_least(1.0, step_s), step_s)[0] - 1e-9


def _band_c(forecast: Forecast, step_s: int) -> tuple[float, float]:
    """The strictest limits within the timer's lead or, if those cross, the present ones."""
    ahead = slice(LEAD_S // step_s + 1)
    low_c, high_c = forecast["min_c"][ahead].max(), forecast["max_c"][ahead].min()
    if low_c >= high_c:
        low_c, high_c = sorted((forecast["min_c"][0], forecast["max_c"][0]))
    return float(low_c), float(high_c)
