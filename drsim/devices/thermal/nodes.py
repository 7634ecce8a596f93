"""The nodes of one thermal body, as plain arrays."""

from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats


class Nodes(NamedTuple):
    """A row of nodes: one alone, a room's air and mass, or a tank's layers from the bottom up.

    Attributes
    ----------
    labels
        Such as "air" and "mass", or "1" to "12". A single node's is empty.
    capacity_j_per_k, initial_c
        By node.
    loss_w_per_k
        By node, the conductance to the body's ambient temperature.
    neighbour_w_per_k
        The conductance between each node and the next.
    surface
        Each node's share of a link to another body, and of a heat gain.
    sensors
        The measured nodes. The first is the device's `temperature_c`.
    comfort
        The node at which the limits hold.
    holds_layer
        For a tank, the node that holds each of its true layers. Empty for other bodies.
    """

    labels: tuple[str, ...]
    capacity_j_per_k: Floats
    initial_c: Floats
    loss_w_per_k: Floats
    neighbour_w_per_k: Floats = np.zeros(0)
    surface: Floats = np.ones(1)
    sensors: tuple[int, ...] = (0,)
    comfort: int = 0
    holds_layer: tuple[int, ...] = ()

    @classmethod
    def one(cls, capacity_j_per_k: float, initial_c: float, loss_w_per_k: float) -> "Nodes":
        return cls(("",), *np.array([[capacity_j_per_k], [initial_c], [loss_w_per_k]], float))

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def is_layered(self) -> bool:
        """Whether these are several layers of water, which draws move and buoyancy mixes."""
        return bool(self.holds_layer) and self.size > 1

    @property
    def weights(self) -> Floats:
        """Each node's share of the capacity. The end debt is on the mean with these weights."""
        return self.capacity_j_per_k / self.capacity_j_per_k.sum()

    def heated(self, layer: int | None) -> int:
        """The node that takes a source's heat: a room's air, or the tank's `layer`, from 1."""
        return self.holds_layer[(layer or 1) - 1] if self.holds_layer else 0
