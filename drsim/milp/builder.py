"""Named families of variables and rows, collected as arrays before linopy receives them.

Each operator on a linopy expression aligns coordinates and costs milliseconds, which adds up to
several times an MPC solve. So builders list their terms here, in the (coefficient, variable) form
of `linopy.Model.linexpr`, and `labelled` writes each family into the linopy model whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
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
INTEGER_COPY = "_integer"
_ROUNDING = 1e-7


@dataclass(frozen=True)
class VariableFamily:
    name: str
    coords: list[pd.Index]
    columns: Columns
    lower: Floats
    upper: Floats
    integer: Mask

    @cached_property
    def is_integer(self) -> bool:
        return bool(np.count_nonzero(self.integer) == np.count_nonzero(self.columns != ABSENT))

    @property
    def is_partly_integer(self) -> bool:
        return not self.is_integer and bool(self.integer.any())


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
        # Each derived family's name, with the name of the rows that define it.
        self.definitions: dict[str, str] = {}
        self._derived: list[tuple[str, str, Terms, ArrayLike]] = []
        self._relaxed: list[Columns] = []
        self._names: set[tuple[str, str]] = set()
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
            columns = self._add(name, [self.time], 0, 1, integer, where)
        else:
            columns = self._add(name, [self.time, modes], 0, 1, integer[:, None], where)
        self._relaxed.append(columns[self.integer_steps :].ravel())
        return columns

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

    def derived(self, name: str, definition: str, terms: Terms, constant: ArrayLike) -> None:
        """A variable equal to Σ terms + constant at each step, for extensions to refer to.

        A solver gets it only if one does. A family that already has the name stands for it.
        """
        self._derived.append((name, definition, terms, constant))

    def finish(self) -> None:
        """Add the derived families. They come last, so leaving them out renumbers no column."""
        for family in [f for f in self.variable_families if f.is_partly_integer]:
            self._integer_copy(family)
        for name, definition, terms, constant in self._derived:
            if ("variables", name) not in self._names:
                columns = self.variables(name, -np.inf, np.inf)
                self.rows(definition, [(1, columns), *scaled(terms, -1)], "=", constant)
                self.definitions[name] = self.row_families[-1].name

    def _integer_copy(self, family: VariableFamily) -> None:
        """A linopy variable has one type. So binaries equal the first steps of a relaxed one."""
        name, where = f"{family.name}{INTEGER_COPY}", family.integer
        copy = self._add(name, family.coords, 0, 1, True, where)
        terms = [(1, copy.ravel()), (-1, family.columns.ravel())]
        self._add_rows(name, family.coords, terms, "=", 0, where.ravel())
        self.definitions[self.variable_families[-1].name] = self.row_families[-1].name

    def _unique(self, kind: str, name: str) -> str:
        """Two devices of a user's class may not tell their families apart."""
        while (kind, name) in self._names:
            name += "_"
        self._names.add((kind, name))
        return name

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
        present, columns = _filled(shape, where, bool), _filled(shape, ABSENT, np.int64)
        if count := int(np.count_nonzero(present)):
            columns[present] = np.arange(self.size, self.size + count)
            self.size += count
            bounds = _filled(shape, lower), _filled(shape, upper)
            name, whole = self._unique("variables", name), np.asarray(integer & present)
            self.variable_families.append(VariableFamily(name, coords, columns, *bounds, whole))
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
        count = prod(map(len, coords))
        present = _filled(count, where, bool)
        if not present.any():
            return
        coefficients = np.concatenate(
            [_filled(np.shape(x), c).reshape(count, -1) for c, x in terms], axis=1
        )
        columns = np.concatenate([np.asarray(x).reshape(count, -1) for _, x in terms], axis=1)
        columns[(coefficients == 0) | ~present[:, None]] = ABSENT
        name, bound = self._unique("rows", name), _filled(count, rhs)
        if (empty := present & (columns.max(axis=1, initial=ABSENT) == ABSENT)).any():
            # linopy drops a row without variables. One that cannot hold has to stay.
            broken = {"<=": -bound, ">=": bound, "=": np.abs(bound)}[sense] > _ROUNDING
            columns[empty & broken, :1], coefficients[empty & broken, :1] = 0, 0.0
        self.row_families.append(
            RowFamily(name, coords, coefficients, columns, sense, bound, present)
        )

    def cost(self, coefficients: ArrayLike, columns: Columns) -> None:
        """Add terms to the objective."""
        self._costs.append((coefficients, columns))

    def relaxed_binaries(self) -> Columns:
        return np.concatenate([np.zeros(0, np.int64), *self._relaxed])

    def objective(self) -> Floats:
        """Each column's cost."""
        costs = np.zeros(self.size + 1)  # the last entry takes what is ABSENT
        for coefficients, columns in self._costs:
            np.add.at(costs, columns, coefficients)
        return costs[:-1]

    def minimise_only(self, columns: Columns) -> None:
        """Make the sum of `columns` the whole objective."""
        self._costs = [(1.0, columns)]


def _filled(shape: int | tuple[int, ...], values: ArrayLike, kind: type = float) -> Any:
    """`values` broadcast into a new array, which is several times quicker than a view."""
    array: NDArray[Any] = np.empty(shape, kind)
    array[...] = values
    return array


def scaled(terms: Terms, factor: float) -> Terms:
    return [(factor * np.asarray(coefficients), columns) for coefficients, columns in terms]


def values_of(columns: Columns, solution: Floats) -> Floats:
    return np.where(columns == ABSENT, 0.0, solution[columns])


def evaluate(terms: Terms, solution: Floats) -> Floats:
    """The sum of `terms` at each step."""
    products = (c * values_of(columns, solution) for c, columns in terms)
    return np.sum([product.reshape(len(product), -1).sum(axis=1) for product in products], axis=0)
