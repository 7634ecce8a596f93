"""The reference plant of a network: `solve_ivp` between every switch and every bend of an input."""

from collections.abc import Callable, Mapping
from math import inf, nan
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.group import GroupSimulator
from drsim.devices.simulator import Outcome, Pulse
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plant.balance import input_at, state_size, take_state, write_rates
from drsim.devices.thermal.plant.bounds import state_bounds
from drsim.devices.thermal.plant.lay_out import curves_of, lay_out, lay_out_inputs
from drsim.devices.thermal.plant.parts import NO_INPUT
from drsim.devices.thermal.plant.readout import Readout
from drsim.devices.thermal.plant.switching import begin_step, pass_time, switch
from drsim.grid.site import Site

# Where the solution is sampled within each of the integrator's steps, to find time out of limits.
_SAMPLES = np.linspace(0, 1, 64, endpoint=False)
_TOLERANCE_KWH = 1e-8


class NetworkSimulator(GroupSimulator):
    def __init__(self, network: Network, site: Site, timeline: Timeline) -> None:
        self._network, self._timeline, self._readout = network, timeline, Readout(network)
        self._curves = curves_of(network.members, site, timeline)
        inputs, self._pieces = lay_out_inputs(self._curves)
        self._parts = lay_out(network, self._curves, inputs, timeline.step_s)

    def advance(self, step: int, actions: Mapping[str, float]) -> dict[str, Outcome]:
        network, parts, step_s = self._network, self._parts, self._timeline.step_s
        now_s, end_s = float(step * step_s), float((step + 1) * step_s)
        pulses: dict[str, list[Pulse]] = {name: [] for name in network.members}
        begin_step(parts, self._pieces, [float(actions[n]) for n in network.sources], now_s, step_s)
        while now_s < end_s:
            until_s = self._integrate(now_s, switch(parts, now_s, end_s))
            for name, unit in zip(network.sources, parts.units, strict=True):
                if unit.power_kw:
                    pulses[name].append(Pulse(now_s, until_s, unit.power_kw))
            pass_time(parts, self._pieces, now_s, until_s)
            now_s = until_s
        (amounts, costs), readings = self._readout.scores(parts), self._readings()
        return {n: Outcome(pulses[n], amounts[n], readings[n], costs[n]) for n in network.members}

    def _readings(self) -> dict[str, dict[str, float]]:
        network, parts, step_s = self._network, self._parts, self._timeline.step_s
        found: dict[str, dict[str, float]] = {name: {} for name in network.members}
        for name, unit in zip(network.sources, parts.units, strict=True):
            found[name]["drive"] = min(max(unit.drive_s / step_s, -1.0), 1.0)
            found[name]["heat_kw"] = unit.heat_kwh * HOUR_S / step_s
            found[name]["cop"] = unit.moved_kwh / unit.energy_kwh if unit.energy_kwh else nan
            if network.sources[name].has_backup:
                found[name]["backup_kw"] = unit.backup_kwh * HOUR_S / step_s
            if unit.modes_per_direction > unit.levels:
                found[name]["serving"] = unit.choice // unit.levels
        for name, body in zip(network.bodies, parts.bodies, strict=True):
            found[name] |= {"lowest_c": body.lowest_c, "highest_c": body.highest_c}
            if body.draw != NO_INPUT:
                found[name]["drawn_kw"] = body.drawn_kwh * HOUR_S / step_s
        return found

    def _integrate(self, now_s: float, until_s: float) -> float:
        """Advance to `until_s`, or until a node reaches a threshold. Returns the time reached."""
        parts, length_s = self._parts, until_s - now_s
        size, energies = len(parts.nodes), state_size(parts) - len(parts.nodes)
        events = [
            _crossing(index, threshold_c, way)
            for index, node in enumerate(parts.nodes)
            for threshold_c, way in ((node.fall_c, -1), (node.rise_c, 1))
            if abs(threshold_c) < inf
        ]
        tolerance = 1e-10 if self._network.is_linear else 1e-9
        # One node changes so slowly that one step often suffices. Several may be stiff.
        method: dict[str, Any] = {"first_step": length_s} if size == 1 else {"method": "LSODA"}
        result = solve_ivp(
            self._rates(),
            (0.0, length_s),
            [node.temperature_c for node in parts.nodes] + [0.0] * energies,
            dense_output=True,
            events=events or None,
            rtol=tolerance,
            atol=[tolerance] * size + [_TOLERANCE_KWH] * energies,
            **method,
        )
        if not result.success:
            raise ArithmeticError(f"{self._timeline.describe(now_s)}: {result.message}")
        take_state(parts, result.y[:, -1].tolist())
        samples = _SAMPLES if size == 1 else _SAMPLES[::16]
        times_s = np.append(
            result.t[:-1, None] + np.diff(result.t)[:, None] * samples, result.t[-1]
        )
        self._score(times_s, result.sol(times_s))
        return min(now_s + float(result.t[-1]), until_s) if result.status else until_s

    def _rates(self) -> Callable[[float, Floats], list[float]]:
        """The heat balance, with the `disturbance_w` of each body whose class has its own."""
        parts, size = self._parts, state_size(self._parts)
        own = [
            (name, body.first)
            for name, body in zip(self._network.bodies, parts.bodies, strict=True)
            if body.has_own_disturbance
        ]

        def rates_per_s(after_s: float, state: Floats) -> list[float]:
            nodes_c, rates, after_s = state.tolist(), [0.0] * size, float(after_s)
            write_rates(parts, after_s, nodes_c, rates)
            for name, node in own:
                places = enumerate(self._curves, start=NO_INPUT + 1)
                inputs = {key: input_at(parts, at, after_s) for at, (n, key) in places if n == name}
                heat_w = self._network.bodies[name].disturbance_w(nodes_c[node], inputs)
                rates[node] += heat_w / parts.nodes[node].capacity_j_per_k
            return rates

        return rates_per_s

    def _score(self, times_s: Floats, nodes_c: Floats) -> None:
        """Add each comfort node's time beyond its limits, and keep its extremes."""
        for body in self._parts.bodies:
            course_c = nodes_c[body.comfort]
            body.lowest_c = min(body.lowest_c, float(course_c.min()))
            highest_c = float(course_c.max())
            body.highest_c, body.peak_c = (
                max(body.highest_c, highest_c),
                max(body.peak_c, highest_c),
            )
            for side, limit in ((-1, body.minimum), (1, body.tolerated)):
                if limit != NO_INPUT:
                    beyond_k = side * (course_c - input_at(self._parts, limit, times_s))
                    body.discomfort_kh += _positive_area(times_s, beyond_k) / HOUR_S
            if body.reference_c < inf:
                above_k = course_c - body.reference_c
                body.above_reference_kh += _positive_area(times_s, above_k) / HOUR_S

    def states(self, step: int, errors_k: Mapping[str, float]) -> dict[str, dict[str, float]]:
        found = self._readout.states(self._parts, step, self._timeline.step_s, errors_k)
        return {name: {key: float(v) for key, v in state.items()} for name, state in found.items()}

    def state_bounds(self, error_k: float = 0.0) -> dict[str, dict[str, tuple[float, float]]]:
        return state_bounds(self._network, self._curves, self._timeline, error_k)

    def figures(self) -> dict[str, dict[str, float]]:
        return self._readout.figures(self._parts)

    def end_debt(self) -> float:
        return float(self._readout.end_debt(self._parts))

    def node_c(self) -> dict[str, float]:
        nodes = zip(self._network.labels, self._parts.nodes, strict=True)
        return {label: node.temperature_c for label, node in nodes}


def _crossing(node: int, threshold_c: float, way: int) -> Callable[..., float]:
    """The event that ends an integration when a node falls (`way` -1) or rises to a threshold."""

    def distance_k(after_s: float, state: Floats) -> float:
        # A plan may end a pulse exactly there, where a step and its dense output differ in sign.
        return round(float(state[node]) - threshold_c, 10)

    vars(distance_k).update(terminal=True, direction=way)
    return distance_k


def _positive_area(times: Floats, values: Floats) -> float:
    """The integral of max(values, 0): by Simpson's rule, and by lines where the sign changes."""
    if values.max() <= 0:
        return 0.0
    heights = np.maximum(values[:-1], 0) + np.maximum(values[1:], 0)
    spans = np.abs(values[:-1]) + np.abs(values[1:])
    share_above = np.divide(heights, spans, out=np.zeros_like(spans), where=spans > 0)
    left, middle, right = values[:-1:2], values[1::2], values[2::2]
    bend = (2 * middle - left - right) * (np.minimum(np.minimum(left, right), middle) >= 0)
    return float(np.diff(times) @ (share_above * heights) / 2 + np.diff(times[::2]) @ bend / 12)
