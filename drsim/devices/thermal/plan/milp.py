"""A thermal network in the MILP: its sources' modes, its dynamics, and its bodies' limits."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Setpoint, Stepped
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.plan.actions import actions_in, setpoints_c
from drsim.devices.thermal.plan.chain import load_chain
from drsim.devices.thermal.plan.disinfection import add_disinfection, with_disinfection
from drsim.devices.thermal.plan.hold import StepModel, part_by_part, zero_order_hold
from drsim.devices.thermal.plan.limits import Limit, add_above_reference, add_end_debt, add_limits
from drsim.devices.thermal.plan.modes import Modes
from drsim.devices.thermal.plan.notes import approximations
from drsim.devices.thermal.plan.output import LinearisedOutput, with_outputs
from drsim.devices.thermal.plan.planned import PlannedNetwork
from drsim.devices.thermal.plan.safe import Need, keep_at_instants, keep_within_steps
from drsim.devices.thermal.plan.stops import Stops
from drsim.devices.thermal.plan.supply import Supply
from drsim.devices.thermal.plan.temperatures import Eliminated, Kept, start_temperatures_c
from drsim.devices.thermal.plan.within import StepCourse, step_course
from drsim.milp.builder import Columns, evaluate
from drsim.milp.part import Part, PartRequest


def formulate_network(
    members: Mapping[str, Any], requests: Mapping[str, PartRequest]
) -> dict[str, Part]:
    """Each member's part. A load that nothing is coupled to is a network by itself."""
    network, request = Network(members, planned=True), next(iter(requests.values()))
    start_c = start_temperatures_c(network, request.horizon)
    requests = with_disinfection(network, requests, start_c)
    model, course, within = _discretised(network, requests)
    risks, schedule = {}, None
    stopped: dict[Feed, Floats] = {}
    if request.horizon.uncertainty:
        from drsim.devices.thermal.plan.risk import add_risk_cost, risks_of  # it imports numba

        risks = risks_of(network, requests, model, start_c)
    if not network.is_linear:
        from drsim.devices.thermal.plan.layers import linearise  # numba is slow to import

        model, schedule, stopped = linearise(network, requests, start_c, risks)
    model, outputs = with_outputs(network, requests, model, start_c, stopped)
    for output in (each for each in outputs.values() if isinstance(each, LinearisedOutput)):
        within = [output.rescaled(each) for each in within]
    supplies = {
        name: Supply(
            source, requests[name], [f for f in network.feeds if f.source == name], course, outputs
        )
        for name, source in network.sources.items()
    }
    modes = [block for supply in supplies.values() for block in supply.heat]
    written = Eliminated if _eliminates(network, request) else Kept
    temperatures = written(network, requests, model, start_c, modes)
    planned = PlannedNetwork(network, requests, model, start_c, supplies, temperatures)
    for stops in (each for supply in supplies.values() for each in supply.stops.items()):
        _keep_up_to_c(planned, modes, *stops)

    limits: dict[str, list[Limit]] = {}
    needs: list[Need] = []
    for name, body in network.bodies.items():
        limits[name] = add_limits(network, requests[name], model, start_c, temperatures)
        for limit in limits[name] if request.formulation.discretisation == "safe" else ():
            if course:
                needs += keep_within_steps(planned, course, limit)
            else:
                keep_at_instants(planned, name, within, limit)
        if isinstance(body, LoadDescription):
            add_end_debt(body, network, requests[name], temperatures)
            add_above_reference(body, requests[name], temperatures.of(limits[name][0].node))
    if schedule:
        from drsim.devices.thermal.plan.layers import keep_compressor_limits

        keep_compressor_limits(planned, schedule, limits)
    for name, risk in risks.items():
        add_risk_cost(requests[name], temperatures, risk)
    chooses = [add_disinfection(network, requests[n], limits[n], temperatures) for n in limits]
    chain = None
    # `min_source_c` changes nothing in a horizon that is warm throughout.
    is_steady = not (
        within or network.dependent_feeds or any(o.cold.any() for o in outputs.values())
    )
    if network.is_one_node and is_steady and isinstance(temperatures, Kept) and not any(chooses):
        (own,), points = limits.values(), next((each.points for each in risks.values()), None)
        chain = partial(load_chain, planned, temperatures, own, needs, points)
    parts = {name: _part(planned, name, limits.get(name, []), course, chain) for name in members}
    # The search for the schedule does not know the needs of other bodies.
    if schedule and len(network.bodies) == 1:
        for name, supply in supplies.items():
            parts[name] = replace(parts[name], schedule=_binaries_at(supply, schedule))
    if network.linearised_feeds:
        name = network.feeds[0].source
        parts[name] = replace(parts[name], point=partial(_point_in, planned))
    return parts


