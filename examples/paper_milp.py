"""The MILP of Magalhães and Antunes, in the standard formulation (STD) and in plain linopy.

Equation numbers are those of "Comparison of Thermal Load Models for MILP-Based Demand Response
Planning". drsim only supplies the data. A test holds this model equal to
`drsim.Problem(home, formulation="std", netting="step")`, for homes like the paper's: rooms, tanks
and fridges of one node, cycles, power levels, and 0 ≤ export price ≤ import price. It leaves out
all that drsim adds, such as minimum times, batteries and other charges.
"""

import gymnasium
import linopy
import numpy as np
import pandas as pd
import xarray as xr

import drsim

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def paper_milp(home):
    """The model of a scenario's whole run. Step k ends at the temperature θ[k]."""
    env = gymnasium.make("drsim/Household-v0", scenario=home, forecast_horizon=home.duration)
    steps = pd.RangeIndex(home.duration // home.step, name="k")
    inputs = {key: xr.DataArray(x, [steps]) for key, x in env.reset(seed=0)[0]["forecast"].items()}

    model, loads_kw, costs = linopy.Model(), [], []
    for name, device in home.devices.items():
        if device.kind == "cycle":
            loads_kw.append(add_cycle(model, name, device, home.timeline, steps))
        else:
            own = {key.removeprefix(f"{name}."): values for key, values in inputs.items()}
            temperature, power_kw = add_thermal_load(model, name, device, own, home.step, steps)
            costs += add_comfort(model, name, device, own, home.step, temperature)
            loads_kw.append(power_kw)
    costs += add_grid(model, home, inputs, sum(loads_kw), steps)
    model.add_objective(sum(costs))  # eq. 1
    return model


def add_grid(model, home, inputs, loads_kw, steps):
    """The power balance and the demand rate. Returns their costs."""
    tariff, site_kw = home.tariff, inputs["base_load_kw"] - inputs["pv_kw"]
    bought = model.add_variables(0, coords=[steps], name="import_kw")  # eq. 2
    sold = model.add_variables(0, coords=[steps], name="export_kw")
    # Not in the paper, whose model is infeasible if the PV surplus passes the feed-in limit.
    spilt = model.add_variables(0, (-site_kw).clip(0), name="spill_kw")
    model.add_constraints(bought - sold - spilt - loads_kw == site_kw)  # eq. 6

    # y[p] = 1 if the peak exceeds level p, which buys the step up to level p + 1. Level 0 is 0 kW.
    levels_kw = np.array([0, *tariff.power_levels_kw])
    level_costs = np.array([0, *tariff.power_level_cost_per_day]) * (home.duration / DAY)
    p = pd.RangeIndex(len(levels_kw) - 1, name="p")
    y = model.add_variables(coords=[p], binary=True, name="exceeds_level")  # eq. 3
    peak = model.add_variables(0, levels_kw[-1], name="peak_kw")  # eq. 9
    model.add_constraints(bought - sold - peak <= 0)  # eq. 8
    model.add_constraints(peak - levels_kw[-1] * y <= xr.DataArray(levels_kw[:-1], [p]))  # eq. 10
    level_kw = (y * xr.DataArray(np.diff(levels_kw), [p])).sum()
    model.add_constraints(sold - tariff.feed_in_fraction * level_kw <= 0)  # eq. 11
    # Not in the paper, where eq. 11 can buy a level's export room without the levels below it.
    model.add_constraints(y - y.shift(p=1).fillna(1) <= 0)

    per_h = bought * inputs["import_price_per_kwh"] - sold * inputs["export_price_per_kwh"]
    return [per_h.sum() * (home.step / HOUR), (y * xr.DataArray(np.diff(level_costs), [p])).sum()]


def add_cycle(model, name, cycle, timeline, steps):
    """Section 3.4: one start in each window, followed by the cycle's stages. Returns its power."""
    windows = [(steps >= first) & (steps <= last) for first, last in cycle.windows(timeline)]
    start = model.add_variables(coords=[steps], binary=True, name=f"{name}.start")
    model.add_constraints(start.sum() == len(windows))
    for allowed in windows:
        model.add_constraints(start.isel(k=allowed).sum() == 1)
    profile_kw = cycle.step_means_kw(timeline.step_s)
    return sum(kw * start.shift(k=n).fillna(0) for n, kw in enumerate(profile_kw))


def add_thermal_load(model, name, load, inputs, step, steps):
    """Eq. 12 is a·θ' = b·θ + c + Σ d·x. Returns the temperature and the electrical power."""
    is_tank = load.kind == "water_heater"
    a = 4186 * load.volume_l if is_tank else 1000 * load.capacity_kj_per_k
    b = -load.loss_w_per_k
    c = -b * inputs["ambient_c"] + inputs.get("heat_gain_w", 0) - inputs.get("draw_w", 0)

    heat_w, power_kw, binaries = 0, 0, 0
    for sign, way, actuator in ((1, "heating", load.heating), (-1, "cooling", load.cooling)):
        if actuator:
            share, on = add_control(model, f"{name}.{way}", load.control, step, steps)
            cop = actuator.cop + actuator.cop_per_k * (inputs["ambient_c"] - (actuator.at_c or 0))
            heat_w += share * (sign * 1000 * actuator.power_kw * cop)
            power_kw += share * actuator.power_kw  # eq. 7
            binaries += on
    model.add_constraints(binaries <= 1)  # eq. 24

    theta = model.add_variables(coords=[steps], name=f"{name}.temperature_c")
    before = theta.shift(k=1).fillna(0) + load.initial_c * xr.DataArray(steps == 0, [steps])
    decay = np.exp(b / a * step.total_seconds())
    model.add_constraints(theta == decay * before + (heat_w + c) * ((decay - 1) / b))  # eq. 13
    return theta, power_kw


def add_control(model, name, control, step, steps):
    """Returns the share of rated power in each step, and the sum of its binaries."""
    if control.kind == "proportional":
        on = model.add_variables(coords=[steps], binary=True, name=name)  # eq. 21
        rest = model.add_variables(0, 1, coords=[steps], name=f"{name}_above_minimum")
        model.add_constraints(on >= rest)  # eq. 22
        least = min(control.min_cycle / step, 1)
        return least * on + (1 - least) * rest, on
    shares = xr.DataArray(list(control.shares), dims="m")  # on/off control has one level
    x = model.add_variables(coords=[steps, shares.get_index("m")], binary=True, name=name)
    return (x * shares).sum("m"), x.sum("m")  # eqs. 20 and 23


def add_comfort(model, name, load, inputs, step, theta):
    """Temperature limits, of which the tighter holds where two steps meet. Returns the costs."""
    low, high, costs = inputs["min_c"], inputs["max_c"], []
    model.add_constraints(theta >= np.fmax(low, low.shift(k=-1)))  # eq. 14
    model.add_constraints(theta <= np.fmin(high, high.shift(k=-1)))  # eq. 15

    debt = model.add_variables(0, name=f"{name}.end_debt_k")  # eq. 4
    for sign in [1] * bool(load.heating) + [-1] * bool(load.cooling):
        model.add_constraints(sign * (theta.isel(k=[-1]) - load.initial_c) >= -debt)  # eq. 16
    costs.append(load.end_debt_cost_per_k * debt)

    if load.reference_max_c is not None:
        above = model.add_variables(0, coords=theta.coords, name=f"{name}.above_k")  # eq. 5
        model.add_constraints(theta - load.reference_max_c <= above)  # eq. 17
        costs.append(above.sum() * (load.above_reference_cost_per_k_h * (step / HOUR)))
    return costs


if __name__ == "__main__":
    evening = drsim.load_scenario("reference", start="2026-07-15T17:00", duration="7h")
    milp = paper_milp(evening)
    milp.solve("highs", mip_rel_gap=0.01, output_flag=False)
    print(f"objective: {milp.objective.value:.3f} {evening.tariff.currency}")
