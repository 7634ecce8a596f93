"""A proven bound at one power level: each member alone, plus each step alone.

Members pay rebates for their modes, and each step gets them back for the modes that it chooses.
Any rebates give a bound, because in a real plan the two cancel.
"""

from dataclasses import dataclass

import numpy as np

from drsim.search.arrays import BELOW_COST, Ints
from drsim.search.cells import (
    SOFT_MARGIN,
    Cells,
    blank_values,
    cheapest_modes,
    lay_cells,
    solve_chain,
)
from drsim.search.costs import cheapest_steps, usable_groups
from drsim.search.split import Relaxation, Split
from drsim.timeline import Floats

_MAX_CELLS = 10_000_000
_MOMENTUM, _FIRST_STRIDE, _PATIENCE, _SHRINK = 0.85, 1.5, 8, 0.7


@dataclass(frozen=True)
class Guide:
    """The joint chains' cost-to-go on `cells`, which also steers a search."""

    cells: Cells
    values: Floats
    bound: float


class Bounder:
    def __init__(self, split: Split, relaxation: Relaxation, across: int) -> None:
        self._split, self._relaxation = split, relaxation
        most = max(_MAX_CELLS // (split.steps * split.chains.phases.sum()), 50)
        self.cells = lay_cells(split.chains, relaxation.potential, across, int(most))
        self._usable = usable_groups(split.chains, self.cells, split.members, split.groups)
        self._power_kw = split.chains.power_kw[split.members]
        self._last: tuple[Floats, float, Floats] | None = None

    def rebates_at(self, level: int, rebates: Floats) -> Floats:
        """A mode that breaks the level by itself also pays for its overload."""
        _, _, limit_kw, _, overload = self._split.tariff(level).T
        room_kw = limit_kw - self._relaxation.rest[:, :2].sum(axis=1)
        over_kw = self._split.chains.power_kw[:, None, :] - np.maximum(room_kw, 0)[:, None]
        return rebates + overload[:, None] * np.where(over_kw > 1e-6, over_kw, 0)

    def guide(self, level: int, rebates: Floats) -> Guide:
        return self._evaluate(level, self.rebates_at(level, rebates))[0]

    def _evaluate(self, level: int, rebates: Floats) -> tuple[Guide, Ints]:
        split, relaxation = self._split, self._relaxation
        # Levels that no mode breaks share their rebates, and so the chains' part.
        if self._last is None or not np.array_equal(self._last[0], rebates):
            values = blank_values(split.chains, self.cells)
            bounds = {
                c: solve_chain(split.chains, self.cells, rebates[c], c, values)
                for c in split.joint.tolist()
            }
            self._last = rebates, sum(bounds[chain] for chain in split.members.tolist()), values
        _, alone, values = self._last
        steps, chosen = cheapest_steps(
            split.tariff(level),
            relaxation.rest,
            self._power_kw,
            rebates[split.members],
            *self._usable,
        )
        bound = alone + steps + relaxation.rest_cost + split.milp.grid.level_cost(level)
        if np.isfinite(soft_cost := split.chains.traits[:, BELOW_COST].min()):
            # What the cells leave out beyond a soft limit costs at least this.
            bound = min(bound, split.matrices.least_cost + SOFT_MARGIN * soft_cost)
        return Guide(self.cells, values, bound), chosen

    def improved(self, level: int, rebates: Floats, target: float, rounds: int) -> Floats:
        """Better rebates: raise those of modes that a member takes and its step does not."""
        split, steps = self._split, np.arange(self._split.steps)
        best, best_rebates, stride, stalled = -np.inf, rebates, _FIRST_STRIDE, 0
        drift = np.zeros_like(rebates)
        for _ in range(rounds):
            paid = self.rebates_at(level, rebates)
            guide, chosen = self._evaluate(level, paid)
            if guide.bound > best:
                best, best_rebates, stalled = guide.bound, rebates, 0
            elif (stalled := stalled + 1) == _PATIENCE:
                stride, stalled = _SHRINK * stride, 0
            by_group = np.zeros_like(rebates)
            for chain, groups in zip(split.members.tolist(), chosen, strict=True):
                taken = cheapest_modes(split.chains, self.cells, paid[chain], chain, guide.values)
                by_group[chain, steps, split.groups[chain, taken]] += 1
                by_group[chain, steps, groups] -= 1
            if not by_group.any() or not best < target:
                break
            drift = _MOMENTUM * drift + (1 - _MOMENTUM) * by_group
            change = np.take_along_axis(drift, split.groups[:, None, :], axis=2)
            rebates = rebates + stride * (target - best) / np.abs(by_group).sum() * change
        return best_rebates
