"""Named families of variables and rows, written into the arrays that the linopy model holds.

Each operator on a linopy expression aligns coordinates and costs milliseconds, which adds up to
many times an MPC solve. So builders list their terms here, in the (coefficient, variable) form of
`linopy.Model.linexpr`, and `labelled` gives each family its coordinates.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from drsim.core.arrays import Floats, Mask

Columns = NDArray[np.int64]
Sense = Literal["<=", ">=", "="]
# In a family of rows, columns have one entry per step, or a row of entries that are summed.
Terms = Sequence[tuple[Any, Columns]]
# In how many steps binaries stay whole: for all families, or only for those that are named.
IntegerSteps = int | Mapping[str, int]

ABSENT = -1
INTEGER_COPY = "_integer"


class VariableFamily(NamedTuple):
    """`span` is its range of labels, which entries that are ABSENT use up too."""

    name: str
    coords: list[pd.Index]
    columns: Columns
    span: slice
    is_integer: bool


class RowFamily(NamedTuple):
    """`span` is its range of labels, and `entries` that of its terms, `width` to a row."""

    name: str
    coords: list[pd.Index]
    shape: tuple[int, ...]
    sense: Sense
    span: slice
    entries: slice
    width: int


class Tape:
    """Arrays of one length, which grow as spans of them are taken."""

    def __init__(self, room: int, **kinds: type) -> None:
        self.arrays: dict[str, NDArray[Any]] = {k: np.empty(room, v) for k, v in kinds.items()}
        self.length, self._room = 0, room

    def take(self, count: int) -> slice:
        first, self.length = self.length, self.length + count
        if self.length > self._room:
            self._room = 2 * self.length
            self.arrays = {key: np.resize(each, self._room) for key, each in self.arrays.items()}
        return slice(first, self.length)

    def __getitem__(self, key: str) -> NDArray[Any]:
        return self.arrays[key][: self.length]


def level_index(levels: ArrayLike, name: str) -> pd.Index:
    """A coordinate for levels. It is cached, because the MPC needs the same one at every step."""
    values = np.asarray(levels)
    return _index(values.tobytes(), values.dtype.str, name)


@lru_cache(maxsize=256)
def _index(values: bytes, dtype: str, name: str) -> pd.Index:
    return pd.Index(np.frombuffer(values, dtype), name=name)


class ModelBuilder:
    """A MILP over `time`. Binaries after the first `integer_steps` are relaxed to [0, 1].

    A family has one entry for each step, or for each entry of its own `index`.
    """

    def __init__(self, time: pd.DatetimeIndex, integer_steps: IntegerSteps) -> None:
        self.time, self.integer_steps, self.size = time, integer_steps, 0
        self.variable_families: list[VariableFamily] = []
        self.row_families: list[RowFamily] = []
        self.slacks: list[Columns] = []
        self.relaxed_binaries: list[Columns] = []
        self.relaxed_names: set[str] = set()
        # Each derived family's name, with the name of the rows that define it.
        self.definitions: dict[str, str] = {}
        # Names that are kept free for families that come later.
        self.reserved: Sequence[str] = ()
        steps = len(time)
        self.by_variable = Tape(48 * steps, column=np.int64, lower=float, upper=float)
        self.by_row = Tape(48 * steps, present=bool, rhs=float)
        self.by_entry = Tape(192 * steps, column=np.int64, coefficient=float)
        self._derived: list[tuple[str, str, Terms, ArrayLike, pd.Index | None]] = []
        self._partly_integer: list[tuple[VariableFamily, Mask]] = []
        self._names: set[tuple[str, str]] = set()
        self._costs: list[tuple[Any, Columns]] = []

    def variables(
        self,
        name: str,
        lower: ArrayLike,
        upper: ArrayLike,
        where: Mask | bool = True,
        index: pd.Index | None = None,
    ) -> Columns:
        """One continuous variable for each step."""
        return self.family(name, [self.time if index is None else index], lower, upper, where)

    def binaries(
        self,
        name: str,
        modes: pd.Index | None = None,
        where: Mask | bool = True,
        index: pd.DatetimeIndex | None = None,
    ) -> Columns:
        """One binary for each step, or for each step and mode."""
        times = self.time if index is None else index
        coords = [times] if modes is None else [times, modes]
        given = self.integer_steps
        steps = given if isinstance(given, int) else given.get(name, len(self.time))
        if steps >= len(self.time):
            return self.family(name, coords, 0, 1, where, is_integer=True)
        columns = self.family(name, coords, 0, 1, where)
        count, whole = times.searchsorted(self.time[steps]), columns != ABSENT
        whole[count:] = False
        if whole.any():
            self._partly_integer.append((self.variable_families[-1], whole))
        self.relaxed_binaries.append(columns[count:].ravel())
        self.relaxed_names.add(name)
        return columns

    def slack(
        self, name: str, cost: ArrayLike, where: Mask | bool = True, index: pd.Index | None = None
    ) -> Columns:
        """By how much a soft limit is broken in each step."""
        self.slacks.append(self.variables(name, 0, np.inf, where, index))
        self.cost(cost, self.slacks[-1])
        return self.slacks[-1]

    def scalar(self, name: str, lower: float, upper: float) -> Columns:
        return self.family(name, [], lower, upper)

    def choices(self, name: str, index: pd.Index, lower: ArrayLike) -> Columns:
        """Binaries that hold for the whole horizon, and are never relaxed."""
        return self.family(name, [index], lower, 1, is_integer=True)

    def derived(
        self,
        name: str,
        definition: str,
        terms: Terms,
        constant: ArrayLike,
        by: pd.Index | None = None,
    ) -> None:
        """A variable equal to Σ terms + constant at each step, for extensions to refer to.

        A solver gets it only if one does. A family that already has the name stands for it.
        """
        self._derived.append((name, definition, terms, constant, by))

    def finish(self, with_derived: bool = True) -> None:
        """Add the derived families. They come last, so leaving them out renumbers no column."""
        # A linopy variable has one type. So binaries equal the first steps of a relaxed one.
        for family, where in self._partly_integer:
            name = f"{family.name}{INTEGER_COPY}"
            copy = self.family(name, family.coords, 0, 1, where, is_integer=True)
            terms = [(1, copy.ravel()), (-1, family.columns.ravel())]
            self._add_rows(name, family.coords, terms, "=", 0, where.ravel())
            self.definitions[self.variable_families[-1].name] = self.row_families[-1].name
        self._partly_integer.clear()
        for name, definition, parts, constant, by in self._derived if with_derived else ():
            if ("variables", name) not in self._names:
                coords = [self.time] if by is None else [self.time, by]
                columns = self.family(name, coords, -np.inf, np.inf)
                self.rows(definition, [(1, columns), *scaled(parts, -1)], "=", constant, by=by)
                self.definitions[name] = self.row_families[-1].name

    def family(
        self,
        name: str,
        coords: list[pd.Index],
        lower: ArrayLike,
        upper: ArrayLike,
        where: Mask | bool = True,
        is_integer: bool = False,
    ) -> Columns:
        """Variables on any coordinates."""
        shape = tuple(map(len, coords))
        count = size = prod(shape)
        if where is True:
            columns = np.arange(self.size, self.size + size).reshape(shape)
        else:
            present, columns = np.empty(shape, bool), np.full(shape, ABSENT)
            present[...] = where
            count = int(np.count_nonzero(present))
            columns[present] = np.arange(self.size, self.size + count)
        if count:
            span, self.size = self.by_variable.take(size), self.size + count
            for key, values in (("column", columns), ("lower", lower), ("upper", upper)):
                self.by_variable.arrays[key][span].reshape(shape)[...] = values
            name = self._unique("variables", name)
            self.variable_families.append(VariableFamily(name, coords, columns, span, is_integer))
        return columns

    def rows(
        self,
        name: str,
        terms: Terms,
        sense: Sense,
        rhs: ArrayLike,
        where: Mask | bool = True,
        index: pd.Index | None = None,
        by: pd.Index | None = None,
    ) -> Columns:
        """Σ terms `sense` rhs by step, and also `by` a second index. Returns their labels."""
        coords, first = [self.time if index is None else index], self.by_row.length
        self._add_rows(name, coords if by is None else [*coords, by], terms, sense, rhs, where)
        stop = self.by_row.length
        return np.arange(first, stop) if stop > first else np.full(len(coords[0]), ABSENT)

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
        shape = tuple(map(len, coords))
        if not (count := prod(shape)) or not (where is True or np.count_nonzero(where)):
            return
        given = [(c, np.asarray(x)) for c, x in terms]
        width = max(sum(x.size for _, x in given) // count, 1)
        span, entries = self.by_row.take(count), self.by_entry.take(count * width)
        self.by_row.arrays["present"][span], self.by_row.arrays["rhs"][span] = where, rhs
        columns = self.by_entry.arrays["column"][entries].reshape(count, width)
        coefficients = self.by_entry.arrays["coefficient"][entries].reshape(count, width)
        first = 0
        for c, x in given:
            stop = first + x.size // count
            columns[:, first:stop] = x.reshape(count, -1)
            if isinstance(c, int | float):
                coefficients[:, first:stop] = c
            else:
                spread = np.empty(x.shape)
                spread[...] = c
                coefficients[:, first:stop] = spread.reshape(count, -1)
            first = stop
        if not first:
            columns[:], coefficients[:] = ABSENT, 0
        name = self._unique("rows", name)
        self.row_families.append(RowFamily(name, coords, shape, sense, span, entries, width))

    def _unique(self, kind: str, name: str) -> str:
        """Two devices of a user's class may not tell their families apart."""
        while (kind, name) in self._names or name in self.reserved:
            name += "_"
        self._names.add((kind, name))
        return name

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
    return [
        (factor * (c if isinstance(c, int | float) else np.asarray(c)), columns)
        for c, columns in terms
    ]


def values_of(columns: Columns, solution: Floats) -> Floats:
    return np.where(columns == ABSENT, 0.0, solution[columns])


def evaluate(terms: Terms, solution: Floats) -> Floats:
    """The sum of `terms` at each step."""
    total: Any = 0.0
    for coefficients, columns in terms:
        product = coefficients * values_of(columns, solution)
        total = total + (product if product.ndim == 1 else product.reshape(len(product), -1).sum(1))
    return total
