"""The options of one solve."""

from time import perf_counter
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from drsim.core.spec import Count, FrozenDict, NonNegative, Positive, Spec

SolverSettings = Annotated[dict[str, bool | int | float | str], AfterValidator(FrozenDict)]
# With few integers, these routines of HiGHS cost more than the search that they shorten.
LEAN_HIGHS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
# For an LP that is solved again and again. HiGHS recomputes its default edge weights and its
# scaling after every change, so use Devex pricing and no scaling. `LiveModel` scales if that fails.
WARM_SIMPLEX = {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}


class SolveOptions(Spec):
    """`solver_options` go to the solver under its own names, and override the others."""

    solver: str = "highs"
    gap: Annotated[NonNegative, Field(lt=1)] = 0.01
    time_limit_s: Positive | None = None
    node_limit: Annotated[Count, Field(ge=1)] | None = None
    solver_seed: Count | None = None
    solver_options: SolverSettings = FrozenDict()
    solver_log: bool = False


def highs_limits(
    options: SolveOptions, deadline_s: float, bound: float, nodes: int = 2**31 - 1
) -> dict[str, Any]:
    """HiGHS's options for a branch and bound that follows a search.

    It stops at `deadline_s`, a `perf_counter` time, or once it is within the gap of the `bound`
    that the search proved. `nodes` is its node limit if `options` set none.
    """
    return {
        "mip_rel_gap": options.gap,
        "mip_abs_gap": 1e-9,
        "mip_max_nodes": options.node_limit or nodes,
        "time_limit": max(deadline_s - perf_counter(), 1e-9),
        "random_seed": options.solver_seed or 0,
        "objective_target": bound / (1 - np.sign(bound) * options.gap),
    }
