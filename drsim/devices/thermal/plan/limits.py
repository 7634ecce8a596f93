"""What a body's temperature must keep and what it costs: eqs. 14-17."""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Setpoint
from drsim.devices.thermal.description import LoadDescription, ThermalBody
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.hold import StepModel
from drsim.devices.thermal.plan.temperatures import Temperature, Temperatures
from drsim.milp.builder import Columns, scaled
from drsim.milp.part import PartRequest

LIMIT_KEYS = {1: "min_c", -1: "max_c"}
# The input by which a disinfection raises a tank's minimum at the end of a step.
RAISED_MINIMUM = "disinfect_c"
# A tank's maximum costs this many times its minimum, so it is never overheated to be less cold.
_SAFETY_WEIGHT = 100


@dataclass(frozen=True)
class Limit:
    """side·θ ≥ `floor_c` at one `node`, but for a `slack_k` at `cost_per_k` if the limit is soft.

    `best_c` is, by step and node, the course that keeps the limit best. What even that course
    breaks is excused. It is None if nothing is.
    """

    side: int
    node: int
    floor_c: Floats
    cost_per_k: float
    slack_k: Columns | None
    best_c: Floats | None


def swing_k(body: ThermalBody) -> float:
    """How far a load's own thermostat lets it stray from the plan."""
    control = body.control if isinstance(body, LoadDescription) else None
    return control.deadband_k / 2 if isinstance(control, Setpoint) else 0.0


def priced_limit(network: Network, request: PartRequest, side: int) -> tuple[Floats, float]:
    """The least side·θ at each step's end, and the cost of each kelvin below it: inf if hard."""
    body, horizon = network.bodies[request.name], request.horizon
    floor_c = side * horizon.at_step_ends(request.named(LIMIT_KEYS[side]), side) + swing_k(body)
    if side > 0 and RAISED_MINIMUM in request.forecast:
        floor_c = np.maximum(floor_c, request.forecast[RAISED_MINIMUM])
    price = request.softness.limit_cost(float(network.capacity_j_per_k.sum()))
    weight = _SAFETY_WEIGHT if side < 0 and body.safety_limit_c is not None else 1
    return floor_c, np.inf if price is None else weight * price * horizon.timeline.step_h


def add_limits(
    network: Network,
    request: PartRequest,
    model: StepModel,
    start_c: Floats,
    temperatures: Temperatures,
) -> list[Limit]:
    """Eqs. 14 and 15: min_c ≤ θ ≤ max_c, by the tighter of the two steps that meet there."""
    name, builder, limits = request.name, request.draft, []
    node = network.span[name].start + network.nodes[name].comfort
    for side, key in LIMIT_KEYS.items():
        if key not in request.forecast:
            continue
        floor_c, cost_per_k = priced_limit(network, request, side)
        slack_k, best_c = None, None
        if cost_per_k < np.inf:
            slack_k = builder.slack(request.named(f"beyond_{key}"), cost_per_k)
        if slack_k is not None and request.softness.excuses_unavoidable:
            best_c = model.course_c(start_c, model.most_push_k(side))
            floor_c = np.minimum(floor_c, side * best_c[:, node])
        limited = {f"{'eq14' if side > 0 else 'eq15'}_{key}": temperatures.of(node)}
        if side < 0 and network.nodes[name].is_layered:
            limited |= _mixed_below(network, name, node, temperatures)
        slack = [] if slack_k is None else [(1, slack_k)]
        for rows, each in limited.items():
            terms = [*scaled(each.terms, side), *slack]
            builder.rows(request.named(rows), terms, ">=", floor_c - side * each.constant_c)
        limits.append(Limit(side, node, floor_c, cost_per_k, slack_k, best_c))
    return limits


def _mixed_below(
    network: Network, tank: str, comfort: int, temperatures: Temperatures
) -> dict[str, Temperature]:
    """By row name, the mean of the layers from each heated one up to the comfort node.

    Heat rises, so none of these is above the comfort node's temperature. Without a maximum on
    them, the linearised model could store any amount of heat in a lower layer.
    """
    means, first = {}, network.span[tank].start
    for node in sorted({f.node for f in network.feeds if f.body == tank and f.node < comfort}):
        weights = np.zeros(network.size)
        weights[node : comfort + 1] = network.capacity_j_per_k[node : comfort + 1]
        means[f"max_c_mixed_from_{node - first + 1}"] = temperatures.weighted(
            weights / weights.sum()
        )
    return means


def add_end_debt(
    load: LoadDescription, network: Network, request: PartRequest, temperatures: Temperatures
) -> None:
    """Eq. 16: debt ≥ the fall of a heated load's mean temperature, or the rise of a cooled one's.

    It counts from the run's initial temperature, so that re-solving does not drain the store.
    """
    if not load.end_debt_cost_per_k:
        return
    builder, weights = request.draft, np.zeros(network.size)
    weights[network.span[request.name]] = network.nodes[request.name].weights
    mean = temperatures.weighted(weights)
    debt_k = builder.scalar(request.named("end_debt_k"), 0, np.inf)
    builder.cost(load.end_debt_cost_per_k, debt_k)
    final = [(c if np.ndim(c) < 2 else c[-1], columns[-1]) for c, columns in mean.terms]
    for direction in network.debt_directions(request.name):
        rhs = direction * (weights @ network.initial_c - mean.constant_c[-1])
        name = request.named("eq16_fall" if direction > 0 else "eq16_rise")
        builder.row(name, [*scaled(final, direction), (1, debt_k)], ">=", rhs)


def add_above_reference(
    load: LoadDescription, request: PartRequest, temperature: Temperature
) -> None:
    """Eq. 17: θ − reference ≤ excess, which eq. 1 charges for the length of a step."""
    if load.reference_max_c is None or not load.above_reference_cost_per_k_h:
        return
    builder = request.draft
    excess_k = builder.variables(request.named("above_reference_k"), 0, np.inf)
    builder.cost(load.above_reference_cost_per_k_h * request.horizon.timeline.step_h, excess_k)
    rhs = load.reference_max_c - temperature.constant_c
    builder.rows(request.named("eq17_reference"), [*temperature.terms, (-1, excess_k)], "<=", rhs)
