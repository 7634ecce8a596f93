"""A receding model with no integer left to choose: its master problem alone, kept alive."""

from time import perf_counter, process_time
from typing import NamedTuple

from drsim.milp.matrices import Matrices
from drsim.milp.stretches import Stretches
from drsim.planning.decomposition.master import WARM_SIMPLEX
from drsim.planning.decomposition.shifting import places
from drsim.planning.model import Instance
from drsim.solvers.live import Effort, LiveModel
from drsim.solvers.report import Report


class _Loaded(NamedTuple):
    stretches: Stretches
    matrices: Matrices


def is_linear(instance: Instance) -> bool:
    m = instance.stated.matrices
    return instance.stated.is_plain and not (m.integer & (m.lower != m.upper)).any()


class RecedingLp:
    def __init__(self) -> None:
        self._effort = Effort()
        self._model = LiveModel(self._effort, **WARM_SIMPLEX)
        self._earlier: _Loaded | None = None

    def solve(self, instance: Instance) -> Report | None:
        """None if it has no optimum."""
        stated, earlier = instance.stated, self._earlier
        now = self._earlier = _Loaded(instance.milp.grid.stretches, stated.matrices)
        self._model.load(now.matrices, places(earlier, now) if earlier else None)
        began, cpu_began, self._effort.iterations = perf_counter(), process_time(), 0
        outcome = self._model.solve(with_duals=stated.labelled.is_in_use)
        if outcome.values is None or not now.matrices.allows(outcome.values):
            return None
        return Report(
            "optimal",
            "optimal",
            stated.by_label(outcome.values),
            outcome.objective,
            outcome.bound,
            solve_seconds=perf_counter() - began,
            cpu_seconds=process_time() - cpu_began,
            size=now.matrices.size,
            nodes=0,
            iterations=self._effort.iterations,
            duals=None if outcome.duals is None else now.matrices.rows.by_label(outcome.duals),
            method="decomposition",
        )
