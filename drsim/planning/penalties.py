"""The most that keeping a limit can cost, read from a model's own objective.

Default penalties are set above that. So they outweigh any charge, device or extension, in any
currency, without knowing which there are.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.milp.builder import ABSENT, Columns
from drsim.planning.model import Instance

# Penalties that are set against the default ones, and so must not raise those in turn: a street's,
# and that on room which a car may not find after the horizon.
OTHER_PENALTIES = frozenset({"beyond_ceiling_kw", "beyond_floor_kw", "later_doubt_kwh"})


class Stakes(NamedTuple):
    """The most that one more kWh can cost, and the dearest yes-or-no choice, such as a level."""

    per_kwh: float = 0.0
    per_choice: float = 0.0


def stakes_in(instance: Instance, penalised: Collection[str]) -> Stakes:
    """The soft limits' slacks are left out, and so are the `penalised` families of variables."""
    milp, m = instance.milp, instance.stated.whole
    builder, grid, count = milp.builder, milp.grid, len(m.cost)
    costs = np.append(np.abs(m.cost) * (m.lower < m.upper), 0)
    costs[_positions(instance, builder.slacks)] = 0
    for name in m.variables.families.keys() & penalised:
        costs[m.variables[name]] = 0
    is_choice = np.append(m.integer, True)
    is_choice[_positions(instance, builder.relaxed_binaries)] = True
    per_choice = costs[is_choice].max()
    costs[is_choice] = 0

    flows, hours = _positions(instance, [grid.import_kw, grid.export_kw]), grid.intervals.hours
    energy = (costs[flows[1:]] / np.tile(hours, 2)).max()
    costs[flows] = 0
    # A kWh in one interval or step is 1 / hours kW. A variable that no row ties to a power is taken
    # to be one itself, unless its name has another unit.
    shortest_h = min(float(hours.max()), instance.horizon.timeline.step_h)
    is_device, per_kw = np.zeros(count + 1, bool), np.ones(count + 1)
    is_device[_positions(instance, [np.arange(len(milp.device_costs))])] = True
    for name in m.variables.families:
        if "_kwh" in name or name.endswith("_k"):
            per_kw[m.variables[name]] = shortest_h
    if costs[~is_device].any():
        tied = _units_per_kw(instance, is_device, is_choice)
        np.copyto(per_kw[:count], tied, where=tied > 0)
    costs *= per_kw
    of_devices, on_top = (
        costs.max(where=x, initial=0) / shortest_h for x in (is_device, ~is_device)
    )
    return Stakes(float(max(energy + on_top, of_devices)), float(per_choice))


def repriced(one: Instance, other: Instance) -> set[str]:
    """The families of variables whose costs differ between two models of one horizon."""
    a, b = one.stated.whole, other.stated.whole
    costs_a, costs_b = np.append(a.cost, 0), np.append(b.cost, 0)
    return {
        name
        for name in a.variables.families.keys() & b.variables.families.keys()
        if not np.array_equal(costs_a[a.variables[name]], costs_b[b.variables[name]])
    }


def _positions(instance: Instance, groups: list[Columns]) -> Columns:
    """Where the builder's columns lie after extensions, behind one ABSENT."""
    columns, stated = np.concatenate([[ABSENT], *groups]), instance.stated
    if stated.whole is stated.built:
        return columns
    return stated.whole.variables.positions[stated.labelled.labels[columns]]


def _units_per_kw(instance: Instance, is_device: Mask, is_choice: Mask) -> Floats:
    """By column: how far a row moves it for one unit of a device's or the meter's variables.

    It is 1,000 for a charge's or an extension's variable in W, and 0 if there is no such row.
    """
    m, grid = instance.stated.whole, instance.milp.grid
    is_own = is_device | np.append(m.variables.mask(instance.milp.builder.definitions), False)
    is_own[_positions(instance, [grid.import_kw, grid.export_kw])] = True
    sizes, columns = np.abs(m.matrix.data), m.matrix.indices
    rows = np.repeat(np.arange(m.matrix.shape[0]), np.diff(m.matrix.indptr))
    largest, units = np.zeros(m.matrix.shape[0]), np.zeros(len(m.cost))
    np.maximum.at(largest, rows, sizes * (is_own & ~is_choice)[columns])
    added = ~is_own[columns] & (sizes > 0)
    np.maximum.at(units, columns[added], largest[rows[added]] / sizes[added])
    return units
