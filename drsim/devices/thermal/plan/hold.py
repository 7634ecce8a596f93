"""Eq. 13 for a network: its exact solution over one step, with the inputs held."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.special import exprel

from drsim.core.arrays import Floats
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.one_node import OneNodeModel
from drsim.signals.channel import Forecast, detail_parts


@dataclass(frozen=True)
class StepModel:
    """θ[k+1] = decay[k]·θ[k] + drift_k[k] + Σ gain_k[feed][k] · the feed's share of rated heat.

    `drift_k` and each gain are by step and node. `decay` is a square matrix, or one for each step.
    """

    decay: Floats
    drift_k: Floats
    gain_k: dict[Feed, Floats]

    @property
    def decays(self) -> Floats:
        """One matrix for each step."""
        steps, nodes = self.drift_k.shape
        return np.broadcast_to(self.decay, (steps, nodes, nodes))

    def course_c(self, start_c: Floats, push_k: Floats | float = 0.0) -> Floats:
        """By step and node, the temperature at each step's end if the sources add `push_k`."""
        if self.decay.size == 1:  # plain floats are many times quicker
            return self.one_node().course_c(float(start_c[0]), np.ravel(push_k))[:, None]
        course_c = self.drift_k + push_k
        for end_c, decay in zip(course_c, self.decays, strict=True):
            end_c += decay @ start_c
            start_c = end_c
        return course_c

    def most_push_k(self, direction: int) -> Floats:
        """By step and node, the most that the sources could add in a direction, each at best."""
        best_k: dict[str, Floats] = {}
        for feed, gain_k in self.gain_k.items():
            if feed.direction == direction:
                best_k[feed.source] = np.maximum(best_k.get(feed.source, 0), direction * gain_k)
        return direction * sum(best_k.values(), np.zeros_like(self.drift_k))

    def one_node(self) -> OneNodeModel:
        """The same model in scalars, if it has one node and one source."""
        gain_k = {feed.direction: gain_k[:, 0] for feed, gain_k in self.gain_k.items()}
        return OneNodeModel(self.decay.item(), self.drift_k[:, 0], gain_k)

    def then(self, later: "StepModel") -> "StepModel":
        """This model's step followed by that of `later`, with each share held through both."""
        return StepModel(
            later.decay @ self.decay,
            self.drift_k @ later.decay.T + later.drift_k,
            {f: gain_k @ later.decay.T + later.gain_k[f] for f, gain_k in self.gain_k.items()},
        )


def zero_order_hold(
    network: Network, inputs: Mapping[str, Forecast], step_s: float, steps: int | None = None
) -> StepModel:
    """The model of a linear network. `inputs` are by device, then by channel, and then by step.

    A body's `offset_w`, if it has one, is further heat, as an estimator finds it. A COP that
    follows the sink is taken at the node's `initial_c`, and `up_to_c` is left out.
    """
    steps = steps or max(len(values) for each in inputs.values() for values in each.values())
    decay, k_per_w = transition(network.capacity_j_per_k, network.conductance_w_per_k, step_s)
    forcing_w = forcing_of(network, inputs, (steps,))
    gain_k = {}
    for feed in network.feeds:
        heat_w = full_heat_w(network, feed, inputs[feed.source])
        gain_k[feed] = np.multiply.outer(heat_w + np.zeros(steps), k_per_w[:, feed.node])
    return StepModel(decay, forcing_w @ k_per_w.T, gain_k)


def full_heat_w(network: Network, feed: Feed, inputs: Forecast) -> Any:
    """The compressor's heat at full power or, where its source is too cold, the backup's."""
    source, actuator = network.sources[feed.source], network.actuator(feed)
    node_c = network.initial_c[feed.node] if actuator.follows_sink else None
    heat_w = source.rated_heat_w(feed.direction, inputs, node_c)
    if actuator.min_source_c is None:
        return heat_w
    return np.where(is_cold(network, feed, inputs), 1000 * (actuator.backup_kw or 0.0), heat_w)


def is_cold(network: Network, feed: Feed, inputs: Forecast) -> Any:
    """Where the source is below `min_source_c`, in the shape of the source's `inputs`."""
    least_c, source = network.actuator(feed).min_source_c, network.sources[feed.source]
    return least_c is not None and inputs[source.source_key(feed.direction)] < least_c


def forcing_of(network: Network, inputs: Mapping[str, Forecast], shape: tuple[int, ...]) -> Floats:
    """The heat that depends on no node and no source, in the inputs' `shape` and by node. [W]"""
    forcing_w = np.empty((*shape, network.size))
    for name, body in network.bodies.items():
        own, nodes = inputs[name], network.nodes[name]
        gained_w = body.planned_disturbance_w(own) + own.get("offset_w", 0.0)
        ambient_w = np.multiply.outer(own.get("ambient_c", 0.0), nodes.loss_w_per_k)
        forcing_w[..., network.span[name]] = ambient_w + np.multiply.outer(gained_w, nodes.surface)
    return forcing_w


def part_by_part(
    network: Network, detail: Mapping[str, Forecast], step_s: float, steps: int | None = None
) -> list[StepModel]:
    """The models from each step's start to the end of each of its equal parts.

    `detail` holds the inputs by step and part, so the last model is that of `exact`.
    """
    parts = detail_parts(step_s)
    models: list[StepModel] = []
    for part in range(parts):
        inputs = {n: {key: v[:, part] for key, v in each.items()} for n, each in detail.items()}
        held = zero_order_hold(network, inputs, step_s / parts, steps)
        models.append(models[-1].then(held) if models else held)
    return models


def transition(
    capacity_j_per_k: Floats, conductance_w_per_k: Floats, step_s: float
) -> tuple[Floats, Floats]:
    """A = exp(−C⁻¹K·step), and the kelvins that a watt into each node through the step adds."""
    return _transition(capacity_j_per_k.tobytes(), conductance_w_per_k.tobytes(), step_s)


@lru_cache(maxsize=1024)
def _transition(capacities: bytes, conductances: bytes, step_s: float) -> tuple[Floats, Floats]:
    """Both are blocks of one exponential, which needs no inverse of K: K may be singular."""
    capacity_j_per_k = np.frombuffer(capacities)
    size = len(capacity_j_per_k)
    exponent = -np.frombuffer(conductances).reshape(size, size) * step_s / capacity_j_per_k[:, None]
    if size == 1:  # eq. 13 as the paper has it, to the last digit
        return np.exp(exponent), step_s / capacity_j_per_k * exprel(exponent)
    both = expm(np.block([[exponent, np.eye(size)], [np.zeros((size, 2 * size))]]))
    return both[:size, :size], step_s / capacity_j_per_k * both[:size, size:]
