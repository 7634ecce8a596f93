"""The master problem: the whole model in HiGHS, relaxed or with the chains' modes fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.milp.builder import ABSENT, Columns
from drsim.planning.decomposition.prices import Prices, signed
from drsim.planning.decomposition.rest import Rest
from drsim.planning.decomposition.split import Split
from drsim.solvers.live import Effort, LiveModel, Outcome
from drsim.solvers.options import LEAN_HIGHS, WARM_SIMPLEX

_ROUNDING_SHARE, _MOST_DIVES = 0.005, 8
_BRANCHING: dict[str, Any] = {"mip_max_nodes": 200, "mip_rel_gap": 1e-3}
_POLISHING: dict[str, Any] = {**_BRANCHING, **LEAN_HIGHS}


@dataclass(frozen=True)
class Relaxation:
    """The LP relaxation at one power level, and the prices that its duals give.

    `multipliers` are by chain, stretch and mode. `potential` is the value of a unit of each
    chain's state, by step boundary.
    """

    objective: float
    values: Floats
    prices: Prices
    multipliers: Floats
    potential: Floats
    rest: Rest


@dataclass(frozen=True)
class Plan:
    """`values` is a solution of the whole MILP, in which the chains take `modes`."""

    cost: float
    level: int
    modes: Ints
    values: Floats


class Master:
    """Two HiGHS instances, for the relaxation and for fixed modes, that keep their bases."""

    def __init__(self, effort: Effort) -> None:
        self.relaxed, self._fixed = (LiveModel(effort, **WARM_SIMPLEX) for _ in range(2))

    def load(self, split: Split, earlier: tuple[Columns, Columns] | None = None) -> None:
        """Take a new model. `earlier` maps its columns and rows to the last, for a warm start."""
        self.split, self._cost = split, np.append(split.matrices.cost, 0)
        self._slacks = np.concatenate([[ABSENT], *split.milp.builder.slacks])
        for model in (self.relaxed, self._fixed):
            model.load(split.matrices, earlier)

    def relax(self, level: int) -> Relaxation | Outcome:
        """The LP at one power level."""
        split, grid, steps = self.split, self.split.connection, self.split.steps
        self.relaxed.narrow(*grid.level_bounds(level, level))
        outcome = self.relaxed.solve(with_duals=True)
        if outcome.values is None or outcome.duals is None:
            return outcome
        duals, values, power_kw = outcome.duals, outcome.values, split.chains.metered_kw
        prices = Prices(split, signed(split, duals[split.side_rows]))
        at = split.chains.interval
        price, extra = duals[grid.balance_rows[at]], duals[grid.surplus_rows[at]]
        overshoot_kw = np.maximum(power_kw - grid.surplus_kw[at, None], 0)
        multipliers = price[:, None] * power_kw + extra[:, None] * overshoot_kw
        potential = np.zeros((len(split.by_name), steps + 1))
        for position, chain in enumerate(split.by_name.values()):
            if chain.dynamics is not None:
                own = duals[split.matrices.rows.positions[chain.dynamics]]
                potential[position, 1:] = own - prices.state_prices[position]
        rest = Rest.of(prices, values, duals)
        return Relaxation(outcome.objective, values, prices, multipliers, potential, rest)

    def lp_bound(self) -> float:
        """The objective of the LP relaxation over all open levels."""
        grid = self.split.connection
        self.relaxed.narrow(*grid.level_bounds(grid.open_levels[0], grid.open_levels[-1]))
        return self.relaxed.solve().bound

    def complete(self, level: int, modes: Ints, net_kw: Floats | None = None) -> Plan | None:
        """The best solution found in which the chains take these modes, and every binary is whole.

        `net_kw` is their net power, which settles the grid's binaries if no other device can.
        """
        model = self._fixed
        self._fix(level, modes)
        if net_kw is not None and not self.split.chainless:
            columns, choices = self.split.connection.choices_for(net_kw, level)
            model.narrow(columns, choices, choices)
        values = model.solve().values
        if values is not None and (undecided := self._undecided(values)).size:
            rounded = self._rounded(values, undecided, level)
            falls_short = rounded is None or self._costs_more(rounded, values)
            # A feeder's ceilings make that common, and branching would take many solves' time.
            if falls_short and self.split.milp.grid.feeder:
                dived = self._dived(values, undecided, level)
                found = [each for each in (rounded, dived) if each is not None]
                rounded = min(found, key=lambda x: self._cost @ x, default=None)
                falls_short = rounded is None
            if falls_short:
                rounded = model.solve_integer(undecided, rounded, **_BRANCHING).values
            values = rounded
        return None if values is None else Plan(float(self._cost @ values), level, modes, values)

    def without_side_rows(self, level: int, modes: Ints) -> Floats | None:
        """The solution at these modes if side rows may be broken, which shows those that are."""
        self._fix(level, modes)
        return self._fixed.solve_without(self.split.side_rows).values

    def _fix(self, level: int, modes: Ints) -> None:
        """Fix the power level, and every binary that the chains' modes decide."""
        split, size = self.split, len(self._cost)
        lower, upper, taken = np.full(size, -np.inf), np.full(size, np.inf), modes.ravel()
        columns, least, most = split.connection.level_bounds(level, level)
        lower[columns], upper[columns] = least, most
        lower[split.binaries] = upper[split.binaries] = 0
        on = split.binaries.reshape(len(taken), split.chains.push.shape[-1])[
            np.arange(len(taken)), taken
        ]
        lower[on] = upper[on] = 1
        for position, chain in enumerate(split.by_name.values()):
            for implied, by_mode in chain.implied:
                taken = modes[position, split.stretches.step]
                lower[implied] = upper[implied] = by_mode[np.arange(len(taken)), taken]
        self._fixed.narrow_all(lower[:-1], upper[:-1])

    def branched(self, plan: Plan, steps: int, with_cycles: bool, nodes: int) -> Plan | None:
        """Improve a plan by branching on its first `steps`, and perhaps on the cycles' starts."""
        split, modes = self.split, plan.modes.copy()
        chains, counted = list(split.by_name.values()), split.states[:, 0] == ABSENT
        freed = {c: None if counted[c] else steps for c in split.members.tolist()}
        freed = {chain: stop for chain, stop in freed.items() if with_cycles or not counted[chain]}
        self._fix(plan.level, plan.modes)
        near = np.append(self._free(), False)
        for family in split.milp.builder.variable_families:
            if family.coords and family.coords[0] is split.milp.builder.time:
                near[split.matrices.variables[family.name][steps:]] = False
        for chain, stop in freed.items():
            for columns in (split.binaries[chain, :stop], *(c for c, _ in chains[chain].implied)):
                self._fixed.narrow(columns, 0, 1)
                near[columns] = True
        integer = np.flatnonzero(near[:-1] & self._free())
        options = _POLISHING | {"mip_max_nodes": nodes}
        if (found := self._fixed.solve_integer(integer, plan.values, **options).values) is None:
            return None
        for chain, stop in freed.items():
            modes[chain, :stop] = (found[split.binaries[chain, :stop]] > 0.5).argmax(axis=1)
        if split.matrices.allows(found):
            return Plan(float(self._cost @ found), plan.level, modes, found)
        return None if np.array_equal(modes, plan.modes) else self.complete(plan.level, modes)

    def _costs_more(self, rounded: Floats, relaxed: Floats) -> bool:
        """Whether rounding breaks a limit, or loses enough to be worth branching for."""
        breaks = self.penalty(rounded) > self.penalty(relaxed) + 1e-6
        lost = float(self._cost @ (rounded - relaxed))
        return breaks or lost > _ROUNDING_SHARE * self.gross_cost(relaxed)

    def gross_cost(self, values: Floats) -> float:
        """Costs and revenues together: a scale that, unlike their sum, is never near zero."""
        return float(np.abs(self._cost) @ np.abs(values)) - self.penalty(values)

    def _proposed(self, values: Floats, level: int) -> Floats:
        """By column: each binary as its device or the grid would round it, and otherwise NaN."""
        chosen, grid = np.full(len(values), np.nan), self.split.connection
        proposals = [rounded(values) for rounded in self.split.roundings]
        for columns, choices in (*proposals, grid.choices_for(grid.net_kw(values), level)):
            chosen[columns] = choices
        return chosen

    def _dived(self, values: Floats, undecided: Columns, level: int) -> Floats | None:
        """Round only the binaries whose rounding breaks a row, and let the LP move the others."""
        m, model, open_ = self.split.matrices, self._fixed, undecided
        for dive in range(_MOST_DIVES):
            trial = values.copy()
            trial[open_] = self._proposed(values, level)[open_]
            broken = m.matrix[np.flatnonzero(m.breaches(trial))]
            clashing = np.intersect1d(open_, broken.indices)
            clashing = clashing[np.abs(trial[clashing] - values[clashing]) > 1e-6]
            if np.isnan(trial).any() or not clashing.size:
                break
            # The surest first, and more of them each time.
            clashing = clashing[np.abs(trial - values)[clashing].argsort(kind="stable")]
            clashing = clashing[: max(len(clashing) * (dive + 2) // _MOST_DIVES, 1)]
            ways: list[tuple[Outcome, Floats]] = []
            for choice in (trial[clashing], np.floor(values[clashing]), np.ceil(values[clashing])):
                if not any(np.array_equal(choice, tried) for _, tried in ways):
                    model.narrow(clashing, choice, choice)
                    ways.append((model.solve(), choice))
            outcome, choice = min(ways, key=lambda way: way[0].objective)
            if outcome.values is None:
                break
            model.narrow(clashing, choice, choice)
            values, open_ = outcome.values, np.setdiff1d(open_, clashing)
        rounded = self._rounded(values, open_, level)
        model.narrow(undecided, -np.inf, np.inf)
        return rounded

    def _rounded(self, values: Floats, undecided: Columns, level: int) -> Floats | None:
        """The solution once the devices and the grid have rounded their own binaries."""
        chosen = self._proposed(values, level)
        if np.isnan(chosen[undecided]).any():
            return None
        self._fixed.narrow(undecided, chosen[undecided], chosen[undecided])
        rounded = self._fixed.solve().values
        self._fixed.narrow(undecided, -np.inf, np.inf)
        return rounded

    def penalty(self, values: Floats) -> float:
        """What a solution pays for breaking drsim's own soft limits."""
        return float(self._cost[self._slacks] @ values[self._slacks])

    def _undecided(self, values: Floats) -> Columns:
        """The binaries that no chain sets, if any of them is fractional."""
        columns = np.flatnonzero(self._free())
        fractional = (np.abs(values[columns] - values[columns].round()) > 1e-6).any()
        return columns if fractional else columns[:0]

    def _free(self) -> Any:
        return self.split.matrices.integer & (self._fixed.lower < self._fixed.upper)
