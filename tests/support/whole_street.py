"""A street as one linopy model, put together from each home's own and solved whole."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from drsim.milp.part import Formulation
from drsim.planning.build import whole_run
from drsim.planning.model import HomeModel
from drsim.scenario.draws import realise


def _stated_in(whole, home, prefix):
    """Copy a home's variables and rows. Returns its cost, and its variables by their names."""
    m = home.matrices
    columns = pd.RangeIndex(len(m.vlabels), name=f"{prefix}column")
    x = whole.add_variables(xr.DataArray(m.lb, [columns]), xr.DataArray(m.ub, [columns]))
    integer = pd.Index(np.flatnonzero(m.vtypes != "C"), name=columns.name)
    if len(integer):
        copies = whole.add_variables(coords=[integer], integer=True)
        whole.add_constraints(x.loc[integer] - copies == 0)
    rows = m.A.tocsr()
    width = np.diff(rows.indptr).max()
    places = np.arange(width) < np.diff(rows.indptr)[:, None]
    labels, coefficients = np.full(places.shape, -1), np.zeros(places.shape)
    labels[places], coefficients[places] = x.labels.values[rows.indices], rows.data
    dims, index = (f"{prefix}row", "_term"), {f"{prefix}row": np.arange(len(m.b))}
    terms = xr.Dataset({"vars": (dims, labels), "coeffs": (dims, coefficients)}, index)
    signs = np.array([{"<": "<=", ">": ">=", "=": "="}[each] for each in m.sense])
    sides = (xr.DataArray(each, index) for each in (signs, m.b))
    whole.add_constraints(linopy.LinearExpression(terms, whole), *sides)

    def named(name):
        at = np.searchsorted(m.vlabels, home.variables[name].labels.values)
        own = {"vars": x.labels.values[at, None], "coeffs": np.ones((len(at), 1))}
        data = xr.Dataset({key: (("step", "_term"), each) for key, each in own.items()})
        return linopy.LinearExpression(data, whole)

    return (x * xr.DataArray(m.c, [columns])).sum(), named


def whole_optimum(street, seed=0):
    """The least cost, or None if no plan keeps the limits. Meters must net by step."""
    whole, costs, nets = linopy.Model(), [], []
    for number, (home, own) in enumerate(zip(street.scenarios, street.seeds(seed), strict=True)):
        # With every binary against waste, which an export limit would reward.
        model = HomeModel(truth := realise(home, own), Formulation(one_way=True))
        model.fill(whole_run(truth, False))
        cost, named = _stated_in(whole, model.model, f"h{number}")
        costs.append(cost)
        nets.append(named("import_kw") - named("export_kw"))
    net, limits = sum(nets[1:], nets[0]), street.limits()
    for sign, limit_kw in ((1, limits.import_kw), (-1, limits.export_kw)):
        whole.add_constraints(sign * net <= xr.DataArray(np.minimum(limit_kw, 1e4), dims="step"))
    whole.add_objective(sum(costs[1:], costs[0]))
    _, condition = whole.solve("highs", io_api="direct", mip_rel_gap=0, output_flag=False)
    assert condition in ("optimal", "infeasible")
    return whole.objective.value if condition == "optimal" else None
