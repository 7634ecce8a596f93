"""The search over power levels: always work on the one whose bound is lowest."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from drsim.search.arrays import Ints
from drsim.search.bounds import Bounder
from drsim.search.plans import Plan, Planner
from drsim.search.split import Relaxation, Split
from drsim.timeline import Floats

_ASCENT_CELLS = 1000


class Stage(NamedTuple):
    """One round of effort: improve the rebates, bound on cells, and search with a beam."""

    ascent_rounds: int
    cells: int
    beam_width: int


@dataclass
class _Level:
    bound: float
    stages_done: int = 0
    relaxation: Relaxation | None = None
    rebates: Floats | None = None


class LevelSearch:
    """With `trust`, it leaves a level whose bound is that share of the cost above the best's."""

    def __init__(self, split: Split, integer_steps: int, trust: float = np.inf) -> None:
        self._trust = trust
        self._split, self._integer_steps = split, integer_steps
        self._levels = {level: _Level(-np.inf) for level in split.milp.grid.open_levels}
        self.best: Plan | None = None

    @property
    def bounds(self) -> dict[int, float]:
        return {level: each.bound for level, each in self._levels.items()}

    @property
    def bound(self) -> float:
        return min(*self.bounds.values(), self.best.cost if self.best else np.inf)

    def enough(self, gap: float) -> float:
        """The bound at which a level needs no more work."""
        if (best := self.best) is None:
            return np.inf
        # Where limits must be broken, their price leaves a gap that no level would close.
        doubt = self._trust * max(abs(best.cost - self._split.penalty(best.values)), 1e-6)
        return min(best.cost - gap * abs(best.cost) - 1e-9, self._levels[best.level].bound + doubt)

    def run(self, stages: Sequence[Stage], gap: float, deadline_s: float = np.inf) -> None:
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
                level = min(open_levels, key=open_levels.__getitem__)
            self.work_on(level, stages[self._levels[level].stages_done], gap)

    def _likely_level(self, levels: list[int]) -> int:
        """The lowest that leaves room for the largest device."""
        split = self._split
        needed_kw = split.chains.power_kw.max() + max(float(np.median(split.fixed_net_kw)), 0)
        return next(
            (level for level in levels if split.tariff(level)[0, 2] >= needed_kw), levels[-1]
        )

    def work_on(
        self,
        level: int,
        stage: Stage,
        gap: float,
        earlier: Ints | None = None,
        thorough: bool = False,
    ) -> None:
        split, own = self._split, self._levels[level]
        own.stages_done += 1
        if own.relaxation is None or own.rebates is None:
            relaxed = split.relax(level)
            if not isinstance(relaxed, Relaxation):
                own.bound, own.stages_done = max(own.bound, relaxed.bound), 10**9
                return
            own.relaxation, own.rebates = relaxed, relaxed.rebates
            own.bound = max(own.bound, relaxed.objective)
        if own.bound >= self.enough(gap):
            return
        if stage.ascent_rounds:
            target = self.best.cost if self.best else own.bound + 0.05 * abs(own.bound) + 1e-3
            ascent = Bounder(split, own.relaxation, _ASCENT_CELLS)
            own.rebates = ascent.improved(level, own.rebates, target, stage.ascent_rounds)
        bounder = Bounder(split, own.relaxation, stage.cells)
        guide = bounder.guide(level, own.rebates)
        own.bound = max(own.bound, guide.bound)
        if own.bound < self.enough(gap):
            planner = Planner(split, own.relaxation, level, guide)
            plan = planner.plan(
                stage.beam_width, self._integer_steps, earlier, thorough or own.stages_done > 1
            )
            if plan and (self.best is None or plan.cost < self.best.cost):
                self.best = plan
        if own.stages_done == 1:  # one level's rebates bound the others too
            for other in sorted(self._levels, reverse=True):
                each = self._levels[other]
                if other != level and each.bound < self.enough(gap):
                    each.bound = max(each.bound, bounder.guide(other, own.rebates).bound)
