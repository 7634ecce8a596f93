"""A builder as the arrays that a solver takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from drsim.core.arrays import Floats, Mask
from drsim.milp.builder import ABSENT, Columns, ModelBuilder


@dataclass(frozen=True)
class Matrices:
    """Rows in compressed form. `rows[name]` numbers a family's rows, ABSENT where it has none."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    coefficients: Floats
    row_lower: Floats
    row_upper: Floats
    rows: dict[str, Columns]

    @classmethod
    def of(cls, builder: ModelBuilder) -> Self:
        lower, upper, integer = (
            np.empty(builder.size + 1),
            np.empty(builder.size + 1),
            np.empty(builder.size + 1, bool),
        )
        for family in builder.variable_families:  # the last entry takes what is ABSENT
            lower[family.columns], upper[family.columns] = family.lower, family.upper
            integer[family.columns] = family.integer
        coefficients, columns, lengths, low, high, numbers = [], [], [[0]], [], [], {}
        count = 0
        for rows in builder.row_families:
            used, rhs = rows.columns != ABSENT, rows.rhs[rows.where]
            coefficients.append(rows.coefficients[used])
            columns.append(rows.columns[used])
            lengths.append(used.sum(axis=1)[rows.where])
            low.append(np.full(len(rhs), -np.inf) if rows.sense == "<=" else rhs)
            high.append(np.full(len(rhs), np.inf) if rows.sense == ">=" else rhs)
            numbers[rows.name] = np.where(rows.where, count + rows.where.cumsum() - 1, ABSENT)
            count += len(rhs)
        starts = np.concatenate(lengths).cumsum(dtype=np.int32)
        entries = np.concatenate(coefficients), np.concatenate(columns, dtype=np.int32), starts
        matrix = csr_array(entries, shape=(count, builder.size))
        matrix.sum_duplicates()
        return cls(
            builder.objective(),
            lower[:-1],
            upper[:-1],
            integer[:-1],
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.concatenate(low),
            np.concatenate(high),
            numbers,
        )

    @property
    def size(self) -> dict[str, int]:
        return {
            "variables": len(self.cost),
            "binaries": int(self.integer.sum()),
            "constraints": len(self.row_lower),
            "nonzeros": len(self.coefficients),
        }

    @cached_property
    def least_cost(self) -> float:
        """With every column at its cheaper bound, whatever the rows say."""
        priced = self.cost != 0
        return float(self.cost[priced] @ np.where(self.cost > 0, self.lower, self.upper)[priced])
