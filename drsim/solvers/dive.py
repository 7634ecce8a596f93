"""A short branch and bound on a live LP, which makes the integers whole in order of time.

One dive rounds the earliest fractional integer down and up, goes on from the cheaper LP, and
repeats that until all are whole. Each further dive starts from the node with the lowest bound.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.matrices import Matrices
from drsim.solvers.live import LiveModel, Outcome

_WHOLE = 1e-6
# LPs are limited by count, so that results are the same on every machine. A large model gets
# fewer: their number times its nonzeros stays under `_WORK`.
_NODES, _WORK, _MORE_IF_BROKEN = 100, 100_000, 3
# With under half of `_NODES`, a later step's second child waits if the first adds under this share.
_NEGLIGIBLE = 0.003
# Infeasible nodes can keep a dive from ever reaching a plan.
_MOST_NODES = 1000


class Bounds(NamedTuple):
    """The bounds of the columns, and the rows' lower sides, at one node."""

    lower: Floats
    upper: Floats
    row_lower: Floats


class Dive:
    """The search of `model`, which has `matrices` loaded.

    `steps` gives each column's time step, and `slacks` are the columns that break soft limits.
    `best` is the best plan so far, and `nodes` the number of LPs solved.
    """

    def __init__(self, model: LiveModel, matrices: Matrices, steps: Ints, slacks: Columns) -> None:
        self._model, self._matrices, self._steps, self._slacks = model, matrices, steps, slacks
        self._nodes = min(_NODES, _WORK // max(matrices.matrix.nnz, 1) + 1)
        integers = np.flatnonzero(matrices.integer)
        self._integers = integers[steps[integers].argsort(kind="stable")]
        self._one_mode_row = _one_mode_rows(matrices, steps)
        self.best, self.nodes = Outcome("failed"), 0

    def run(self, fixed: Floats, gap: float) -> float:
        """Search the solutions that equal `fixed` where it is not NaN, and return their bound.

        A plan replaces `best` if it is cheaper by the share `gap`.
        """
        m, ties, first = self._matrices, count(), self.nodes
        root = Bounds(np.fmax(m.lower, fixed), np.fmin(m.upper, fixed), m.row_lower)
        # Open nodes, by bound. One that is not yet solved has its parent's bound.
        heap: list[tuple[float, int, Bounds, Outcome | None]] = [(-np.inf, next(ties), root, None)]
        while heap[0][0] < self._cutoff(gap) and self.nodes - first < self._node_limit():
            _, _, bounds, lp = heapq.heappop(heap)
            lp = lp or self._solve(bounds)
            while lp.values is not None and lp.objective < self._cutoff(gap):
                if (column := self._first_fractional(lp.values)) is None:
                    self.best = lp
                    break
                (bounds, far), parent = self._branch(bounds, lp.values, column), lp.objective
                lp, other = self._solve(bounds), None
                may_wait = 2 * self._nodes < _NODES and self._steps[column] > 0
                if lp.objective - parent > may_wait * _NEGLIGIBLE * abs(parent):
                    other = self._solve(far)
                    if other.objective < lp.objective:
                        (lp, bounds), (other, far) = (other, far), (lp, bounds)
                heapq.heappush(heap, (other.objective if other else parent, next(ties), far, other))
            heapq.heappush(heap, (lp.objective, next(ties), bounds, lp))
        return heap[0][0]

    def _node_limit(self) -> int:
        if (plan := self.best.values) is None:
            return _MOST_NODES
        return self._nodes * (_MORE_IF_BROKEN if (plan[self._slacks] > _WHOLE).any() else 1)

    def _cutoff(self, gap: float) -> float:
        cost = self.best.objective
        return cost - gap * abs(cost) - 1e-9 if np.isfinite(cost) else cost

    def _solve(self, bounds: Bounds) -> Outcome:
        self.nodes += 1
        self._model.narrow_all(bounds.lower, bounds.upper)
        self._model.narrow_rows(bounds.row_lower)
        return self._model.solve()

    def _first_fractional(self, values: Floats) -> int | None:
        x = values[self._integers]
        is_fractional = np.abs(x - x.round()) > _WHOLE
        return int(self._integers[is_fractional.argmax()]) if is_fractional.any() else None

    def _branch(self, bounds: Bounds, values: Floats, column: int) -> tuple[Bounds, Bounds]:
        """Two nodes that exclude the fractional value of `column`, the nearer one first.

        A device's exclusive modes are split as an ordered set (SOS1) at their mean rank, with "off"
        first. One binary at a time would be slow: the LP mixes the other levels to the same power.
        """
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
