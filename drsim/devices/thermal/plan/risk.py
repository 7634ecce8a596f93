"""What uncertain inputs add to the cost of a thermal load's planned temperature.

Stochastic dynamic programming gives V[k], the least expected cost from step k on. Let L be a step's
discomfort cost, and e the error of the temperature θ that the plan expects at its end. Then

    risk[k](θ) = E[(L + V[k+1])(θ + e)] − (L + V[k+1])(θ).

A plan that follows the mean forecast and also pays this has the cost to go V, and so takes the
stochastic programme's decision. The MILP gets the greatest convex function below it.
"""

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.compiled import compiled
from drsim.devices.thermal.controls import Stepped
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.one_node import OneNodeModel, one_node_model
from drsim.devices.thermal.plan.limits import Limit, swing_k
from drsim.devices.thermal.plan.planned import PlannedNetwork
from drsim.devices.thermal.source import Source
from drsim.milp.part import PartRequest
from drsim.signals.channel import of_device

# The grid of temperatures reaches this share of the comfort band beyond each end of it.
_CELLS, _BEYOND_BAND = 200, 0.2
# Where the convex cost may bend, as shares of the band. They are closest near the limits.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2
_SHARES = np.linspace(0.25, 1, 4)
_NO_ERROR_K, _NARROWEST_BAND_K = 1e-6, 0.01


def add_risk_cost(planned: PlannedNetwork, limits: list[Limit]) -> Floats | None:
    """θ = its safest value + Σ ± segment, each at its slope. It gives the points of that cost."""
    load, request, _ = planned.one_load()
    errors_k, temperature = _errors_k(load, request), planned.temperatures.of(0)
    if errors_k is None:
        return None
    points = _risk_points(planned, limits, errors_k)
    knots_c, costs = points[:, 0], points[:, 1]
    safest, widths_k = costs[:, 1:-1].argmin(axis=1) + 1, np.diff(knots_c)
    slopes = np.abs(np.diff(costs)) / widths_k
    widths_k[:, [0, -1]] = np.inf
    builder, index = request.draft, pd.RangeIndex(widths_k.shape[1], name="risk_segment")
    segments = builder.family(request.named("risk_k"), [builder.time, index], 0, widths_k)
    builder.cost(slopes, segments)
    terms = [*temperature.terms, (np.where(index.values < safest[:, None], 1, -1), segments)]
    safest_c = knots_c[np.arange(len(safest)), safest]
    builder.rows(request.named("risk"), terms, "=", safest_c - temperature.constant_c)
    return points


def _errors_k(load: LoadDescription, request: PartRequest) -> Floats | None:
    """By step and sample: the error of the temperature after one step. None if there is none."""
    assert request.horizon.uncertainty
    if not (samples := of_device(request.horizon.uncertainty.inputs, request.name)):
        return None
    step_s, mean = request.horizon.timeline.step_s, request.forecast
    drifts_k = [one_node_model(load, each, step_s).drift_k for each in ({**mean, **samples}, mean)]
    errors_k = np.atleast_2d(drifts_k[0] - drifts_k[1])
    return np.ascontiguousarray(errors_k.T) if np.abs(errors_k).max() > _NO_ERROR_K else None


def _risk_points(planned: PlannedNetwork, limits: list[Limit], errors_k: Floats) -> Floats:
    """By step: temperatures, and their costs, of which the least is 0."""
    (load, request, supply), model = planned.one_load(), planned.model.one_node()
    horizon = request.horizon
    low_c = horizon.at_step_ends(request.named("min_c"), 1) + swing_k(load)
    high_c = horizon.at_step_ends(request.named("max_c"), -1) - swing_k(load)
    high_c = np.maximum(high_c, low_c + _NARROWEST_BAND_K)
    beyond_k = _BEYOND_BAND * (high_c.max() - low_c.min())
    grid_c = np.linspace(low_c.min() - beyond_k, high_c.max() + beyond_k, _CELLS)
    # The weight against overheating a tank is no true cost, so both sides pay the same.
    outside_k = np.maximum(low_c[:, None] - grid_c, 0) + np.maximum(grid_c - high_c[:, None], 0)
    end_costs = limits[0].cost_per_k * outside_k
    if load.reference_max_c is not None:
        per_k = load.above_reference_cost_per_k_h * horizon.timeline.step_h
        end_costs += per_k * np.maximum(grid_c - load.reference_max_c, 0)
    for direction in supply.source.actuators:
        lost_k = np.maximum(direction * (planned.network.initial_c - grid_c), 0)
        end_costs[-1] += load.end_debt_cost_per_k * lost_k
    pushes_k, energy_costs = _actions(supply.source, supply.request, model)
    risk = risk_on_grid(
        grid_c, model.decay, model.drift_k[:, None] + pushes_k, energy_costs, end_costs, errors_k
    )
    return convex_points(grid_c, risk, low_c[:, None] + (high_c - low_c)[:, None] * _KNOTS)


