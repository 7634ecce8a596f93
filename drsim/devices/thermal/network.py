"""A home's heat as plain data: nodes, the links between them, and the sources that feed them.

The temperatures θ follow C·dθ/dt = −K·θ + loss·ambient + gains − draws + the sources' heat.
C is diagonal and K is symmetric. In a layered tank, draws and buoyancy also move heat upwards.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.thermal.actuator import Actuator
from drsim.devices.thermal.controls import HEATING, WORDS
from drsim.devices.thermal.description import MIN_TIME_CONSTANT_S, ThermalBody
from drsim.devices.thermal.source import Source

MAX_NETWORK_NODES = 100


class Feed(NamedTuple):
    """One way for a source to act: in this `direction`, on this `node` of the network."""

    source: str
    direction: int
    body: str
    node: int


class Network:
    """The network of some coupled devices, or of one alone. Arrays are by node.

    It has the plant's nodes or, if `planned`, those that a plan knows.
    """

    def __init__(self, members: Mapping[str, Any], planned: bool = False) -> None:
        self.members = members
        self.bodies = {n: d for n, d in members.items() if isinstance(d, ThermalBody)}
        self.sources = {n: d for n, d in members.items() if isinstance(d, Source) and d.actuators}
        self.nodes = {
            name: body.plan_nodes() if planned else body.true_nodes()
            for name, body in self.bodies.items()
        }
        # Each body's nodes within the network's arrays.
        self.span: dict[str, slice] = {}
        self.size = 0
        for name, nodes in self.nodes.items():
            self.span[name] = slice(self.size, self.size + nodes.size)
            self.size += nodes.size

    @cached_property
    def labels(self) -> list[str]:
        """Such as "slab", "house.mass" and "tank.12"."""
        by_body = self.nodes.items()
        return [f"{n}.{label}" if label else n for n, nodes in by_body for label in nodes.labels]

    @cached_property
    def capacity_j_per_k(self) -> Floats:
        return np.concatenate([nodes.capacity_j_per_k for nodes in self.nodes.values()])

    @cached_property
    def initial_c(self) -> Floats:
        return np.concatenate([nodes.initial_c for nodes in self.nodes.values()])

    @cached_property
    def conductance_w_per_k(self) -> Floats:
        """K: minus each conductance between two nodes, and on the diagonal all that a node has."""
        loss_w_per_k = np.concatenate([nodes.loss_w_per_k for nodes in self.nodes.values()])
        if self.size == 1:
            return loss_w_per_k[:, None]
        between = np.zeros((self.size, self.size))
        for name, nodes in self.nodes.items():
            between[self.span[name], self.span[name]] = np.diag(nodes.neighbour_w_per_k, 1)
        for (one, other), w_per_k in self.links_w_per_k.items():
            shares = np.outer(self.nodes[one].surface, self.nodes[other].surface)
            between[self.span[one], self.span[other]] = w_per_k * shares
        between += between.T
        return np.diag(loss_w_per_k + between.sum(axis=1)) - between

    @cached_property
    def links_w_per_k(self) -> dict[tuple[str, str], float]:
        """Each link between two bodies once, by their names in alphabetical order."""
        return {
            (min(name, other), max(name, other)): w_per_k
            for name, body in self.bodies.items()
            for other, w_per_k in (body.links_w_per_k or {}).items()
        }

    @cached_property
    def feeds(self) -> list[Feed]:
        """By source, then by direction, and then in the order in which it serves bodies."""
        return [
            Feed(name, direction, body, self.span[body].start + self.nodes[body].heated(each.node))
            for name, source in self.sources.items()
            for direction, each in source.actuators.items()
            for body in source.served(name)
        ]

    def actuator(self, feed: Feed) -> Actuator:
        return self.sources[feed.source].actuators[feed.direction]

    @cached_property
    def dependent_feeds(self) -> list[Feed]:
        """Those whose heat depends on their node's temperature, by the COP or by `up_to_c`."""
        by_feed = ((feed, self.actuator(feed)) for feed in self.feeds)
        return [feed for feed, each in by_feed if each.follows_sink or each.up_to_c is not None]

    @cached_property
    def linearised_feeds(self) -> list[Feed]:
        """Those of them that a plan linearises along an earlier one. Layered tanks are searched."""
        return [feed for feed in self.dependent_feeds if not self.nodes[feed.body].is_layered]

    @property
    def is_linear(self) -> bool:
        """False if it has a layered tank."""
        return not any(nodes.is_layered for nodes in self.nodes.values())

    @property
    def is_one_node(self) -> bool:
        """Whether it is one measured node and one source."""
        is_measured = all(nodes.sensors for nodes in self.nodes.values())
        return self.size == len(self.sources) == 1 and is_measured

    @cached_property
    def is_one_load(self) -> bool:
        """Whether it is the paper's case: one node, whose source has no limit and no sink."""
        is_known = not any(a.follows_sink or a.has_limits for a in map(self.actuator, self.feeds))
        return self.is_one_node and is_known

    def debt_directions(self, body: str) -> list[int]:
        """Whether a body owes an end debt for a fall (`HEATING`), a rise (`COOLING`), or both.

        That follows the sources that serve it or, if none does, those of the whole network.
        """
        feeds = [feed for feed in self.feeds if feed.body == body] or self.feeds
        return list(dict.fromkeys(feed.direction for feed in feeds)) or [HEATING]


