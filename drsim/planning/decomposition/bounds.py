"""A proven bound at one power level: each member alone, plus each step alone.

Members pay multipliers for their modes, and each step gets them back for the modes that it chooses.
Any multipliers give a bound, because in a real plan the two cancel.
"""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.planning.decomposition.arrays import (
    BELOW_COST,
    FIXED_NET,
    IMPORT_LIMIT,
    LEAST_REST,
    OVERLOAD,
)
from drsim.planning.decomposition.cells import (
    Cells,
    blank_values,
    cheapest_modes,
    lay_cells,
    solve_chain,
)
from drsim.planning.decomposition.costs import cheapest_steps, usable_groups
from drsim.planning.decomposition.master import Relaxation
from drsim.planning.decomposition.split import Split

_MAX_CELLS = 10_000_000
_MOMENTUM, _FIRST_STRIDE, _PATIENCE, _SHRINK = 0.85, 1.5, 8, 0.7


@dataclass(frozen=True)
class Guide:
    """The joint chains' cost-to-go on `cells`, which also steers a search."""

    cells: Cells
    values: Floats
    bound: float


class Bounder:
    """`margins` say, by chain, how far beyond a soft limit its cells reach."""

    def __init__(self, split: Split, relaxation: Relaxation, margins: Floats, across: int) -> None:
        self._split, self._relaxation, self._margins = split, relaxation, margins
        chains = self._chains = relaxation.prices.chains
        most = max(_MAX_CELLS // max(split.steps * chains.phases.sum(), 1), 50)
        self.cells = lay_cells(chains, relaxation.potential, margins, across, int(most))
        # A mode's group is the first mode with the same power.
        self.groups = (chains.power_kw[:, :, None] == chains.power_kw[:, None, :]).argmax(axis=2)
        self._usable = usable_groups(chains, self.cells, split.members, self.groups)
        self._power_kw = chains.power_kw[split.members]
        self._last: tuple[Floats, float, Floats] | None = None

    def multipliers_at(self, level: int, multipliers: Floats) -> Floats:
        """A mode that breaks the level by itself also pays for its overload."""
        tariff = self._relaxation.prices.tariff(level)
        room_kw = tariff[:, IMPORT_LIMIT] - self._relaxation.rest.table[
            :, [FIXED_NET, LEAST_REST]
        ].sum(axis=1)
        over_kw = self._chains.power_kw[:, None, :] - np.maximum(room_kw, 0)[:, None]
        return multipliers + tariff[:, OVERLOAD, None] * np.where(over_kw > 1e-6, over_kw, 0)

    def guide(self, level: int, multipliers: Floats) -> Guide:
        return self._evaluate(level, self.multipliers_at(level, multipliers))[0]

    def bound(self, level: int, multipliers: Floats, paid_at: int) -> float:
        """With the multipliers of the level `paid_at`."""
        return self._evaluate(level, self.multipliers_at(paid_at, multipliers))[0].bound

    def _evaluate(self, level: int, multipliers: Floats) -> tuple[Guide, Ints]:
        split, relaxation, prices = self._split, self._relaxation, self._relaxation.prices
        # Levels that no mode breaks share their multipliers, and so the chains' part.
        if self._last is None or not np.array_equal(self._last[0], multipliers):
            values = blank_values(self._chains, self.cells)
            bounds = {
                c: solve_chain(self._chains, self.cells, multipliers[c], c, values)
                for c in split.joint.tolist()
            }
            self._last = (
                multipliers,
                sum(bounds[chain] for chain in split.members.tolist()),
                values,
            )
        _, alone, values = self._last
        steps, chosen = cheapest_steps(
            prices.tariff(level),
            relaxation.rest.table,
            self._power_kw,
            multipliers[split.members],
            *self._usable,
        )
        level_cost = split.connection.level_cost(level, prices.cost)
        bound = alone + steps + relaxation.rest.cost + prices.constant + level_cost
        # What the cells leave out beyond a soft limit costs at least this.
        beyond = (self._margins * self._chains.traits[:, BELOW_COST]).min(initial=np.inf)
        if np.isfinite(beyond):
            bound = min(bound, prices.least_cost + beyond)
        if np.isnan(bound):
            bound = -np.inf
        return Guide(self.cells, values, bound), chosen

    def improved(self, level: int, multipliers: Floats, target: float, rounds: int) -> Floats:
        """Better multipliers: raise those of modes that a member takes and its step does not."""
        split, steps = self._split, np.arange(self._split.steps)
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
            for chain, groups in zip(split.members.tolist(), chosen, strict=True):
                taken = cheapest_modes(self._chains, self.cells, paid[chain], chain, guide.values)
                by_group[chain, steps, self.groups[chain, taken]] += 1
                by_group[chain, steps, groups] -= 1
            if not by_group.any() or not -np.inf < best < target:
                break
            drift = _MOMENTUM * drift + (1 - _MOMENTUM) * by_group
            change = np.take_along_axis(drift, self.groups[:, None, :], axis=2)
            multipliers = multipliers + stride * (target - best) / np.abs(by_group).sum() * change
        return best_multipliers
