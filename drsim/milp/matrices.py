"""A linopy model as the arrays that a solver takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from drsim.core.arrays import Floats, Mask
from drsim.milp.builder import ABSENT, Columns

FEASIBILITY_TOLERANCE = 1e-4
# linopy takes a coefficient up to this size for zero.
NEGLIGIBLE = 1e-10
# A row without terms holds if its side is this near to zero.
ROUNDING = 1e-7


class Flat(NamedTuple):
    """A linopy model's arrays end to end, masked entries included."""

    variables: Mapping[str, Columns]
    variable_count: int
    labels: Columns
    lower: Floats
    upper: Floats
    integer: Mask
    rows: Mapping[str, Columns]
    row_count: int
    row_labels: Columns
    senses: NDArray[np.str_]
    rhs: Floats
    # Each row has `widths` of these.
    widths: Columns
    terms: Columns
    coefficients: Floats
    # The objective's terms.
    priced: Columns
    prices: Floats


@dataclass(frozen=True)
class Numbering:
    """Where a model's variables, or its constraints, lie in the arrays.

    `labels[position]` is linopy's label, and `families[name]` the labels on their coordinates.
    """

    labels: Columns
    families: Mapping[str, Columns]
    count: int

    @cached_property
    def positions(self) -> Columns:
        """By label. The last entry is ABSENT, which is what a masked label picks."""
        positions = np.full(self.count + 1, ABSENT)
        positions[self.labels] = np.arange(len(self.labels))
        return positions

    def __getitem__(self, name: str) -> Columns:
        return self.positions.take(self.families[name])

    def get(self, name: str, size: int = 0) -> Columns:
        return self[name] if name in self.families else np.full(size, ABSENT)

    def mask(self, names: Iterable[str]) -> Mask:
        """Which positions belong to these families."""
        chosen = np.zeros(self.count + 1, bool)
        for name in self.families.keys() & names:
            chosen[self.families[name]] = True
        return chosen.take(self.labels)

    def name_at(self, position: int) -> str:
        label = self.labels[position]
        return next(name for name, labels in self.families.items() if (labels == label).any())

    def by_label(self, values: Floats) -> Floats:
        """With a last entry of zero, for masked labels."""
        spread = np.zeros(self.count + 1)
        spread[self.labels] = values[: len(self.labels)]
        return spread


@dataclass(frozen=True)
class Matrices:
    """Minimise cost·x, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    variables: Numbering
    rows: Numbering

    @classmethod
    def of(cls, flat: Flat) -> Self:
        """`linopy.Model.matrices` gives the same, but takes several times an MPC decision."""
        present, exists = flat.labels != ABSENT, flat.row_labels != ABSENT
        variables = Numbering(flat.labels[present], flat.variables, flat.variable_count)
        # The first bin takes the masked terms.
        cost = np.bincount(flat.priced + 1, flat.prices, variables.count + 1)[variables.labels + 1]
        named, starts = flat.terms != ABSENT, flat.widths.cumsum() - flat.widths
        # As in linopy, a row without a variable does not exist.
        exists &= _per_row(named, starts, flat.widths) > 0
        entries = named & (flat.coefficients != 0) & exists.repeat(flat.widths)
        lengths = _per_row(entries, starts, flat.widths)[exists]
        columns = variables.positions.take(flat.terms[entries]).astype(np.int32)
        matrix = _csr(flat.coefficients[entries], columns, lengths, len(variables.labels))
        matrix.sum_duplicates()
        if matrix.nnz < len(columns):  # terms may have cancelled
            matrix.eliminate_zeros()
        sense, rhs = flat.senses[exists], flat.rhs[exists]
        return cls(
            cost.astype(float),
            flat.lower[present],
            flat.upper[present],
            flat.integer[present],
            matrix,
            np.where(sense == "<=", -np.inf, rhs),
            np.where(sense == ">=", np.inf, rhs),
            variables,
            Numbering(flat.row_labels[exists], flat.rows, flat.row_count),
        )

    def select(self, columns: Mask, rows: Mask) -> "Matrices":
        """Only these columns and rows. The rows must not refer to any other column."""
        lengths, kept = np.diff(self.matrix.indptr), self.matrix
        entries, moved = np.repeat(rows, lengths), columns.cumsum(dtype=np.int32) - 1
        return Matrices(
            self.cost[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            _csr(
                kept.data[entries], moved.take(kept.indices[entries]), lengths[rows], moved[-1] + 1
            ),
            self.row_lower[rows],
            self.row_upper[rows],
            replace(self.variables, labels=self.variables.labels[columns]),
            replace(self.rows, labels=self.rows.labels[rows]),
        )

    @property
    def size(self) -> dict[str, int]:
        return {
            "variables": len(self.cost),
            "binaries": int(self.integer.sum()),
            "constraints": len(self.row_lower),
            "nonzeros": int(self.matrix.nnz),
        }

    def cost_of(self, labels: Columns) -> Floats:
        """Zero for a variable that is masked or removed."""
        return np.append(self.cost, 0)[self.variables.positions[labels]]

    @property
    def false_rows(self) -> Mask:
        """The rows that have no term left, and whose sides exclude zero."""
        return (np.diff(self.matrix.indptr) == 0) & (
            np.maximum(self.row_lower, -self.row_upper) > ROUNDING
        )

    def breaches(self, values: Floats) -> Floats:
        """By row: how far `values` lie above its upper side, or, negative, below its lower."""
        activity = self.matrix @ values[: len(self.cost)]
        beyond = activity - activity.clip(self.row_lower, self.row_upper)
        return beyond * (np.abs(beyond) > FEASIBILITY_TOLERANCE * np.maximum(np.abs(activity), 1))

    def allows(self, values: Floats) -> bool:
        """Whether `values` keep every row, bound and integrality."""
        x = values[: len(self.cost)]
        faults = self.lower - x, x - self.upper, np.abs(x - x.round())[self.integer]
        kept = np.all(np.concatenate(faults) <= FEASIBILITY_TOLERANCE)
        return bool(kept and not self.breaches(x).any())


def least_cost(cost: Floats, lower: Floats, upper: Floats) -> float:
    """With every column at its cheaper bound, whatever the rows say."""
    priced = np.abs(cost) > 1e-11
    return float(cost[priced] @ np.where(cost > 0, lower, upper)[priced])


def _per_row(entries: Mask, starts: Columns, widths: Columns) -> Columns:
    before = np.zeros(len(entries) + 1, np.int32)
    np.cumsum(entries, out=before[1:])
    return before[starts + widths] - before[starts]


def _csr(coefficients: Floats, columns: Any, lengths: Columns, count: int) -> csr_array:
    starts = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    return csr_array((coefficients, columns, starts), shape=(len(lengths), int(count)))
