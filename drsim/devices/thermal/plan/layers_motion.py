"""One step of a network with layered tanks, as a plan sees it.

The step is split by process. Conduction, links and losses are linear, and are solved exactly.
Then the sources' heat and the draws act in small portions, each followed by buoyant mixing.
"""

from collections.abc import Mapping
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.devices.thermal.description import draw_w_per_k
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.hold import zero_order_hold
from drsim.signals.channel import Forecast

# One portion of a draw is at most this share of the smallest layer.
_PORTION = 0.25
# One part of a step lasts at most this share of a layer's time constant, if the count allows.
_PART, _MAX_PARTS = 0.1, 30
# Layers that differ by less than this count as mixed, so that rounding does not decide.
_MIXED_K = 1e-9


class Motion(NamedTuple):
    """A network's dynamics over one of the `parts` into which each step is split.

    Attributes
    ----------
    decay, drift_k, gain_k
        The linear model without the layered tanks' draws. Gains are by step, feed and node.
    capacity_j_per_k
        By node.
    spans, tap_c
        By layered tank: its first node and the one after its last, and its tap's temperature.
    drawn_j_per_k, inlet_c
        By step and layered tank: the heat capacity of the water at the tap, and the cold water.
    """

    parts: int
    decay: Floats
    drift_k: Floats
    gain_k: Floats
    capacity_j_per_k: Floats
    spans: Ints
    tap_c: Floats
    drawn_j_per_k: Floats
    inlet_c: Floats

    def of_tank(self, tank: int, feeds: list[int], held_c: Floats) -> "Motion":
        """One tank and some feeds alone, with all other nodes held at `held_c`."""
        own, others_c = slice(*self.spans[tank]), held_c.copy()
        others_c[own] = 0
        arrays = (
            self.decay[own, own],
            self.drift_k[:, own] + self.decay[own] @ others_c,
            self.gain_k[:, feeds, own],
            self.capacity_j_per_k[own],
            self.spans[[tank]] - own.start,
            self.tap_c[[tank]],
            self.drawn_j_per_k[:, [tank]],
            self.inlet_c[:, [tank]],
        )
        return Motion(self.parts, *(np.array(each, order="C") for each in arrays))


def layered_tanks(network: Network) -> dict[str, Any]:
    return {name: body for name, body in network.bodies.items() if network.nodes[name].is_layered}


def parts_of(network: Network, step_s: float) -> int:
    rates_per_s = network.conductance_w_per_k.diagonal() / network.capacity_j_per_k
    fastest_per_s = max(rates_per_s[network.span[name]].max() for name in layered_tanks(network))
    return min(max(ceil(fastest_per_s * step_s / _PART), 1), _MAX_PARTS)


def motion_of(
    network: Network, inputs: Mapping[str, Forecast], step_s: float, parts: int
) -> Motion:
    tanks = layered_tanks(network)
    undrawn = {name: {**inputs[name], "draw_w": 0 * inputs[name]["draw_w"]} for name in tanks}
    linear = zero_order_hold(network, {**inputs, **undrawn}, step_s / parts)
    gain_k = np.zeros((len(linear.drift_k), len(network.feeds), network.size))
    for index, feed in enumerate(network.feeds):
        gain_k[:, index] = linear.gain_k[feed]
    tap_c = np.array([tank.tap_c for tank in tanks.values()], float)
    flow_w_per_k, draw_w = np.zeros((2, len(gain_k), len(tanks)))
    for index, own in enumerate(inputs[name] for name in tanks):
        flow_w_per_k[:, index], draw_w[:, index] = draw_w_per_k(own).clip(0), own["draw_w"]
    # A forecast has no inlet temperature, but `draw_w` is the flow times (tap − inlet).
    rise_k = np.divide(draw_w, flow_w_per_k, out=np.zeros(draw_w.shape), where=flow_w_per_k > 0)
    return Motion(
        parts,
        np.array(linear.decay, order="C"),
        linear.drift_k,
        gain_k,
        network.capacity_j_per_k,
        np.array([(network.span[n].start, network.span[n].stop) for n in tanks], int).reshape(
            -1, 2
        ),
        tap_c,
        flow_w_per_k * step_s / parts,
        tap_c - rise_k.clip(0),
    )


