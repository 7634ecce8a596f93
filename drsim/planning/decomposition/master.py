"""One horizon's MILP, split into chains, the devices that are not chains, and the grid."""

from dataclasses import dataclass
from math import prod
from time import perf_counter
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.milp.builder import ABSENT, Columns, evaluate
from drsim.milp.chain import Chain
from drsim.milp.matrices import Matrices
from drsim.planning.build import Milp
from drsim.planning.decomposition.arrays import Chains
from drsim.solvers.live import Effort, LiveModel, Outcome

MAX_COMBINATIONS, MAX_MODES, MAX_PHASES, LEAST_DECAY = 5000, 256, 64, 0.05
_MINOR_SHARE = 0.15
_ROUNDING_SHARE = 0.005
_BRANCHING: dict[str, Any] = {"mip_max_nodes": 200, "mip_rel_gap": 1e-3}


@dataclass(frozen=True)
class Relaxation:
    """What the LP says: `multipliers` by chain, step and mode, and a `potential` for each state.

    `unsearched_kw` is the power of devices outside the joint search, and `chainless_kw` of those
    without a chain. The rest are all that are not members: `rest` is their table for
    `cheapest_steps`, and `rest_cost` the least that they can cost when they pay its multipliers.
    """

    objective: float
    multipliers: Floats
    potential: Floats
    unsearched_kw: Floats
    chainless_kw: Floats
    rest: Floats
    rest_cost: float


def searchable_chains(milp: Milp) -> dict[str, Chain]:
    """None at all, if the devices have too many joint modes to search."""
    chains = {name: part.chain() for name, part in milp.parts.items() if part.chain}
    chains = {
        n: c
        for n, c in chains.items()
        if len(c.power_kw) <= MAX_MODES
        and (c.phases is None or len(c.phases.costs) <= MAX_PHASES)
        and c.decay >= LEAST_DECAY
    }
    choices = (2 if c.state is None else len(c.power_kw) for c in _joint(chains).values())
    return chains if prod(choices) <= MAX_COMBINATIONS else {}


def _joint(chains: dict[str, Chain]) -> dict[str, Chain]:
    """Those that are searched together. A small one with a continuous action can follow them."""
    sizes_kw = {name: np.abs(chain.power_kw).max() for name, chain in chains.items()}
    least_kw = _MINOR_SHARE * max(sizes_kw.values(), default=0)
    return {n: chain for n, chain in chains.items() if chain.complete or sizes_kw[n] > least_kw}


