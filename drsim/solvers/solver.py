"""Solving a linopy model with any solver, and believing only what can be checked."""

import io
import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import highspy
import linopy
import numpy as np
from linopy.constants import Result, Solution, Status
from linopy.matrices import MatrixAccessor
from linopy.solvers import Solver, SolverFeature, SolverName
from scipy.optimize import Bounds, LinearConstraint, milp

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, SolverError, suggest
from drsim.core.interrupts import interruptibly
from drsim.milp.matrices import FEASIBILITY_TOLERANCE, Matrices
from drsim.milp.packed import packed_model
from drsim.milp.readback import sign_of
from drsim.milp.stated import Stated
from drsim.solvers.dialects import COMMON_OPTIONS, DIALECTS, Dialect
from drsim.solvers.features import check_features, solver_class
from drsim.solvers.incumbent import Incumbent
from drsim.solvers.options import SolveOptions
from drsim.solvers.quiet import complaints_to, silenced
from drsim.solvers.report import Report
from drsim.solvers.running import run


def check_solver(options: SolveOptions) -> None:
    name, known = options.solver, [solver.value for solver in SolverName]
    if name not in known:
        raise InputError(f"linopy knows no such solver; {suggest(name, known)}", ("solver",), name)
    if name not in linopy.available_solvers:
        installed = ", ".join(linopy.available_solvers)
        raise InputError(f"not installed; install it or use {installed}", ("solver",), name)
    if name == "highs":
        highs = highspy.Highs()
        highs.silent()
        for key, value in options.solver_options.items():
            # linopy ignores what HiGHS refuses.
            if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
                problem = "HiGHS refuses this option or value; see its list of options"
                raise InputError(problem, ("solver_options", key), value)


def branch_and_bound(stated: Stated, options: SolveOptions) -> Report:
    """Hand the whole model to the solver."""
    if not stated.is_plain:
        check_features(stated, options.solver)
        return solve_model(stated.labelled.model, options)
    matrices = stated.matrices

    def relabelled(report: Report) -> Report:
        return replace(
            report,
            values=None if report.values is None else stated.by_label(report.values),
            duals=None if report.duals is None else matrices.rows.by_label(report.duals),
        )

    try:
        return relabelled(solve_matrices(matrices, options))
    except KeyboardInterrupt as interrupt:
        if report := vars(interrupt).get("report"):
            vars(interrupt)["report"] = relabelled(report)
        raise


def solve_matrices(matrices: Matrices, options: SolveOptions) -> Report:
    """The report's values and duals are by column and by row."""
    if matrices.false_rows.any():  # linopy would drop them
        return Report("infeasible", "infeasible", None, np.nan, np.nan, 0.0, 0.0, matrices.size)
    return solve_model(packed_model(matrices), options)


def solve_model(model: linopy.Model, options: SolveOptions) -> Report:
    """The report is of the model as a minimisation, without its scaling."""
    dialect = DIALECTS.get(options.solver, Dialect())
    settings = _settings(options, dialect)
    kind = solver_class(options.solver)
    direct = options.solver == "highs" or not kind.supports(SolverFeature.READ_MODEL_FROM_FILE)
    complaints, incumbent, interrupt = io.StringIO(), Incumbent(), None
    with ExitStack() as stack:
        if not options.solver_log:
            stack.enter_context(_quiet())
            if not direct:
                stack.enter_context(complaints_to(complaints))
        build, files = stack.enter_context(_files(direct))
        with _failing_as(options.solver):
            solver = Solver.from_name(
                options.solver, model, "direct" if direct else "lp", settings, **build
            )
        began, cpu_began = perf_counter(), process_time()
        try:
            with _failing_as(options.solver):
                result = run(solver, incumbent, **files)
        except KeyboardInterrupt as error:
            interrupt, result = error, _interrupted(model, incumbent)
        seconds, cpu_seconds = perf_counter() - began, process_time() - cpu_began
        facts = {"bound": incumbent.bound, "nodes": incumbent.nodes}
        if interrupt is None:
            facts = dialect.facts(result.solver_model)
            solver.close()
    result.solver_model = None

    report = _checked(model, result, facts, seconds, cpu_seconds)
    if options.solver == "scip":  # linopy reads its duals after presolve, which leaves them wrong
        report = replace(report, duals=None)
    if report.status == "interrupted":
        # A solver that takes Ctrl-C for itself tells of it only by its status.
        interrupt = interrupt or KeyboardInterrupt()
        vars(interrupt)["report"] = report
        raise interrupt
    if report.status == "failed":  # as when CPLEX's free edition meets its size limit
        complaint = complaints.getvalue().strip().partition("\n")[0]
        return replace(report, message=complaint or report.message)
    return report


