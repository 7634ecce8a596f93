"""The MPC's model, kept alive from step to step for as long as its forecasts hold."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from drsim.core.arrays import Floats
from drsim.grid.site import lowest_level
from drsim.milp.part import Horizon
from drsim.planning.build import Milp
from drsim.planning.decomposition.arrays import INITIAL, PHASE
from drsim.planning.decomposition.levels import LevelSearch, Stage
from drsim.planning.decomposition.master import Master, searchable_chains
from drsim.planning.decomposition.plans import Plan
from drsim.solvers.live import Effort

_STAGE = Stage(0, 300, 24)
_RESCUE = Stage(0, 1000, 100)
_TRUST, _BRANCHING_GAP = 0.03, 0.05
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
    def __init__(self, master: Master, horizon: Horizon) -> None:
        self._master, self._built = master, horizon
        self._plan: Plan | None = None

    @classmethod
    def of(cls, milp: Milp, horizon: Horizon, effort: Effort) -> "RollingModel | None":
        """None if the devices cannot be searched."""
        began, chains = perf_counter(), searchable_chains(milp)
        effort.handling_seconds += perf_counter() - began
        return cls(Master(milp, chains, effort), horizon) if chains else None

    def move_to(self, horizon: Horizon) -> bool:
        """Update it in place for the next step, or say that it has to be built anew."""
        master, plan, built, began = self._master, self._plan, self._built, perf_counter()
        passed = horizon.first - built.first
        shrinks = built.first + built.steps < built.timeline.steps
        if (
            plan is None
            or passed != master.passed + 1
            or (shrinks and passed >= _KEPT_SHARE * built.steps)
        ):
            return False
        known: dict[int, float] = {}
        for name, part in master.milp.parts.items():
            carried = part.carry and part.carry(master.passed, plan.values, horizon.states[name])
            if carried is None:
                return False
            known |= carried
        limits_kw = master.milp.grid.import_limit_kw
        if lowest_level(limits_kw, horizon.peak_kw) != lowest_level(limits_kw, built.peak_kw):
            return False
        for then, now in ((built.forecast, horizon.forecast), (built.detail, horizon.detail)):
            if not all(
                np.array_equal(then[key][passed:], now[key][: built.steps - passed]) for key in now
            ):
                return False

        chains = master.chains
        states = (
            chains.traits[:, INITIAL]
            + chains.drift[:, 0]
            + chains.push[np.arange(len(plan.modes)), 0, plan.modes[:, 0]]
        )
        for position, chain in enumerate(master.by_name.values()):
            if chain.state is not None:
                states[position] = known[chain.state[master.passed]]
        master.effort.handling_seconds += perf_counter() - began
        phases = chains.following[
            np.arange(len(states)), chains.traits[:, PHASE].astype(int), plan.modes[:, 0]
        ]
        master.advance(plan.values, states, phases, known)
        return True

    def solve(self, last_level: int | None) -> Solved | None:
        """A new model weighs every power level. One that was updated keeps the last plan's."""
        master, earlier = self._master, self._plan
        search = LevelSearch(master, _INTEGER_STEPS, _TRUST)
        if earlier:
            search.work_on(earlier.level, _STAGE, 0, np.ascontiguousarray(earlier.modes[:, 1:]))
            plan, expected = search.best, master.penalty(earlier.values)
            if plan and master.penalty(plan.values) > (1 + _NOTICED) * expected + _ROUNDING:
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
        quantities = master.milp.read(plan.values)
        ahead = {
            key: {n: v[master.passed :] for n, v in each.items()}
            for key, each in quantities.items()
        }
        return Solved(ahead, plan.cost, min(search.bound, plan.cost))

    @property
    def level(self) -> int | None:
        return self._plan.level if self._plan else None

    def _polished(self, plan: Plan, bound: float) -> Plan:
        """The search sees a battery or a car only as a price. Where that may cost much, branch."""
        master = self._master
        gap_cost = plan.cost - master.penalty(plan.values) - bound
        if not master.chainless or gap_cost <= _BRANCHING_GAP * master.gross_cost(plan.values):
            return plan
        found = master.branched(plan.level, plan.modes, plan.values, _INTEGER_STEPS)
        return Plan(found[0], plan.level, *found[1:]) if found and found[0] < plan.cost else plan

    def _with_fewer_breaches(self, plan: Plan) -> Plan:
        """Search harder, and then at higher levels for as long as that clearly helps."""
        master = self._master
        for level in range(plan.level, master.milp.grid.open_levels.stop):
            if (penalty := master.penalty(plan.values)) <= _ROUNDING:
                break
            search = LevelSearch(master, _INTEGER_STEPS)
            search.work_on(level, _RESCUE, 0, plan.modes, thorough=True)
            needed = _NOTICED * penalty * (level > plan.level)
            if search.best and search.best.cost < plan.cost - needed:
                plan = search.best
            elif level > plan.level:
                break
        return plan