class Master:
    """Its models stay alive as steps pass. Its arrays cover the steps that are left.

    A member is a chain that has every action of its device, and so can bound it.
    """

    def __init__(self, milp: Milp, chains: dict[str, Chain], effort: Effort) -> None:
        began = perf_counter()
        self.milp, self.by_name, self.effort = milp, chains, effort
        self.matrices = Matrices.of(milp.builder)
        self._whole = self.chains = Chains.of(list(chains.values()))
        self.members = np.flatnonzero([chain.complete for chain in chains.values()])
        self._joint_names = _joint(chains).keys()
        self.joint = np.flatnonzero([name in self._joint_names for name in chains])
        power_kw = self.chains.power_kw
        self.groups = (power_kw[:, :, None] == power_kw[:, None, :]).argmax(axis=2)
        self._rest = [
            name for name in milp.parts if name not in chains or not chains[name].complete
        ]
        self.chainless = [part for name, part in milp.parts.items() if name not in chains]
        self._binaries = np.full(self.chains.push.shape, ABSENT)
        for table, chain in zip(self._binaries, chains.values(), strict=True):
            table[:, : chain.columns.shape[1]] = chain.columns
        builder, steps = milp.builder, len(milp.builder.time)
        timed = [f for f in builder.variable_families if f.coords and f.coords[0] is builder.time]
        self._columns_by_step = np.hstack([family.columns.reshape(steps, -1) for family in timed])
        timed_rows = (
            f.name for f in builder.row_families if f.coords and f.coords[0] is builder.time
        )
        self._rows_by_step = np.column_stack([self.matrices.rows[name] for name in timed_rows])
        self._cost_ahead, self.passed = np.append(self.matrices.cost, 0), 0
        effort.handling_seconds += perf_counter() - began
        # Devex pricing, since the default's weights are computed anew after every change.
        options: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
        self.relaxed, self._fixed = (LiveModel(self.matrices, effort, **options) for _ in range(2))

    @property
    def steps(self) -> int:
        return self.chains.drift.shape[1]

    @property
    def fixed_net_kw(self) -> Floats:
        return self.milp.grid.fixed_net_kw[self.passed :]

    def tariff(self, level: int) -> Floats:
        return self.milp.grid.tariff_at(level)[self.passed :]

    def advance(
        self, values: Floats, states: Floats, phases: Ints, known: dict[int, float]
    ) -> None:
        """Take the first step of `values` as past, with these states and `known` columns."""
        columns, fixed = self._columns_by_step[self.passed], values.copy()
        fixed[list(known)] = list(known.values())
        for model in (self.relaxed, self._fixed):
            model.release(self._rows_by_step[self.passed])
            model.bound(columns, fixed[columns], fixed[columns])
        began = perf_counter()
        # A binary's cost stays, since a cycle that has begun may still owe for its end.
        self._cost_ahead[columns[~self.matrices.integer[columns]]] = 0
        self.passed += 1
        self.chains = self._whole.from_step(self.passed, states, phases)
        self.effort.handling_seconds += perf_counter() - began

    def relax(self, level: int | None) -> Relaxation | Outcome:
        """The LP at one power level, or over all of them."""
        grid, rows, ahead = self.milp.grid, self.matrices.rows, slice(self.passed, None)
        self.relaxed.bound(*grid.level_bounds(level))
        outcome = self.relaxed.solve(with_duals=True)
        if outcome.values is None or outcome.duals is None:
            return outcome
        duals, values, power_kw = outcome.duals, outcome.values, self.chains.power_kw[:, None, :]
        price, surplus_kw = duals[rows["eq6_balance"][ahead]], grid.surplus_kw[ahead]
        extra = duals[rows["surplus"][ahead]] if "surplus" in rows else np.zeros(self.steps)
        multipliers = price[:, None] * power_kw + extra[:, None] * np.maximum(
            power_kw - surplus_kw[:, None], 0
        )
        potential = np.zeros((len(self.by_name), self.steps + 1))
        for row, chain in zip(potential, self.by_name.values(), strict=True):
            if chain.dynamics:
                row[1:] = duals[rows[chain.dynamics][ahead]]

        # At the LP's own prices, its plan for each of the rest is that device's best.
        unsearched_kw, chainless_kw, least_kw, most_kw = np.zeros((4, self.steps))
        rest_cost = 0.0
        for name in self._rest:
            part, own = self.milp.parts[name], self.milp.columns_of[name]
            part_kw = evaluate(part.power_kw, values)[ahead]
            unsearched_kw += part_kw * (name not in self._joint_names)
            chainless_kw += part_kw * (name not in self.by_name)
            least_kw += part.least_kw
            most_kw += part.most_kw[ahead]
            rest_cost += self._cost_ahead[own] @ values[own] + price @ part_kw
            if part.exclusive_kw and extra.any():
                rest_cost += extra @ evaluate(grid.overshoot_kw(part), values)[ahead]
        rest = np.column_stack(
            [self.fixed_net_kw, least_kw, most_kw, price, extra, surplus_kw + least_kw]
        )
        objective = float(self._cost_ahead @ values)
        return Relaxation(
            objective, multipliers, potential, unsearched_kw, chainless_kw, rest, float(rest_cost)
        )

    def complete(
        self, level: int, modes: Ints, net_kw: Floats, integer_steps: int
    ) -> tuple[float, Floats] | None:
        """The cost and values of the best solution in which the chains take these modes."""
        model, grid = self._fixed, self.milp.grid
        self._fix(level, modes)
        if not self.chainless:
            columns, choices = grid.choices_for(net_kw, level, self.passed)
            model.bound(columns, choices, choices)
        values = model.solve().values
        if values is not None and (undecided := self._undecided(values, integer_steps)).size:
            rounded = self._rounded(values, undecided, level)
            if rounded is None or self._costs_more(rounded, values):
                rounded = model.solve_integer(undecided, rounded, **_BRANCHING).values
            values = rounded
        return None if values is None else (float(self._cost_ahead @ values), values)

    def _fix(self, level: int, modes: Ints) -> None:
        binaries, on = self._binaries[:, self.passed :], np.zeros(len(self._cost_ahead))
        on[np.take_along_axis(binaries, modes[:, :, None], axis=2)] = 1
        self._fixed.bound(binaries, on[binaries], on[binaries])
        self._fixed.bound(*self.milp.grid.level_bounds(level))

    def branched(
        self, level: int, modes: Ints, values: Floats, steps: int
    ) -> tuple[float, Ints, Floats] | None:
        """The best cost, modes and values once the loads may change their next `steps`."""
        chains = list(self.by_name.values())
        loads = [chain for chain in self.members if chains[chain].state is not None]
        binaries = self._binaries[loads, self.passed : self.passed + steps]
        self._fix(level, modes)
        self._fixed.bound(binaries, 0, 1)
        found = self._fixed.solve_integer(self._free(steps), values, **_BRANCHING).values
        if found is None:
            return None
        modes = modes.copy()
        modes[loads, :steps] = (found[binaries] > 0.5).argmax(axis=2)
        return float(self._cost_ahead @ found), modes, found

    def _costs_more(self, rounded: Floats, relaxed: Floats) -> bool:
        """Whether rounding breaks a limit, or loses enough to be worth branching for."""
        breaks = self.penalty(rounded) > self.penalty(relaxed) + 1e-6
        lost = float(self._cost_ahead @ (rounded - relaxed))
        return breaks or lost > _ROUNDING_SHARE * self.gross_cost(relaxed)

    def gross_cost(self, values: Floats) -> float:
        """Costs and revenues together: a scale that, unlike their sum, is never near zero."""
        return float(np.abs(self._cost_ahead) @ np.abs(values)) - self.penalty(values)

    def _rounded(self, values: Floats, undecided: Columns, level: int) -> Floats | None:
        """The solution once the devices and the grid have rounded their own binaries."""
        chosen, grid = np.full(len(values), np.nan), self.milp.grid
        proposals = [part.rounded(values) for part in self.chainless if part.rounded]
        for columns, choices in (
            *proposals,
            grid.choices_for(grid.net_kw(values)[self.passed :], level, self.passed),
        ):
            chosen[columns] = choices
        if np.isnan(chosen[undecided]).any():
            return None
        self._fixed.bound(undecided, chosen[undecided], chosen[undecided])
        rounded = self._fixed.solve().values
        self._fixed.bound(undecided, 0, 1)
        return rounded

    def penalty(self, values: Floats) -> float:
        """What a solution pays for breaking soft limits in the steps that are left."""
        return float(
            sum(self._cost_ahead[slack] @ values[slack] for slack in self.milp.builder.slacks)
        )

    def _undecided(self, values: Floats, integer_steps: int) -> Columns:
        """The binaries of the next steps that no chain sets, if any of them is fractional."""
        columns = self._free(integer_steps)
        fractional = (np.abs(values[columns] - values[columns].round()) > 1e-6).any()
        return columns if fractional else columns[:0]

    def _free(self, steps: int) -> Columns:
        free = np.append(self.matrices.integer & (self._fixed.lower < self._fixed.upper), False)
        free[self._columns_by_step[self.passed + steps :]] = False
        return np.flatnonzero(free)
