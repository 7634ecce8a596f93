"""Eq. 13 for a body with one temperature, as rules and the chain search see a load."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from drsim.core.arrays import Floats
from drsim.devices.thermal.description import LoadDescription
from drsim.signals.channel import Forecast


@dataclass(frozen=True)
class OneNodeModel:
    """θ[k+1] = decay · θ[k] + drift_k[k] + Σ gain_k[direction][k] · share of rated power."""

    decay: float
    drift_k: Floats
    gain_k: dict[int, Floats]

    def course_c(self, initial_c: float, push_k: Floats | float = 0.0) -> Floats:
        """The temperature at each step's end, with the actuator adding `push_k` in each step."""
        course, temperature_c = [], initial_c
        for change_k in (self.drift_k + push_k).tolist():
            temperature_c = self.decay * temperature_c + change_k
            course.append(temperature_c)
        return np.array(course)


def one_node_model(
    load: LoadDescription, forecast: Forecast, step_s: float, node_c: Any = None
) -> OneNodeModel:
    """The zero-order hold of a load by itself, taken as one node and without its links.

    The COP and the compressor's limits are those at the temperature `node_c`.
    The paper divides by the loss. exprel(z) = (exp(z) − 1) / z is also exact where that is zero.
    """
    capacity_j_per_k, loss_w_per_k, forcing_w, actuator_w = load.balance(forecast, node_c)
    exponent = -loss_w_per_k * step_s / capacity_j_per_k
    k_per_w = step_s / capacity_j_per_k * exprel(exponent)
    gain_k = {direction: heat_w * k_per_w for direction, heat_w in actuator_w.items()}
    return OneNodeModel(float(np.exp(exponent)), forcing_w * k_per_w, gain_k)
