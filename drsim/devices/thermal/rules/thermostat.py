"""The hysteresis thermostat that a load would have without an energy manager."""

from drsim.core.timeline import HOUR_S
from drsim.devices.base import State
from drsim.devices.thermal.controls import Setpoint
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.one_node import one_node_model
from drsim.signals.channel import Forecast

# A timer applies a stricter limit this much early, as its owner would have programmed it.
LEAD_S = 3 * HOUR_S


def thermostat_action(
    load: LoadDescription, state: State, forecast: Forecast, step_s: int
) -> float:
    """Switch on near the limit, and off further inside it.

    A real thermostat switches at any moment, and this one only at steps. So that long steps do
    not handicap it, it judges by where the current step would end.
    """
    model = one_node_model(load, {key: values[:1] for key, values in forecast.items()}, step_s)
    free_c = model.course_c(state["temperature_c"])[0]
    low_c, high_c = _band_c(forecast, step_s)
    on_k, off_k = load.thermostat_margins_k
    # The margins shrink in a narrow band, so that heating and cooling never fight.
    shrink = min(1.0, (high_c - low_c) / (2 * off_k))

    if isinstance(load.control, Setpoint):
        # Of the limits that its actuators can defend, take the nearer one.
        side = min(load.actuators, key=lambda way: free_c - low_c if way > 0 else high_c - free_c)
        return load.control.inside(low_c if side > 0 else high_c, side) + side * on_k * shrink

    for direction, gain_k in model.gain_k.items():
        inside_k = free_c - low_c if direction > 0 else high_c - free_c
        was_running = direction * state["last_drive"] >= _full_share(load, step_s)
        if inside_k >= (off_k if was_running else on_k) * shrink:
            continue
        full_k = abs(gain_k[0])
        action = load.control.at_least((off_k * shrink - inside_k) / full_k, step_s)
        share, on_s = load.control.pulse(action, step_s)
        overshoot_k = inside_k + full_k * share * on_s / step_s - (high_c - low_c)
        # Run unless that would break the far limit by more than idling breaks the near one.
        if overshoot_k <= max(-inside_k, 0.0):
            return load.action_sign(direction) * action
    return 0.0


def _full_share(load: LoadDescription, step_s: int) -> float:
    return load.control.pulse(load.control.at_least(1.0, step_s), step_s)[0] - 1e-9


def _band_c(forecast: Forecast, step_s: int) -> tuple[float, float]:
    """The strictest limits within the timer's lead or, if those cross, the present ones."""
    ahead = slice(LEAD_S // step_s + 1)
    low_c, high_c = forecast["min_c"][ahead].max(), forecast["max_c"][ahead].min()
    if low_c >= high_c:
        low_c, high_c = sorted((forecast["min_c"][0], forecast["max_c"][0]))
    return float(low_c), float(high_c)
