"""What the rules expect of a source with a COP table or limits, from the measured temperature."""

from typing import Any

import numpy as np

from drsim.devices.base import State
from drsim.devices.thermal.actuator import Actuator
from drsim.devices.thermal.controls import HEATING
from drsim.devices.thermal.description import LoadDescription, is_stopped
from drsim.devices.thermal.one_node import one_node_model
from drsim.signals.channel import Forecast

# A rule stops calling this far short of `up_to_c`, since a load never stays at that limit.
_SHORT_OF_LIMIT_K = 1.0


def next_step(
    load: LoadDescription, forecast: Forecast, step_s: int, measured_c: Any
) -> tuple[Any, dict[int, Any]]:
    """The temperature after an idle step and, by direction, how far full power would move it.

    That is 0 for a stopped compressor without a backup. `measured_c` may be an array by home.
    """
    model = one_node_model(load, {k: v[0] for k, v in forecast.items()}, step_s, measured_c)
    gains_k = {direction: abs(gain_k) for direction, gain_k in model.gain_k.items()}
    return model.decay * measured_c + model.drift_k, gains_k


def reach_k(actuator: Actuator, direction: int, from_c: Any) -> Any:
    """How far from `from_c` a rule counts on the compressor to bring its load."""
    if actuator.up_to_c is None:
        return np.inf
    return direction * (actuator.up_to_c - from_c) - _SHORT_OF_LIMIT_K


def as_running(load: LoadDescription, state: State, forecast: Forecast) -> LoadDescription:
    """The load or, while its compressor is stopped, a copy that draws its backup's power."""
    if load.heating is None or not load.heating.backup_kw:
        return load
    if not np.ravel(is_stopped(load, HEATING, forecast, state["temperature_c"]))[0]:
        return load
    heating = load.heating.model_copy(update={"power_kw": load.heating.backup_kw})
    return load.model_copy(update={"heating": heating})
