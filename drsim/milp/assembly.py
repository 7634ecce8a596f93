"""From a builder to a linopy model, in two layouts of the same problem."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.csr import Grid
from scipy.sparse import csr_array

from drsim.core.arrays import Floats
from drsim.milp.builder import ABSENT, Columns, ModelBuilder, RowFamily
from drsim.milp.matrices import Matrices

_TERM = "_term"


@dataclass(frozen=True)
class Assembled:
    """`labels[column]` is linopy's label for a column of the builder."""

    model: linopy.Model
    labels: Columns


def assemble_named(builder: ModelBuilder) -> Assembled:
    """One linopy variable or constraint for each family, on its coordinates: the one to read."""
    model, labels = linopy.Model(), np.empty(builder.size + 1, dtype=np.int64)
    for family in builder.variable_families:
        continuous = (family.columns != ABSENT) & ~family.integer
        relaxed = "_relaxed" * bool(family.integer.any())
        for suffix, mask, binary in (("", family.integer, True), (relaxed, continuous, False)):
            if not mask.any():
                continue
            lower, upper, where = (
                xr.DataArray(np.array(values), family.coords)
                for values in (family.lower, family.upper, mask)
            )
            variable = model.add_variables(
                lower, upper, name=family.name + suffix, mask=where, binary=binary
            )
            labels[family.columns[mask]] = variable.labels.to_numpy()[mask]
    labels[ABSENT] = ABSENT
    for rows in builder.row_families:
        _add_named_rows(model, rows, labels)
    return _with_objective(model, builder.objective(), labels[:-1])


def _add_named_rows(model: linopy.Model, rows: RowFamily, labels: Columns) -> None:
    dims, shape = [index.name for index in rows.coords], tuple(map(len, rows.coords))
    data = xr.Dataset(
        {
            "coeffs": ([*dims, _TERM], rows.coefficients.reshape(*shape, -1)),
            "vars": ([*dims, _TERM], labels[rows.columns].reshape(*shape, -1)),
            "sign": (dims, np.full(shape, rows.sense)),
            "rhs": (dims, rows.rhs.reshape(shape).copy()),
        },
        dict(zip(dims, rows.coords, strict=True)),
    )
    mask = xr.DataArray(rows.where.reshape(shape), rows.coords)
    model.add_constraints(
        linopy.Constraint(data, model, skip_broadcast=True), name=rows.name, mask=mask
    )


def assemble_packed(builder: ModelBuilder) -> Assembled:
    """Two variables and one constraint in all: the one that is quick to hand to a solver."""
    model, labels, m = linopy.Model(), np.empty(builder.size, dtype=np.int64), Matrices.of(builder)
    for name, mask in (("binary", m.integer), ("continuous", ~m.integer)):
        if mask.any():
            index = pd.RangeIndex(mask.sum(), name=f"{name}_column")
            variable = model.add_variables(
                m.lower[mask], m.upper[mask], [index], name=name, binary=name == "binary"
            )
            labels[mask] = variable.labels.to_numpy()
    count, has_lower = len(m.row_lower), np.isfinite(m.row_lower)
    matrix = csr_array((m.coefficients, labels[m.columns], m.starts), shape=(count, builder.size))
    matrix.sort_indices()
    senses = np.where(m.row_lower == m.row_upper, "=", np.where(has_lower, ">=", "<="))
    rhs, grid = (
        np.where(has_lower, m.row_lower, m.row_upper),
        Grid.from_coords([pd.RangeIndex(count, name="row")]),
    )
    packed = linopy.CSRConstraint(matrix, np.arange(count), rhs, senses, grid, model)
    model.add_constraints(packed, name="rows", freeze=True)
    return _with_objective(model, m.cost, labels)


def _with_objective(model: linopy.Model, costs: Floats, labels: Columns) -> Assembled:
    data = xr.Dataset({"coeffs": (_TERM, costs), "vars": (_TERM, labels)})
    model.add_objective(linopy.LinearExpression(data, model))
    return Assembled(model, labels)
