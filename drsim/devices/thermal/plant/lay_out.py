"""From a network's description to the plant's records at the start of a run."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.devices.thermal.actuator import Actuator
from drsim.devices.thermal.controls import Modulating, Pulsed, Setpoint
from drsim.devices.thermal.description import ThermalBody
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plant.parts import (
    NO_INPUT,
    Body,
    Input,
    Link,
    Mode,
    Node,
    Parts,
    Point,
    Unit,
)
from drsim.grid.site import Site
from drsim.signals.curve import Curve

# Water that is warmer than the layer above it mixes with that layer in about this time.
OVERTURN_S = 10.0
# A disinfection counts this far short of `reach_c`, since a plan aims at exactly that.
_DISINFECTED_K = 1e-3
# Every input's curve, by device name and key.
Curves = Mapping[tuple[str, str], Curve]


def has_own_disturbance(body: ThermalBody) -> bool:
    """Whether a subclass has replaced the built-in gain or draw. Layered tanks never ask for it."""
    is_built_in = type(body).disturbance_w.__module__.startswith("drsim.devices.thermal.")
    return not is_built_in and not body.true_nodes().is_layered


def curves_of(members: Mapping[str, Any], site: Site, timeline: Timeline) -> Curves:
    found: dict[tuple[str, str], Curve] = {}
    for name, member in members.items():
        found |= {(name, key): curve for key, curve in member.curves(site, timeline).items()}
        if disinfection := getattr(member, "disinfection", None):
            found[name, "tolerated_c"] = found[name, "max_c"].bounded(disinfection.most_c, inf)
    return found


def lay_out_inputs(curves: Curves) -> tuple[list[Input], Floats]:
    """The inputs at the run's start, and their pieces: rows of start, end, first and last value."""
    inputs, row = [Input(0, 0, 0.0, end_s=inf)], 0
    pieces = np.empty((sum(len(curve.opening) for curve in curves.values()), 4))
    for curve in curves.values():
        own = pieces[row : row + len(curve.opening)]
        own[:, 0], own[:, 1] = curve.knots_s[:-1], curve.knots_s[1:]
        own[:, 2], own[:, 3] = curve.opening, curve.closing
        inputs.append(Input(row, row + len(own) - 1, float(curve.opening[0])))
        row += len(own)
    return inputs, pieces


def lay_out(network: Network, curves: Curves, inputs: Sequence[Input], step_s: int) -> Parts:
    """The network at the run's start. Every source is off, and free to start."""
    index = {place: at for at, place in enumerate(curves, start=NO_INPUT + 1)}
    parts = Parts(inputs, [], _links(network), [], [], [], [])
    for name, nodes in network.nodes.items():
        columns = nodes.capacity_j_per_k, nodes.loss_w_per_k, nodes.surface, nodes.initial_c
        parts.nodes.extend(Node(*row) for row in np.array(columns, float).T.tolist())
        parts.bodies.append(_body(network, name, index))
    for name, source in network.sources.items():
        control, first_mode = source.control, len(parts.modes)
        parts.modes.extend(_modes(network, name, index, parts.points))
        parts.units.append(
            Unit(
                first_mode,
                len(source.served(name)) * source.action_stride,
                source.action_stride,
                source.heating is not None,
                source.cooling is not None,
                isinstance(control, Modulating),
                any(actuator.has_limits for actuator in source.actuators.values()),
                control.min_duty(step_s)
                if isinstance(control, Pulsed)
                else getattr(control, "min_fraction", 0.0),
                source.min_on.total_seconds(),
                source.min_off.total_seconds(),
                source.start_cost,
                control.deadband_k / 2 if isinstance(control, Setpoint) else 0.0,
            )
        )
    return parts


def _links(network: Network) -> list[Link]:
    buoyant_w_per_k = np.zeros((network.size, network.size))
    for name, nodes in network.nodes.items():
        if nodes.is_layered:
            span = network.span[name]
            buoyant_w_per_k[span, span] = np.diag(nodes.capacity_j_per_k[1:] / OVERTURN_S, 1)
    w_per_k = -network.conductance_w_per_k
    return [
        Link(lower, upper, float(w_per_k[lower, upper]), float(buoyant_w_per_k[lower, upper]))
        for lower, upper in np.argwhere(np.triu(w_per_k + buoyant_w_per_k, 1)).tolist()
    ]


def _body(network: Network, name: str, index: Mapping[tuple[str, str], int]) -> Body:
    body, nodes, span = network.bodies[name], network.nodes[name], network.span[name]
    keys = "ambient_c", "heat_gain_w", "draw_l_per_min", "inlet_c", "min_c", "max_c"
    ambient, gain, draw, inlet, minimum, maximum = (index.get((name, k), NO_INPUT) for k in keys)
    reference_c = getattr(body, "reference_max_c", None)
    disinfection = getattr(body, "disinfection", None)
    every_s = disinfection.every.total_seconds() if disinfection else inf
    return Body(
        span.start,
        span.stop - 1,
        span.start + (nodes.sensors or (0,))[0],
        span.start + nodes.comfort,
        ambient,
        NO_INPUT if has_own_disturbance(body) else gain,
        draw if hasattr(body, "tap_c") else NO_INPUT,
        inlet,
        minimum,
        maximum,
        index.get((name, "tolerated_c"), maximum),
        has_own_disturbance(body),
        getattr(body, "tap_c", 0.0),
        inf if body.safety_limit_c is None else body.safety_limit_c,
        inf if reference_c is None else reference_c,
        getattr(body, "above_reference_cost_per_k_h", 0.0),
        getattr(body, "end_debt_cost_per_k", 0.0),
        float(nodes.weights @ nodes.initial_c),
        disinfection.reach_c - _DISINFECTED_K if disinfection else inf,
        every_s,
        every_s,
        float(nodes.initial_c[nodes.comfort]),
    )


def _modes(
    network: Network, name: str, index: Mapping[tuple[str, str], int], points: list[Point]
) -> list[Mode]:
    """A source's modes. Its COP tables are added to `points`."""
    source, modes = network.sources[name], []
    for direction, actuator in source.actuators.items():
        table = actuator.cop_table
        modes += [
            Mode(
                list(network.bodies).index(feed.body),
                feed.node,
                share,
                actuator.power_kw,
                actuator.part_load_gain,
                index.get((name, source.source_key(direction)), NO_INPUT),
                0.0 if table else actuator.cop_at(0.0),
                actuator.cop_per_k,
                len(points),
                len(table.source_c) if table else 0,
                len(table.cop) if table else 0,
                direction * inf if actuator.up_to_c is None else actuator.up_to_c,
                -inf if actuator.min_source_c is None else actuator.min_source_c,
                actuator.backup_kw or 0.0,
            )
            for feed in network.feeds
            if (feed.source, feed.direction) == (name, direction)
            for share in getattr(source.control, "shares", (1.0,))
        ]
        points += _points(actuator, direction)
    return modes


def _points(actuator: Actuator, direction: int) -> list[Point]:
    if not (table := actuator.cop_table):
        return []
    return [
        Point(source_c, sink_c - actuator.sink_c(0.0, direction), cop)
        for sink_c, row in zip(table.sink_c or (0.0,), table.cop, strict=True)
        for source_c, cop in zip(table.source_c, row, strict=True)
    ]
