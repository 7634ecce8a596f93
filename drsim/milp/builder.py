"""Named families of variables and rows, collected as arrays before linopy receives them.

Each operator on a linopy expression aligns coordinates and costs milliseconds, which adds up to
several times an MPC solve. So builders list their terms here, in the (coefficient, variable) form
of `linopy.Model.linexpr`, and `assembly` hands over each family whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from drsim.core.arrays import Floats, Mask

Columns = NDArray[np.int64]
Sense = Literal["<=", ">=", "="]
# In a family of rows, columns have one entry per step, or a row of entries that are summed.
Terms = Sequence[tuple[Any, Columns]]

ABSENT = -1


@dataclass(frozen=True)
class VariableFamily:
    name: str
    coords: list[pd.Index]
    columns: Columns
    lower: Floats
    upper: Floats
    integer: Mask


@dataclass(frozen=True)
class RowFamily:
    """`coefficients` and `columns` are by row and term. Rows outside `where` do not exist."""

    name: str
    coords: list[pd.Index]
    coefficients: Floats
    columns: Columns
    sense: Sense
    rhs: Floats
    where: Mask


class ModelBuilder:
    """A MILP over `time`. Binaries after the first `integer_steps` are relaxed to [0, 1]."""

    def __init__(self, time: pd.DatetimeIndex, integer_steps: int) -> None:
        self.time, self.integer_steps = time, integer_steps
        self.variable_families: list[VariableFamily] = []
        self.row_families: list[RowFamily] = []
        self.slacks: list[Columns] = []
        self.size = 0
        self._costs: list[tuple[Any, Columns]] = []

    def variables(
        self, name: str, lower: ArrayLike, upper: ArrayLike, where: Mask | bool = True
    ) -> Columns:
        """One continuous variable for each step."""
        return self._add(name, [self.time], lower, upper, False, where)

    def binaries(
        self, name: str, modes: pd.Index | None = None, where: Mask | bool = True
    ) -> Columns:
        """One binary for each step, or for each step and mode."""
        integer = np.arange(len(self.time)) < self.integer_steps
        if modes is None:
            return self._add(name, [self.time], 0, 1, integer, where)
        return self._add(name, [self.time, modes], 0, 1, integer[:, None], where)

    def slack(self, name: str, cost: float, where: Mask | bool = True) -> Columns:
        """By how much a soft limit is broken in each step."""
        self.slacks.append(self.variables(name, 0, np.inf, where))
        self.cost(cost, self.slacks[-1])
        return self.slacks[-1]

    def scalar(self, name: str, lower: float, upper: float) -> Columns:
        return self._add(name, [], lower, upper, False, True)

    def choices(self, name: str, index: pd.Index, lower: ArrayLike) -> Columns:
        """Binaries that hold for the whole horizon, and are never relaxed."""
        return self._add(name, [index], lower, 1, True, True)

    def _add(
        self,
        name: str,
        coords: list[pd.Index],
        lower: ArrayLike,
        upper: ArrayLike,
        integer: Mask | bool,
        where: Mask | bool,
    ) -> Columns:
        shape = tuple(map(len, coords))
        present = np.broadcast_to(where, shape)
        columns = np.full(shape, ABSENT)
        columns[present] = self.size + np.arange(present.sum())
        self.size += int(present.sum())
        if present.any():
            low, high = (np.broadcast_to(np.asarray(b, dtype=float), shape) for b in (lower, upper))
            family = VariableFamily(name, coords, columns, low, high, np.asarray(integer & present))
            self.variable_families.append(family)
        return columns

    def rows(
        self,
        name: str,
        terms: Terms,
        sense: Sense,
        rhs: ArrayLike,
        where: Mask | bool = True,
        index: pd.Index | None = None,
    ) -> None:
        """Σ terms `sense` rhs at each step, or at each entry of `index`."""
        self._add_rows(name, [self.time if index is None else index], terms, sense, rhs, where)

    def row(self, name: str, terms: Terms, sense: Sense, rhs: float) -> None:
        """One row that sums every entry of its terms."""
        self._add_rows(name, [], terms, sense, rhs, True)

    def _add_rows(
        self,
        name: str,
        coords: list[pd.Index],
        terms: Terms,
        sense: Sense,
        rhs: ArrayLike,
        where: Mask | bool,
    ) -> None:
        count = len(coords[0]) if coords else 1
        present = np.broadcast_to(where, count)
        if not present.any():
            return
        coefficients = np.hstack(
            [np.broadcast_to(c, np.shape(x)).reshape(count, -1) for c, x in terms], dtype=float
        )
        columns = np.hstack([np.reshape(x, (count, -1)) for _, x in terms])
        columns = np.where(present[:, None] & (coefficients != 0), columns, ABSENT)
        bound = np.broadcast_to(np.asarray(rhs, dtype=float), count)
        self.row_families.append(
            RowFamily(name, coords, coefficients, columns, sense, bound, present)
        )

    def cost(self, coefficients: ArrayLike, columns: Columns) -> None:
        """Add terms to the objective."""
        self._costs.append((coefficients, columns))

    def objective(self) -> Floats:
        """Each column's cost."""
        costs = np.zeros(self.size + 1)  # the last entry takes what is ABSENT
        for coefficients, columns in self._costs:
            np.add.at(costs, columns, coefficients)
        return costs[:-1]

    def minimise_only(self, columns: Columns) -> None:
        """Make the sum of `columns` the whole objective."""
        self._costs = [(1.0, columns)]


def scaled(terms: Terms, factor: float) -> Terms:
    return [(factor * np.asarray(coefficients), columns) for coefficients, columns in terms]


def values_of(columns: Columns, solution: Floats) -> Floats:
    return np.where(columns == ABSENT, 0.0, solution[columns])


def evaluate(terms: Terms, solution: Floats) -> Floats:
    """The sum of `terms` at each step."""
    products = (c * values_of(columns, solution) for c, columns in terms)
    return np.sum([product.reshape(len(product), -1).sum(axis=1) for product in products], axis=0)