def _keep_up_to_c(planned: PlannedNetwork, modes: list[Modes], feed: Feed, stops: Stops) -> None:
    node, model = feed.node, planned.model
    end, start_c, gain_k = planned.temperatures.of(node), planned.start_c[node], model.gain_k[feed]
    stops.keep_limit(end.at_starts(start_c), gain_k[:, node])
    if not np.delete(planned.network.conductance_w_per_k[node], node).any():
        others = [b for b in modes if b.feed.node == node and b.feed != feed]
        pushes = [(block.push_k(model)[:, node], block.columns) for block in others]
        stops.limit_excess(end, start_c, gain_k[:, node], pushes)


def _point_in(planned: PlannedNetwork, solution: Floats) -> Floats:
    """The two arrays of a `Point`, side by side."""
    starts = (planned.temperatures.of(n).at_starts(c) for n, c in enumerate(planned.start_c))
    shares = (
        planned.supplies[f.source].compressor_share(f, solution) for f in planned.network.feeds
    )
    return np.column_stack([*(each.at(solution) for each in starts), *shares])


def _discretised(
    network: Network, requests: Mapping[str, PartRequest]
) -> tuple[StepModel, StepCourse | None, list[StepModel]]:
    """The model of a step and, for `exact` and `safe`, the course within it.

    One load has that course in closed form. Any other network has a model for each part of a step.
    A layered tank's is without flow or buoyancy, and `linearise` replaces it.
    """
    request = next(iter(requests.values()))
    step_s = request.horizon.timeline.step_s
    if request.formulation.discretisation == "mean" or not network.is_linear:
        forecasts = {name: each.forecast for name, each in requests.items()}
        return zero_order_hold(network, forecasts, step_s, request.horizon.steps), None, []
    details = {name: each.detail for name, each in requests.items()}
    if network.is_one_load:
        course = step_course(network, details, step_s)
        return course.step_model(network), course, []
    within = part_by_part(network, details, step_s, request.horizon.steps)
    return within[-1], None, within


def _eliminates(network: Network, request: PartRequest) -> bool:
    """As in the paper, a fridge or a well-mixed tank by itself keeps its temperatures."""
    if not (request.formulation.eliminate_temperatures and network.feeds):
        return False
    bodies = network.bodies.values()
    return network.size > 1 or all(getattr(body, "eliminable", True) for body in bodies)


def _binaries_at(supply: Supply, shares: Mapping[Feed, Floats]) -> tuple[Columns, Floats] | None:
    """A source's binaries, and the values that give each feed these shares of power by step.

    None in a formulation that sums binaries to a level.
    """
    if not (blocks := [block for block in supply.modes if block.exclusive]):
        return None
    is_on = np.equal if isinstance(supply.source.control, Stepped) else np.greater_equal
    by_feed = [(shares[block.feed][:, None], block.shares) for block in blocks]
    values = np.hstack([(share > 0) & is_on(share, own) for share, own in by_feed])
    return np.hstack([block.columns for block in blocks]), values.astype(float)


def _part(
    planned: PlannedNetwork, name: str, limits: list[Limit], course: StepCourse | None, chain: Any
) -> Part:
    request, supply = planned.requests[name], planned.supplies.get(name)

    def read(solution: Floats) -> dict[str, Any]:
        found = _read_body(planned, name, limits, solution) if name in planned.network.nodes else {}
        if supply:
            actions = actions_in(solution, supply.source, supply.modes, course)
            actions = supply.without_idle_orders(actions, solution)
            if isinstance(control := supply.source.control, Setpoint):
                ends_c = found["temperature_c"][1:]
                actions = setpoints_c(supply.source, control, request.forecast, actions, ends_c)
            found["action"] = actions
        return found

    notes = list(approximations(planned.network, request))
    if supply is None:
        none_kw = np.zeros(request.horizon.steps)
        return Part([], none_kw, read, fixed_kw=none_kw, approximations=notes)
    return Part(
        power_kw=supply.power_kw(),
        most_kw=supply.most_kw(),
        exclusive_kw=supply.power_kw(only_exclusive=True),
        read=read,
        chain=chain,
        by_stretch=supply.by_stretch(),
        approximations=notes,
        within_step="its own thermostat switches it" * isinstance(supply.source.control, Setpoint)
        or "its compressor may stop within one" * bool(supply.stops),
    )


def _read_body(
    planned: PlannedNetwork, name: str, limits: list[Limit], solution: Floats
) -> dict[str, Any]:
    """Its temperatures by boundary: the measured one and, if it has several, each node's."""
    network = planned.network
    nodes, span = network.nodes[name], network.span[name]
    courses_c = [
        np.append(planned.start_c[node], planned.temperatures.of(node).at(solution))
        for node in range(span.start, span.stop)
    ]
    found: dict[str, Any] = {"temperature_c": courses_c[(*nodes.sensors, 0)[0]]}
    if nodes.size > 1 or not nodes.sensors:
        found["node_temperature_c"] = dict(zip(network.labels[span], courses_c, strict=True))
    if nodes.sensors and nodes.comfort != nodes.sensors[0]:
        found["comfort_c"] = courses_c[nodes.comfort]
    if slacks := [(1, limit.slack_k) for limit in limits if limit.slack_k is not None]:
        found["outside_limits_k"] = evaluate(slacks, solution)
    return found
