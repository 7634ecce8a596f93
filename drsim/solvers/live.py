"""A HiGHS instance that stays alive, so that each solve starts from the last one's basis."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.errors import SolverError
from drsim.core.interrupts import interruptibly
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.matrices import Matrices
from drsim.solvers.incumbent import Incumbent, following_highs

_STATUS = highspy.HighsModelStatus
_ENDS = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kObjectiveTarget: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnboundedOrInfeasible: "infeasible",
    _STATUS.kTimeLimit: "time_limit",
    _STATUS.kSolutionLimit: "node_limit",
}
_ROWWISE, _MINIMISE, _FEASIBLE, _EQUILIBRATE = 2, 1, 2, 2
# A smaller LP ends too soon to hold up Ctrl-C, and a thread would slow it.
_LONG_LP_NONZEROS = 30_000
_BASIS_STATUS = np.array(
    [highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], object
)


@dataclass
class Effort:
    iterations: int = 0
    nodes: int = 0
    handling_seconds: float = 0.0


@dataclass(frozen=True)
class Outcome:
    """The end of a solve. `values` and `duals` end with a zero for ABSENT, or are None."""

    status: str
    objective: float = np.inf
    bound: float = -np.inf
    values: Floats | None = None
    duals: Floats | None = None


class LiveModel:
    """An LP in HiGHS. It tracks the bounds, and sends HiGHS only those that change."""

    def __init__(self, effort: Effort, **options: Any) -> None:
        self._effort = effort
        self._highs: Any = highspy.Highs()
        # The basic variables of the last optimal LP, in HiGHS's numbering.
        self._basic: Columns | None = None
        self._options: dict[str, Any] = {}
        self.configure(output_flag=False, threads=1, **options)

    def load(self, matrices: Matrices, earlier: tuple[Columns, Columns] | None = None) -> None:
        """Replace the model. `earlier` gives each column's and row's place in the last one."""
        m, highs, began = matrices, self._highs, perf_counter()
        basis = self._moved_basis(*earlier) if earlier else None
        self._matrices, self.lower, self.upper = m, m.lower.copy(), m.upper.copy()
        self._row_lower = m.row_lower
        sizes = len(m.cost), len(m.row_lower), m.matrix.nnz, _ROWWISE, _MINIMISE, 0.0
        bounds = m.cost, m.lower, m.upper, m.row_lower, m.row_upper
        rows = m.matrix.indptr[:-1], m.matrix.indices, m.matrix.data
        continuous = np.zeros(len(m.cost), np.int32)
        if highs.passModel(*sizes, *bounds, *rows, continuous) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refuses the model; check the scenario for extreme numbers")
        self._basis, self._basic = basis, None
        self._effort.handling_seconds += perf_counter() - began

    def _moved_basis(self, columns: Columns, rows: Columns) -> Any:
        """New columns begin outside the basis and new rows inside. HiGHS repairs the rest."""
        if self._basic is None:
            return None
        basic, count = self._basic, len(self.lower)
        inside = np.zeros(count + 1, int), np.zeros(len(self._matrices.row_lower) + 1, int)
        inside[0][basic[basic >= 0]] = inside[1][-1 - basic[basic < 0]] = inside[1][ABSENT] = 1
        is_basic = np.append(inside[0].take(columns), inside[1].take(rows))
        # A basis of the right size needs no factorisation of its own to be accepted.
        if (surplus := int(is_basic.sum()) - len(rows)) > 0:
            is_basic[np.flatnonzero(is_basic)[-surplus:]] = 0
        elif surplus:
            is_basic[np.flatnonzero(is_basic == 0)[surplus:]] = 1
        basis, statuses = highspy.HighsBasis(), _BASIS_STATUS.take(is_basic).tolist()
        basis.col_status, basis.row_status = statuses[: len(columns)], statuses[len(columns) :]
        basis.alien, basis.valid = False, True
        return basis

    def configure(self, **options: Any) -> None:
        self._options |= options
        for key, value in options.items():
            self._highs.setOptionValue(key, value)

    def narrow(self, columns: Columns, lower: ArrayLike, upper: ArrayLike) -> None:
        """Bound these columns, within the bounds that the model gives them."""
        low, high = np.concatenate([self.lower, [0]]), np.concatenate([self.upper, [0]])
        low[columns], high[columns] = lower, upper
        self.narrow_all(low[:-1], high[:-1])

    def narrow_all(self, lower: Floats, upper: Floats) -> None:
        began, m = perf_counter(), self._matrices
        low, high = np.maximum(lower, m.lower), np.minimum(upper, m.upper)
        changed = np.flatnonzero((low != self.lower) | (high != self.upper))
        if changed.size:
            self.lower, self.upper = low, high
            self._highs.changeColsBounds(
                len(changed), changed.astype(np.int32), low[changed], high[changed]
            )
        self._effort.handling_seconds += perf_counter() - began

    def narrow_rows(self, lower: Floats) -> None:
        """Give the rows these lower sides."""
        for row in np.flatnonzero(lower != self._row_lower).tolist():
            self._highs.changeRowBounds(row, lower[row], self._matrices.row_upper[row])
        self._row_lower = lower

    def solve_without(self, rows: Columns) -> Outcome:
        """The LP with these rows left out."""
        m, free, chosen = self._matrices, np.full(len(rows), np.inf), rows.astype(np.int32)
        self._highs.changeRowsBounds(len(rows), chosen, -free, free)
        outcome = self.solve()
        self._highs.changeRowsBounds(len(rows), chosen, m.row_lower[rows], m.row_upper[rows])
        return outcome

    def solve(self, with_duals: bool = False) -> Outcome:
        if (self.lower > self.upper + 1e-9).any():
            return Outcome("infeasible", bound=np.inf)
        if self._basis is not None:
            self._highs.setBasis(self._basis)
            self._basis = None
        self._run_lp()
        if self._highs.getModelStatus() not in _ENDS:
            # An old basis can be too ill-conditioned. Or the caller has used HiGHS with another
            # number of threads, after which it accepts only that or 0.
            self.configure(threads=0, parallel="off", simplex_scale_strategy=_EQUILIBRATE)
            self._highs.clearSolver()
            self._run_lp()
        status = _ENDS.get(self._highs.getModelStatus(), "failed")
        self._effort.iterations += max(self._highs.getInfoValue("simplex_iteration_count")[1], 0)
        if status != "optimal":
            return Outcome(status, bound=np.inf if status == "infeasible" else -np.inf)
        found, basic = self._highs.getBasicVariables()
        self._basic = basic if found == highspy.HighsStatus.kOk else None
        solution, objective = self._highs.getSolution(), self._highs.getObjectiveValue()
        duals = _with_absent(solution.row_dual) if with_duals else None
        return Outcome(status, objective, objective, _with_absent(solution.col_value), duals)

    def _run_lp(self) -> None:
        highs = self._highs
        if self._matrices.matrix.nnz < _LONG_LP_NONZEROS:
            highs.run()
        else:
            # The simplex method reads its limit as it goes, so no iteration has to call Python.
            self._abandonable(highs.run, lambda: highs.setOptionValue("time_limit", 0.0))

    def _abandonable(self, solve: Callable[[], object], stop: Callable[[], object]) -> None:
        """An interrupted instance may still be running, so a new one takes its place."""
        try:
            interruptibly(solve, stop)
        except KeyboardInterrupt:
            self._highs, bounds = highspy.Highs(), (self.lower, self.upper)
            self.configure(**self._options)
            self.load(self._matrices)
            self.narrow_all(*bounds)
            raise

    def solve_integer(
        self, columns: Columns, start: Floats | None = None, **options: Any
    ) -> Outcome:
        """A KeyboardInterrupt that ends it carries the `outcome` so far."""
        highs, chosen, count = self._highs, columns.astype(np.int32), len(self.lower)
        highs.changeColsIntegrality(len(chosen), chosen, np.ones(len(chosen), np.uint8))
        self.configure(threads=1, **options)
        if start is not None:
            highs.setSolution(count, np.arange(count, dtype=np.int32), start[:count])
        incumbent = Incumbent()

        def branch() -> None:
            with following_highs(highs, incumbent):
                highs.run()

        try:
            self._abandonable(branch, incumbent.stop)
        except KeyboardInterrupt as interrupt:
            self._effort.nodes += int(np.nan_to_num(incumbent.nodes))
            vars(interrupt)["outcome"] = _interrupted(incumbent)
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


def _interrupted(incumbent: Incumbent) -> Outcome:
    bound = -np.inf if np.isnan(incumbent.bound) else incumbent.bound
    if (best := incumbent.best) is None:
        return Outcome("interrupted", bound=bound)
    return Outcome("interrupted", best.objective, bound, np.append(best.values, 0))


def _with_absent(values: list[float]) -> Floats:
    values.append(0.0)
    return np.fromiter(values, float, len(values))