def check_network(members: Mapping[str, Any]) -> None:
    """Raise InputError, placed under a member's name, if the members make no network."""
    for name, member in members.items():
        for key, others in member.couplings().items():
            for other in others:
                if not isinstance(members[other], ThermalBody):
                    problem = f"is a {members[other].kind}; name a room, tank, fridge or mass"
                    raise InputError(problem, (name, key), other)
    network = Network(members)
    if network.size > MAX_NETWORK_NODES:
        problem = f"is in a network of {network.size} nodes, and one may have {MAX_NETWORK_NODES}"
        raise InputError(f"{problem}; merge some, or remove links", (next(iter(members)),))
    if len(set(network.labels)) < network.size:
        twice = next(label for label in network.labels if network.labels.count(label) > 1)
        raise InputError("has the name of another device's node; rename it", (twice,))
    for name, body in network.bodies.items():
        _check_links(network, name, body)
    for name, source in network.sources.items():
        check_layers(name, source, {each: network.bodies[each] for each in source.served(name)})


def _check_links(network: Network, name: str, body: ThermalBody) -> None:
    for other, w_per_k in (body.links_w_per_k or {}).items():
        place = name, "links_w_per_k", other
        if (back := (network.bodies[other].links_w_per_k or {}).get(name, w_per_k)) != w_per_k:
            problem = f"{other} gives the same link as {back:g}; state it once, for both"
            raise InputError(problem, place, w_per_k)
        least_j_per_k = min(body.capacity_j_per_k, network.bodies[other].capacity_j_per_k)
        if least_j_per_k < MIN_TIME_CONSTANT_S * w_per_k:
            problem = f"empties a capacity of {least_j_per_k:g} J/K in under a second"
            raise InputError(f"{problem}; check the units of both", place, w_per_k)


def check_layers(name: str | None, source: Source, served: Mapping[str, ThermalBody]) -> None:
    """Refuse an actuator's `node` unless every tank that it serves has that layer."""
    for direction, actuator in source.actuators.items():
        if actuator.node is None:
            continue
        place = (*([name] if name else []), WORDS[direction], "node")
        layers = [
            count for each in served.values() if (count := len(each.true_nodes().holds_layer))
        ]
        if not layers:
            raise InputError("is a layer of a tank, and it serves none", place, actuator.node)
        if actuator.node > min(layers):
            raise InputError(f"is above the top of {min(layers)} nodes", place, actuator.node)
