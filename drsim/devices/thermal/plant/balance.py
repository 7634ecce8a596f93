"""The heat balance of a network's nodes: eq. 12, with links, draws and buoyancy.

`solve_ivp` calls these functions, and the fast stepper compiles them.

The state of the ODE is each node's temperature [°C], followed by energies [kWh] that start from
zero: each unit's heat, and for each body the heat drawn and the heat that its tap was short of.
"""

from typing import Any

from drsim.core.timeline import HOUR_S
from drsim.devices.thermal.description import W_PER_K_PER_L_PER_MIN
from drsim.devices.thermal.plant.parts import NO_INPUT, Mode, Parts

_KWH_PER_J = 1 / (1000 * HOUR_S)


def state_size(parts: Parts) -> int:
    return len(parts.nodes) + len(parts.units) + 2 * len(parts.bodies)


def input_at(parts: Parts, index: int, after_s: Any) -> Any:
    line = parts.inputs[index]
    return line.value + line.slope * after_s


def cop_of(mode: Mode, points: Any, source_c: float, node_c: float) -> float:
    """The compressor's COP at full power. A table is interpolated, and held beyond its ends."""
    if not mode.rows:
        return mode.cop + mode.cop_per_k * source_c
    # `at` is the last point that is no warmer in either temperature, or else the first.
    at, across, up, next_column, next_row = mode.first_point, 0.0, 0.0, 0, 0
    for _ in range(mode.columns - 1):
        low_c, high_c = points[at].source_c, points[at + 1].source_c
        if source_c < high_c:
            across, next_column = max(source_c - low_c, 0.0) / (high_c - low_c), 1
            break
        at += 1
    for _ in range(mode.rows - 1):
        low_c, high_c = points[at].node_c, points[at + mode.columns].node_c
        if node_c < high_c:
            up, next_row = max(node_c - low_c, 0.0) / (high_c - low_c), mode.columns
            break
        at += mode.columns
    below = (1 - across) * points[at].cop + across * points[at + next_column].cop
    at += next_row
    above = (1 - across) * points[at].cop + across * points[at + next_column].cop
    return (1 - up) * below + up * above


def write_rates(parts: Parts, after_s: float, nodes_c: Any, rates: Any) -> None:
    """Fill `rates` with the state's rates per second, `after_s` from now.

    A node's entry first collects the heat that flows into it [W].
    """
    nodes, at = parts.nodes, len(parts.nodes) + len(parts.units)
    for body in parts.bodies:
        ambient_c = input_at(parts, body.ambient, after_s)
        gain_w = input_at(parts, body.gain, after_s)
        tapped_w_per_k = short_w = below_c = 0.0
        if body.draw != NO_INPUT:
            # The valve mixes water from the top with cold, so that the tap gets tap_c at most.
            top_c, below_c = nodes_c[body.top], input_at(parts, body.inlet, after_s)
            tapped_w_per_k = W_PER_K_PER_L_PER_MIN * input_at(parts, body.draw, after_s)
            if top_c <= body.tap_c:
                short_w = tapped_w_per_k * (body.tap_c - top_c)
            elif tapped_w_per_k:
                tapped_w_per_k *= (body.tap_c - below_c) / (top_c - below_c)
        rates[at] = tapped_w_per_k * (nodes_c[body.top] - below_c) * _KWH_PER_J
        rates[at + 1] = short_w * _KWH_PER_J
        at += 2
        # A draw replaces each layer's water with that from below it.
        flow_w_per_k = 0.0 if body.has_own_disturbance else tapped_w_per_k
        for index in range(body.first, body.top + 1):
            node, own_c = nodes[index], nodes_c[index]
            rates[index] = (
                node.loss_w_per_k * (ambient_c - own_c)
                + node.gain_share * gain_w
                + flow_w_per_k * (below_c - own_c)
            )
            below_c = own_c
    for link in parts.links:
        excess_k = nodes_c[link.lower] - nodes_c[link.upper]
        upward_w = excess_k * (link.w_per_k + (link.buoyant_w_per_k if excess_k > 0 else 0.0))
        rates[link.lower] -= upward_w
        rates[link.upper] += upward_w
    at = len(nodes)
    for unit in parts.units:
        heat_w = 1000 * unit.heat_kw_per_cop
        if heat_w:
            mode = parts.modes[unit.mode]
            if unit.running:
                source_c = input_at(parts, mode.source, after_s)
                heat_w *= cop_of(mode, parts.points, source_c, nodes_c[mode.node])
            rates[mode.node] += heat_w
        rates[at] = heat_w * _KWH_PER_J
        at += 1
    for index in range(len(nodes)):
        rates[index] /= nodes[index].capacity_j_per_k


def take_state(parts: Parts, state: Any) -> None:
    """Store the temperatures that an integration ended with, and add its energies to the scores."""
    at = 0
    for node in parts.nodes:
        node.temperature_c = state[at]
        at += 1
    for unit in parts.units:
        unit.heat_kwh += state[at]
        unit.moved_kwh += abs(state[at])
        unit.total_moved_kwh += abs(state[at])
        at += 1
    for body in parts.bodies:
        body.drawn_kwh += state[at]
        body.unmet_kwh += max(state[at + 1], 0.0)
        at += 2
