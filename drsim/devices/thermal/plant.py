"""A thermal load in the plant: eq. 12 integrated between every jump of its inputs."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.integrate import solve_ivp

from drsim.devices.base import Outcome, Pulse, Simulator
from drsim.signals.curve import Curve, refine
from drsim.timeline import HOUR_S, Floats, Timeline

if TYPE_CHECKING:
    from drsim.devices.thermal.load import ThermalLoad

TOLERANCE = 1e-10
CUTOUT_RESET_K = 1.0
BAND_POSITION_LIMIT = 3.0
# Where the solution is sampled within each of the integrator's steps, to find time out of limits.
_SAMPLES = np.linspace(0, 1, 64, endpoint=False)


@dataclass(frozen=True)
class Piece:
    """A stretch in which every input is linear in the seconds since `start_s`."""

    start_s: float
    length_s: float
    lines: dict[str, tuple[float, float]]

    def inputs(self, after_s: Any) -> dict[str, Any]:
        return {key: value + slope * after_s for key, (value, slope) in self.lines.items()}


class LoadSimulator(Simulator):
    def __init__(self, load: "ThermalLoad", curves: dict[str, Curve], timeline: Timeline) -> None:
        self._load, self._curves, self._timeline = load, curves, timeline
        self._temperature_c = load.initial_c
        self._drive = 0.0
        self._running_direction = 0
        self._cut_out = False

    def advance(self, step: int, action: float) -> Outcome:
        load, step_s = self._load, self._timeline.step_s
        direction = load.direction_of(action)
        share, on_s = load.control.pulse(action, step_s)
        start_s = step * step_s
        off_s = start_s + on_s
        self._drive = direction * share * on_s / step_s

        pulses = []
        amounts: dict[str, float] = defaultdict(int, starts=0)
        if load.safety_limit_c is not None:
            amounts["cutouts"] = 0
        lowest_c = highest_c = self._temperature_c
        for piece in self._pieces([start_s, off_s, start_s + step_s]):
            wanted = direction * share if piece.start_s < off_s else 0.0
            after_s = 0.0
            while after_s < piece.length_s:
                drive = self._permitted(wanted, amounts)
                until_s, low_c, high_c = self._flow(piece, after_s, drive, amounts)
                lowest_c, highest_c = min(lowest_c, low_c), max(highest_c, high_c)
                if drive:
                    power_kw = share * load.actuators[direction].power_kw
                    pulses.append(Pulse(piece.start_s + after_s, piece.start_s + until_s, power_kw))
                    amounts["starts"] += self._running_direction != direction
                self._running_direction = direction if drive else 0
                after_s = until_s

        cost = load.above_reference_cost_per_k_h * amounts.pop("above_reference_kh", 0.0)
        readings = {"lowest_c": lowest_c, "highest_c": highest_c}
        return Outcome(pulses, dict(amounts), readings, cost)

    def _pieces(self, edges_s: list[float]) -> list[Piece]:
        grid_s = refine(edges_s, self._curves.values())
        lengths_s = np.diff(grid_s)
        pieces = [
            Piece(*span, {}) for span in zip(grid_s.tolist(), lengths_s.tolist(), strict=False)
        ]
        for key, curve in self._curves.items():
            left, right = curve.ends(grid_s)
            lines = zip(left.tolist(), ((right - left) / lengths_s).tolist(), strict=True)
            for piece, line in zip(pieces, lines, strict=True):
                piece.lines[key] = line
        return pieces

    def _permitted(self, wanted: float, amounts: dict[str, float]) -> float:
        """The signed share of rated power that the safety cut-out lets through."""
        limit_c = self._load.safety_limit_c
        if (
            wanted > 0
            and limit_c is not None
            and not self._cut_out
            and self._temperature_c >= limit_c
        ):
            self._cut_out = True
            amounts["cutouts"] += 1
        return min(wanted, 0.0) if self._cut_out else wanted

    def _flow(
        self, piece: Piece, after_s: float, drive: float, amounts: dict[str, float]
    ) -> tuple[float, float, float]:
        """Go on as far as `_integrate` does. Returns how far, and the extremes on the way."""
        times_s, course_c = self._integrate(piece, after_s, drive, amounts)
        self._count_shortfalls(piece, times_s, course_c, amounts)
        return float(times_s[-1]), course_c.min(), course_c.max()

    def _switch_cut_out(self, amounts: dict[str, float]) -> None:
        self._cut_out = not self._cut_out
        amounts["cutouts"] += self._cut_out

    def _integrate(
        self, piece: Piece, after_s: float, drive: float, amounts: dict[str, float]
    ) -> tuple[Floats, Floats]:
        """Eq. 12 to the piece's end, or until the cut-out opens or closes."""
        load = self._load
        actuator = load.actuators[1 if drive > 0 else -1] if drive else None
        capacity_j_per_k, loss_w_per_k = load.capacity_j_per_k, load.loss_w_per_k

        def rate_k_per_s(time_s: float, state: Floats) -> list[float]:
            temperature_c, inputs = float(state[0]), piece.inputs(time_s)
            heat_w = loss_w_per_k * (inputs["ambient_c"] - temperature_c)
            heat_w += load.disturbance_w(temperature_c, inputs)
            if actuator is not None:
                heat_w += drive * actuator.heat_w(inputs["ambient_c"])
            return [heat_w / capacity_j_per_k]

        result = solve_ivp(
            rate_k_per_s,
            (after_s, piece.length_s),
            [self._temperature_c],
            rtol=TOLERANCE,
            atol=TOLERANCE,
            first_step=piece.length_s - after_s,
            dense_output=True,
            events=self._cutout_event(drive),
        )
        if not result.success:
            raise ArithmeticError(f"{self._timeline.describe(piece.start_s)}: {result.message}")
        if result.status == 1:
            self._switch_cut_out(amounts)
        self._temperature_c = float(result.y[0, -1])
        inner_s = result.t[:-1, None] + np.diff(result.t)[:, None] * _SAMPLES
        times_s = np.append(inner_s, result.t[-1])
        return times_s, result.sol(times_s)[0]

    def _cutout_event(self, drive: float) -> Callable[[float, Floats], float] | None:
        limit_c = self._load.safety_limit_c
        if limit_c is None or not (self._cut_out or drive > 0):
            return None
        threshold_c = limit_c - CUTOUT_RESET_K if self._cut_out else limit_c

        def crossing(time_s: float, state: Floats) -> float:
            return state[0] - threshold_c

        vars(crossing).update(terminal=True, direction=-1 if self._cut_out else 1)
        return crossing

    def _count_shortfalls(
        self, piece: Piece, times_s: Floats, course_c: Floats, amounts: dict[str, float]
    ) -> None:
        load, inputs = self._load, piece.inputs(times_s)
        rates = [
            ("discomfort_kh", inputs["min_c"] - course_c),
            ("discomfort_kh", course_c - inputs["max_c"]),
            *load.shortfalls(course_c, inputs).items(),
        ]
        if load.reference_max_c is not None:
            rates.append(("above_reference_kh", course_c - load.reference_max_c))
        for key, rate in rates:
            amounts[key] += positive_area(times_s, rate) / HOUR_S

    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        min_c, max_c = (
            self._curves[key].at(step * self._timeline.step_s) for key in ("min_c", "max_c")
        )
        measured_c = self._temperature_c + error_k
        position = (2 * measured_c - min_c - max_c) / max(max_c - min_c, 1e-9)
        return {
            "temperature_c": measured_c,
            "band_position": min(max(position, -BAND_POSITION_LIMIT), BAND_POSITION_LIMIT),
            "last_drive": self._drive,
        }

    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        load, ambient = self._load, self._curves["ambient_c"]
        pulls_c, least_w, most_w = load.disturbance_reach(self._curves)
        anchors_c = [load.initial_c, ambient.lowest, ambient.highest, *pulls_c]
        push_w = {1: max(most_w, 0.0), -1: max(-least_w, 0.0)}
        for direction, actuator in load.actuators.items():
            push_w[direction] += max(
                actuator.heat_w(ambient.lowest), actuator.heat_w(ambient.highest)
            )
        # Past its anchors, steady heat moves a load until its losses balance it or the run ends.
        w_per_k = max(load.loss_w_per_k, load.capacity_j_per_k / self._timeline.end_s)
        highest_c = max(anchors_c) + push_w[1] / w_per_k
        if load.safety_limit_c is not None:
            highest_c = min(highest_c, max(*anchors_c, load.safety_limit_c))
        return {
            "temperature_c": (
                min(anchors_c) - push_w[-1] / w_per_k - 1 - error_k,
                highest_c + 1 + error_k,
            ),
            "band_position": (-BAND_POSITION_LIMIT, BAND_POSITION_LIMIT),
            "last_drive": (-1, 1),
        }

    def figures(self) -> dict[str, float]:
        return {"final_temperature_c": self._temperature_c}

    def end_debt(self) -> float:
        fall_k = self._load.initial_c - self._temperature_c
        owed_k = max(0.0, *(direction * fall_k for direction in self._load.actuators))
        return self._load.end_debt_cost_per_k * owed_k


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
