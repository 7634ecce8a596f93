"""The decomposition on a receding horizon: one quick round that starts from the last step's."""

from dataclasses import dataclass
from time import perf_counter, process_time

import numpy as np

from drsim.core.arrays import Ints
from drsim.grid.site import LEVEL_TOLERANCE_KW
from drsim.milp.builder import ABSENT
from drsim.planning.decomposition.costs import choose_last_modes
from drsim.planning.decomposition.levels import LevelSearch, Stage
from drsim.planning.decomposition.master import Master, Plan
from drsim.planning.decomposition.split import Split
from drsim.planning.decomposition.steering import Steering
from drsim.planning.shifting import places
from drsim.solvers.live import Effort
from drsim.solvers.report import Report, relative_gap

_STAGE = Stage(0, 300, 24)
_RESCUES = Stage(0, 1000, 100), Stage(0, 1000, 100, margin=5), Stage(0, 2000, 100, margin=50)
_TRUST, _BRANCHING_GAP, _BRANCHING_STEPS = 0.03, 0.05, 8
_WORTH_BRANCHING, _START_MODE = 0.005, 1
# Node limits. A short horizon also gets the second, if the first gained this share of the cost.
_NODES, _WORTH_MORE_NODES = (200, 1000), 0.2
# The relative and the absolute rise in penalties that is more than the search's own noise.
_NOTICED, _ROUNDING = 0.1, 1e-4
# Every power level is compared again once this share of the horizon has passed.
_WEIGHING_SHARE = 1 / 8


@dataclass(frozen=True)
class Earlier:
    step: int
    split: Split
    plan: Plan
    penalty: float


