"""Arrays as a linopy model without labels, which linopy hands to a solver far more quickly."""

from itertools import pairwise

import linopy
import numpy as np
import pandas as pd
from linopy.csr import Grid

from drsim.milp.builder import ModelBuilder, VariableFamily
from drsim.milp.labelled import LabelledModel
from drsim.milp.matrices import Matrices


def packed_model(matrices: Matrices) -> linopy.Model:
    """Its labels are the columns and rows of `matrices`, whose order a solver's path depends on."""
    m, builder = matrices, ModelBuilder(pd.DatetimeIndex([]), 0)
    builder.size, count = len(m.cost), len(m.row_lower)
    binary = m.integer & np.isin(m.lower, (0, 1)) & np.isin(m.upper, (0, 1))
    kinds = m.integer.astype(int) + binary
    for first, stop in pairwise([0, *np.flatnonzero(np.diff(kinds)) + 1, builder.size]):
        run, coords = np.arange(first, stop), [pd.RangeIndex(first, stop, name=f"column_{first}")]
        family = VariableFamily(
            f"from_{first}", coords, run, m.lower[run], m.upper[run], binary[run]
        )
        builder.variable_families.append(family)
    builder.cost(m.cost, np.arange(builder.size))
    labelled = LabelledModel()
    labelled.fill(builder)
    model = labelled.model
    for variable in model.variables.data.values():
        variable.attrs["integer"] = bool(kinds[variable.range[0]] == 1)

    has_lower = np.isfinite(m.row_lower)
    senses = np.where(m.row_lower == m.row_upper, "=", np.where(has_lower, ">=", "<="))
    rhs = np.where(has_lower, m.row_lower, m.row_upper)
    binding = np.flatnonzero(np.isfinite(rhs))
    grid = Grid.from_coords([pd.RangeIndex(count, name="row")])
    rows = linopy.CSRConstraint(
        m.matrix[binding], binding, rhs[binding], senses[binding], grid, model
    )
    model.add_constraints(rows, name="rows", freeze=True)
    return model
