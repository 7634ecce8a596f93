"""Arrays as a linopy model without labels, which linopy hands to a solver far more quickly."""

from itertools import pairwise

import linopy
import numpy as np
import pandas as pd
from linopy.csr import Grid

from drsim.milp.builder import ModelBuilder
from drsim.milp.labelled import LabelledModel
from drsim.milp.matrices import Matrices


def packed_model(matrices: Matrices) -> linopy.Model:
    """Its labels are the columns and rows of `matrices`, whose order a solver's path depends on."""
    m, builder = matrices, ModelBuilder(pd.DatetimeIndex([]), 0)
    size, count = len(m.cost), len(m.row_lower)
    binary = m.integer & np.isin(m.lower, (0, 1)) & np.isin(m.upper, (0, 1))
    kinds = m.integer.astype(int) + binary
    for first, stop in pairwise([0, *np.flatnonzero(np.diff(kinds)) + 1, size]):
        run, coords = slice(first, stop), [pd.RangeIndex(first, stop, name=f"column_{first}")]
        builder.family(
            f"from_{first}", coords, m.lower[run], m.upper[run], True, bool(binary[first])
        )
    builder.cost(m.cost, np.arange(size))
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