class RecedingSearch:
    """Carries the LP bases, the power level and the schedule over from one step to the next.

    If it `may_give_way`, it returns no plan for a model whose side rows it steers badly.
    """

    def __init__(self, may_give_way: bool) -> None:
        self._may_give_way, self._rests_until, self._rest = may_give_way, 0.0, _WEIGHING_SHARE
        self._effort = Effort()
        self._master = Master(self._effort)
        # What the next solve starts from. It may be of the same step, on other terms.
        self.earlier: Earlier | None = None
        self._weighed_at = self._branches_from = 0

    def takes_on(self, step: int) -> bool:
        """False for a while after it has given way, and twice as long each time in a row."""
        return step >= self._rests_until

    def solve(self, split: Split, step: int, gap: float) -> Report | None:
        """None if it finds no plan. The status is "optimal" if it proves `gap`."""
        began, cpu_began, effort, master = (
            perf_counter(),
            process_time(),
            self._effort,
            self._master,
        )
        effort.iterations, effort.nodes, effort.handling_seconds = 0, 0, 0.0
        earlier, self.earlier = self.earlier, None
        if earlier and (step - earlier.step > 1 or [*earlier.split.by_name] != [*split.by_name]):
            earlier = None
        master.load(split, places(master.split, split) if earlier else None)

        breaches = earlier.split.breaches(earlier.plan.values) if earlier else 0
        search = LevelSearch(master, _TRUST, breaches)
        if earlier and earlier.plan.level in search.bounds:
            modes = earlier.plan.modes
            modes = modes if earlier.step == step else _shifted(modes, split)
            search.work_on(earlier.plan.level, _STAGE, 0, modes)
        plan = search.best
        if not (earlier and plan) or self._needs_weighing(plan, earlier, step):
            plan, self._weighed_at = self._weighed(search), step
        if plan is None:
            return None
        plan = self._polished(plan, search.bounds[plan.level], step)
        self.earlier = Earlier(step, split, plan, master.penalty(plan.values))
        bound = min(search.bound if search.bound > -np.inf else master.lp_bound(), plan.cost)
        if self._may_give_way and self._steered_badly(plan, search.bounds[plan.level]):
            self._rests_until, self._rest = step + self._rest * split.steps, min(2 * self._rest, 1)
            return None
        self._rest = _WEIGHING_SHARE
        status = "optimal" if relative_gap(plan.cost, bound) <= gap else "feasible"
        return Report(
            status,
            status,
            split.solution(plan.values),
            plan.cost,
            bound,
            solve_seconds=perf_counter() - began - effort.handling_seconds,
            cpu_seconds=process_time() - cpu_began,
            size=split.matrices.size,
            nodes=effort.nodes,
            iterations=effort.iterations,
            method="decomposition" if split.by_name else _without_chains(effort),
        )

    def _needs_weighing(self, plan: Plan, earlier: Earlier, step: int) -> bool:
        """Whether to compare all power levels again.

        That is due at intervals, if penalties rose, and before a first step buys a dearer level.
        """
        split, grid = self._master.split, self._master.split.connection
        reached_kw = grid.import_limits_kw[grid.open_levels.start]
        return bool(
            step - self._weighed_at >= _WEIGHING_SHARE * split.steps
            or self._master.penalty(plan.values) > (1 + _NOTICED) * earlier.penalty + _ROUNDING
            or plan.values[grid.import_kw[0]] > reached_kw + LEVEL_TOLERANCE_KW
        )

    def _weighed(self, search: LevelSearch) -> Plan | None:
        """The best plan at any level, with more effort only if none is found."""
        stages = [_STAGE, *_RESCUES]
        for count in range(1, len(stages) + 1):
            search.run(stages[:count], 0)
            if plan := search.best:
                is_settled = self._breaches_pay(plan, search.bound)
                return plan if is_settled else self._with_fewer_breaches(plan)
        return None

    def _breaches_pay(self, plan: Plan, bound: float) -> bool:
        """Whether to accept a plan's broken limits without searching harder.

        At true costs most plans break some limit, and a battery makes each search slow.
        """
        master, split = self._master, self._master.split
        is_near = plan.cost - bound <= _NOTICED * master.gross_cost(plan.values)
        return is_near and bool(split.chainless) and split.milp.grid.softness.is_true_cost

    def _is_far_from(self, bound: float, plan: Plan) -> bool:
        master = self._master
        gap_cost = plan.cost - master.penalty(plan.values) - bound
        return gap_cost > _BRANCHING_GAP * master.gross_cost(plan.values)

    def _steered_badly(self, plan: Plan, bound: float) -> bool:
        """Whether priced side rows, such as ramps, have left the plan far from its bound."""
        split = self._master.split
        is_priced = split.side is not None and Steering(split).has_priced_rows
        return is_priced and self._is_far_from(bound, plan)

    def _polished(self, plan: Plan, bound: float, step: int) -> Plan:
        """Improve a plan by local branching, if a battery or a car has left a wide gap."""
        master, split = self._master, self._master.split
        if not split.chainless or not self._is_far_from(bound, plan):
            return plan
        # A cycle's start cannot be taken back, and a short horizon is quick to branch on.
        starts = (plan.modes[split.states[:, 0] == ABSENT, 0] == _START_MODE).any()
        is_short = split.steps <= 2 * _BRANCHING_STEPS
        if not (starts or is_short or step >= self._branches_from):
            return plan
        for nodes in _NODES[: 1 + is_short]:
            steps = _BRANCHING_STEPS * (1 + is_short)
            found = master.branched(plan, steps, starts or is_short, nodes)
            gain, gross = plan.cost - found.cost if found else 0.0, master.gross_cost(plan.values)
            if gain < _WORTH_BRANCHING * gross:  # the bound is weak, and the plan is good
                self._branches_from = step + _BRANCHING_STEPS
            plan = found if found and gain > 0 else plan
            if gain < _WORTH_MORE_NODES * gross:
                break
        return plan

    def _with_fewer_breaches(self, plan: Plan) -> Plan:
        """Search harder, and then at higher levels for as long as that clearly helps."""
        master = self._master
        for level in range(plan.level, master.split.connection.open_levels.stop):
            if (penalty := master.penalty(plan.values)) <= _ROUNDING:
                break
            search = LevelSearch(master, breaches=master.split.breaches(plan.values))
            search.work_on(level, _RESCUES[0], 0, plan.modes, thorough=True)
            needed = _NOTICED * penalty * (level > plan.level)
            if search.best and search.best.cost < plan.cost - needed:
                plan = search.best
            elif level > plan.level:
                break
        return plan


def _without_chains(effort: Effort) -> str:
    """The method of a solve in which the master problem did all the work."""
    return "branch_and_bound" if effort.nodes else "lp"


def _shifted(modes: Ints, split: Split) -> Ints:
    """A schedule moved on by one step. A mode that its chain no longer has becomes idle."""
    moved = np.zeros(split.chains.drift.shape, np.int64)
    kept = min(modes.shape[1] - 1, split.steps)
    moved[:, :kept] = modes[:, 1 : kept + 1]
    moved[moved >= split.chains.modes[:, None]] = 0
    if kept < split.steps:
        hours, buy = (
            split.stretches.intervals.hours[-1],
            split.matrices.cost[split.connection.import_kw[-1]],
        )
        choose_last_modes(split.chains, moved, buy / hours * split.stretches.timeline.step_h)
    return moved
