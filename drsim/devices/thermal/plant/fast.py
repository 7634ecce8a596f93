"""A network on the compiled stepper: in one home, or in many at once."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import Timeline
from drsim.devices.batch import BatchOutcome, grown
from drsim.devices.group import Group, GroupBatch
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plant import readout
from drsim.devices.thermal.plant.balance import state_size
from drsim.devices.thermal.plant.kernel import WORK_ROWS, advance_homes, integrate
from drsim.devices.thermal.plant.parts import (
    Body,
    Input,
    Link,
    Mode,
    Node,
    Parts,
    Point,
    Unit,
    curves_of,
    lay_out,
    lay_out_inputs,
)
from drsim.devices.thermal.plant.simulator import NetworkSimulator
from drsim.grid.site import Site

_KINDS = Parts(Input, Node, Link, Body, Mode, Unit, Point)


@cache
def _format(kind: type) -> tuple[np.dtype[Any], Any]:
    """The record type with a dataclass's fields, and a function that reads those from one."""
    types = {field.name: field.type for field in fields(kind)}
    return np.dtype((np.record, list(types.items())), align=True), attrgetter(*types)


def _records(kind: type, rows: Sequence[Any]) -> NDArray[Any]:
    dtype, values = _format(kind)
    return np.array(list(map(values, rows)), dtype)


class FastSimulator(NetworkSimulator):
    """One home, with the compiled integrator in place of `solve_ivp`."""

    def _integrate(self, now_s: float, until_s: float) -> float:
        parts, records = self._parts, Parts(*map(_records, _KINDS, self._parts))
        until_s = integrate(records, np.zeros((WORK_ROWS, state_size(parts))), now_s, until_s)
        parts.nodes[:] = [Node(*row) for row in records.nodes.tolist()]
        parts.bodies[:] = [Body(*row) for row in records.bodies.tolist()]
        parts.units[:] = [Unit(*row) for row in records.units.tolist()]
        return until_s


class _ByHome:
    """Reads a table of records by home as `readout` does a list: `[index].field` is by home."""

    def __init__(self, table: NDArray[Any], index: Any = None) -> None:
        self._table, self._index = table, index

    def __getitem__(self, index: int | Ints) -> "_ByHome":
        return _ByHome(self._table, index)

    def __getattr__(self, field: str) -> NDArray[Any]:
        values = self._table[field]
        if isinstance(self._index, int):
            return values[:, self._index].copy()
        return values[np.arange(len(values)), self._index]


class NetworkBatch(GroupBatch):
    """Networks that report the same entries as `network`. Their parameters may differ."""

    def __init__(self, network: Network, slots: int, homes: int, step_s: int) -> None:
        self._network, self._step_s = network, step_s
        self._pieces, self._is_laid_out = np.zeros((slots, 1, 4)), np.zeros(slots, bool)
        # Each slot's records at the run's start, and each home's now. Rows of zeros pad them.
        self._initial = Parts(*(np.zeros((slots, 0), _format(kind)[0]) for kind in _KINDS))
        self._homes = Parts(*(np.zeros((homes, 0), _format(kind)[0]) for kind in _KINDS))

    def prepare(self, slot: int, group: Group, site: Site, timeline: Timeline) -> None:
        curves = curves_of(group.members, site, timeline)
        inputs, pieces = lay_out_inputs(curves)
        self._pieces = grown(self._pieces, len(pieces))
        self._pieces[slot, : len(pieces)] = pieces
        if self._is_laid_out[slot]:  # a new draw changes only the signals
            self._initial.inputs[slot, : len(inputs)] = _records(Input, inputs)
            return
        self._is_laid_out[slot] = True
        parts = lay_out(Network(group.members), curves, inputs, self._step_s)
        self._initial = Parts(*map(_padded, self._initial, parts))
        self._homes = Parts(*map(_padded, self._homes, parts))
        for table, kind, rows in zip(self._initial, _KINDS, parts, strict=True):
            table[slot, : len(rows)] = _records(kind, rows)

    def restart(self, homes: Mask, slots: Ints) -> None:
        for table, initial in zip(self._homes, self._initial, strict=True):
            table.view(np.uint8)[homes] = initial.view(np.uint8)[slots[homes]]

    @property
    def _by_home(self) -> Parts:
        return Parts(*map(_ByHome, self._homes))

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Mapping[str, Floats], cuts_s: Floats
    ) -> dict[str, BatchOutcome]:
        network = self._network
        by_unit = np.empty((len(slots), len(network.sources)))
        for at, name in enumerate(network.sources):
            by_unit[:, at] = actions[name]
        work = np.zeros((WORK_ROWS, state_size(Parts(*(table[0] for table in self._homes)))))
        # The last row stays zero, for the devices without a source.
        energy_kwh = np.zeros((len(network.sources) + 1, len(slots), cuts_s.shape[1] - 1))
        advance_homes(self._homes, self._pieces, slots, active, by_unit, cuts_s, work, energy_kwh)
        by_source = dict(zip(network.sources, energy_kwh, strict=False))
        amounts, costs = readout.scores(network, self._by_home)
        return {
            name: BatchOutcome(
                by_source.get(name, energy_kwh[-1]),
                {key: amount * active for key, amount in amounts[name].items()},
                costs[name] * active,
            )
            for name in network.members
        }

    def states(
        self, slots: Ints, steps: Ints, errors_k: Mapping[str, Floats]
    ) -> dict[str, Mapping[str, Floats]]:
        return {**readout.states(self._network, self._by_home, steps, self._step_s, errors_k)}

    def figures(self, slots: Ints) -> dict[str, Mapping[str, Any]]:
        return {**readout.figures(self._network, self._by_home)}

    def end_debts(self, slots: Ints) -> Floats:
        return readout.end_debt(self._network, self._by_home)


def _padded(table: NDArray[Any], rows: Sequence[Any]) -> NDArray[Any]:
    """The table, with room for `rows` in each slot or home."""
    if len(rows) <= table.shape[1]:
        return table
    larger = np.zeros((len(table), len(rows)), table.dtype)
    larger[:, : table.shape[1]] = table
    return larger
