"""Big-M rows for SOS and indicator constraints, against enumeration."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

from drsim.milp.logic import with_big_m
from drsim.milp.matrices import Matrices
from drsim.milp.readback import flat_of, logic_of

COORDS = [pd.RangeIndex(5, name="member"), pd.RangeIndex(6, name="set")]


def optimum(model):
    m = with_big_m(Matrices.of(flat_of(model)), logic_of(model))
    rows = LinearConstraint(m.matrix.toarray(), m.row_lower, m.row_upper)
    bounds, options = Bounds(m.lower, m.upper), {"mip_rel_gap": 0}
    return milp(m.cost, integrality=m.integer, bounds=bounds, constraints=rows, options=options).fun


@pytest.mark.parametrize("sos_type", [1, 2])
@pytest.mark.filterwarnings("ignore::linopy.config.LinopySemanticsWarning")
def test_a_set_takes_its_best_neighbours_across_masked_members(sos_type):
    random, model = np.random.default_rng(sos_type), linopy.Model()
    costs, present = random.normal(size=(5, 6)), random.random((5, 6)) < 0.7
    x = model.add_variables(-2, coords=COORDS, mask=xr.DataArray(present, COORDS))
    model.add_constraints(2 * x <= 6)
    model.add_sos_constraints(x, sos_type, "member")
    model.add_objective((x * xr.DataArray(costs, COORDS)).sum())
    gains = [
        each[kept]
        for each, kept in zip(np.minimum(-2 * costs, 3 * costs).T, present.T, strict=True)
    ]
    assert optimum(model) == approx(sum(np.convolve(g, np.ones(sos_type)).min() for g in gains))


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize(("sign", "ends"), [("<=", (-2, 1)), (">=", (1, 3)), ("=", (1, 1))])
def test_an_indicator_is_on_where_its_reward_outweighs_its_row(value, sign, ends):
    random, model = np.random.default_rng(0), linopy.Model()
    costs, reward = random.normal(size=(5, 6)), 1.5
    x, binary = model.add_variables(-2, 3, COORDS), model.add_variables(coords=COORDS, binary=True)
    model.add_indicator_constraints(binary, value, 2 * x, sign, 2)
    model.add_objective((x * xr.DataArray(costs, COORDS) + reward * (1 - 2 * value) * binary).sum())
    on, off = (np.minimum(low * costs, high * costs) for low, high in (ends, (-2, 3)))
    assert optimum(model) == approx(
        np.minimum(on - reward * value, off + reward * (1 - value)).sum()
    )
