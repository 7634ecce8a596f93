"""What the plant reports of a network: states, scores and the end debt, by device name.

A field of `parts` is a number for one home, or an array by home in a batch. So is each result.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plant.parts import Parts

BAND_POSITION_LIMIT = 3.0
ByDevice = dict[str, dict[str, Any]]


def layout(network: Network) -> list[Any]:
    """All that this module reads from a network. Homes that agree in it can share a batch."""
    return [
        network.labels,
        [nodes.sensors for nodes in network.nodes.values()],
        [(type(each), getattr(each, "max_c", None) is None) for each in network.members.values()],
        [_disinfects(each) for each in network.bodies.values()],
        reports_heat(network),
        [(each.has_locks, len(each.served(name))) for name, each in network.sources.items()],
        [(feed.source, feed.direction, feed.body) for feed in network.feeds],
    ]


def reports_heat(network: Network) -> bool:
    """Whether its sources' heat, seasonal COP and backup energy join the summary."""
    is_detailed = any(source.is_detailed for source in network.sources.values())
    return is_detailed or any(map(_disinfects, network.bodies.values()))


def _disinfects(body: object) -> bool:
    return getattr(body, "disinfection", None) is not None


def states(
    network: Network, parts: Parts, step: Any, step_s: int, errors_k: Mapping[str, Any]
) -> ByDevice:
    """What a controller measures. It is made from sensors alone, and a mass has none."""
    found: ByDevice = {}
    for index, (name, nodes) in enumerate(network.nodes.items()):
        if not nodes.sensors:
            continue
        body, first = parts.bodies[index], network.span[name].start
        true_c = [parts.nodes[first + sensor].temperature_c for sensor in nodes.sensors]
        measured_c = true_c[0] + errors_k.get(name, 0.0)
        min_c, max_c = parts.inputs[body.minimum].value, parts.inputs[body.maximum].value
        position = (2 * measured_c - min_c - max_c) / np.maximum(max_c - min_c, 1e-9)
        found[name] = {
            "temperature_c": measured_c,
            "band_position": _within(position, BAND_POSITION_LIMIT),
            **dict(zip(network.bodies[name].extra_sensors, true_c[1:], strict=True)),
        }
        if _disinfects(network.bodies[name]):
            found[name]["disinfected"] = (body.peak_c >= body.reach_c) * 1.0
    for index, (name, source) in enumerate(network.sources.items()):
        unit, state = parts.units[index], found.setdefault(name, {})
        state["last_drive"] = _within(unit.drive_s / step_s, 1.0)
        if source.has_locks:
            state["locked_steps"] = np.maximum(np.ceil(unit.locked_until_s / step_s - step), 0.0)
        if len(source.served(name)) > 1:
            state["serving"] = unit.choice // unit.levels * 1.0
    return {name: found[name] for name in network.members if name in found}


def scores(network: Network, parts: Parts) -> tuple[ByDevice, dict[str, Any]]:
    """Each device's amounts and cost in the step that has just ended."""
    amounts: ByDevice = {name: {} for name in network.members}
    costs: dict[str, Any] = dict.fromkeys(network.members, 0.0)
    for index, (name, source) in enumerate(network.sources.items()):
        unit = parts.units[index]
        amounts[name]["starts"] = starts = unit.starts
        if source.has_locks:
            amounts[name]["overruled"] = unit.overruled
        if reports_heat(network):
            amounts[name] |= {"heat_kwh": unit.moved_kwh, "backup_kwh": unit.backup_kwh}
        costs[name] = unit.start_cost * starts
    for index, (name, described) in enumerate(network.bodies.items()):
        body = parts.bodies[index]
        if described.safety_limit_c is not None:
            amounts[name]["cutouts"] = body.cutouts
        if getattr(described, "max_c", None) is not None:
            amounts[name]["discomfort_kh"] = body.discomfort_kh
        if hasattr(described, "tap_c"):
            amounts[name]["unmet_hot_water_kwh"] = body.unmet_kwh
        if _disinfects(described):
            amounts[name]["missed_disinfections"] = body.missed_disinfections
        costs[name] += body.above_reference_cost_per_k_h * body.above_reference_kh
    return amounts, costs


def figures(network: Network, parts: Parts) -> ByDevice:
    found: ByDevice = {
        name: {"final_temperature_c": parts.nodes[parts.bodies[index].sensor].temperature_c}
        for index, name in enumerate(network.bodies)
    }
    for index, name in enumerate(network.sources if reports_heat(network) else ()):
        unit = parts.units[index]
        energy_kwh = np.where(unit.total_energy_kwh > 0, unit.total_energy_kwh, np.nan)
        found.setdefault(name, {})["seasonal_cop"] = unit.total_moved_kwh / energy_kwh
    return found


def end_debt(network: Network, parts: Parts) -> Any:
    """The cost of each body's fall, or rise, in its mean temperature weighted by capacity."""
    total = 0.0
    for index, (name, span) in enumerate(network.span.items()):
        body, nodes = parts.bodies[index], [parts.nodes[at] for at in range(span.start, span.stop)]
        capacity_j_per_k = sum(node.capacity_j_per_k for node in nodes)
        mean_c = sum(n.capacity_j_per_k / capacity_j_per_k * n.temperature_c for n in nodes)
        for direction in network.debt_directions(name):
            owed_k = np.maximum(direction * (body.initial_mean_c - mean_c), 0.0)
            total += body.end_debt_cost_per_k * owed_k
    return total


def _within(value: Any, limit: float) -> Any:
    return np.minimum(np.maximum(value, -limit), limit)
