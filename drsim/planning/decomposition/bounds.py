"""A proven bound at one power level: each member alone, plus each step alone.

Members pay multipliers for their modes, and each step gets them back for the modes that it chooses.
Any multipliers give a bound, because in a real plan the two cancel.
"""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.planning.decomposition.arrays import BELOW_COST
from drsim.planning.decomposition.cells import (
    SOFT_MARGIN,
    Cells,
    blank_values,
    cheapest_modes,
    lay_cells,
    solve_chain,
)
from drsim.planning.decomposition.costs import cheapest_steps, usable_groups
from drsim.planning.decomposition.master import Master, Relaxation

_MAX_CELLS = 10_000_000
_MOMENTUM, _FIRST_STRIDE, _PATIENCE, _SHRINK = 0.85, 1.5, 8, 0.7


@dataclass(frozen=True)
class Guide:
    """The joint chains' cost-to-go on `cells`, which also steers a search."""

    cells: Cells
    values: Floats
    bound: float


class Bounder:
    def __init__(self, master: Master, relaxation: Relaxation, across: int) -> None:
        self._master, self._relaxation = master, relaxation
        most = max(_MAX_CELLS // (master.steps * master.chains.phases.sum()), 50)
        self.cells = lay_cells(master.chains, relaxation.potential, across, int(most))
        self._usable = usable_groups(master.chains, self.cells, master.members, master.groups)
        self._power_kw = master.chains.power_kw[master.members]
        self._last: tuple[Floats, float, Floats] | None = None

    def multipliers_at(self, level: int, multipliers: Floats) -> Floats:
        """A mode that breaks the level by itself also pays for its overload."""
        _, _, limit_kw, _, overload = self._master.tariff(level).T
        room_kw = limit_kw - self._relaxation.rest[:, :2].sum(axis=1)
        over_kw = self._master.chains.power_kw[:, None, :] - np.maximum(room_kw, 0)[:, None]
        return multipliers + overload[:, None] * np.where(over_kw > 1e-6, over_kw, 0)

    def guide(self, level: int, multipliers: Floats) -> Guide:
        return self._evaluate(level, self.multipliers_at(level, multipliers))[0]

    def _evaluate(self, level: int, multipliers: Floats) -> tuple[Guide, Ints]:
        master, relaxation = self._master, self._relaxation
        # Levels that no mode breaks share their multipliers, and so the chains' part.
        if self._last is None or not np.array_equal(self._last[0], multipliers):
            values = blank_values(master.chains, self.cells)
            bounds = {
                c: solve_chain(master.chains, self.cells, multipliers[c], c, values)
                for c in master.joint.tolist()
            }
            self._last = (
                multipliers,
                sum(bounds[chain] for chain in master.members.tolist()),
                values,
            )
        _, alone, values = self._last
        steps, chosen = cheapest_steps(
            master.tariff(level),
            relaxation.rest,
            self._power_kw,
            multipliers[master.members],
            *self._usable,
        )
        bound = alone + steps + relaxation.rest_cost + master.milp.grid.level_cost(level)
        if np.isfinite(soft_cost := master.chains.traits[:, BELOW_COST].min()):
            # What the cells leave out beyond a soft limit costs at least this.
            bound = min(bound, master.matrices.least_cost + SOFT_MARGIN * soft_cost)
        return Guide(self.cells, values, bound), chosen

    def improved(self, level: int, multipliers: Floats, target: float, rounds: int) -> Floats:
        """Better multipliers: raise those of modes that a member takes and its step does not."""
        master, steps = self._master, np.arange(self._master.steps)
        best, best_multipliers, stride, stalled = -np.inf, multipliers, _FIRST_STRIDE, 0
        drift = np.zeros_like(multipliers)
        for _ in range(rounds):
            paid = self.multipliers_at(level, multipliers)
            guide, chosen = self._evaluate(level, paid)
            if guide.bound > best:
                best, best_multipliers, stalled = guide.bound, multipliers, 0
            elif (stalled := stalled + 1) == _PATIENCE:
                stride, stalled = _SHRINK * stride, 0
            by_group = np.zeros_like(multipliers)
            for chain, groups in zip(master.members.tolist(), chosen, strict=True):
                taken = cheapest_modes(master.chains, self.cells, paid[chain], chain, guide.values)
                by_group[chain, steps, master.groups[chain, taken]] += 1
                by_group[chain, steps, groups] -= 1
            if not by_group.any() or not best < target:
                break
            drift = _MOMENTUM * drift + (1 - _MOMENTUM) * by_group
            change = np.take_along_axis(drift, master.groups[:, None, :], axis=2)
            multipliers = multipliers + stride * (target - best) / np.abs(by_group).sum() * change
        return best_multipliers
