"""A HiGHS instance that stays alive, so that each solve starts from the last one's basis."""

import threading
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.errors import SolverError
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.matrices import Matrices

_STATUS = highspy.HighsModelStatus
_ENDS = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kObjectiveTarget: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnboundedOrInfeasible: "infeasible",
    _STATUS.kTimeLimit: "time_limit",
    _STATUS.kSolutionLimit: "node_limit",
}
_ROWWISE, _MINIMISE, _FEASIBLE = 2, 1, 2


@dataclass
class Effort:
    iterations: int = 0
    nodes: int = 0
    handling_seconds: float = 0.0


@dataclass(frozen=True)
class Outcome:
    """`values` and `duals` end with a zero, which is what ABSENT picks. Without a plan, None."""

    status: str
    objective: float = np.inf
    bound: float = -np.inf
    values: Floats | None = None
    duals: Floats | None = None


class LiveModel:
    """It knows its columns' bounds, and sends HiGHS only those that change."""

    def __init__(self, matrices: Matrices, effort: Effort, **options: Any) -> None:
        self._effort, self.lower, self.upper = effort, matrices.lower.copy(), matrices.upper.copy()
        self._highs: Any = highspy.Highs()
        self.configure(output_flag=False, threads=1, **options)
        m, began = matrices, perf_counter()
        sizes = len(m.cost), len(m.row_lower), len(m.columns), _ROWWISE, _MINIMISE, 0.0
        bounds = m.cost, m.lower, m.upper, m.row_lower, m.row_upper
        continuous = np.zeros(len(m.cost), np.int32)
        rows = m.starts[:-1], m.columns, m.coefficients
        if self._highs.passModel(*sizes, *bounds, *rows, continuous) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refuses the model; check the scenario for extreme numbers")
        effort.handling_seconds += perf_counter() - began

    def configure(self, **options: Any) -> None:
        for key, value in options.items():
            self._highs.setOptionValue(key, value)

    def bound(self, columns: Columns, lower: ArrayLike, upper: ArrayLike) -> None:
        began, low, high = perf_counter(), np.append(self.lower, 0), np.append(self.upper, 0)
        low[columns], high[columns] = lower, upper
        changed = np.flatnonzero((low[:-1] != self.lower) | (high[:-1] != self.upper))
        if changed.size:
            self.lower, self.upper = low[:-1], high[:-1]
            self._highs.changeColsBounds(
                len(changed), changed.astype(np.int32), low[changed], high[changed]
            )
        self._effort.handling_seconds += perf_counter() - began

    def release(self, rows: Columns) -> None:
        rows, began = rows[rows != ABSENT].astype(np.int32), perf_counter()
        self._highs.changeRowsBounds(
            len(rows), rows, np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        )
        self._effort.handling_seconds += perf_counter() - began

    def solve(self, with_duals: bool = False) -> Outcome:
        self._highs.run()
        if self._highs.getModelStatus() not in _ENDS:
            # An old basis can be too ill-conditioned. Or the caller has used HiGHS with another
            # number of threads, after which it accepts only that or 0.
            self.configure(threads=0, parallel="off")
            self._highs.clearSolver()
            self._highs.run()
        status = _ENDS.get(self._highs.getModelStatus(), "failed")
        self._effort.iterations += max(self._highs.getInfoValue("simplex_iteration_count")[1], 0)
        if status != "optimal":
            return Outcome(status, bound=np.inf if status == "infeasible" else -np.inf)
        solution, objective = self._highs.getSolution(), self._highs.getObjectiveValue()
        duals = _with_absent(solution.row_dual) if with_duals else None
        return Outcome(status, objective, objective, _with_absent(solution.col_value), duals)

    def solve_integer(
        self, columns: Columns, start: Floats | None = None, **options: Any
    ) -> Outcome:
        highs, chosen, count = self._highs, columns.astype(np.int32), len(self.lower)
        highs.changeColsIntegrality(len(chosen), chosen, np.ones(len(chosen), np.uint8))
        self.configure(threads=1, **options)
        if start is not None:
            highs.setSolution(count, np.arange(count, dtype=np.int32), start[:count])
        highs.HandleUserInterrupt = True
        # In a thread, so that Ctrl-C can end it.
        worker = threading.Thread(target=highs.run, daemon=True)
        worker.start()
        try:
            worker.join()
        except KeyboardInterrupt:
            highs.cancelSolve()
            worker.join()
            raise
        info, status = highs.getInfo(), _ENDS.get(highs.getModelStatus(), "failed")
        self._effort.iterations += max(info.simplex_iteration_count, 0)
        self._effort.nodes += max(info.mip_node_count, 0)
        bound = np.inf if status == "infeasible" else info.mip_dual_bound
        outcome = Outcome(status, bound=bound)
        if info.primal_solution_status == _FEASIBLE:
            values = _with_absent(highs.getSolution().col_value)
            outcome = Outcome(status, info.objective_function_value, bound, values)
        highs.changeColsIntegrality(len(chosen), chosen, np.zeros(len(chosen), np.uint8))
        return outcome


def _with_absent(values: list[float]) -> Floats:
    values.append(0.0)
    return np.fromiter(values, float, len(values))
