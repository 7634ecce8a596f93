"""A short branch and bound on a live LP, which makes the integers whole in order of time.

One dive rounds the earliest fractional integer down and up, goes on from the cheaper LP, and
repeats that until all are whole. Each further dive starts from the node with the lowest bound.
"""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.milp.builder import ABSENT
from drsim.milp.matrices import Matrices
from drsim.solvers.live import LiveModel, Outcome

_WHOLE = 1e-6
# The second child is left for later if the first raises the cost by less than this share.
_NEGLIGIBLE = 1e-4
# Infeasible nodes can keep a dive from ever reaching a plan.
_MOST_NODES = 1000


class Bounds(NamedTuple):
    """The bounds of the columns, and the rows' lower sides, at one node."""

    lower: Floats
    upper: Floats
    row_lower: Floats


class Dive:
    """The search of `model`, which has `matrices` loaded. `steps` gives each column's time step.

    `best` is the best plan so far, and `nodes` the number of LPs solved.
    """

    def __init__(self, model: LiveModel, matrices: Matrices, steps: Ints) -> None:
        self._model, self._matrices = model, matrices
        integers = np.flatnonzero(matrices.integer)
        self._integers = integers[steps[integers].argsort(kind="stable")]
        self._one_mode_row = _one_mode_rows(matrices, steps)
        self.best, self.nodes = Outcome("failed"), 0

    def run(self, fixed: Floats, gap: float, node_limit: Callable[[Floats], int]) -> float:
        """Search the solutions that equal `fixed` where it is not NaN, and return their bound.

        A plan replaces `best` if it is cheaper by the share `gap`. Once there is a plan, no further
        dive begins after `node_limit(plan)` nodes.
        """
        m, ties, first = self._matrices, count(), self.nodes
        root = Bounds(np.fmax(m.lower, fixed), np.fmin(m.upper, fixed), m.row_lower)
        # Open nodes, by bound. One that is not yet solved has its parent's bound.
        heap: list[tuple[float, int, Bounds, Outcome | None]] = [(-np.inf, next(ties), root, None)]
        while heap[0][0] < self._cutoff(gap):
            plan = self.best.values
            if self.nodes - first >= (_MOST_NODES if plan is None else node_limit(plan)):
                break
            _, _, bounds, lp = heapq.heappop(heap)
            lp = lp or self._solve(bounds)
            while lp.values is not None and lp.objective < self._cutoff(gap):
                if not (children := self._branch(bounds, lp.values)):
                    self.best = lp
                    break
                (bounds, far), parent = children, lp.objective
                lp, other = self._solve(bounds), None
                if lp.objective - parent > _NEGLIGIBLE * abs(parent):
                    other = self._solve(far)
                    if other.objective < lp.objective:
                        (lp, bounds), (other, far) = (other, far), (lp, bounds)
                heapq.heappush(heap, (other.objective if other else parent, next(ties), far, other))
            heapq.heappush(heap, (lp.objective, next(ties), bounds, lp))
        return heap[0][0]

    def _cutoff(self, gap: float) -> float:
        cost = self.best.objective
        return cost - gap * abs(cost) - 1e-9 if np.isfinite(cost) else cost

    def _solve(self, bounds: Bounds) -> Outcome:
        self.nodes += 1
        self._model.narrow_all(bounds.lower, bounds.upper)
        self._model.narrow_rows(bounds.row_lower)
        return self._model.solve()

    def _branch(self, bounds: Bounds, values: Floats) -> tuple[Bounds, Bounds] | None:
        """Two nodes that exclude the earliest fractional integer, the nearer first. Or None.

        A device's exclusive modes are split as an ordered set (SOS1) at their mean rank, with "off"
        first. One binary at a time would be slow: the LP mixes the other levels to the same power.
        """
        x = values[self._integers]
        if not (is_fractional := np.abs(x - x.round()) > _WHOLE).any():
            return None
        column = self._integers[is_fractional.argmax()]
        down, up = (Bounds(*(each.copy() for each in bounds)) for _ in range(2))
        if (row := self._one_mode_row[column]) == ABSENT:
            down.upper[column], up.lower[column] = np.floor(values[column]), np.ceil(values[column])
            fraction = values[column] % 1
        else:
            matrix = self._matrices.matrix
            modes = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
            shares = np.append(1 - values[modes].sum(), values[modes])
            used = np.flatnonzero(shares > _WHOLE / len(shares))
            mean = shares @ np.arange(len(shares))
            rank = int(np.clip(mean + _WHOLE, used[0], used[-1] - 1))
            down.upper[modes[rank:]] = up.upper[modes[:rank]] = 0
            up.row_lower[row], fraction = 1, mean - rank
        return (down, up) if fraction < 0.5 else (up, down)


def _one_mode_rows(m: Matrices, steps: Ints) -> Ints:
    """By column: a row Σ x ≤ 1 over binaries of one step that includes it, or ABSENT."""
    lengths, columns = np.diff(m.matrix.indptr), m.matrix.indices
    rows = np.repeat(np.arange(len(lengths)), lengths)
    fits = (m.matrix.data == 1) & m.integer[columns] & (m.lower[columns] >= 0)
    fits &= steps[columns] == steps[columns[m.matrix.indptr[rows]]]
    is_one_mode = (np.bincount(rows, fits, len(lengths)) == lengths) & (m.row_upper == 1)
    found = np.full(len(m.cost), ABSENT)
    found[columns[is_one_mode[rows]]] = rows[is_one_mode[rows]]
    return found
