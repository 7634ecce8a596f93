"""A network's temperatures in the MILP: variables tied by eq. 13, or eliminated by eqs. 30-31."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.hold import StepModel
from drsim.devices.thermal.plan.modes import Modes
from drsim.milp.builder import ABSENT, Columns, Terms, evaluate
from drsim.milp.part import Horizon, PartRequest

MAX_ELIMINATED_ENTRIES = 5_000_000


@dataclass(frozen=True)
class Temperature:
    """One temperature at each step's end, as `terms` + `constant_c`."""

    terms: Terms
    constant_c: Floats

    def at_starts(self, initial_c: float) -> "Temperature":
        """The same temperature at each step's start."""
        terms = []
        for coefficients, columns in self.terms:
            earlier = np.roll(columns, 1, axis=0)
            earlier[0] = ABSENT
            terms.append((np.roll(np.broadcast_to(coefficients, columns.shape), 1, 0), earlier))
        return Temperature(terms, np.append(initial_c, self.constant_c[:-1]))

    def at(self, solution: Floats) -> Floats:
        return evaluate(self.terms, solution) + self.constant_c


class Temperatures(ABC):
    """Every node's temperature at each step's end."""

    @abstractmethod
    def of(self, node: int) -> Temperature: ...

    @abstractmethod
    def weighted(self, weights: Floats) -> Temperature:
        """Σ weight·θ over the network's nodes."""


class Kept(Temperatures):
    """Eq. 13: θ[k+1] − decay·θ[k] − Σ gain·x[k] = drift[k], with a variable for each θ."""

    def __init__(
        self,
        network: Network,
        requests: Mapping[str, PartRequest],
        model: StepModel,
        start_c: Floats,
        modes: list[Modes],
    ) -> None:
        self._zeros = np.zeros(len(model.drift_k))
        by_body = {n: _variables(requests[n], each.labels) for n, each in network.nodes.items()}
        self.columns = np.hstack(list(by_body.values()))
        before = np.vstack([np.full(network.size, ABSENT), self.columns[:-1]])
        known_k, decay = model.drift_k.copy(), model.decay.reshape(-1, network.size, network.size)
        known_k[0] += decay[0] @ start_c
        inputs = [(decay, before), *((block.push_k(model), block.columns) for block in modes)]
        # The labels of eq. 13's rows, by body.
        self.rows: dict[str, Columns] = {}
        for name, own in network.span.items():
            request, nodes, end_c = requests[name], network.nodes[name], by_body[name]
            terms = [(1, end_c), *((-c[:, own], _by_node(x, nodes.size)) for c, x in inputs)]
            self.rows[name] = request.draft.rows(
                request.named("eq13_dynamics"),
                terms,
                "=",
                known_k[:, own].ravel(),
                by=_node_index(nodes.labels),
            )
            if nodes.size > 1:
                _derive(request, self.of(own.start + nodes.sensors[0]))

    def of(self, node: int) -> Temperature:
        return Temperature([(1, self.columns[:, node])], self._zeros)

    def weighted(self, weights: Floats) -> Temperature:
        return Temperature([(weights, self.columns)], self._zeros)


class Eliminated(Temperatures):
    """Eqs. 30 and 31: θ[k+1] = α[k]·x − β[k], where −β is the course with every source off."""

    def __init__(
        self,
        network: Network,
        requests: Mapping[str, PartRequest],
        model: StepModel,
        start_c: Floats,
        modes: list[Modes],
    ) -> None:
        steps = len(model.drift_k)
        entries = steps * network.size * sum(block.columns.size for block in modes)
        if entries > MAX_ELIMINATED_ENTRIES:
            raise InputError(
                f"without temperature variables its {steps:,} steps need {entries:,} coefficients, "
                f"and the limit is {MAX_ELIMINATED_ENTRIES:,}; keep them, or use fewer steps"
            )
        self._idle_c = model.course_c(start_c)
        self._terms = [
            (_carried(model, block.push_k(model)), np.tile(block.columns.ravel(), (steps, 1)))
            for block in modes
        ]
        for name, own in network.span.items():
            request, nodes = requests[name], network.nodes[name]
            _derive(request, self.of(own.start + (*nodes.sensors, 0)[0]))
            if nodes.size > 1:
                request.draft.derived(
                    request.named("node_temperature_c"),
                    request.named("eq30_node_temperature"),
                    [(c[:, own], _by_node(x, nodes.size)) for c, x in self._terms],
                    self._idle_c[:, own].ravel(),
                    by=_node_index(nodes.labels),
                )

    def of(self, node: int) -> Temperature:
        return Temperature([(c[:, node], x) for c, x in self._terms], self._idle_c[:, node])

    def weighted(self, weights: Floats) -> Temperature:
        return Temperature([(weights @ c, x) for c, x in self._terms], self._idle_c @ weights)


def start_temperatures_c(network: Network, horizon: Horizon) -> Floats:
    """Each node's estimate, or else its sensor's reading, or else its initial temperature."""
    start_c = network.initial_c.copy()
    for name, nodes in network.nodes.items():
        keys = "temperature_c", *network.bodies[name].extra_sensors
        # In reverse, so that the first sensor counts where a planned node holds several.
        for node, key in reversed(list(zip(nodes.sensors, keys, strict=False))):
            start_c[network.span[name].start + node] = horizon.states[name][key]
    for node, label in enumerate(network.labels if horizon.node_c else ()):
        start_c[node] = horizon.node_c.get(label, start_c[node])
    return start_c


def _variables(request: PartRequest, labels: tuple[str, ...]) -> Columns:
    """By step and node. A body with several nodes has the dimension `node`."""
    draft, index = request.draft, _node_index(labels)
    if index is None:
        return draft.variables(request.named("temperature_c"), -np.inf, np.inf)[:, None]
    return draft.family(request.named("node_temperature_c"), [draft.time, index], -np.inf, np.inf)


def _derive(request: PartRequest, sensed: Temperature) -> None:
    """Give extensions the variable `temperature_c`, where the solver has no need of it."""
    names = request.named("temperature_c"), request.named("eq30_temperature")
    request.draft.derived(*names, sensed.terms, sensed.constant_c)


@lru_cache(maxsize=256)
def _node_index(labels: tuple[str, ...]) -> pd.Index | None:
    return pd.Index(labels, name="node", dtype=object) if len(labels) > 1 else None


def _by_node(columns: Columns, nodes: int) -> Columns:
    """Columns by step and term, repeated for the row of each node."""
    return columns[:, None, :].repeat(nodes, axis=1)


def _carried(model: StepModel, push_k: Floats) -> Floats:
    """α: by step and node, the effect of each column of this step and of those before it."""
    steps, nodes, width = push_k.shape
    effect_k = np.zeros((steps, nodes, steps * width))
    for step, decay in enumerate(model.decays):
        done = step * width
        effect_k[step, :, :done] = decay @ effect_k[step - 1, :, :done]
        effect_k[step, :, done : done + width] = push_k[step]
    return effect_k
