"""A linopy model as the arrays that a solver takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.sparse import csr_array

from drsim.core.arrays import Floats, Mask
from drsim.milp.builder import ABSENT, Columns

if TYPE_CHECKING:
    import linopy

FEASIBILITY_TOLERANCE = 1e-4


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
        return self.positions[self.families[name]]

    def get(self, name: str, size: int = 0) -> Columns:
        return self[name] if name in self.families else np.full(size, ABSENT)

    def mask(self, names: Iterable[str]) -> Mask:
        """Which positions belong to these families."""
        chosen = np.zeros(len(self.labels) + 1, bool)
        for name in names:
            chosen[self.get(name)] = True
        return chosen[:-1]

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
    def of(cls, model: "linopy.Model") -> Self:
        """`model.matrices` gives the same, but takes several times an MPC decision."""
        families = {name: each.data for name, each in model.variables.data.items()}
        arrays = [data.variables for data in families.values()]
        labels = {name: each["labels"].values for name, each in zip(families, arrays, strict=True)}
        flat = np.concatenate([each.ravel() for each in labels.values()])
        present = flat != ABSENT
        variables = Numbering(flat[present], labels, model._xCounter)
        whole = [data.attrs["binary"] or data.attrs["integer"] for data in families.values()]
        objective = [model.objective.data.variables]
        priced, prices = _joined(objective, "vars", np.int64), _joined(objective, "coeffs")
        # The first bin takes the masked terms.
        cost = np.bincount(priced + 1, prices, variables.count + 1)[variables.labels + 1]
        return cls(
            cost.astype(float),
            _joined(arrays, "lower")[present],
            _joined(arrays, "upper")[present],
            np.repeat(whole, [each.size for each in labels.values()])[present],
            *_rows(model, variables),
        )

    def select(self, columns: Mask, rows: Mask) -> "Matrices":
        """Only these columns and rows. The rows must not refer to any other column."""
        lengths, kept = np.diff(self.matrix.indptr), self.matrix
        entries, moved = np.repeat(rows, lengths), columns.cumsum(dtype=np.int32) - 1
        starts = np.append(0, lengths[rows].cumsum()).astype(np.int32)
        shape = len(starts) - 1, int(columns.sum())
        return Matrices(
            self.cost[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            csr_array((kept.data[entries], moved[kept.indices[entries]], starts), shape=shape),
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


def _joined(families: Sequence[Mapping[Any, Any]], key: str, kind: Any = float) -> Any:
    return np.concatenate([each[key].values.ravel() for each in families] or [[]]).astype(kind)


def _rows(
    model: "linopy.Model", variables: Numbering
) -> tuple[csr_array, Floats, Floats, Numbering, Numbering]:
    arrays = [each.data.variables for each in model.constraints.data.values()]
    labels = {n: each["labels"].values for n, each in zip(model.constraints, arrays, strict=True)}
    flat, counts = _joined(arrays, "labels", np.int64), [each.size for each in labels.values()]
    widths = np.repeat([each["vars"].shape[-1] for each in arrays], counts).astype(np.int64)
    owners, terms = np.repeat(np.arange(len(flat)), widths), _joined(arrays, "vars", np.int64)
    coefficients, named = _joined(arrays, "coeffs"), (terms != ABSENT) & (flat != ABSENT)[owners]
    # As in linopy, a row without a variable does not exist.
    present = np.bincount(owners[named], minlength=len(flat)) > 0
    entries = named & (coefficients != 0)
    lengths = np.bincount(owners[entries], minlength=len(flat))[present]
    columns = variables.positions[terms[entries]].astype(np.int32)
    starts = np.append(0, lengths.cumsum()).astype(np.int32)
    shape = len(lengths), len(variables.labels)
    matrix = csr_array((coefficients[entries], columns, starts), shape=shape)
    matrix.sum_duplicates()
    sense, rhs = _joined(arrays, "sign", "U1")[present], _joined(arrays, "rhs")[present]
    lower, upper = np.where(sense == "<", -np.inf, rhs), np.where(sense == ">", np.inf, rhs)
    return matrix, lower, upper, variables, Numbering(flat[present], labels, model._cCounter)
