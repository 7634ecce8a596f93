"""A thermal load under a power limit: what it will draw, and how it gives way."""

import numpy as np

from drsim.devices.base import State
from drsim.devices.outlook import Demand, Outlook
from drsim.devices.thermal.controls import Modulating, Setpoint, Stepped
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.one_node import one_node_model
from drsim.signals.channel import Forecast


def peak_kw(load: LoadDescription, action: float, state: State, outlook: Outlook) -> float:
    """The load's highest power in a meter interval of this step."""
    if isinstance(load.control, Setpoint):
        # Within the deadband, its own thermostat may switch it on at any moment.
        short_k, reach_k = action - state["temperature_c"], load.control.deadband_k / 2
        calling = (a.power_kw for way, a in load.actuators.items() if way * short_k > -reach_k)
        return max(calling, default=0.0)
    share, on_s = load.control.pulse(action, outlook.step_s)
    power_kw = load.actuators[load.direction_of(action)].power_kw * share
    return power_kw * min(on_s / (outlook.stretch_s or outlook.step_s), 1.0)


def demand(
    load: LoadDescription, action: float, state: State, forecast: Forecast, outlook: Outlook
) -> Demand:
    """The action's power, and in later steps the mean power that holds the switch-on point."""
    model = one_node_model(load, forecast, outlook.step_s, state["temperature_c"])
    mean_kw = outlook.padded([load.mean_kw(action, state, outlook.step_s)])
    for direction, gain_k in model.gain_k.items():
        rated_kw = load.actuators[direction].power_kw
        margin_k = np.minimum(
            load.thermostat_margins_k[0], (forecast["max_c"] - forecast["min_c"]) / 2
        )
        held_c = forecast["min_c" if direction > 0 else "max_c"] + direction * margin_k
        temperature_c, shares = state["temperature_c"], []
        for drift_k, full_k, goal_c in np.column_stack([model.drift_k, gain_k, held_c]).tolist():
            temperature_c = model.decay * temperature_c + drift_k
            shares.append(min(max((goal_c - temperature_c) / full_k, 0.0), 1.0) if full_k else 0.0)
            temperature_c += shares[-1] * full_k
        mean_kw[1:] += rated_kw * np.array(shares[1:])
    peaks_kw = mean_kw.copy()
    locked_kw = load.rated_kw * abs(state["last_drive"]) * bool(state.get("locked_steps"))
    peaks_kw[0] = max(peak_kw(load, action, state, outlook), locked_kw)
    return Demand(mean_kw, peaks_kw)


def urgency(load: LoadDescription, action: float, state: State) -> float:
    """1 at the comfort limit that the action defends, −1 at the other, and inf while locked."""
    if state.get("locked_steps"):
        return np.inf
    if isinstance(load.control, Setpoint) and load.reversible:
        return abs(state["band_position"])
    return -load.direction_of(action) * state["band_position"]


def reduced_action(
    load: LoadDescription, action: float, state: State, most_kw: float, outlook: Outlook
) -> float:
    """The largest action, up to `action`, whose peak is at most `most_kw`."""
    control = load.control
    if peak_kw(load, action, state, outlook) <= most_kw:
        return action
    if isinstance(control, Setpoint):
        idle_c = control.range_c[load.direction_of(action) < 0]
        return state["temperature_c"] if load.reversible else idle_c
    if isinstance(control, Stepped):
        lower = np.arange(abs(action))[::-1] * np.sign(action)
        return next((float(a) for a in lower if peak_kw(load, a, state, outlook) <= most_kw), 0.0)
    share = most_kw / load.actuators[load.direction_of(action)].power_kw
    if isinstance(control, Modulating):
        return float(np.sign(action)) * share if share >= control.min_fraction else 0.0
    duty = share * (outlook.stretch_s or outlook.step_s) / outlook.step_s
    return float(np.sign(action)) * duty if duty >= control.min_duty(outlook.step_s) else 0.0
