"""A whole plan to a proven gap: ever more effort in the decomposition, then branch and bound."""

import warnings
from functools import cache
from time import perf_counter, process_time

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.interrupts import interruptibly
from drsim.milp.builder import ABSENT
from drsim.milp.part import Formulation
from drsim.planning.build import whole_run
from drsim.planning.decomposition.costs import choose_last_modes
from drsim.planning.decomposition.levels import LevelSearch, Stage
from drsim.planning.decomposition.master import Master
from drsim.planning.decomposition.split import NotDecomposableError, Split
from drsim.planning.model import HomeModel, Instance
from drsim.planning.options import PlanOptions
from drsim.scenario.file import load_scenario
from drsim.solvers.live import Effort, Outcome
from drsim.solvers.options import highs_limits
from drsim.solvers.report import Report

STAGES = (
    Stage(0, 500, 30),
    Stage(0, 4000, 200),
    Stage(60, 4000, 300),
    Stage(150, 16000, 1000),
    Stage(300, 16000, 4000),
)
_FEW_STEPS, _FEW_BINARIES = 16, 32


@cache
def compile_search() -> None:
    """Compile, or load from the cache, so that no solve is timed with it."""
    scenario, master = load_scenario(duration="30min"), Master(Effort())
    master.load(split := Split(HomeModel(scenario, Formulation()).fill(whole_run(scenario, False))))
    LevelSearch(master).run([Stage(2, 10, 2)], 0)
    choose_last_modes(split.chains, np.zeros(split.chains.drift.shape, np.int64), 0.0)


def split_of(instance: Instance, options: PlanOptions) -> Split | None:
    """The model's `Split`, or None if it has none. A user who asked for this method is warned."""
    try:
        return Split(instance)
    except NotDecomposableError as error:
        if options.method == "decomposition":
            warnings.warn(f"branch and bound solves this model, because {error}", stacklevel=2)
        return None


def decompose(instance: Instance, options: PlanOptions) -> Report | None:
    """Solve a plan, or return None to leave it to the solver. An interrupt carries a `report`."""
    split = split_of(instance, options)
    if not (split and split.by_name) or (options.method == "auto" and _is_for_branching(split)):
        return None
    compile_search()
    began, cpu_began, effort = perf_counter(), process_time(), Effort()
    deadline_s = began + (options.time_limit_s or np.inf)
    master = Master(effort)
    master.load(split)
    search = LevelSearch(master)
    # A small problem is quicker to branch on than to search widely.
    stages = STAGES[: 2 if split.steps <= _FEW_STEPS else None]

    def report(status: str, cost: float, values: Floats | None, bound: float) -> Report:
        return Report(
            status=status,
            message=status.replace("_", " "),
            values=None if values is None else split.solution(values),
            objective=np.nan if values is None else cost,
            bound=bound if np.isfinite(bound) else np.nan,
            nodes=effort.nodes,
            solve_seconds=perf_counter() - began,
            cpu_seconds=process_time() - cpu_began,
            size=split.matrices.size,
            method="decomposition",
        )

    open_levels: list[int] = []
    try:
        interruptibly(lambda: search.run(stages, options.gap, deadline_s))
        enough = search.enough(options.gap)
        outcome = Outcome("optimal" if search.best else "infeasible")
        if open_levels := [level for level, each in search.bounds.items() if each < enough]:
            outcome = _branch(master, search, open_levels, options, deadline_s)
    except KeyboardInterrupt as interrupt:
        outcome = vars(interrupt).pop("outcome", Outcome("interrupted"))
        vars(interrupt)["report"] = report(*_best_of(search, open_levels, outcome))
        raise
    return report(*_best_of(search, open_levels, outcome))


def _is_for_branching(split: Split) -> bool:
    """True if the chains are easy and most binaries are others', such as a battery's.

    The search would then branch on nearly the whole model for each schedule that it tries.
    """
    m = split.matrices
    in_chains = int((np.unique(split.binaries) != ABSENT).sum())
    others = int((m.integer & (m.lower < m.upper)).sum()) - in_chains
    are_easy = split.steps <= _FEW_STEPS or bool((split.states == ABSENT).all())
    return are_easy and others > max(in_chains, _FEW_BINARIES)


def _branch(
    master: Master, search: LevelSearch, levels: list[int], options: PlanOptions, deadline_s: float
) -> Outcome:
    """HiGHS's branch and bound over the `levels` that are still open, from the best plan."""
    split, best, least, most = master.split, search.best, min(levels), max(levels)
    master.relaxed.narrow(*split.connection.level_bounds(least, most))
    return master.relaxed.solve_integer(
        np.flatnonzero(split.matrices.integer),
        best.values if best and least <= best.level <= most else None,
        **highs_limits(options, deadline_s, search.bound),
    )


def _best_of(
    search: LevelSearch, branched: list[int], outcome: Outcome
) -> tuple[str, float, Floats | None, float]:
    """The status, cost, solution and bound of the search and of branching on these levels."""
    bound, best = search.bound, search.best
    cost, values = (best.cost, best.values) if best else (np.inf, None)
    if outcome.values is not None and outcome.objective < cost:
        cost, values = outcome.objective, outcome.values
    closed = [each for level, each in search.bounds.items() if level not in branched]
    bound = max(bound, min([outcome.bound, cost, *closed]))
    status = "optimal" if values is not None and outcome.status == "infeasible" else outcome.status
    return status, cost, values, bound
