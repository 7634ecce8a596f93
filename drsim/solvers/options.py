"""The options of one solve."""

from typing import Annotated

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
