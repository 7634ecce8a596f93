"""What uncertain inputs add to the cost of a thermal load's planned temperature.

Stochastic dynamic programming gives V[k], the least expected cost from step k on. Let L be a step's
discomfort cost, and e the error of the temperature θ that the plan expects at its end. Then

    risk[k](θ) = E[(L + V[k+1])(θ + e)] − (L + V[k+1])(θ).

A plan that follows the mean forecast and also pays this has the cost to go V, and so takes the
stochastic programme's decision. The MILP gets the greatest convex function below it.

In a network, θ is one temperature of each load: its comfort node's, or a layered tank's mean. The
programme holds all other nodes at their present temperatures.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.compiled import compiled
from drsim.devices.thermal.controls import Stepped
from drsim.devices.thermal.description import LoadDescription, draw_w_per_k
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.plan.hold import StepModel, forcing_of, transition
from drsim.devices.thermal.plan.limits import priced_limit
from drsim.devices.thermal.plan.temperatures import Temperatures
from drsim.milp.part import PartRequest
from drsim.signals.channel import of_device

# The grid of temperatures reaches this share of the comfort band beyond each end of it.
_CELLS, _BEYOND_BAND = 200, 0.2
# Where the convex cost may bend, as shares of the band. They are closest near the limits.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2
_SHARES = np.linspace(0.25, 1, 4)
_NO_ERROR_K, _NARROWEST_BAND_K = 1e-6, 0.01
# A layered tank counts as too cold once the heated water below its comfort layer holds less than
# this share of the heat that it has at `min_c`. A well-mixed tank's share is 1.
_LEAST_HEAT_SHARE = 0.7
# It counts as too hot above this share of its heat at `max_c`, since its mean is only estimated.
_MOST_HEAT_SHARE = 0.9


class Risk(NamedTuple):
    """A convex cost of Σ `weights`·θ over the network's nodes, at each step's end.

    `points` holds, by step, its knots' temperatures and then their costs, of which the least is 0.
    Beyond the first and the last knot it goes on in a line.
    """

    weights: Floats
    points: Floats


def risks_of(
    network: Network, requests: Mapping[str, PartRequest], model: StepModel, start_c: Floats
) -> dict[str, Risk]:
    """The risk of each load that uncertain inputs reach.

    In `model` a layered tank has no flow or buoyancy, since neither changes its mean temperature.
    """
    horizon = next(iter(requests.values())).horizon
    assert horizon.uncertainty
    means = {name: request.forecast for name, request in requests.items()}
    samples = {name: of_device(horizon.uncertainty.inputs, name) for name in network.bodies}
    if not (count := max((len(v) for each in samples.values() for v in each.values()), default=0)):
        return {}
    step_s, sampled = horizon.timeline.step_s, {n: {**means[n], **samples[n]} for n in samples}
    errors_w = forcing_of(network, sampled, (count, horizon.steps))
    errors_w -= forcing_of(network, means, (horizon.steps,))
    k_per_w = transition(network.capacity_j_per_k, network.conductance_w_per_k, step_s)[1]
    found = {}
    for name, load in network.bodies.items():
        nodes, weights = network.nodes[name], np.zeros(network.size)
        weights[network.span[name]] = (
            nodes.weights if nodes.is_layered else np.arange(nodes.size) == nodes.comfort
        )
        errors_k = np.ascontiguousarray((errors_w @ (weights @ k_per_w)).T)
        if isinstance(load, LoadDescription) and np.abs(errors_k).max() > _NO_ERROR_K:
            grid_c, knots_c, end_costs = _end_costs(load, network, requests[name])
            decay, changes_k, costs = _dynamics(network, name, requests, model, weights, start_c)
            risk = risk_on_grid(grid_c, decay, changes_k, costs, end_costs, errors_k)
            found[name] = Risk(weights, convex_points(grid_c, risk, knots_c))
    return found


def add_risk_cost(request: PartRequest, temperatures: Temperatures, risk: Risk) -> None:
    """θ = its safest value + Σ ± segment, and each segment pays the risk's slope on it."""
    knots_c, costs = risk.points[:, 0], risk.points[:, 1]
    nodes = np.flatnonzero(risk.weights)
    temperature = temperatures.weighted(risk.weights) if nodes[1:].size else temperatures.of(*nodes)
    safest, widths_k = costs[:, 1:-1].argmin(axis=1) + 1, np.diff(knots_c)
    slopes = np.abs(np.diff(costs)) / widths_k
    widths_k[:, [0, -1]] = np.inf
    builder, index = request.draft, pd.RangeIndex(widths_k.shape[1], name="risk_segment")
    segments = builder.family(request.named("risk_k"), [builder.time, index], 0, widths_k)
    builder.cost(slopes, segments)
    terms = [*temperature.terms, (np.where(index.values < safest[:, None], 1, -1), segments)]
    safest_c = knots_c[np.arange(len(safest)), safest]
    builder.rows(request.named("risk"), terms, "=", safest_c - temperature.constant_c)


