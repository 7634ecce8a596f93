"""Eq. 12 for one load, solved within each step, for the `exact` and `safe` discretisations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from drsim.core.arrays import Floats
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.hold import StepModel, forcing_of
from drsim.signals.channel import Forecast


@dataclass(frozen=True)
class StepCourse:
    """The response at the edges of each step's equal parts, carried forward to the step's end.

    At edge j: carried[j]·θ(t) = carried[0]·θ[k] + drift_k[k, j] + share·gain_k[direction][k, j].
    `time_constants` is the step's length in time constants of the load.
    """

    time_constants: float
    drift_k: Floats
    gain_k: dict[int, Floats]

    @property
    def duties(self) -> Floats:
        """The share of the step that has passed at each edge."""
        return np.linspace(0, 1, self.drift_k.shape[1])

    @property
    def carried(self) -> Floats:
        return np.exp(self.time_constants * (self.duties - 1))

    def step_model(self, network: Network) -> StepModel:
        gain_k = {feed: self.gain_k[feed.direction][:, -1:] for feed in network.feeds}
        return StepModel(self.carried[:1, None], self.drift_k[:, -1:], gain_k)

    def effects(self, direction: int) -> Floats:
        """What a pulse that ends at each edge does to θ[k+1], as a share of a whole step's."""
        return self.gain_k[direction] / self.gain_k[direction][:, -1:]

    def effect_of(self, direction: int, duty: Floats | float) -> Floats:
        """`effects` at any duty, by step."""
        effects, edges = self.effects(direction), self._steady_effect(self.duties)
        at = np.broadcast_to(self._steady_effect(np.asarray(duty, dtype=float)), len(effects))
        return interpolate(at, np.broadcast_to(edges, effects.shape), effects)

    def duty_of(self, direction: int, effect: Floats) -> Floats:
        """The inverse of `effect_of`."""
        effects, z = self.effects(direction), self.time_constants
        edges = np.broadcast_to(self._steady_effect(self.duties), effects.shape)
        steady = interpolate(effect, effects, edges)
        if z < 1e-9:
            return steady
        decay = np.exp(-z)
        duty = 1 + np.log(np.maximum(decay - steady * np.expm1(-z), 1e-300)) / z
        return np.where(effect > 0, duty.clip(0, 1), 0.0)

    def _steady_effect(self, duty: Floats) -> Floats:
        """The effect at a constant COP, in which the true one is linear within each part."""
        z = self.time_constants
        return duty * np.exp(z * (duty - 1)) * exprel(-z * duty) / exprel(-z)


def step_course(network: Network, detail: Mapping[str, Forecast], step_s: float) -> StepCourse:
    """Inputs are by device, channel, step and part. Each is a mean weighted by the decay."""
    (load,), ((name, source),) = network.bodies, network.sources.items()
    forcing_w = forcing_of(network, detail, detail[load]["ambient_c"].shape)[..., 0]
    capacity_j_per_k, loss_w_per_k = network.capacity_j_per_k[0], network.conductance_w_per_k[0, 0]
    parts, z = forcing_w.shape[1], float(loss_w_per_k * step_s / capacity_j_per_k)
    part_ends = np.arange(1, parts + 1) / parts
    k_per_w = step_s / parts / capacity_j_per_k * exprel(-z / parts) * np.exp(z * (part_ends - 1))

    def accumulated(heat_w: Floats) -> Floats:
        return np.pad((heat_w * k_per_w).cumsum(axis=1), ((0, 0), (1, 0)))

    gain_k = {
        direction: accumulated(source.rated_heat_w(direction, detail[name]) + 0 * forcing_w)
        for direction in source.actuators
    }
    return StepCourse(z, accumulated(forcing_w), gain_k)


def interpolate(x: Floats, rising: Floats, values: Floats) -> Floats:
    """np.interp, row by row."""
    rows = np.arange(len(x))
    right = (rising < x[:, None]).sum(axis=1).clip(1, rising.shape[1] - 1)
    low, high = rising[rows, right - 1], rising[rows, right]
    share = np.divide(x - low, high - low, out=np.zeros(len(x)), where=high > low).clip(0, 1)
    return (1 - share) * values[rows, right - 1] + share * values[rows, right]
