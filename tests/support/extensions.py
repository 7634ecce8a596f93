"""Extensions of every sort that the decomposition treats differently."""

import numpy as np
import xarray as xr


def _by_step(context, *values):
    """The same at each clock time, whichever step the horizon begins at."""
    return xr.DataArray(
        np.take(values, (2 * context.local_hour).astype(int), mode="wrap"), [context.time]
    )


def power_ban(model, context):
    model.add_constraints(
        model.variables["tank.power_kw"] <= 0, mask=_by_step(context, 0, 1, 1) > 0
    )


def forced_on(model, context):
    model.add_constraints(model.variables["tank.heating"] >= 1, mask=context.local_hour == 1)


def bound_edited_in_place(model, context):
    model.variables["washer.start"].upper[:2] = 0


def import_cap(model, context):
    model.add_constraints(2 * model.variables["import_kw"] <= 2 * _by_step(context, 2.3, 9, 2.8))


def import_cost(model, context):
    model.objective += (_by_step(context, 0.1, 0, 0.05) * model.variables["import_kw"]).sum()


def import_reward(model, context):
    model.objective -= (_by_step(context, 0.2, 0, 0) * model.variables["import_kw"]).sum()


def power_costs(model, context):
    for name in ("room", "washer", "fridge"):
        cost = _by_step(context, 0.06, -0.02, 0, 0.03)
        model.objective += (cost * model.variables[f"{name}.power_kw"]).sum()


def temperature_cost(model, context):
    model.objective += (
        _by_step(context, -0.004, 0.001) * model.variables["tank.temperature_c"]
    ).sum()


def temperature_cap(model, context):
    model.add_constraints(model.variables["tank.temperature_c"] <= 68)


def mean_temperature(model, context):
    model.add_constraints(model.variables["tank.temperature_c"].sum() >= 61 * len(context.time))


def soft_cap(model, context):
    over_kw = model.add_variables(0, coords=[context.time], name="over_kw")
    model.add_constraints(model.variables["import_kw"] - over_kw <= 1)
    model.objective += (0.2 * over_kw).sum()


def peak_cost(model, context):
    peak_kw = model.add_variables(0, name="own_peak_kw")
    model.add_constraints(model.variables["import_kw"] <= peak_kw)
    model.objective += 0.3 * peak_kw


def never_together(model, context):
    tank_kw, washer_kw = (model.variables[f"{name}.power_kw"] for name in ("tank", "washer"))
    model.add_constraints(tank_kw + washer_kw <= 2)


def whole_blocks(model, context):
    blocks = model.add_variables(0, 99, name="blocks", integer=True)
    model.add_constraints(model.variables["import_kw"].sum() <= 3 * blocks)
    model.objective += 0.1 * blocks


def export_cost(model, context):
    model.objective += (0.1 * model.variables["export_kw"]).sum()


def cost_on_a_debt(model, context):
    model.objective += (0.01 * model.variables["tank.above_reference_k"]).sum()


def limit_loosened(model, context):
    limit = model.constraints["tank.eq14_min_c"]
    limit.update(rhs=limit.rhs - 8)


DECOMPOSED = [
    *(power_ban, forced_on, bound_edited_in_place, import_cap, import_cost, import_reward),
    *(power_costs, temperature_cost, temperature_cap, mean_temperature, soft_cap, peak_cost),
    *(never_together, whole_blocks, export_cost),
]
BRANCHED = [cost_on_a_debt, limit_loosened]