@contextmanager
def _failing_as(solver: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each solver raises its own kinds
        raise SolverError(f"{solver} failed: {error}") from error


def _interrupted(model: linopy.Model, incumbent: Incumbent) -> Result:
    status = Status.from_termination_condition("user_interrupt")
    status.legacy_status = "interrupted"
    if (best := incumbent.best) is None:
        return Result(status, Solution())
    values = np.pad(best.values, (0, model.shape[1] - len(best.values)), constant_values=np.nan)
    return Result(status, Solution(values, np.array([]), best.objective))


def _checked(
    model: linopy.Model, result: Result, facts: dict[str, float], seconds: float, cpu_seconds: float
) -> Report:
    matrices = model.matrices
    values = _feasible_values(result, matrices)
    status = _status(result, values is not None)
    objective = np.nan if values is None else float(result.solution.objective)  # type: ignore[union-attr]
    integers = int((matrices.vtypes != "C").sum())
    bound = facts.get("bound", result.report.dual_bound if result.report else None)
    if not integers:
        bound = objective if status == "optimal" else None
    if bound is None or not abs(bound) < 1e19:
        bound = np.nan
    size = {
        "variables": len(matrices.vlabels),
        "binaries": integers,
        "constraints": len(matrices.clabels),
        "nonzeros": 0 if matrices.A is None else int(matrices.A.nnz),
    }
    effort: dict[str, Any] = {
        key: facts.get(key, np.nan) for key in ("nodes", "iterations", "ticks")
    }
    duals, to_cost = None, sign_of(model) / model.objective.scaling
    if values is not None and result.solution is not None:
        values = np.append(np.nan_to_num(values), 0)
        values[matrices.vlabels] /= matrices.var_scaling
        if not integers and result.solution.dual.size:
            duals = np.zeros(model.shape[0] + 1)
            duals[: result.solution.dual.size] = to_cost * np.nan_to_num(result.solution.dual)
            for _, rows in model.constraints.items():
                duals[rows.labels.values] *= rows.scaling.values
    return Report(
        status,
        str(result.status.legacy_status),
        values,
        objective * to_cost,
        bound * to_cost,
        seconds,
        cpu_seconds,
        size,
        duals=duals,
        **effort,
    )


def relaxation_bound(model: linopy.Model) -> float:
    """The optimum with every binary relaxed, before any solver's presolve of integers or cuts."""
    m, sign = model.matrices, sign_of(model)
    low, high = np.where(m.sense == "<", -np.inf, m.b), np.where(m.sense == ">", np.inf, m.b)
    bounds, rows = Bounds(m.lb, m.ub), LinearConstraint(m.A, low, high)
    relaxed = interruptibly(lambda: milp(sign * m.c, bounds=bounds, constraints=rows))
    return sign * float(relaxed.fun) / model.objective.scaling if relaxed.success else np.nan


def _settings(options: SolveOptions, dialect: Dialect) -> dict[str, Any]:
    wanted = {key: getattr(options, key) for key in COMMON_OPTIONS}
    wanted = {key: value for key, value in wanted.items() if value is not None}
    if not dialect.names:
        warnings.warn(
            f"drsim does not know {options.solver}'s names for {', '.join(wanted)}, so its own "
            "defaults apply; set them in solver_options",
            stacklevel=4,
        )
    settings = {name: wanted[key] for key, name in dialect.names.items() if key in wanted}
    if options.solver == "highs":
        settings["output_flag"] = options.solver_log
    if options.solver == "scip" and not options.solver_log:
        settings["display/verblevel"] = 0  # an interrupted solve outlives the redirected output
    return {**dialect.defaults, **settings, **options.solver_options}


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with silenced():
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _files(direct: bool) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Arguments for building and for running a solver, with scratch files if it needs them."""
    if direct:
        yield {"set_names": False}, {}
        return
    with tempfile.TemporaryDirectory() as folder:
        build = {"problem_fn": Path(folder, "problem.lp"), "progress": False}
        yield build, {"solution_fn": Path(folder, "solution.sol")}


def _feasible_values(result: Result, matrices: MatrixAccessor) -> Floats | None:
    """The solution if it keeps every row, bound and integrality.

    At a limit, linopy may return values though the solver found none.
    """
    if result.solution is None or not result.solution.primal.size:
        return None
    if not np.isfinite(result.solution.objective):
        return None
    x = result.solution.primal[matrices.vlabels]
    if not np.isnan(x).all():  # CPLEX leaves out a variable that no row or cost refers to
        x = np.where(np.isnan(x), np.clip(0, matrices.lb, matrices.ub), x)
    integer = np.isin(matrices.vtypes, ("B", "I"))
    may_be_zero = (matrices.vtypes == "S") & (np.abs(x) <= FEASIBILITY_TOLERANCE)
    faults = [(matrices.lb - x)[~may_be_zero], x - matrices.ub, np.abs(x - x.round())[integer]]
    if matrices.A is not None:
        excess = (matrices.A @ x - matrices.b) / np.maximum(1, np.abs(matrices.b))
        faults += [excess[matrices.sense != ">"], -excess[matrices.sense != "<"]]
    if not np.all(np.concatenate(faults) <= FEASIBILITY_TOLERANCE):
        return None
    values = result.solution.primal.copy()
    values[matrices.vlabels] = np.where(integer, x.round(), x)
    return values


def _status(result: Result, solved: bool) -> str:
    condition = result.status.termination_condition.value
    # The solver's own words come first: linopy calls CPLEX's empty time limit "infeasible".
    words = f"{result.status.legacy_status} {condition}".lower()
    if condition == "user_interrupt":
        return "interrupted"
    if "time" in words:
        return "time_limit"
    if "node" in words or condition == "terminated_by_limit":
        return "node_limit"
    if condition.startswith(("infeasible", "unbounded")):
        return "infeasible"
    return "optimal" if condition == "optimal" and solved else "failed"
