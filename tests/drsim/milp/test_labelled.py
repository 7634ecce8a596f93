"""The quick ways into and out of linopy, against its public ones."""

import linopy
import numpy as np
import pytest
import xarray as xr
from linopy.testing import assert_conequal, assert_linequal, assert_varequal
from pytest import approx

import drsim
from drsim.milp.builder import ModelBuilder
from drsim.milp.labelled import LabelledModel
from drsim.milp.matrices import Matrices
from drsim.milp.part import Formulation, Softness
from drsim.planning.build import build_milp, whole_run


def builder_of(name, hours, integer_steps=None):
    scenario = drsim.load_scenario(name, duration=f"{hours}h", start="2026-07-15T08:00")
    horizon = whole_run(scenario, False)
    return build_milp(scenario, horizon, Formulation(), Softness(1, 1), integer_steps).builder


def by_public_methods(builder):
    model, labels = linopy.Model(), np.full(builder.size + 1, -1)
    for family in builder.variable_families:
        lower, upper, columns = (
            xr.DataArray(
                builder.by_variable[key][family.span].reshape(family.columns.shape), family.coords
            )
            for key in ("lower", "upper", "column")
        )
        variable = model.add_variables(
            lower, upper, name=family.name, mask=columns >= 0, binary=family.is_integer
        )
        labels[family.columns] = variable.labels.values
    for rows in builder.row_families:
        dims = [index.name for index in rows.coords]
        coeffs, columns = (
            builder.by_entry[key][rows.entries].reshape(*rows.shape, -1)
            for key in ("coefficient", "column")
        )
        rhs, mask = (
            xr.DataArray(builder.by_row[key][rows.span].reshape(rows.shape), rows.coords)
            for key in ("rhs", "present")
        )
        terms = np.where((coeffs != 0) & mask.values[..., None], labels[columns], -1)
        data = {"coeffs": ([*dims, "_term"], coeffs), "vars": ([*dims, "_term"], terms)}
        lhs = linopy.LinearExpression(
            xr.Dataset(data, dict(zip(dims, rows.coords, strict=True))), model
        )
        model.add_constraints(lhs, rows.sense, rhs, name=rows.name, mask=mask)
    return model


def test_a_refilled_model_is_the_one_that_linopy_builds():
    labelled, builder = LabelledModel(), builder_of("prosumer", 3, integer_steps=2)
    labelled.fill(builder_of("reference", 5))
    model = labelled.model
    kept, extra = model.variables["import_kw"], model.add_variables(name="extra")
    model.add_constraints(extra >= kept)
    model.objective += 1 * extra
    labelled.fill(builder)
    public = by_public_methods(builder)
    assert model.variables["import_kw"] is kept
    assert (list(model.variables), list(model.constraints)) == (
        list(public.variables),
        list(public.constraints),
    )
    for name, variable in public.variables.items():
        assert_varequal(model.variables[name], variable)
        xr.testing.assert_identical(model.variables[name].data, variable.data)
    for name, constraint in public.constraints.items():
        assert_conequal(model.constraints[name], constraint)
        assert model.constraints[name].attrs == constraint.attrs
    assert_linequal(
        model.objective.expression, linopy.LinearExpression(model.objective.data, model)
    )
    assert model.add_variables().labels == public.add_variables().labels
    assert model.matrices.c[:-1] == approx(builder.objective())


@pytest.mark.filterwarnings("ignore::linopy.config.LinopySemanticsWarning")
@pytest.mark.parametrize("freeze", [False, True])
def test_arrays_are_those_of_linopy(freeze):
    labelled = LabelledModel()
    labelled.fill(builder_of("prosumer", 3))
    model = labelled.model
    x, count = model.variables["import_kw"], model.add_variables(0, 7, name="n", integer=True)
    early = x.coords["time"].copy(data=np.arange(12) < 5)
    model.add_constraints(x + x - count <= 3, mask=early, freeze=freeze)
    model.add_constraints(x.where(early) >= 0.1, freeze=freeze)
    model.objective += (2 * x.where(early)).sum() + count
    ours, theirs = Matrices.of(labelled.read()), model.matrices
    assert (ours.matrix != theirs.A).nnz == 0
    assert ours.cost == approx(theirs.c)
    assert np.array_equal([ours.lower, ours.upper], [theirs.lb, theirs.ub])
    assert np.array_equal(ours.integer, theirs.vtypes != "C")
    assert np.array_equal(ours.row_lower, np.where(theirs.sense == "<", -np.inf, theirs.b))
    assert np.array_equal(ours.row_upper, np.where(theirs.sense == ">", np.inf, theirs.b))


def test_a_row_without_variables_that_cannot_hold_stays():
    builder, labelled = (
        ModelBuilder(drsim.load_scenario().timeline.stamps(0, 2), 2),
        LabelledModel(),
    )
    builder.rows("need", [(0, builder.variables("x", 0, 1))], ">=", [-1, 1])
    labelled.fill(builder)
    assert list(Matrices.of(labelled.read()).row_lower) == [1]
