"""The MPC's model, kept alive from step to step for as long as its forecasts hold."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from drsim.meter import lowest_level
from drsim.milp.build import Milp
from drsim.milp.live import Effort
from drsim.milp.part import Horizon
from drsim.search.arrays import INITIAL
from drsim.search.levels import LevelSearch, Stage
from drsim.search.plans import Plan
from drsim.search.split import Split, searchable_chains
from drsim.timeline import Floats

_STAGE = Stage(0, 300, 24)
_RESCUE = Stage(0, 1000, 200)
# Binaries that no chain sets are integer for this many steps.
_INTEGER_STEPS = 8
# A model is renewed once this share of its steps has passed, so its horizon shrinks no more.
_KEPT_SHARE = 1 / 8


@dataclass(frozen=True)
class Solved:
    """`quantities` are those of `Milp.read`, from the current step on."""

    quantities: dict[str, dict[str, Floats]]
    objective: float
    bound: float


class RollingModel:
    def __init__(self, split: Split, horizon: Horizon) -> None:
        self._split, self._built = split, horizon
        self._plan: Plan | None = None

    @classmethod
    def of(cls, milp: Milp, horizon: Horizon, effort: Effort) -> "RollingModel | None":
        """None if the devices cannot be searched."""
        began, chains = perf_counter(), searchable_chains(milp)
        effort.handling_seconds += perf_counter() - began
        return cls(Split(milp, chains, effort), horizon) if chains else None

    def move_to(self, horizon: Horizon) -> bool:
        """Update it in place for the next step, or say that it has to be built anew."""
        split, plan, built, began = self._split, self._plan, self._built, perf_counter()
        passed = horizon.first - built.first
        shrinks = built.first + built.steps < built.timeline.steps
        if (
            plan is None
            or passed != split.passed + 1
            or (shrinks and passed >= _KEPT_SHARE * built.steps)
        ):
            return False
        known: dict[int, float] = {}
        for name, part in split.milp.parts.items():
            carried = part.carry and part.carry(split.passed, plan.values, horizon.states[name])
            if carried is None:
                return False
            known |= carried
        limits_kw = split.milp.grid.import_limit_kw
        if lowest_level(limits_kw, horizon.peak_kw) != lowest_level(limits_kw, built.peak_kw):
            return False
        for then, now in ((built.forecast, horizon.forecast), (built.detail, horizon.detail)):
            if not all(
                np.array_equal(then[key][passed:], now[key][: built.steps - passed]) for key in then
            ):
                return False

        chains = split.chains
        states = (
            chains.traits[:, INITIAL]
            + chains.drift[:, 0]
            + chains.push[np.arange(len(plan.modes)), 0, plan.modes[:, 0]]
        )
        for position, chain in enumerate(split.by_name.values()):
            if chain.state is not None:
                states[position] = known[chain.state[split.passed]]
        split.effort.handling_seconds += perf_counter() - began
        split.advance(plan.values, states, known)
        return True

    def solve(self, last_level: int | None) -> Solved | None:
        """A new model weighs every power level. One that was updated keeps the last plan's."""
        split, earlier = self._split, self._plan
        search = LevelSearch(split, _INTEGER_STEPS)
        if earlier:
            search.work_on(earlier.level, _STAGE, 0, np.ascontiguousarray(earlier.modes[:, 1:]))
        else:
            if last_level in search.bounds:
                search.work_on(last_level, _STAGE, 0)
            search.run([_STAGE], 0)
            if search.best is None or self._breaks_limits(search.best):
                search.run([_STAGE, _RESCUE], 0)
        self._plan = plan = search.best
        if plan is None or (earlier and self._breaks_limits(plan)):
            return None
        quantities = split.milp.read(plan.values)
        ahead = {
            key: {n: v[split.passed :] for n, v in each.items()} for key, each in quantities.items()
        }
        return Solved(ahead, plan.cost, search.bound)

    @property
    def level(self) -> int | None:
        return self._plan.level if self._plan else None

    def _breaks_limits(self, plan: Plan) -> bool:
        split = self._split
        return any(
            plan.values[slack[split.passed :]].max() > 1e-6 for slack in split.milp.draft.slacks
        )
