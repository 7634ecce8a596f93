"""A whole plan to a proven gap: the search first, and branch and bound for what it leaves."""

from functools import cache
from time import perf_counter, process_time

import numpy as np

from drsim.milp.part import Formulation
from drsim.planning.build import Milp, build_milp, whole_run
from drsim.planning.decomposition.levels import LevelSearch, Stage
from drsim.planning.decomposition.master import Master, searchable_chains
from drsim.scenario.file import load_scenario
from drsim.solvers.live import Effort
from drsim.solvers.options import SolveOptions
from drsim.solvers.report import Report

STAGES = (
    Stage(0, 500, 30),
    Stage(0, 4000, 200),
    Stage(60, 4000, 300),
    Stage(150, 16000, 1000),
    Stage(300, 16000, 4000),
)


@cache
def compile_search() -> None:
    """Compile, or load from the cache, so that no solve is timed with it."""
    scenario = load_scenario(duration="30min")
    milp = build_milp(scenario, whole_run(scenario, False), Formulation())
    LevelSearch(Master(milp, searchable_chains(milp), Effort()), 2).run([Stage(2, 10, 2)], 0)


def solve_by_devices(milp: Milp, options: SolveOptions) -> Report | None:
    """None if the devices cannot be searched. The report's values are by column of the builder."""
    if not (chains := searchable_chains(milp)):
        return None
    compile_search()
    began, cpu_began, effort = perf_counter(), process_time(), Effort()
    deadline_s = began + (options.time_limit_s or np.inf)
    master = Master(milp, chains, effort)
    search = LevelSearch(master, master.steps)
    # A small problem is quicker to branch on than to search widely.
    search.run(STAGES[: 2 if master.steps <= 16 else None], options.gap, deadline_s)

    cost, values = (search.best.cost, search.best.values) if search.best else (np.inf, None)
    bound, enough = search.bound, search.enough(options.gap)
    status = "optimal" if search.best else "infeasible"
    if open_levels := [level for level, each in search.bounds.items() if each < enough]:
        model, grid = master.relaxed, milp.grid
        columns, lower, _ = grid.level_bounds(min(open_levels))
        model.bound(columns, lower, grid.level_bounds(max(open_levels))[2])
        outcome = model.solve_integer(
            np.flatnonzero(master.matrices.integer),
            values
            if search.best and min(open_levels) <= search.best.level <= max(open_levels)
            else None,
            mip_rel_gap=options.gap,
            mip_abs_gap=1e-9,
            mip_max_nodes=options.node_limit or 2**31 - 1,
            time_limit=max(deadline_s - perf_counter(), 1e-9),
            random_seed=options.solver_seed or 0,
            objective_target=bound / (1 - np.sign(bound) * options.gap),
        )
        closed = [each for level, each in search.bounds.items() if level not in open_levels]
        if outcome.values is not None and outcome.objective < cost:
            cost, values = outcome.objective, outcome.values
        bound = max(bound, min(outcome.bound, cost, *closed))
        status = (
            "optimal" if values is not None and outcome.status == "infeasible" else outcome.status
        )

    if values is not None:
        values = np.where(master.matrices.integer, values[:-1].round(), values[:-1])
    return Report(
        status=status,
        message=status.replace("_", " "),
        values=values,
        objective=np.nan if values is None else cost,
        bound=bound if np.isfinite(bound) else np.nan,
        nodes=effort.nodes,
        solve_seconds=perf_counter() - began,
        cpu_seconds=process_time() - cpu_began,
        size=master.matrices.size,
    )