def _actions(source: Source, request: PartRequest, model: OneNodeModel) -> tuple[Floats, Floats]:
    """By step and action: its effect, and its expected cost. One between two levels mixes them."""
    horizon, uncertainty = request.horizon, request.horizon.uncertainty
    assert uncertainty
    shares = np.array(
        [0, *(source.control.shares if isinstance(source.control, Stepped) else _SHARES)]
    )
    mixes = np.array([np.interp(_SHARES * shares[-1], shares, row) for row in np.eye(len(shares))])
    sell = uncertainty.export_price_per_kwh
    added = horizon.added_cost_per_kwh.get(request.name, 0.0)
    pushes_k, costs = [np.zeros((horizon.steps, 1))], [np.zeros((horizon.steps, 1))]
    for direction, actuator in source.actuators.items():
        power_kw = actuator.power_kw * shares
        import_kw = np.maximum(uncertainty.net_kw[:, :, None] + power_kw, 0).mean(axis=0)
        bought = (uncertainty.import_price_per_kwh - sell)[:, None] * (import_kw - import_kw[:, :1])
        costs.append((bought + (sell + added)[:, None] * power_kw) @ mixes)
        pushes_k.append(model.gain_k[direction][:, None] * (actuator.effect(shares) @ mixes))
    return np.hstack(pushes_k), np.hstack(costs) * horizon.timeline.step_h


@compiled
def risk_on_grid(
    grid_c: Floats,
    decay: float,
    changes_k: Floats,
    action_costs: Floats,
    end_costs: Floats,
    errors_k: Floats,
) -> Floats:
    """By step and cell. An action is chosen before its step's error is known.

    Errors of different steps are taken to be independent. Beyond the grid, costs go on in a line.
    """
    cells, width_k = len(grid_c), grid_c[1] - grid_c[0]
    risk, cost_to_go = np.zeros(end_costs.shape), np.zeros(cells)
    for step in range(len(end_costs) - 1, -1, -1):
        after = end_costs[step] + cost_to_go
        expected = _expected(after, errors_k[step] / width_k)
        risk[step] = expected - after
        cost_to_go[:] = np.inf
        for action in range(changes_k.shape[1]):
            first = (decay * grid_c[0] + changes_k[step, action] - grid_c[0]) / width_k
            for cell in range(cells):
                cost = action_costs[step, action] + _between(expected, first + decay * cell)
                cost_to_go[cell] = min(cost_to_go[cell], cost)
    return risk


@compiled
def _between(values: Floats, position: float) -> float:
    left = min(max(int(position), 0), len(values) - 2)
    return values[left] + (position - left) * (values[left + 1] - values[left])


@compiled
def _expected(values: Floats, shifts: Floats) -> Floats:
    """The mean of `values` over these shifts in cells. Equal shifts are summed only once."""
    cells, lowest = len(values), int(np.floor(shifts.min()))
    weights = np.zeros(int(np.floor(shifts.max())) - lowest + 2)
    for shift in shifts:
        whole = int(np.floor(shift))
        weights[whole - lowest] += 1 - (shift - whole)
        weights[whole - lowest + 1] += shift - whole
    extended, mean = np.empty(cells + len(weights)), np.zeros(cells)
    for place in range(len(extended)):
        extended[place] = _between(values, place + lowest)
    for offset in np.flatnonzero(weights):
        weight, shifted = weights[offset] / len(shifts), extended[offset:]
        for cell in range(cells):
            mean[cell] += weight * shifted[cell]
    return mean


@compiled
def convex_points(grid_c: Floats, risk: Floats, knots_c: Floats) -> Floats:
    """The lower convex hull of each step's risk at its knots, with a point beyond each end."""
    steps, count = knots_c.shape
    points, hull = np.zeros((steps, 2, count + 2)), np.zeros(count, np.int64)
    for step in range(steps):
        knots, size = knots_c[step], 0
        costs = np.interp(knots, grid_c, risk[step])
        for knot in range(count):
            while size > 1:
                first, middle = hull[size - 2], hull[size - 1]
                rise = (costs[middle] - costs[first]) * (knots[knot] - knots[first])
                if rise < (costs[knot] - costs[first]) * (knots[middle] - knots[first]):
                    break
                size -= 1
            hull[size] = knot
            size += 1
        costs = np.interp(knots, knots[hull[:size]], costs[hull[:size]])
        costs -= costs.min()
        slopes = np.diff(costs) / np.diff(knots)
        points[step, 0, 1:-1], points[step, 1, 1:-1] = knots, costs
        points[step, 0, 0], points[step, 0, -1] = knots[0] - 1, knots[-1] + 1
        points[step, 1, 0] = costs[0] - min(slopes[0], 0.0)
        points[step, 1, -1] = costs[-1] + max(slopes[-1], 0.0)
    return points


def compile_risk() -> None:
    """Compile, or load from the cache, so that no decision is timed with it."""
    grid_c, table = np.arange(2.0), np.zeros((1, 2))
    convex_points(grid_c, risk_on_grid(grid_c, 1.0, table, table, table, table), table + grid_c)
