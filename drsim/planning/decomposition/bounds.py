"""The Lagrangian lower bound at one power level, and subgradient ascent on its multipliers.

The relaxed constraint is that a chain and the meter agree on the chain's mode. So a chain pays a
multiplier for the mode that it takes, and the meter interval earns that of the mode that it
assumes. Any multipliers give a bound, because in a real plan the two cancel.
"""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.planning.decomposition.arrays import (
    ABOVE_COST,
    BELOW_COST,
    CEILING,
    FIXED_NET,
    IMPORT_LIMIT,
    LEAST_REST,
    OVERLOAD,
    PENALTY,
)
from drsim.planning.decomposition.cells import (
    Cells,
    blank_values,
    cheapest_modes,
    lay_cells,
    solve_chain,
)
from drsim.planning.decomposition.intervals import (
    PREPAID_SHARE,
    UNDECIDED,
    cheapest_intervals,
    usable_groups,
)
from drsim.planning.decomposition.master import Relaxation
from drsim.planning.decomposition.split import Split

_MAX_CELLS = 10_000_000
_MOMENTUM, _FIRST_STRIDE, _PATIENCE, _SHRINK = 0.85, 1.5, 8, 0.7


@dataclass(frozen=True)
class Guide:
    """A lower `bound`, and the chains' cost-to-go `values` on `cells`, which guide a search."""

    cells: Cells
    values: Floats
    bound: float


class Bounder:
    """Evaluates the bound on about `across` cells for each chain.

    `margins` say, by chain, how far beyond a soft limit its cells reach.
    """

    def __init__(self, split: Split, relaxation: Relaxation, margins: Floats, across: int) -> None:
        # The effort on each interval grows with that on each chain.
        self._most_tried = across
        self._split, self._relaxation, self._margins = split, relaxation, margins
        chains = self._chains = relaxation.prices.chains
        most = max(_MAX_CELLS // max(split.steps * chains.phases.sum(), 1), 50)
        self.cells = lay_cells(chains, relaxation.potential, margins, across, int(most))
        # A mode's group is the first mode with the same power in every stretch.
        marks = chains.power_kw
        if not split.stretches.are_steps:
            marks = np.cos(np.arange(len(chains.interval))) @ chains.metered_kw
        self.groups = (marks[:, :, None] == marks[:, None, :]).argmax(axis=2)
        self._usable = usable_groups(chains, self.cells, split.members, self.groups)
        rest, self._stretches = relaxation.rest.table, split.stretches
        self._least_net_kw = rest[:, FIXED_NET] + rest[:, LEAST_REST]
        self._largest_kw = chains.metered_kw.max(initial=0)
        self._last: tuple[Floats, float, Floats] | None = None

    def multipliers_at(self, level: int, multipliers: Floats) -> Floats:
        """The multipliers, plus a share of the overload's cost if a mode alone passes a limit."""
        tariff, at = self._relaxation.prices.tariff(level), self._chains.interval
        for limit, price in ((IMPORT_LIMIT, OVERLOAD), (CEILING, PENALTY)):
            room_kw = np.maximum(tariff[:, limit] - self._least_net_kw, 0)
            if room_kw.min() < self._largest_kw:
                over_kw = self._chains.metered_kw - room_kw[at, None]
                over_kw = np.where(over_kw > 1e-6, over_kw, 0)
                multipliers = multipliers + PREPAID_SHARE * tariff[at, price, None] * over_kw
        return multipliers

    def _by_step(self, multipliers: Floats) -> Floats:
        if not self._stretches.split_steps:
            return multipliers
        return np.add.reduceat(multipliers, self._chains.first_of_step[:-1], axis=1)

    def guide(self, level: int, multipliers: Floats) -> Guide:
        return self._evaluate(level, self.multipliers_at(level, multipliers))[0]

    def bound(self, level: int, multipliers: Floats, paid_at: int) -> float:
        """The bound at `level`, with the multipliers of the level `paid_at`."""
        return self._evaluate(level, self.multipliers_at(paid_at, multipliers))[0].bound

    def _evaluate(self, level: int, multipliers: Floats) -> tuple[Guide, Ints]:
        """The guide at these multipliers, and the groups of modes that the intervals choose."""
        split, relaxation, prices = self._split, self._relaxation, self._relaxation.prices
        # Levels that no mode passes have equal multipliers, so the chains need no new solve.
        if self._last is None or not np.array_equal(self._last[0], multipliers):
            values, paid = blank_values(self._chains, self.cells), self._by_step(multipliers)
            bounds = {
                c: solve_chain(self._chains, self.cells, paid[c], c, values)
                for c in {*split.joint.tolist(), *split.members.tolist()}
            }
            self._last = (
                multipliers,
                sum(bounds[chain] for chain in split.members.tolist()),
                values,
            )
        _, alone, values = self._last
        metered, chosen = cheapest_intervals(
            self._chains,
            split.members,
            prices.tariff(level),
            relaxation.rest.table,
            multipliers,
            *self._usable,
            self._most_tried,
        )
        level_cost = split.connection.level_cost(level, prices.cost)
        bound = alone + metered + relaxation.rest.cost + prices.constant + level_cost
        # A plan that leaves the cells passes a soft limit by the margin, and pays for that.
        slopes = self._chains.traits[:, [BELOW_COST, ABOVE_COST]].min(axis=1)
        beyond = (self._margins * slopes).min(initial=np.inf)
        if np.isfinite(beyond):
            bound = min(bound, prices.least_cost + beyond)
        if np.isnan(bound):
            bound = -np.inf
        return Guide(self.cells, values, bound), chosen

    def improved(self, level: int, multipliers: Floats, target: float, rounds: int) -> Floats:
        """The best multipliers of a subgradient ascent, with Polyak's step towards `target`.

        A mode's multiplier rises if its chain takes it and its interval does not.
        """
        split, step_of = self._split, self._stretches.step
        best, best_multipliers, stride, stalled = -np.inf, multipliers, _FIRST_STRIDE, 0
        drift = np.zeros_like(multipliers)
        for _ in range(rounds):
            paid = self.multipliers_at(level, multipliers)
            guide, chosen = self._evaluate(level, paid)
            if guide.bound > best:
                best, best_multipliers, stalled = guide.bound, multipliers, 0
            elif (stalled := stalled + 1) == _PATIENCE:
                stride, stalled = _SHRINK * stride, 0
            by_group, by_step = np.zeros_like(multipliers), self._by_step(paid)
            for chain, groups in zip(split.members.tolist(), chosen, strict=True):
                taken = cheapest_modes(
                    self._chains, self.cells, by_step[chain], chain, guide.values
                )
                decided = np.flatnonzero(groups != UNDECIDED)
                by_group[chain, decided, self.groups[chain, taken[step_of[decided]]]] += 1
                by_group[chain, decided, groups[decided]] -= 1
            if not by_group.any() or not -np.inf < best < target:
                break
            drift = _MOMENTUM * drift + (1 - _MOMENTUM) * by_group
            change = np.take_along_axis(drift, self.groups[:, None, :], axis=2)
            multipliers = multipliers + stride * (target - best) / np.abs(by_group).sum() * change
        return best_multipliers
