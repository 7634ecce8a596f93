"""Extensions that each cap import at 2 kW, through a different part of linopy's public API."""

import numpy as np
import pandas as pd
import xarray as xr

CAPS = []
POINTS = pd.RangeIndex(4, name="point")
BREAKPOINTS = POINTS.rename("_breakpoint")


def cap(write):
    def extension(model, context):
        write(model, model.variables["import_kw"], context)

    extension.__qualname__ = extension.__name__ = write.__name__
    CAPS.append(extension)
    return extension


@cap
def terms_that_cancel(model, kw, context):
    model.add_constraints(kw <= 2)
    tank_c = model.variables["tank.temperature_c"]
    model.add_constraints(tank_c.isel(time=0, drop=True) - tank_c.isel(time=-1, drop=True) <= 0)
    model.add_constraints(kw - kw == 0)
    model.add_constraints(0.1 * kw + 0.2 * kw - 0.3 * kw <= 0)


@cap
def rows_without_variables(model, kw, context):
    model.add_constraints(kw <= 2)
    model.add_constraints(0 * kw >= -1)
    model.add_constraints(kw.where(context.local_hour < 0).sum() >= 1)
    model.add_constraints(kw <= np.inf)


@cap
def guarded_by_parameters(model, kw, context):
    if "cap_kw" not in model.parameters:
        model.parameters["cap_kw"] = xr.DataArray(2.0, [context.time])
        model.add_constraints(kw <= model.parameters["cap_kw"])


@cap
def settings(model, kw, context):
    assert not (model.auto_mask or model.force_dim_names or model.blocks is not None)
    model.auto_mask = model.force_dim_names = True
    model.blocks = xr.DataArray(0, [context.time])
    model.add_constraints(model.add_expressions(2 * kw, name="twice") <= 4)


def _weights(model, kw, context, sos_type, points_kw):
    """Only the first points may have weight, because the third is barred."""
    weights = model.add_variables(0, 1, [context.time, POINTS], name="weights")
    model.add_sos_constraints(weights, sos_type, "point")
    model.add_constraints(weights.sum("point") == 1)
    model.add_constraints((weights * xr.DataArray(points_kw, [POINTS])).sum("point") == kw)
    return weights


@cap
def sos2(model, kw, context):
    """Without adjacency, the last point would lift the cap."""
    weights = _weights(model, kw, context, 2, [0, 2, 3, 20])
    model.add_constraints((1 * weights).sel(point=2) == 0)


@cap
def sos2_reformulated(model, kw, context):
    sos2(model, context)
    model.apply_sos_reformulation()


@cap
def sos1(model, kw, context):
    _weights(model, kw, context, 1, [0, 1.5, 2, 20])


@cap
def piecewise_sos2(model, kw, context):
    cost = model.add_variables(coords=[context.time], name="cost")
    model.add_piecewise_formulation((kw, [0, 2, 3, 7]), (cost, [0, 0, 9, 9]), method="sos2")
    model.add_constraints(cost <= 0)


@cap
def piecewise_cost(model, kw, context):
    cost = model.add_variables(coords=[context.time], name="cost")
    model.add_piecewise_formulation((cost, [0, 0, 5], ">="), (kw, [0, 2, 7]))
    model.objective += cost.sum()


@cap
def piecewise_increments(model, kw, context):
    cost = model.add_variables(coords=[context.time], name="cost")
    peaks_kw = xr.DataArray([[0, 2, 3, 7]] * len(context.time), [context.time, BREAKPOINTS])
    added = model.add_piecewise_formulation((kw, peaks_kw), (cost, [0, 0.001, 9, 9.1]))
    assert all(each.indexes["time"].equals(context.time) for _, each in added.variables.items())
    model.add_constraints(cost <= 1e-3)


@cap
def rules(model, kw, context):
    twice = model.linexpr(lambda model, time: 2 * kw.at[time], [context.time])
    model.add_constraints(twice <= 5)
    model.add_constraints(lambda model, time: kw.at[time] <= 2, coords=[context.time])


@cap
def indicator(model, kw, context):
    is_capped = model.add_variables(coords=[context.time], binary=True)
    model.add_indicator_constraints(is_capped, 1, kw <= 2)
    model.add_indicator_constraints(is_capped, 0, -kw >= -1)


@cap
def indicator_on_own_binary(model, kw, context):
    is_on = model.variables["tank.heating"].isel(level=0, drop=True)
    car_kw = model.variables["car.power_kw"]
    model.add_indicator_constraints(is_on, 1, car_kw == 0)
    model.add_constraints(car_kw <= 2)


@cap
def semi_continuous(model, kw, context):
    excess_kw = model.add_variables(20, coords=[context.time], semi_continuous=True)
    model.add_constraints(kw - excess_kw <= 2)
    model.add_constraints(excess_kw <= kw)


@cap
def updated_bound(model, kw, context):
    kw.update(upper=2)


@cap
def updated_constraint(model, kw, context):
    rows = model.add_constraints(kw + model.variables["export_kw"] >= 1)
    rows.update(lhs=3 * kw, sign="<=")
    rows.update(coeffs=2, rhs=4)


@cap
def transposed_update(model, kw, context):
    rows = model.add_constraints(kw * xr.DataArray(1, [POINTS]) <= 9)
    rows.update(
        rhs=xr.DataArray(
            2.0 + np.add.outer(POINTS, 0 * context.local_hour.values), [POINTS, context.time]
        )
    )


@cap
def frozen(model, kw, context):
    model.add_constraints(kw <= 2, freeze=True)
    model.add_constraints(kw - kw <= 1, freeze=True)


@cap
def softened(model, kw, context):
    model.add_constraints(kw <= 2, penalty=1)


@cap
def scaled(model, kw, context):
    watts = model.add_variables(0, 2000, [context.time], scaling=1e-3)
    model.add_constraints(1000 * kw == watts, scaling=1e-2)
    model.objective.scaling = 100


@cap
def maximised(model, kw, context):
    model.add_objective(-model.objective.expression, overwrite=True, sense="max")
    model.add_constraints(kw <= 2, penalty=1)


@cap
def fixed_and_relaxed(model, kw, context):
    limit_kw, share = model.add_variables(), model.add_variables(binary=True)
    limit_kw.fix(4)
    share.relax()
    model.add_constraints(2 * share == 1)
    model.add_constraints(kw + 4 * share <= limit_kw)


@cap
def removed_again(model, kw, context):
    model.add_variables(name="spare")
    model.add_constraints(kw <= 0, name="ban")
    model.add_constraints(kw <= 2)
    model.remove_variables("spare")
    model.remove_constraints("ban")


@cap
def different_at_each_step(model, kw, context):
    ways = updated_bound, sos2, softened, indicator
    ways[len(context.time) % len(ways)](model, context)