def _end_costs(
    load: LoadDescription, network: Network, request: PartRequest
) -> tuple[Floats, Floats, Floats]:
    """The grid of θ, the knots by step, and L by step and cell."""
    horizon, nodes = request.horizon, network.nodes[request.name]
    (low_c, cost_per_k), high_c = (
        priced_limit(network, request, 1),
        -priced_limit(network, request, -1)[0],
    )
    if nodes.is_layered:
        low_c, high_c = _mean_limits_c(network, request, low_c, high_c)
    high_c = np.maximum(high_c, low_c + _NARROWEST_BAND_K)
    beyond_k = _BEYOND_BAND * (high_c.max() - low_c.min())
    grid_c = np.linspace(low_c.min() - beyond_k, high_c.max() + beyond_k, _CELLS)
    # The weight against overheating a tank is no true cost, so both sides pay the same.
    outside_k = np.maximum(low_c[:, None] - grid_c, 0) + np.maximum(grid_c - high_c[:, None], 0)
    costs = cost_per_k * outside_k
    if load.reference_max_c is not None:
        per_k = load.above_reference_cost_per_k_h * horizon.timeline.step_h
        costs += per_k * np.maximum(grid_c - load.reference_max_c, 0)
    if nodes.size == 1 or nodes.is_layered:  # θ is then the mean, which the end debt is on
        for direction in network.debt_directions(request.name):
            lost_k = np.maximum(direction * (nodes.weights @ nodes.initial_c - grid_c), 0)
            costs[-1] += load.end_debt_cost_per_k * lost_k
    return grid_c, low_c[:, None] + (high_c - low_c)[:, None] * _KNOTS, costs


def _mean_limits_c(
    network: Network, request: PartRequest, min_c: Floats, max_c: Floats
) -> tuple[Floats, Floats]:
    """The mean temperatures beyond which a layered tank is taken to break its limits."""
    name, forecast = request.name, request.forecast
    tank: Any = network.bodies[name]
    # A forecast has no inlet temperature, but `draw_w` is the flow times (tap − inlet).
    inlet_c = tank.tap_c - forecast["draw_w"].sum() / max(draw_w_per_k(forecast).sum(), 1e-9)
    heaters = (network.sources[f.source].actuators[f.direction] for f in _feeds(network, name))
    unheated = min((each.node or 1 for each in heaters), default=1) - 1
    comfort = tank.comfort_node or tank.sensor_layers[0]
    layers = tank.nodes - comfort + _LEAST_HEAT_SHARE * max(comfort - unheated, 1)
    low_c = np.minimum(min_c, inlet_c + (min_c - inlet_c) * layers / tank.nodes)
    return low_c, inlet_c + (max_c - inlet_c) * _MOST_HEAT_SHARE


def _feeds(network: Network, name: str) -> list[Feed]:
    """The feeds into a body or, if it has none, all those of the network."""
    return [feed for feed in network.feeds if feed.body == name] or network.feeds


def _dynamics(
    network: Network,
    name: str,
    requests: Mapping[str, PartRequest],
    model: StepModel,
    weights: Floats,
    start_c: Floats,
) -> tuple[float, Floats, Floats]:
    """θ[k+1] = decay·θ[k] + change. By step and action: that change, and its expected cost.

    An action runs one feed at one of `_SHARES`. A share between two levels mixes them.
    """
    horizon, carried = requests[name].horizon, weights @ model.decay
    uncertainty = horizon.uncertainty
    assert uncertainty
    sell = uncertainty.export_price_per_kwh
    pushes_k, costs = [np.zeros((horizon.steps, 1))], [np.zeros((horizon.steps, 1))]
    for feed in _feeds(network, name):
        source = network.sources[feed.source]
        levels = source.control.shares if isinstance(source.control, Stepped) else _SHARES
        actuator, shares = source.actuators[feed.direction], np.array([0, *levels])
        mixes = np.array([np.interp(_SHARES * shares[-1], shares, r) for r in np.eye(len(shares))])
        power_kw, added = actuator.power_kw * shares, horizon.added_cost_per_kwh.get(feed.source, 0)
        import_kw = np.maximum(uncertainty.net_kw[:, :, None] + power_kw, 0).mean(axis=0)
        bought = (uncertainty.import_price_per_kwh - sell)[:, None] * (import_kw - import_kw[:, :1])
        costs.append((bought + (sell + added)[:, None] * power_kw) @ mixes)
        pushes_k.append(np.outer(model.gain_k[feed] @ weights, actuator.effect(shares) @ mixes))
    drift_k = model.drift_k @ weights + carried @ np.where(weights, 0, start_c)
    changes_k = drift_k[:, None] + np.hstack(pushes_k)
    return carried[weights > 0].sum(), changes_k, np.hstack(costs) * horizon.timeline.step_h


@compiled
def risk_on_grid(
    grid_c: Floats,
    decay: float,
    changes_k: Floats,
    action_costs: Floats,
    end_costs: Floats,
    errors_k: Floats,
) -> Floats:
    """The risk by step and cell. An action is chosen before its step's error is known.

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


@compiled
def risk_at(points: Floats, step: int, temperature_c: float) -> float:
    """The cost that a `Risk` with these points gives a temperature at the end of a step."""
    left = 0
    while left < points.shape[2] - 2 and points[step, 0, left + 1] < temperature_c:
        left += 1
    low_c, high_c = points[step, 0, left], points[step, 0, left + 1]
    share = (temperature_c - low_c) / (high_c - low_c)
    return (1 - share) * points[step, 1, left] + share * points[step, 1, left + 1]


def compile_risk() -> None:
    """Compile, or load from the cache, so that no decision is timed with it."""
    grid_c, table = np.arange(2.0), np.zeros((1, 2))
    convex_points(grid_c, risk_on_grid(grid_c, 1.0, table, table, table, table), table + grid_c)
