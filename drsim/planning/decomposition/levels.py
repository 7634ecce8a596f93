"""Best-first search over the power levels: bound each one, and work on the most promising."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.planning.decomposition.bounds import Bounder
from drsim.planning.decomposition.master import Master, Plan, Relaxation
from drsim.planning.decomposition.plans import find_plan

# The multipliers are improved on cells this many times as wide as those of the bound.
_ASCENT_COARSENESS = 4


class Stage(NamedTuple):
    """One round of effort: improve the multipliers, bound on cells, and search with a beam.

    The cells reach `margin` beyond a soft limit, and further for a chain known to break it.
    """

    ascent_rounds: int
    cells: int
    beam_width: int
    margin: float = 0.5


@dataclass
class _Level:
    bound: float
    stages_done: int = 0
    relaxation: Relaxation | None = None
    multipliers: Floats | None = None


class LevelSearch:
    """Keeps a lower bound for each power level, and the `best` plan at any.

    It gives up a level whose bound lies above that of the best plan's level by the share `trust` of
    the cost. `breaches` are how far each chain is expected to pass its soft limits.
    """

    def __init__(self, master: Master, trust: float = np.inf, breaches: Floats | float = 0) -> None:
        self._master, self._trust, self._breaches = master, trust, breaches
        self._levels = {level: _Level(-np.inf) for level in master.split.connection.open_levels}
        self.best: Plan | None = None

    @property
    def bounds(self) -> dict[int, float]:
        return {level: each.bound for level, each in self._levels.items()}

    @property
    def bound(self) -> float:
        return min([*self.bounds.values(), self.best.cost if self.best else np.inf])

    def enough(self, gap: float) -> float:
        """The bound at which a level needs no more work."""
        if (best := self.best) is None:
            return np.inf
        # Where limits must be broken, their price leaves a gap that no level would close.
        gap_cost = self._trust * max(abs(best.cost - self._master.penalty(best.values)), 1e-6)
        return min(
            best.cost - gap * abs(best.cost) - 1e-9, self._levels[best.level].bound + gap_cost
        )

    def run(self, stages: Sequence[Stage], gap: float, deadline_s: float = np.inf) -> None:
        """Take levels through the `stages` until the `gap` is proven, or no stage is left."""
        while perf_counter() < deadline_s:
            open_levels = {
                level: each.bound
                for level, each in self._levels.items()
                if each.bound < self.enough(gap) and each.stages_done < len(stages)
            }
            if not open_levels:
                return
            if all(each.relaxation is None for each in self._levels.values()):
                level = self._likely_level(list(open_levels))
            else:
                # A level that has had little search comes first: its plan may rule out the others.
                level = min(
                    open_levels, key=lambda k: (self._levels[k].stages_done > 1, open_levels[k])
                )
            self.work_on(level, stages[self._levels[level].stages_done], gap)

    def _likely_level(self, levels: list[int]) -> int:
        """The lowest level that leaves room for the largest device."""
        grid, largest_kw = self._master.split.connection, self._master.split.chains.power_kw
        needed_kw = largest_kw.max(initial=0) + max(float(np.median(grid.fixed_net_kw)), 0)
        return next((k for k in levels if grid.import_limits_kw[k] >= needed_kw), levels[-1])

    def work_on(
        self,
        level: int,
        stage: Stage,
        gap: float,
        earlier: Ints | None = None,
        thorough: bool = False,
    ) -> None:
        """Do one stage at a level: raise its bound, and search unless that rules it out."""
        master, own = self._master, self._levels[level]
        own.stages_done += 1
        if own.relaxation is None or own.multipliers is None:
            relaxed = master.relax(level)
            if not isinstance(relaxed, Relaxation):
                own.bound, own.stages_done = max(own.bound, relaxed.bound), 10**9
                return
            own.relaxation, own.multipliers = relaxed, relaxed.multipliers
            own.bound = max(own.bound, relaxed.objective)
        if own.bound >= self.enough(gap):
            return
        split, relaxation = master.split, own.relaxation
        breaches = np.maximum(split.breaches(relaxation.values), self._breaches)
        margins = stage.margin + 1.5 * breaches
        if stage.ascent_rounds:
            target = self.best.cost if self.best else own.bound + 0.05 * abs(own.bound) + 1e-3
            ascent = Bounder(split, relaxation, margins, max(stage.cells // _ASCENT_COARSENESS, 1))
            own.multipliers = ascent.improved(level, own.multipliers, target, stage.ascent_rounds)
        bounder = Bounder(split, relaxation, margins, stage.cells)
        guide = bounder.guide(level, own.multipliers)
        own.bound = max(own.bound, guide.bound)
        if own.bound < self.enough(gap):
            thorough |= own.stages_done > 1
            plan = find_plan(master, relaxation, level, guide, stage.beam_width, earlier, thorough)
            if plan and (self.best is None or plan.cost < self.best.cost):
                self.best = plan
        if own.stages_done == 1:
            self._bound_others(level, bounder, own.multipliers, gap)

    def _bound_others(self, level: int, bounder: Bounder, multipliers: Floats, gap: float) -> None:
        """Bound the other levels with this one's multipliers, which saves solving their LPs.

        If levels are nested, a higher one's bound also holds for a lower one, but for their costs.
        """
        split, enough, without_level = self._master.split, self.enough(gap), -np.inf
        nested = split.side is None and split.connection.levels_are_nested
        for other in sorted(self._levels, reverse=True):
            each, cost = (
                self._levels[other],
                split.connection.level_cost(other, split.matrices.cost),
            )
            each.bound = max(each.bound, without_level + cost)
            # This level's multipliers come first, since the chains are already solved at them.
            for paid_at in (level, other) if other < level else (other,):
                if other != level and each.bound < enough:
                    each.bound = max(each.bound, bounder.bound(other, multipliers, paid_at))
            if nested:
                without_level = each.bound - cost
