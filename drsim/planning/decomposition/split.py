"""Sorts a model's columns and rows by what the devices and the grid declare. Names play no part.

The chains stand for their devices' rows, and a table of costs for the grid's. The remaining rows
are *side rows*: those of extensions, and of charges other than energy and power levels.
"""

from dataclasses import replace
from math import prod

import numpy as np
from scipy.sparse import csr_array

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.errors import SolverError
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.chain import Chain
from drsim.milp.matrices import Matrices
from drsim.planning.decomposition.arrays import TOLERANCE, Chains
from drsim.planning.decomposition.connection import GridCosts
from drsim.planning.model import Instance

# A chain beyond these limits would be slow to solve, so its device is left to the LP.
_MOST_MODES, _MOST_PHASES, _LEAST_DECAY = 256, 64, 0.05
# With more joint modes than this, chains are searched one at a time.
_MOST_JOINT_MODES = 5000
# A chain with a continuous action and less than this share of the largest power is minor.
_MINOR_SHARE = 0.15


class NotDecomposableError(Exception):
    """The message completes "the decomposition cannot solve this model, because"."""


class Split:
    """A model as the decomposition sees it. Chains are numbered by their place in `by_name`.

    Attributes
    ----------
    matrices
        The model, in which side rows on a single variable have become bounds.
    members
        The complete chains, which enter the Lagrangian bound.
    joint
        The chains that one beam search takes together. The others are searched singly.
    chainless
        The powers of devices without a chain, such as a battery. The LP plans them.
    binaries, states, powers
        The columns of each chain's modes and state, and of each device's derived power.
    side_rows, side, side_columns
        The side rows' positions and coefficients, and the columns that no device or table owns.
    unseen
        The columns that a chain or the table stands for without reading their cost or bounds.
    own_cost
        By column: the cost that the chains and the table already hold.
    """

    def __init__(self, instance: Instance) -> None:
        milp, stated, self.steps = instance.milp, instance.stated, instance.horizon.steps
        if not stated.is_plain:
            raise NotDecomposableError(stated.obstacle)
        if not stated.only_adds:
            raise NotDecomposableError("one of drsim's own constraints or bounds was loosened")
        self.milp, self.stated, m = milp, stated, stated.matrices
        self.by_name = _chains_of(instance)
        chains = list(self.by_name.values())
        self.stretches, grid = milp.grid.stretches, milp.grid
        # PV that is clipped or cut joins the devices that have no chain.
        self.chainless = [
            p for name, p in grid.powers.items() if name not in self.by_name and p.terms
        ]
        self.roundings = [*(p.rounded for p in milp.parts.values() if p.rounded), *grid.roundings]
        self.members = np.flatnonzero([chain.complete for chain in chains])
        self.joint = _joint(chains)
        self.chains = Chains.of(chains, self.stretches)
        self.binaries = np.full(self.chains.push.shape, ABSENT)
        self.states = np.full(self.chains.drift.shape, ABSENT)
        for position, chain in enumerate(chains):
            self.binaries[position, :, : chain.columns.shape[1]] = chain.columns
            self.states[position] = ABSENT if chain.state is None else chain.state
        self.powers = {name: self._derived_power(name) for name in milp.parts}
        m, still_used = self._on_metered_flows(m)
        self._sort_columns(m)

        is_side = np.ones(m.rows.count, bool)
        for rows in (slice(milp.device_rows), *(rows for _, rows in grid.tabulated_spans)):
            is_side[rows] = False
        for name in {*milp.builder.definitions.values()} - still_used:
            is_side[m.rows.families.get(name, [])] = False
        self.side_rows = np.flatnonzero(is_side[m.rows.labels])
        self.matrices = self._with_singletons_as_bounds(m)
        self.side: csr_array | None = m.matrix[self.side_rows] if self.side_rows.size else None
        members = (name for name, chain in self.by_name.items() if chain.complete)
        self.connection = GridCosts(grid, self.matrices, members)
        if stated.extended or self.matrices is not m:
            self._bar_modes()

    def solution(self, values: Floats) -> Floats:
        """`values` by the linopy model's labels, after a check against every row of the model."""
        stated = self.stated.matrices
        if not stated.allows(values):
            raise SolverError("the decomposition's plan breaks the model; use branch_and_bound")
        return self.stated.by_label(np.where(stated.integer, values[:-1].round(), values[:-1]))

    def breaches(self, values: Floats) -> Floats:
        """By chain: the most by which a solution's state passes a soft limit."""
        states = values[self.states]
        beyond = np.maximum(self.chains.low - states, states - self.chains.high)
        return (beyond * (self.states != ABSENT)).max(axis=1, initial=0)

    def _derived_power(self, name: str) -> Columns:
        """The columns of the power that extensions see for a device. ABSENT if none uses it."""
        family = f"{name}.power_kw"
        if family not in self.milp.builder.definitions:
            return np.full(self.steps, ABSENT)
        return self.stated.matrices.variables[family]

    def _on_metered_flows(self, m: Matrices) -> tuple[Matrices, set[str]]:
        """Substitute the import and export by meter interval for those by step, in rows and costs.

        It also returns the rows that define a bounded flow by step, which must stay as side rows.
        """
        definitions, still_used = self.milp.builder.definitions, set()
        for name in definitions.keys() & self.milp.grid.flows_by_step:
            columns, rows = m.variables[name], m.rows[definitions[name]]
            if columns[0] == ABSENT:
                continue
            if np.isfinite([m.lower[columns], m.upper[columns]]).any():
                still_used.add(definitions[name])
            used = m.matrix[:, columns].tocoo()
            used.data[np.isin(used.coords[0], rows)] = 0
            matrix = csr_array(m.matrix - used @ m.matrix[rows])
            matrix.eliminate_zeros()
            matrix.sort_indices()
            m = replace(m, matrix=matrix, cost=m.cost - m.cost[columns] @ m.matrix[rows])
        return m, still_used

    def _sort_columns(self, m: Matrices) -> None:
        """Set `unseen`, `side_columns` and `own_cost`, and refuse a new cost on unseen columns."""
        milp, grid, count = self.milp, self.milp.grid, len(m.cost)
        on_grid = np.zeros(count + 1, bool)
        for columns, _ in grid.tabulated_spans:
            on_grid[columns] = True
        unseen, self.side_columns = on_grid.copy(), ~on_grid
        for name in self.by_name:
            unseen[milp.columns_of[name]] = True
        levels = (exceeds for _, exceeds in grid.level_choices)
        seen: list[Columns] = [grid.import_kw, grid.export_kw, *levels, self.binaries, self.states]
        for each in seen:
            unseen[each] = False
        unseen[ABSENT] = False
        self.side_columns[: len(milp.device_costs)] = False
        self.side_columns[np.concatenate([*self.powers.values(), [ABSENT]])] = False
        self.unseen: Mask = unseen
        self.own_cost = np.zeros(count + 1)
        self.own_cost[: len(milp.device_costs)] = milp.device_costs
        self.own_cost[on_grid] = self.stated.built.cost[np.flatnonzero(on_grid)]
        self.own_cost[self.states] = 0
        self.chains.mode_costs[:] = self.own_cost[self.binaries]
        if (changed := unseen[:-1] & (m.cost != self.own_cost[:-1])).any():
            name = m.variables.name_at(int(changed.argmax()))
            raise NotDecomposableError(f"its dynamic programmes cannot see a cost on {name}")

    def _with_singletons_as_bounds(self, m: Matrices) -> Matrices:
        """Turn each side row on one variable into a bound, if the search can keep that exactly."""
        rows = self.side_rows[np.diff(m.matrix.indptr)[self.side_rows] == 1]
        if not rows.size:
            return m
        entries = m.matrix.indptr[rows]
        columns, scale = m.matrix.indices[entries], m.matrix.data[entries]
        low, high = np.sort([m.row_lower[rows] / scale, m.row_upper[rows] / scale], axis=0)
        exact = ~self.unseen[columns] & ~np.isin(columns, self.milp.grid.export_kw)
        exact &= ~(np.isin(columns, self.milp.grid.import_kw) & (low > 0))
        lower, upper, row_lower, row_upper = (
            each.copy() for each in (m.lower, m.upper, m.row_lower, m.row_upper)
        )
        np.maximum.at(lower, columns[exact], low[exact])
        np.minimum.at(upper, columns[exact], high[exact])
        lower[m.integer] = np.ceil(lower[m.integer] - TOLERANCE)
        upper[m.integer] = np.floor(upper[m.integer] + TOLERANCE)
        row_lower[rows[exact]], row_upper[rows[exact]] = -np.inf, np.inf
        self.side_rows = np.setdiff1d(self.side_rows, rows[exact])
        return replace(m, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def _bar_modes(self) -> None:
        """Apply the bounds on a chain's binaries, power and state to where its modes may start."""
        lower, upper = (
            np.append(self.matrices.lower, -np.inf),
            np.append(self.matrices.upper, np.inf),
        )
        chains = self.chains
        for position, (name, chain) in enumerate(self.by_name.items()):
            on, power, state = self.binaries[position], self.powers[name], self.states[position]
            power_kw = chains.power_kw[position] + np.reshape(
                self.milp.parts[name].fixed_kw, (-1, 1)
            )
            forced = np.where(lower[on] > 0, on, ABSENT).max(axis=1, keepdims=True)
            barred = (upper[on] < 1) | ((forced != ABSENT) & (on != forced))
            barred |= power_kw < lower[power, None] - TOLERANCE
            barred |= power_kw > upper[power, None] + TOLERANCE
            change: Floats = chains.drift[position, :, None] + chains.push[position]
            least, most = ((end[state, None] - change) / chain.decay for end in (lower, upper))
            least = np.where(barred, np.inf, least)
            chains.least_start[position] = np.maximum(chains.least_start[position], least)
            chains.most_start[position] = np.minimum(chains.most_start[position], most)


def _chains_of(instance: Instance) -> dict[str, Chain]:
    """By device: the chains that are offered, without those that would be slow to solve."""
    offered = {name: part.chain() for name, part in instance.milp.parts.items() if part.chain}
    return {
        name: chain
        for name, chain in offered.items()
        if len(chain.power_kw) <= _MOST_MODES
        and (chain.phases is None or len(chain.phases.costs) <= _MOST_PHASES)
        and chain.decay >= _LEAST_DECAY
    }


def _joint(chains: list[Chain]) -> Ints:
    """The positions of the chains that one beam search takes together. Empty if too many.

    Minor chains are left out, since they can fit into the room that the others leave.
    """
    sizes_kw = [np.abs(chain.power_kw).max() for chain in chains]
    least_kw = _MINOR_SHARE * max(sizes_kw, default=0)
    joint = [k for k, chain in enumerate(chains) if chain.complete or sizes_kw[k] > least_kw]
    # In any one state, a cycle has only two modes open: to wait and to start.
    count = prod(2 if chains[k].state is None else len(chains[k].power_kw) for k in joint)
    return np.array(joint if count <= _MOST_JOINT_MODES else [], np.int64)
