"""The end of one solve."""

from dataclasses import dataclass
from math import nan
from typing import Any

from drsim.core.arrays import Floats


@dataclass(frozen=True)
class Report:
    """`values` is None without a feasible solution. `result` is linopy's, if it solved.

    `status` is "optimal" (within the gap), "time_limit", "node_limit", "infeasible" or "failed".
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
    result: Any = None

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def relative_gap(objective: float, bound: float) -> float:
    distance = max(objective - bound, 0.0)
    return distance / max(abs(objective), 1e-9) if distance > 1e-12 else distance
