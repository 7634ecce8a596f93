"""Running one of linopy's solvers so that an interrupt ends the wait and leaves the incumbent.

linopy waits for HiGHS, which does not look up during its heuristics. SCIP and CPLEX take Ctrl-C
for themselves and never see SIGTERM.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import TIMEOUT_MAX
from typing import Any

import linopy.solvers
import numpy as np
from linopy.constants import Result

from drsim.core.arrays import Floats
from drsim.core.interrupts import interruptibly
from drsim.solvers.dialects import is_continuous_in_cplex
from drsim.solvers.incumbent import Found, Incumbent, following_highs

_incumbent: ContextVar[Incumbent | None] = ContextVar("incumbent", default=None)


def run(solver: Any, incumbent: Incumbent, **files: Any) -> Result:
    """`solver.solve`. After an interrupt, `incumbent` has its values by linopy's labels."""
    name = solver.solver_name.value
    if name == "highs":
        return _run_highs(solver, incumbent)
    if name not in _NATIVE:
        return solver.solve(**files)
    with _native_class_replaced(name, incumbent):
        return solver.solve(**files)


def _run_highs(solver: Any, incumbent: Incumbent) -> Result:
    highs, by_column = solver.solver_model, Incumbent()

    def solve() -> Result:
        with following_highs(highs, by_column):
            return solver.solve()

    try:
        return interruptibly(solve, highs.cancelSolve)
    except KeyboardInterrupt:
        incumbent.bound, incumbent.nodes = by_column.bound, by_column.nodes
        if best := by_column.best:
            labels = solver.model.matrices.vlabels
            incumbent.best = Found(best.objective, _by_label(labels, best.values))
        raise


class _Module:
    """A solver's module, as linopy sees it, with one class replaced during drsim's own solves."""

    def __init__(self, module: Any, name: str, replacement: Callable[[], type]) -> None:
        self._module, self._name, self._replacement = module, name, replacement

    def __getattr__(self, name: str) -> Any:
        if name == self._name and _incumbent.get() is not None:
            return self._replacement()
        return getattr(self._module, name)


@contextmanager
def _native_class_replaced(solver: str, incumbent: Incumbent) -> Iterator[None]:
    """linopy makes the native model and solves it in one call, with no hook in between."""
    if not isinstance(module := getattr(linopy.solvers, solver), _Module):
        setattr(linopy.solvers, solver, _Module(module, *_NATIVE[solver]))
    token = _incumbent.set(incumbent)
    try:
        yield
    finally:
        _incumbent.reset(token)


@cache
def _scip_model() -> type:
    from pyscipopt import SCIP_EVENTTYPE, SCIP_STAGE, Eventhdlr, Model

    class Follower(Eventhdlr):
        def __init__(self, incumbent: Any, variables: list[Any]) -> None:
            self.incumbent, self.variables = incumbent, _labelled((v.name, v) for v in variables)

        def eventinit(self) -> None:
            for kind in ("BESTSOLFOUND", "LPEVENT", "NODESOLVED"):
                self.model.catchEvent(getattr(SCIP_EVENTTYPE, kind), self)

        def eventexec(self, event: Any) -> None:
            scip, incumbent = self.model, self.incumbent
            if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                best = scip.getBestSol()
                values = [scip.getSolVal(best, each) for each in self.variables.values()]
                by_label = _by_label(list(self.variables), values)
                incumbent.best = Found(scip.getSolObjVal(best), by_label)
            if scip.getStage() == SCIP_STAGE.SOLVING:
                incumbent.bound, incumbent.nodes = scip.getDualbound(), scip.getNTotalNodes()
            if incumbent.is_stopped:  # SCIP forgets a request that came before it began
                scip.interruptSolve()

    class Interruptible(Model):
        def optimize(self) -> None:
            incumbent: Any = _incumbent.get()
            self.setParam("misc/catchctrlc", False)
            self.includeEventhdlr(Follower(incumbent, self.getVars()), "drsim", "the incumbent")

            def stop() -> None:
                incumbent.stop()
                self.interruptSolve()

            interruptibly(self.optimizeNogil, stop)

    return Interruptible


@cache
def _cplex_model() -> type:
    from cplex import Aborter, Cplex

    class Interruptible(Cplex):
        def solve(self) -> None:
            """CPLEX stops promptly, so its solution is read once it has."""
            aborter, incumbent = self.use_aborter(Aborter()), _incumbent.get()
            try:
                interruptibly(super().solve, aborter.abort, patience_s=TIMEOUT_MAX)
                known = self.solution.status
                aborts = known.abort_user, known.MIP_abort_feasible, known.MIP_abort_infeasible
                if self.solution.get_status() in aborts:  # by its own handler of Ctrl-C
                    raise KeyboardInterrupt
            except KeyboardInterrupt:
                self._leave_in(incumbent)
                raise

        def _leave_in(self, incumbent: Any) -> None:
            solution = self.solution
            if not is_continuous_in_cplex(self) and solution.is_primal_feasible():
                values = _labelled(
                    zip(self.variables.get_names(), solution.get_values(), strict=True)
                )
                by_label = _by_label(list(values), list(values.values()))
                incumbent.best = Found(solution.get_objective_value(), by_label)
                incumbent.bound = solution.MIP.get_best_objective()
                incumbent.nodes = solution.progress.get_num_nodes_processed()

    return Interruptible


def _labelled(named: Iterable[tuple[str, Any]]) -> dict[int, Any]:
    """In linopy's files a variable's name is "x" and its label."""
    return {int(name[1:]): each for name, each in named if name[1:].isdigit()}


def _by_label(labels: Any, values: Any) -> Floats:
    found = np.full(np.max(labels) + 1, np.nan)
    found[labels] = values
    return found


_NATIVE = {"scip": ("Model", _scip_model), "cplex": ("Cplex", _cplex_model)}