@compiled
def advance(motion: Motion, step: int, shares: Any, node_c: Any, spare: Any) -> None:
    """Move `node_c` on by one step, in place, at each feed's share of rated heat.

    `spare` is working space of the same size. Temperatures may be complex, and then only their
    real parts decide which layers mix.
    """
    size, capacity_j_per_k, spans = len(node_c), motion.capacity_j_per_k, motion.spans
    portions = 1
    for tank in range(len(spans)):
        for node in range(spans[tank, 0], spans[tank, 1]):
            if motion.drawn_j_per_k[step, tank] > portions * _PORTION * capacity_j_per_k[node]:
                portions = ceil(
                    motion.drawn_j_per_k[step, tank] / capacity_j_per_k[node] / _PORTION
                )
    for _ in range(motion.parts):
        for node in range(size):
            total_c = motion.drift_k[step, node] + 0 * node_c[0]
            for other in range(size):
                total_c += motion.decay[node, other] * node_c[other]
            spare[node] = total_c
        for node in range(size):
            node_c[node] = spare[node]
        for _ in range(portions):
            _heat(motion.gain_k, step, shares, 0.5 / portions, node_c)
            for tank in range(len(spans)):
                drawn_j_per_k = motion.drawn_j_per_k[step, tank] / portions
                if drawn_j_per_k > 0:
                    tap = drawn_j_per_k, motion.tap_c[tank], motion.inlet_c[step, tank]
                    _draw(node_c, capacity_j_per_k, spans[tank, 0], spans[tank, 1], tap, spare)
            _heat(motion.gain_k, step, shares, 0.5 / portions, node_c)
            for tank in range(len(spans)):
                _mix(node_c, capacity_j_per_k, spans[tank, 0], spans[tank, 1])


@compiled
def _heat(gain_k: Floats, step: int, shares: Any, portion: float, node_c: Any) -> None:
    for feed in range(len(shares)):
        if shares[feed]:
            for node in range(len(node_c)):
                node_c[node] += gain_k[step, feed, node] * shares[feed] * portion


@compiled
def _draw(
    node_c: Any,
    capacity_j_per_k: Floats,
    first: int,
    stop: int,
    tap: tuple[float, float, float],
    middle_c: Any,
) -> None:
    """Cold water pushes each layer into the next, by the midpoint rule.

    The valve takes from the top just the water that carries the heat which the tap gets.
    """
    drawn_j_per_k, tap_c, inlet_c = tap
    for node in range(first, stop):
        middle_c[node] = node_c[node]
    for stage in range(2):
        top_c, below_c = middle_c[stop - 1], inlet_c + 0 * node_c[0]
        opening = (tap_c - inlet_c) / (top_c - inlet_c) if top_c.real > tap_c else 1.0
        for node in range(first, stop):
            change_k = (
                opening * (drawn_j_per_k / capacity_j_per_k[node]) * (below_c - middle_c[node])
            )
            below_c = middle_c[node]
            if stage:
                node_c[node] += change_k
            else:
                middle_c[node] += 0.5 * change_k


@compiled
def _mix(node_c: Any, capacity_j_per_k: Floats, first: int, stop: int) -> None:
    """Buoyancy: pool adjacent layers until none is warmer than the one above it."""
    low = first
    while low < stop:
        high, mean_c, held_j_per_k = low, node_c[low], capacity_j_per_k[low]
        while True:
            if high + 1 < stop and node_c[high + 1].real < mean_c.real + _MIXED_K:
                joins, high = high + 1, high + 1
            elif low > first and node_c[low - 1].real > mean_c.real - _MIXED_K:
                joins, low = low - 1, low - 1
            else:
                break
            held_j_per_k += capacity_j_per_k[joins]
            mean_c += (node_c[joins] - mean_c) * (capacity_j_per_k[joins] / held_j_per_k)
        for node in range(low, high + 1):
            node_c[node] = mean_c
        low = high + 1
