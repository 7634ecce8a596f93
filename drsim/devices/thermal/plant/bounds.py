"""The range that each entry of a network's states keeps under any actions."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.devices.thermal.actuator import Actuator
from drsim.devices.thermal.controls import COOLING, HEATING
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plant.lay_out import OVERTURN_S, Curves
from drsim.devices.thermal.plant.readout import BAND_POSITION_LIMIT, ByDevice


def state_bounds(network: Network, curves: Curves, timeline: Timeline, error_k: float) -> ByDevice:
    """Only sources and gains take a node beyond every initial, ambient and inlet temperature."""
    anchors_c = network.initial_c.tolist()
    push_w = {HEATING: np.zeros(network.size), COOLING: np.zeros(network.size)}
    lead_k = {HEATING: np.zeros(network.size), COOLING: np.zeros(network.size)}
    own = {n: {key: c for (of, key), c in curves.items() if of == n} for n in network.members}
    for name, body in network.bodies.items():
        pulls_c, least_w, most_w = body.disturbance_reach(own[name])
        ambient = own[name].get("ambient_c")
        anchors_c += [ambient.lowest, ambient.highest, *pulls_c] if ambient else pulls_c
        push_w[HEATING][network.span[name]] += max(most_w, 0.0) * network.nodes[name].surface
        push_w[COOLING][network.span[name]] += max(-least_w, 0.0) * network.nodes[name].surface
    gain_w = push_w[HEATING].copy()
    for name, direction, served, node in network.feeds:
        source, span = network.sources[name], network.span[served]
        curve = own[name].get(source.source_key(direction))
        extremes_c = (curve.lowest, curve.highest) if curve else (0.0,)
        heat_w = _most_heat_w(source.actuators[direction], extremes_c)
        # Buoyancy shares heat with the layers above, and cold with those below. To pass it on, a
        # layer must be ahead of the last of them.
        sharing = [node]
        if network.nodes[served].is_layered:
            layers = list(range(span.start, span.stop))[::-direction]
            sharing = layers[: layers.index(node) + 1]
            beyond = np.arange(len(layers)).clip(max=len(sharing) - 1)
            lead_j = beyond.cumsum() * heat_w / len(sharing) * OVERTURN_S
            lead_k[direction][layers] += lead_j / network.capacity_j_per_k[node]
        push_w[direction][sharing] += heat_w / len(sharing)
    lowest_c = min(anchors_c) - _reach_k(network, push_w[COOLING], timeline.end_s)
    highest_c = max(anchors_c) + _reach_k(network, push_w[HEATING], timeline.end_s)
    # A second bound: a tank's heaters take it to its cut-out at most, and push no further.
    for name, body in network.bodies.items():
        if body.safety_limit_c is not None:
            linked_lead_k = lead_k[HEATING].max() if network.links_w_per_k else 0.0
            anchors_c.append(body.safety_limit_c + linked_lead_k)
            push_w[HEATING][network.span[name]] = gain_w[network.span[name]]
            reach_k = _reach_k(network, push_w[HEATING], timeline.end_s)
            highest_c = np.minimum(highest_c, max(anchors_c) + reach_k)

    found: ByDevice = {name: {} for name in network.members}
    for name, body in network.bodies.items():
        nodes, span = network.nodes[name], network.span[name]
        least_lead_k = 10.0 if nodes.size > 1 else 0.0
        ranges_c = [
            (
                float(lowest_c[at] - (1 + error_k + max(lead_k[COOLING][at], least_lead_k))),
                float(highest_c[at] + (1 + error_k + max(lead_k[HEATING][at], least_lead_k))),
            )
            for at in (span.start + sensor for sensor in nodes.sensors)
        ]
        if ranges_c:
            found[name] = {
                "temperature_c": ranges_c[0],
                "band_position": (-BAND_POSITION_LIMIT, BAND_POSITION_LIMIT),
                **dict(zip(body.extra_sensors, ranges_c[1:], strict=True)),
            }
        if getattr(body, "disinfection", None):
            found[name]["disinfected"] = (0.0, 1.0)
    for name, source in network.sources.items():
        found[name]["last_drive"] = (-1.0, 1.0)
        if source.has_locks:
            found[name]["locked_steps"] = (0.0, float(max(source.lock_steps(timeline.step_s))))
        if (count := len(source.served(name))) > 1:
            found[name]["serving"] = (0.0, count - 1.0)
    return {name: bounds for name, bounds in found.items() if bounds}


def _most_heat_w(actuator: Actuator, sources_c: Sequence[float]) -> float:
    """`sources_c` are the source's extremes, between which a table may have its highest COP."""
    table = actuator.cop_table
    cop = max(map(max, table.cop)) if table else max(map(actuator.cop_at, sources_c))
    return max(1000 * actuator.power_kw * cop, 1000 * (actuator.backup_kw or 0.0))


def _reach_k(network: Network, push_w: Floats, run_s: float) -> Floats:
    """How far a steady heat moves each node, until losses balance it or the run ends."""
    reach_k = np.full(network.size, (push_w / (network.capacity_j_per_k / run_s)).max())
    if network.is_linear:
        with suppress(np.linalg.LinAlgError):  # without losses there is no steady state
            return np.minimum(reach_k, abs(np.linalg.solve(network.conductance_w_per_k, push_w)))
    loss_w_per_k = np.concatenate([nodes.loss_w_per_k for nodes in network.nodes.values()])
    if loss_w_per_k[push_w > 0].all():  # the node that leads gains nothing from the others
        return np.minimum(reach_k, (push_w[push_w > 0] / loss_w_per_k[push_w > 0]).max(initial=0))
    return reach_k
