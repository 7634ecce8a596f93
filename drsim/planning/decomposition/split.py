"""A model's arrays, split into chains, the connection, and the side rows that neither stands for.

Side rows and their variables come from extensions, or from charges other than energy and levels.
"""

from dataclasses import replace
from math import prod

import numpy as np
from scipy.sparse import csr_array

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import SolverError
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.chain import Chain
from drsim.milp.matrices import Matrices
from drsim.planning.decomposition.arrays import TOLERANCE, Chains
from drsim.planning.decomposition.connection import GridCosts
from drsim.planning.model import Instance

MAX_COMBINATIONS, MAX_MODES, MAX_PHASES, LEAST_DECAY = 5000, 256, 64, 0.05
_MINOR_SHARE = 0.15


class NotDecomposableError(Exception):
    """The message completes "the decomposition cannot solve this model, because"."""


class TooManyModesError(NotDecomposableError):
    """The home itself is beyond it, whatever is added to its model."""


class Split:
    """`matrices` is the model, with each side row on one variable turned into its bound.

    A `joint` chain is searched together with the others. A `member` has every action of its
    device, and so can bound it. `unseen` are the columns of chains and of the connection whose
    costs and bounds the dynamic programmes cannot take on.
    """

    def __init__(self, instance: Instance) -> None:
        milp, stated, self.steps = instance.milp, instance.stated, instance.horizon.steps
        if not stated.is_plain:
            raise NotDecomposableError(stated.obstacle)
        if not stated.only_adds:
            raise NotDecomposableError("one of drsim's own constraints or bounds was loosened")
        self.milp, self.stated, m = milp, stated, stated.matrices
        self.by_name, joint = _chains_of(instance)
        chains = list(self.by_name.values())
        self.stretches, grid = milp.grid.stretches, milp.grid
        # PV that is clipped or cut joins the devices that have no chain.
        self.chainless = [
            p for name, p in grid.powers.items() if name not in self.by_name and p.terms
        ]
        self.roundings = [*(p.rounded for p in milp.parts.values() if p.rounded), *grid.roundings]
        self.members = np.flatnonzero([chain.complete for chain in chains])
        self.joint = np.flatnonzero([name in joint for name in self.by_name])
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
        self.connection = GridCosts(milp.grid, self.matrices)
        if stated.extended or self.matrices is not m:
            self._bar_modes()

    def solution(self, values: Floats) -> Floats:
        """By the linopy model's labels, once checked against all that the model states."""
        stated = self.stated.matrices
        if not stated.allows(values):
            raise SolverError("the decomposition's plan breaks the model; use branch_and_bound")
        return self.stated.by_label(np.where(stated.integer, values[:-1].round(), values[:-1]))

    def breaches(self, values: Floats) -> Floats:
        """By chain: how far a solution's states pass their soft limits, at the most."""
        states = values[self.states]
        beyond = np.maximum(self.chains.low - states, states - self.chains.high)
        return (beyond * (self.states != ABSENT)).max(axis=1, initial=0)

    def _derived_power(self, name: str) -> Columns:
        """ABSENT, unless an extension uses it."""
        family = f"{name}.power_kw"
        if family not in self.milp.builder.definitions:
            return np.full(self.steps, ABSENT)
        return self.stated.matrices.variables[family]

    def _on_metered_flows(self, m: Matrices) -> tuple[Matrices, set[str]]:
        """Restate costs and rows on the import and export by step as ones on those by interval.

        Also the definitions that stay side rows, because their variable was given a bound.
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
        milp, grid, count = self.milp, self.milp.grid, len(m.cost)
        on_grid = np.zeros(count + 1, bool)
        for columns, _ in grid.tabulated_spans:
            on_grid[columns] = True
        unseen, self.side_columns = on_grid.copy(), ~on_grid
        for name in self.by_name:
            unseen[milp.columns_of[name]] = True
        levels = (exceeds for _, exceeds in grid.level_choices)
        for seen in (grid.import_kw, grid.export_kw, *levels, self.binaries, self.states, ABSENT):
            unseen[seen] = False
        self.side_columns[: len(milp.device_costs)] = False
        self.side_columns[np.concatenate([*self.powers.values(), [ABSENT]])] = False
        self.unseen: Mask = unseen
        # The costs that the chains and the grid's table hold already.
        self.own_cost = np.zeros(count + 1)
        self.own_cost[: len(milp.device_costs)] = milp.device_costs
        self.own_cost[on_grid] = self.stated.built.cost[np.flatnonzero(on_grid)]
        self.own_cost[self.states] = 0
        self.chains.mode_costs[:] = self.own_cost[self.binaries]
        if (changed := unseen[:-1] & (m.cost != self.own_cost[:-1])).any():
            name = m.variables.name_at(int(changed.argmax()))
            raise NotDecomposableError(f"its dynamic programmes cannot see a cost on {name}")

    def _with_singletons_as_bounds(self, m: Matrices) -> Matrices:
        """Only where the search can keep the bound exactly. Any other row is given a price."""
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
        """Narrow each mode's range of states to what the bounds on its chain's columns leave."""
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


def _chains_of(instance: Instance) -> tuple[dict[str, Chain], set[str]]:
    """The devices' chains, and the names of those that are searched together.

    A small one with a continuous action can follow the others.
    """
    offered = {name: part.chain() for name, part in instance.milp.parts.items() if part.chain}
    chains = {
        name: chain
        for name, chain in offered.items()
        if len(chain.power_kw) <= MAX_MODES
        and (chain.phases is None or len(chain.phases.costs) <= MAX_PHASES)
        and chain.decay >= LEAST_DECAY
    }
    sizes_kw = {name: np.abs(chain.power_kw).max() for name, chain in chains.items()}
    least_kw = _MINOR_SHARE * max(sizes_kw.values(), default=0)
    joint = {name for name, chain in chains.items() if chain.complete or sizes_kw[name] > least_kw}
    count = prod(2 if chains[n].state is None else len(chains[n].power_kw) for n in joint)
    if count > MAX_COMBINATIONS:
        raise TooManyModesError(
            f"its devices have {count:,} joint modes, and the limit is {MAX_COMBINATIONS:,}"
        )
    return chains, joint
