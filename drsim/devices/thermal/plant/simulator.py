"""A thermal load in the plant: eq. 12 integrated between every jump of its inputs."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.simulator import Outcome, Pulse, Simulator
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.plant.bodies import Body
from drsim.devices.thermal.plant.cutout import through_cutout
from drsim.devices.thermal.plant.governors import Order, governor_of
from drsim.signals.curve import Curve, refine

BAND_POSITION_LIMIT = 3.0
# Where the solution is sampled within each of the integrator's steps, to find time out of limits.
_SAMPLES = np.linspace(0, 1, 64, endpoint=False)


@dataclass(frozen=True)
class Piece:
    """A stretch in which every input is linear in the seconds since `start_s`."""

    start_s: float
    end_s: float
    lines: dict[str, tuple[float, float]]

    def inputs(self, after_s: Any) -> dict[str, Any]:
        return {key: value + slope * after_s for key, (value, slope) in self.lines.items()}


class LoadSimulator(Simulator):
    def __init__(
        self, load: LoadDescription, body: Body, curves: dict[str, Curve], timeline: Timeline
    ) -> None:
        self._load, self._curves, self._timeline = load, curves, timeline
        self._body, self._governor = body, governor_of(load, timeline.step_s)
        self._nodes_c = self._body.initial_c.astype(float)
        self._drive = 0.0
        self._running_direction = 0
        self._cut_out = False
        self._limits_c: dict[int, list[float]] = {}

    @property
    def _temperature_c(self) -> float:
        return float(self._body.sensed_c(self._nodes_c))

    def advance(self, step: int, action: float) -> Outcome:
        load, step_s = self._load, self._timeline.step_s
        now_s, pulses, ordered_s = float(step * step_s), [], 0.0
        amounts: dict[str, float] = defaultdict(int, starts=0)
        if load.safety_limit_c is not None:
            amounts["cutouts"] = 0
        overruled = self._governor.take(action, now_s)
        if load.has_locks:
            amounts["overruled"] = int(overruled)
        lowest_c = highest_c = self._temperature_c
        for piece in self._pieces([now_s, now_s + step_s]):
            while now_s < piece.end_s:
                order = self._governor.order(now_s, self._temperature_c)
                drive, trips_c = self._permitted(order.drive, amounts)
                permitted = order._replace(drive=drive, until_s=min(order.until_s, piece.end_s))
                until_s, low_c, high_c = self._flow(piece, now_s, permitted, trips_c, amounts)
                lowest_c, highest_c = min(lowest_c, low_c), max(highest_c, high_c)
                direction = int(np.sign(drive))
                if drive:
                    pulses.append(
                        Pulse(now_s, until_s, abs(drive) * load.actuators[direction].power_kw)
                    )
                    amounts["starts"] += self._running_direction != direction
                ordered_s += order.drive * (until_s - now_s)
                self._running_direction, now_s = direction, until_s

        self._drive = min(max(ordered_s / step_s, -1.0), 1.0)
        cost = load.above_reference_cost_per_k_h * amounts.pop("above_reference_kh", 0.0)
        readings = {"drive": self._drive, "lowest_c": lowest_c, "highest_c": highest_c}
        return Outcome(pulses, dict(amounts), readings, cost + load.start_cost * amounts["starts"])

    def _pieces(self, edges_s: list[float]) -> list[Piece]:
        grid_s = refine(edges_s, self._curves.values())
        pieces = [Piece(*span, {}) for span in pairwise(grid_s.tolist())]
        lengths_s = np.diff(grid_s)
        for key, curve in self._curves.items():
            left, right = curve.ends(grid_s)
            lines = zip(left.tolist(), ((right - left) / lengths_s).tolist(), strict=True)
            for piece, line in zip(pieces, lines, strict=True):
                piece.lines[key] = line
        return pieces

    def _permitted(
        self, wanted: float, amounts: dict[str, float]
    ) -> tuple[float, tuple[float, float]]:
        """What the safety cut-out lets through, and the fall or rise at which it will switch."""
        if (limit_c := self._load.safety_limit_c) is None:
            return wanted, (-inf, inf)
        felt_c = float(self._body.delivered_c(self._nodes_c))
        drive, self._cut_out, opens, fall_c, rise_c = through_cutout(
            wanted, felt_c, limit_c, self._cut_out
        )
        amounts["cutouts"] += int(opens)
        return drive, (fall_c, rise_c)

    def _flow(
        self,
        piece: Piece,
        now_s: float,
        order: Order,
        trips_c: tuple[float, float],
        amounts: dict[str, float],
    ) -> tuple[float, float, float]:
        """Eq. 12 until the order ends or the cut-out switches: that time, and the extremes."""
        load, body, heat = self._load, self._body, self._load.heat_share(order.drive)
        actuator = load.actuators[1 if heat > 0 else -1] if heat else None
        source = load.source_key(1 if heat > 0 else -1)

        def rates_k_per_s(time_s: float, nodes_c: Floats) -> Any:
            inputs = piece.inputs(time_s)
            actuator_w = heat * actuator.heat_w(inputs[source]) if actuator else 0.0
            return body.rates_k_per_s(nodes_c, inputs, actuator_w)

        watched = (body.sensed_c, (order.fall_c, order.rise_c)), (body.delivered_c, trips_c)
        events = [
            _crossing(read, threshold_c, way)
            for read, thresholds_c in watched
            for threshold_c, way in zip(thresholds_c, (-1, 1), strict=True)
            if abs(threshold_c) < inf
        ]
        span_s = now_s - piece.start_s, order.until_s - piece.start_s
        # One node changes so slowly that a first step over the whole stretch often suffices.
        first_step = span_s[1] - span_s[0] if len(self._nodes_c) == 1 else None
        result = solve_ivp(
            rates_k_per_s,
            span_s,
            self._nodes_c,
            first_step=first_step,
            dense_output=True,
            events=events or None,
            **body.solving,
        )
        if not result.success:
            raise ArithmeticError(f"{self._timeline.describe(piece.start_s)}: {result.message}")
        self._nodes_c = result.y[:, -1]
        samples = _SAMPLES if len(self._nodes_c) == 1 else _SAMPLES[::16]
        times_s = np.append(
            result.t[:-1, None] + np.diff(result.t)[:, None] * samples, result.t[-1]
        )
        nodes_c = result.sol(times_s)
        self._count_shortfalls(piece, times_s, nodes_c, amounts)
        until_s = (
            min(piece.start_s + result.t[-1], order.until_s) if result.status else order.until_s
        )
        return float(until_s), body.sensed_c(nodes_c).min(), body.sensed_c(nodes_c).max()

    def _count_shortfalls(
        self, piece: Piece, times_s: Floats, nodes_c: Floats, amounts: dict[str, float]
    ) -> None:
        load, inputs, course_c = self._load, piece.inputs(times_s), self._body.sensed_c(nodes_c)
        rates = [
            ("discomfort_kh", inputs["min_c"] - course_c),
            ("discomfort_kh", course_c - inputs["max_c"]),
            *load.shortfalls(self._body.delivered_c(nodes_c), inputs).items(),
        ]
        if load.reference_max_c is not None:
            rates.append(("above_reference_kh", course_c - load.reference_max_c))
        for key, rate in rates:
            amounts[key] += positive_area(times_s, rate) / HOUR_S

    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        now_s, measured_c = step * self._timeline.step_s, self._temperature_c + error_k
        if step not in self._limits_c:  # each step is asked for twice: as it is, and as measured
            self._limits_c = {step: [self._curves[key].at(now_s) for key in ("min_c", "max_c")]}
        min_c, max_c = self._limits_c[step]
        position = (2 * measured_c - min_c - max_c) / max(max_c - min_c, 1e-9)
        state = {
            "temperature_c": measured_c,
            "band_position": min(max(position, -BAND_POSITION_LIMIT), BAND_POSITION_LIMIT),
            "last_drive": self._drive,
        }
        return (
            {**state, "locked_steps": self._governor.locked_steps(now_s)}
            if self._load.has_locks
            else state
        )

    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        load, ambient = self._load, self._curves["ambient_c"]
        pulls_c, least_w, most_w = load.disturbance_reach(self._curves)
        anchors_c = [*self._body.initial_c, ambient.lowest, ambient.highest, *pulls_c]
        push_w = {1: max(most_w, 0.0), -1: max(-least_w, 0.0)}
        for direction, actuator in load.actuators.items():
            source = self._curves[load.source_key(direction)]
            push_w[direction] += max(
                actuator.heat_w(source.lowest), actuator.heat_w(source.highest)
            )
        # Past its anchors, steady heat moves a load until its losses balance it or the run ends.
        w_per_k = max(load.total_loss_w_per_k, load.capacity_j_per_k / self._timeline.end_s)
        lowest_c, highest_c = (
            min(anchors_c) - push_w[-1] / w_per_k,
            max(anchors_c) + push_w[1] / w_per_k,
        )
        margin_k = 1 + error_k
        if load.safety_limit_c is not None:
            highest_c = min(highest_c, max(*anchors_c, load.safety_limit_c))
        if len(self._nodes_c) > 1:  # a layer beside the heater runs ahead of the mean
            margin_k += 10
        bounds = {
            "temperature_c": (lowest_c - margin_k, highest_c + margin_k),
            "band_position": (-BAND_POSITION_LIMIT, BAND_POSITION_LIMIT),
            "last_drive": (-1.0, 1.0),
        }
        locks = {"locked_steps": (0.0, float(max(load.lock_steps(self._timeline.step_s))))}
        return {**bounds, **locks} if load.has_locks else bounds

    def figures(self) -> dict[str, float]:
        return {"final_temperature_c": self._temperature_c}

    def end_debt(self) -> float:
        body = self._body
        fall_k = float(body.stored_c(body.initial_c) - body.stored_c(self._nodes_c))
        owed_k = max(0.0, *(direction * fall_k for direction in self._load.actuators))
        return self._load.end_debt_cost_per_k * owed_k


def _crossing(read: Callable[[Floats], Any], threshold_c: float, way: int) -> Callable[..., float]:
    def distance_k(time_s: float, nodes_c: Floats) -> float:
        return read(nodes_c) - threshold_c

    vars(distance_k).update(terminal=True, direction=way)
    return distance_k


def positive_area(times: Floats, values: Floats) -> float:
    """By Simpson's rule on pairs of equal intervals, and by lines where the sign changes."""
    if values.max() <= 0:
        return 0.0
    heights = np.maximum(values[:-1], 0) + np.maximum(values[1:], 0)
    spans = np.abs(values[:-1]) + np.abs(values[1:])
    share_above = np.divide(heights, spans, out=np.zeros_like(spans), where=spans > 0)
    left, middle, right = values[:-1:2], values[1::2], values[2::2]
    bend = (2 * middle - left - right) * (np.minimum(np.minimum(left, right), middle) >= 0)
    return float(np.diff(times) @ (share_above * heights) / 2 + np.diff(times[::2]) @ bend / 12)
