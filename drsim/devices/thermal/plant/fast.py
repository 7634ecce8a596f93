"""A network on the compiled stepper: in one home, or in many at once."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cache, cached_property
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import Timeline
from drsim.devices.batch import BatchOutcome, Seen, grown
from drsim.devices.group import Group, GroupBatch
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plant.balance import state_size
from drsim.devices.thermal.plant.kernel import WORK_ROWS, advance_homes, integrate
from drsim.devices.thermal.plant.lay_out import curves_of, lay_out, lay_out_inputs
from drsim.devices.thermal.plant.parts import Body, Input, Link, Mode, Node, Parts, Point, Unit
from drsim.devices.thermal.plant.readout import Readout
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


def _views(table: NDArray[Any]) -> list[SimpleNamespace]:
    """A table of records by home, as one record for each column whose fields are views by home."""
    keys = table.dtype.names or ()
    return [SimpleNamespace(**{key: column[key] for key in keys}) for column in table.T]


class _InputsByHome:
    """The inputs' values, at an index that may differ between homes."""

    def __init__(self, table: NDArray[Any]) -> None:
        self._values, self._homes = table["value"], np.arange(len(table))

    def __getitem__(self, index: Ints) -> SimpleNamespace:
        return SimpleNamespace(value=self._values[self._homes, index])


class NetworkBatch(GroupBatch):
    """Networks that report the same entries as `network`. Their parameters may differ."""

    def __init__(self, network: Network, slots: int, homes: int, step_s: int) -> None:
        self._network, self._step_s = network, step_s
        self._readout, self._seen = Readout(network), Seen()
        self._work = np.zeros((WORK_ROWS, 0))
        self._pieces, self._is_laid_out = np.zeros((slots, 1, 4)), np.zeros(slots, bool)
        # Each slot's records at the run's start, and each home's now. Rows of zeros pad them.
        self._initial = Parts(*(np.zeros((slots, 0), _format(kind)[0]) for kind in _KINDS))
        self._homes = Parts(*(np.zeros((homes, 0), _format(kind)[0]) for kind in _KINDS))

    def prepare(self, slot: int, group: Group, site: Site, timeline: Timeline) -> None:
        curves = curves_of(group.members, site, timeline)
        if self._seen.again(slot, *curves.values()):
            return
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
        self._work = np.zeros((WORK_ROWS, state_size(parts)))
        vars(self).pop("_by_home", None)
        for table, kind, rows in zip(self._initial, _KINDS, parts, strict=True):
            table[slot, : len(rows)] = _records(kind, rows)

    def restart(self, homes: Mask, slots: Ints) -> None:
        for table, initial in zip(self._homes, self._initial, strict=True):
            table.view(np.uint8)[homes] = initial.view(np.uint8)[slots[homes]]

    @cached_property
    def _by_home(self) -> Parts:
        """What `Readout` reads of the homes' records."""
        inputs, nodes, _, bodies, _, units, _ = self._homes
        return Parts(
            _InputsByHome(inputs), _views(nodes), (), _views(bodies), (), _views(units), ()
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copied view would no longer follow its table."""
        return {key: value for key, value in vars(self).items() if key != "_by_home"}

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Mapping[str, Floats], cuts_s: Floats
    ) -> dict[str, BatchOutcome]:
        network = self._network
        by_unit = np.empty((len(slots), len(network.sources)))
        for at, name in enumerate(network.sources):
            by_unit[:, at] = actions[name]
        # The last row stays zero, for the devices without a source.
        energy_kwh = np.zeros((len(network.sources) + 1, len(slots), cuts_s.shape[1] - 1))
        advance_homes(
            self._homes, self._pieces, slots, active, by_unit, cuts_s, self._work, energy_kwh
        )
        rows = {name: at for at, name in enumerate(network.sources)}
        amounts, costs = self._readout.scores(self._by_home)
        return {
            name: BatchOutcome(
                energy_kwh[rows.get(name, -1)],
                {key: amount * active for key, amount in amounts[name].items()},
                costs[name] * active,
            )
            for name in network.members
        }

    def states(
        self, slots: Ints, steps: Ints, errors_k: Mapping[str, Floats]
    ) -> dict[str, Mapping[str, Floats]]:
        return {**self._readout.states(self._by_home, steps, self._step_s, errors_k)}

    def figures(self, slots: Ints) -> dict[str, Mapping[str, Any]]:
        return {**self._readout.figures(self._by_home)}

    def end_debts(self, slots: Ints) -> Floats:
        return self._readout.end_debt(self._by_home)


def _padded(table: NDArray[Any], rows: Sequence[Any]) -> NDArray[Any]:
    """The table, with room for `rows` in each slot or home."""
    if len(rows) <= table.shape[1]:
        return table
    larger = np.zeros((len(table), len(rows)), table.dtype)
    larger[:, : table.shape[1]] = table
    return larger
