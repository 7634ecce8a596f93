"""The end of one solve."""

from dataclasses import dataclass, replace
from math import nan

from drsim.core.arrays import Floats


@dataclass(frozen=True)
class Report:
    """`values` and `duals` are by linopy's labels. Without a feasible solution they are None.

    `status` is "optimal" (within the gap), "feasible" (no such gap was proven), "relaxed" (some
    binaries are fractional), "time_limit", "node_limit", "interrupted", "infeasible" or "failed".
    "infeasible" includes unbounded. Solvers report a minimisation, so `maximises` is true only
    after `Instance.concluded`. An interrupted solve raises its KeyboardInterrupt, which carries
    the `report`.
    """

    status: str
    message: str
    values: Floats | None
    objective: float
    bound: float
    solve_seconds: float
    cpu_seconds: float
    size: dict[str, int]
    nodes: float = nan
    iterations: float = nan
    ticks: float = nan
    duals: Floats | None = None
    method: str = "branch_and_bound"
    maximises: bool = False

    @property
    def gap(self) -> float:
        sign = -1 if self.maximises else 1
        return relative_gap(sign * self.objective, sign * self.bound)

    def after(self, earlier: "Report", method: str) -> "Report":
        """This report, with the effort of an `earlier` stage of the same solve added."""
        keys = ("solve_seconds", "cpu_seconds", "nodes", "iterations")
        sums = {key: getattr(self, key) + getattr(earlier, key) for key in keys}
        return replace(self, method=method, **sums)


def relative_gap(objective: float, bound: float) -> float:
    distance = max(objective - bound, 0.0)
    return distance / max(abs(objective), 1e-9) if distance > 1e-12 else distance
