"""Heat offsets by `offset_gain`, and warnings of a control loop that oscillates."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from drsim.controllers.protocol import Decision
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.hold import transition
from drsim.milp.part import Horizon

# A loop that is only just unstable ripples within one power level, at no cost worth a warning.
_MOST_RADIUS = 1.1
_WATCHED_STEPS = 12
# Limits on the medians of an offset's change per step and of its size, as shares of rated heat.
_MOST_CHANGE, _MOST_SIZE = 0.2, 2.0


class GainOffsets:
    """In each step, a load's offset moves by `gain` of the heat that explains its last error."""

    def __init__(self, networks: Sequence[Network], gain: float, step_s: int) -> None:
        self._w_per_k = {}
        for network in networks:
            k_per_w = transition(network.capacity_j_per_k, network.conductance_w_per_k, step_s)[1]
            for name, nodes in network.nodes.items():
                if nodes.sensors:
                    own = k_per_w[network.span[name], network.span[name]]
                    self._w_per_k[name] = gain / float(own[nodes.sensors[0]] @ nodes.surface)
        self._offsets_w = dict.fromkeys(self._w_per_k, 0.0)
        self._step = 0
        self._expected_c: Mapping[str, float] = {}

    def offsets_w(self, horizon: Horizon) -> dict[str, float]:
        for name, expected_c in self._expected_c.items() if horizon.first == self._step + 1 else ():
            error_k = horizon.states[name]["temperature_c"] - expected_c
            self._offsets_w[name] += self._w_per_k[name] * error_k
        self._step, self._expected_c = horizon.first, {}
        return self._offsets_w

    def expect(self, decision: Decision) -> None:
        predicted = decision.predicted_c.items()
        self._expected_c = {n: float(np.ravel(c)[0]) for n, c in predicted if n in self._w_per_k}


def instability_notes(networks: Sequence[Network], gain: float, step_s: int) -> Iterator[str]:
    """A note for each room whose `planned_share` makes the loop unstable, by `loop_radius`."""
    for planned in networks:
        for name in dict.fromkeys(feed.body for feed in planned.feeds):
            mass = getattr(planned.bodies[name], "mass", None)
            if not (mass and mass.planned_share) or planned.nodes[name].size > 1:
                continue
            if (radius := loop_radius(planned, name, gain, step_s)) > _MOST_RADIUS:
                yield (
                    f"devices.{name}: with mass.planned_share = {mass.planned_share:g} and "
                    f"offset_gain = {gain:g} the MPC overcorrects, so that an error grows "
                    f"{radius:.2f} times in each step; lower them, or set planned_nodes = 2"
                )


def loop_radius(planned: Network, name: str, gain: float, step_s: int) -> float:
    """The spectral radius of the loop in which a one-node plan holds a room's air at a limit.

    In deviations from the steady state, the plan θ' = a·θ + b·(u + d) chooses the heat
    u = −a·θ/b − d. The air and the mass answer with x' = A·x + B·u, and the offset with
    d' = d + gain·θ'/b. Linked bodies keep their temperatures.
    """
    true = Network(planned.members)
    (a, b), (decay, k_per_w) = (
        [
            matrix[each.span[name], each.span[name]]
            for matrix in transition(each.capacity_j_per_k, each.conductance_w_per_k, step_s)
        ]
        for each in (planned, true)
    )
    heat_w = np.array([-a.item() / b.item(), 0, -1])  # u, by air, mass and offset
    nodes = np.c_[decay, np.zeros(2)] + np.outer(k_per_w[:, 0], heat_w)
    loop = np.vstack([nodes, [0, 0, 1] + gain / b.item() * nodes[0]]) if gain else nodes[:, :2]
    return float(np.abs(np.linalg.eigvals(loop)).max())


class OffsetWatch:
    """Finds offsets that oscillate or diverge. Medians pass over single events, such as a draw."""

    def __init__(self, networks: Sequence[Network]) -> None:
        self._rated_w = {
            name: rated_w(each, name) or max(rated_w(each, other) for other in each.bodies)
            for each in networks
            for name in each.bodies
        }
        self._recent_w = defaultdict[str, deque[float]](lambda: deque(maxlen=_WATCHED_STEPS))

    def notes(self, offsets_w: Mapping[str, float]) -> Iterator[str]:
        for name, offset_w in offsets_w.items():
            recent_w, scale_w = self._recent_w[name], self._rated_w[name]
            recent_w.append(offset_w)
            if len(recent_w) < _WATCHED_STEPS or not scale_w:
                continue
            swings = np.median(np.abs(np.diff(recent_w))) > _MOST_CHANGE * scale_w
            if swings or np.median(np.abs(recent_w)) > _MOST_SIZE * scale_w:
                yield (
                    f"devices.{name}: its heat offset oscillates or diverges, so the MPC may run "
                    "away; lower offset_gain and any mass.planned_share, raise planned_nodes, "
                    "or check its parameters and the estimator"
                )


def rated_w(network: Network, name: str) -> float:
    """The heat of the largest source that serves this body, at its stated COP."""
    own = (
        network.sources[f.source].actuators[f.direction] for f in network.feeds if f.body == name
    )
    return max((1000 * each.power_kw * each.cop for each in own), default=0.0)
