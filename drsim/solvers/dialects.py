"""What each solver calls the common options, and where it keeps its bound and effort."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

COMMON_OPTIONS = ("gap", "time_limit_s", "node_limit", "solver_seed")


@dataclass(frozen=True)
class Dialect:
    """`names` maps the common options. `facts` reads the solver's own model."""

    names: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    facts: Callable[[Any], dict[str, float]] = lambda native: {}


def _highs_facts(highs: Any) -> dict[str, float]:
    info = highs.getInfo()
    return {
        "bound": info.mip_dual_bound,
        "nodes": max(info.mip_node_count, 0),
        "iterations": info.simplex_iteration_count,
    }


def _scip_facts(scip: Any) -> dict[str, float]:
    return {
        "bound": scip.getDualbound(),
        "nodes": scip.getNTotalNodes(),
        "iterations": scip.getNLPIterations(),
    }


def is_continuous_in_cplex(cplex: Any) -> bool:
    return cplex.get_problem_type() in (cplex.problem_type.LP, cplex.problem_type.QP)


def _cplex_facts(cplex: Any) -> dict[str, float]:
    if not cplex.solution.get_status() or is_continuous_in_cplex(cplex):
        return {}
    return {
        "bound": cplex.solution.MIP.get_best_objective(),
        "nodes": cplex.solution.progress.get_num_nodes_processed(),
        "iterations": cplex.solution.progress.get_num_iterations(),
        "ticks": cplex.get_dettime(),
    }


def _gurobi_facts(gurobi: Any) -> dict[str, float]:
    if not gurobi.IsMIP:
        return {}
    bound = getattr(gurobi, "ObjBound", float("nan"))
    return {"bound": bound, "nodes": gurobi.NodeCount, "iterations": gurobi.IterCount}


def _names(*names: str) -> dict[str, str]:
    return dict(zip(COMMON_OPTIONS, names, strict=True))


# One thread, so that results repeat and timings compare. No absolute gap, so that `gap` is all.
DIALECTS = {
    "highs": Dialect(
        _names("mip_rel_gap", "time_limit", "mip_max_nodes", "random_seed"),
        {"threads": 1, "mip_abs_gap": 1e-9},
        _highs_facts,
    ),
    "scip": Dialect(
        _names("limits/gap", "limits/time", "limits/totalnodes", "randomization/randomseedshift"),
        {},
        _scip_facts,
    ),
    "cplex": Dialect(
        _names("mip.tolerances.mipgap", "timelimit", "mip.limits.nodes", "randomseed"),
        {"threads": 1, "mip.tolerances.absmipgap": 1e-9},
        _cplex_facts,
    ),
    "gurobi": Dialect(
        _names("MIPGap", "TimeLimit", "NodeLimit", "Seed"), {"Threads": 1}, _gurobi_facts
    ),
}
