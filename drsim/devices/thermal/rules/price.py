"""The price rule of a thermal load: the thermostat, and storing ahead of dearer hours."""

import numpy as np

from drsim.core.timeline import HOUR_S
from drsim.devices.base import Outlook, State
from drsim.devices.merit import OVERLOAD_PER_KWH
from drsim.devices.thermal.controls import Setpoint
from drsim.devices.thermal.description import LoadDescription, is_stopped
from drsim.devices.thermal.one_node import one_node_model
from drsim.devices.thermal.rules.limits import peak_kw
from drsim.devices.thermal.rules.thermostat import DISINFECT
from drsim.signals.channel import Forecast

_LONGEST_LOOK_S = 12 * HOUR_S
# Storing must be this much cheaper than the energy it replaces, to be worth its losses.
_WORTHWHILE = 0.85


def rule_action(load: LoadDescription, state: State, forecast: Forecast, outlook: Outlook) -> float:
    """The thermostat's action, or a larger one that stores heat or cold.

    It stores if no step is cheaper before the load would call for energy, the steps after that are
    clearly dearer, and the load stays a margin inside its other limit.
    """
    step_s = outlook.step_s
    needed = load.baseline_action(state, forecast, outlook)
    if state.get(DISINFECT):
        return needed
    ahead = int(min(_LONGEST_LOOK_S, 0.5 / max(load.decay_per_s, 1e-12)) // step_s) + 1
    inputs = {key: values[:ahead] for key, values in forecast.items()}
    model = one_node_model(load, inputs, step_s, state["temperature_c"])
    idle_c, margin_k = model.course_c(state["temperature_c"]), load.thermostat_margins_k[0]
    for direction, gain_k in model.gain_k.items():
        if np.ravel(is_stopped(load, direction, inputs, state["temperature_c"]))[0]:
            continue  # a backup element is too dear to store with
        near_c, far_c = (inputs["min_c"], inputs["max_c"])[::direction]
        if (up_to_c := load.actuators[direction].up_to_c) is not None:
            far_c = direction * np.minimum(direction * far_c, direction * up_to_c + margin_k)
        if direction > 0 and load.reference_max_c is not None:
            far_c = np.minimum(far_c, load.reference_max_c + 2 * margin_k)
        # The steps in which the load, if left idle, would call for energy.
        due = np.flatnonzero(direction * (idle_c - near_c) < margin_k)
        spare_k = min(direction * (far_c[0] - each) for each in (state["temperature_c"], idle_c[0]))
        room = (spare_k - margin_k) / abs(gain_k[0])
        if not due.size or room <= 0:
            continue
        if isinstance(load.control, Setpoint):
            choices = [load.control.inside(far_c[0], -direction) - direction * margin_k]
        else:
            within = _actions_within(load, min(room, 1.0), step_s)
            choices = [load.action_sign(direction) * each for each in within if each > abs(needed)]
        for signed in choices:
            power_kw = load.mean_kw(signed, state, step_s)
            # Where the connection has no room for it, energy cannot be had at any price.
            barred = outlook.net_kw + power_kw > outlook.import_limit_kw
            prices = outlook.prices(power_kw) + OVERLOAD_PER_KWH * barred
            later = prices[due[0] : ahead].mean()
            cheap = (
                prices[0] < later - (1 - _WORTHWHILE) * abs(later)
                and prices[0] <= prices[: due[0] + 1].min()
            )
            if cheap and outlook.fits(peak_kw(load, signed, state, outlook)):
                return signed
    return needed


def _actions_within(load: LoadDescription, most_share: float, step_s: int) -> list[float]:
    """Actions whose mean share of rated power is at most `most_share`, the largest first."""
    actions = {
        load.control.at_least(share, step_s) for share in np.linspace(0.1, 1, 10) * most_share
    }
    fitting = (
        a for a in actions if np.prod(load.control.pulse(a, step_s)) / step_s <= most_share + 1e-9
    )
    return sorted(fitting, reverse=True)
