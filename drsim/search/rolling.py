"""The MPC's model, kept alive from step to step for as long as its forecasts hold."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from drsim.meter import lowest_level
from drsim.milp.build import Milp
from drsim.milp.live import Effort
from drsim.milp.part import Horizon
from drsim.search.arrays import INITIAL, PHASE
from drsim.search.levels import LevelSearch, Stage
from drsim.search.plans import Plan
from drsim.search.split import Split, searchable_chains
from drsim.timeline import Floats

_STAGE = Stage(0, 300, 24)
_RESCUE = Stage(0, 1000, 100)
_TRUST, _DOUBTED = 0.03, 0.05
# A change in the price of broken limits that is more than the search's own noise.
_NOTICED, _ROUNDING = 0.1, 1e-4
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
                np.array_equal(then[key][passed:], now[key][: built.steps - passed]) for key in now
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
        phases = chains.following[
            np.arange(len(states)), chains.traits[:, PHASE].astype(int), plan.modes[:, 0]
        ]
        split.advance(plan.values, states, phases, known)
        return True

    def solve(self, last_level: int | None) -> Solved | None:
        """A new model weighs every power level. One that was updated keeps the last plan's."""
        split, earlier = self._split, self._plan
        search = LevelSearch(split, _INTEGER_STEPS, _TRUST)
        if earlier:
            search.work_on(earlier.level, _STAGE, 0, np.ascontiguousarray(earlier.modes[:, 1:]))
            plan, expected = search.best, split.penalty(earlier.values)
            if plan and split.penalty(plan.values) > (1 + _NOTICED) * expected + _ROUNDING:
                plan = None
        else:
            if last_level in search.bounds:
                search.work_on(last_level, _STAGE, 0)
            search.run([_STAGE], 0)
            if search.best is None:
                search.run([_STAGE, _RESCUE], 0)
            plan = search.best and self._with_fewer_breaches(search.best)
        self._plan = plan = plan and self._polished(plan, search.bounds[plan.level])
        if plan is None:
            return None
        quantities = split.milp.read(plan.values)
        ahead = {
            key: {n: v[split.passed :] for n, v in each.items()} for key, each in quantities.items()
        }
        return Solved(ahead, plan.cost, min(search.bound, plan.cost))

    @property
    def level(self) -> int | None:
        return self._plan.level if self._plan else None

    def _polished(self, plan: Plan, bound: float) -> Plan:
        """The search sees a battery or a car only as a price. Where that may cost much, branch."""
        split = self._split
        doubt = plan.cost - split.penalty(plan.values) - bound
        if not split.loose or doubt <= _DOUBTED * split.turnover(plan.values):
            return plan
        found = split.branched(plan.level, plan.modes, plan.values, _INTEGER_STEPS)
        return Plan(found[0], plan.level, *found[1:]) if found and found[0] < plan.cost else plan

    def _with_fewer_breaches(self, plan: Plan) -> Plan:
        """Search harder, and then at higher levels for as long as that clearly helps."""
        split = self._split
        for level in range(plan.level, split.milp.grid.open_levels.stop):
            if (penalty := split.penalty(plan.values)) <= _ROUNDING:
                break
            search = LevelSearch(split, _INTEGER_STEPS)
            search.work_on(level, _RESCUE, 0, plan.modes, thorough=True)
            needed = _NOTICED * penalty * (level > plan.level)
            if search.best and search.best.cost < plan.cost - needed:
                plan = search.best
            elif level > plan.level:
                break
        return plan
