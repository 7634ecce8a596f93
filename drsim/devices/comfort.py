"""Scoring the comfort of a device that has the limits `min_c` or `max_c` and its own simulator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S
from drsim.devices.simulator import Outcome, Simulator
from drsim.signals.curve import Curve, refine

_SIDES = {"min_c": 1, "max_c": -1}


def discomfort_kh(course: Curve, limits: Mapping[str, Curve]) -> float:
    """The time integral of a temperature's distance under `min_c` or over `max_c`."""
    span_s, total_kh = course.knots_s[[0, -1]], 0.0
    for key, limit in limits.items():
        grid_s = refine(course.knots_s, [limit])
        outside_k = _SIDES[key] * np.subtract(limit.ends(grid_s), course.ends(grid_s))
        mean_k = Curve(grid_s, *outside_k).bounded(0, np.inf).means(span_s)[0]
        total_kh += float(mean_k * (span_s[1] - span_s[0]) / HOUR_S)
    return total_kh


class Scored(Simulator):
    """Adds `discomfort_kh` to a simulator's outcomes, unless they already have it.

    The temperature is taken to be linear between the step's ends, or between the values of the
    outcome's `course_c` if it has any.
    """

    def __init__(self, simulator: Simulator, limits: Mapping[str, Curve], step_s: int) -> None:
        self._simulator, self._limits, self._step_s = simulator, limits, step_s
        self._steps_done = 0

    def advance(self, step: int, action: float) -> Outcome:
        start_c = self.state(step).get("temperature_c")
        outcome = self._simulator.advance(step, action)
        self._steps_done = step + 1
        if "discomfort_kh" in outcome.amounts:
            return outcome
        if start_c is None:
            raise InputError(
                f"{type(self._simulator).__name__} needs temperature_c in its state, or "
                "discomfort_kh in its amounts, because its device has min_c or max_c"
            )
        course_c = np.array(
            outcome.course_c
            if len(outcome.course_c) > 1
            else [start_c, self.state(step + 1)["temperature_c"]]
        )
        times_s = self._step_s * np.linspace(step, step + 1, len(course_c))
        score = discomfort_kh(Curve(times_s, course_c[:-1], course_c[1:]), self._limits)
        readings = {"lowest_c": course_c.min(), "highest_c": course_c.max(), **outcome.readings}
        amounts = {"discomfort_kh": score, **outcome.amounts}
        return replace(outcome, amounts=amounts, readings=readings)

    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        return self._simulator.state(step, error_k)

    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        return self._simulator.state_bounds(error_k)

    def figures(self) -> dict[str, float]:
        final_c = self.state(self._steps_done).get("temperature_c")
        own = self._simulator.figures()
        return own if final_c is None else {"final_temperature_c": final_c, **own}

    def node_c(self) -> dict[str, float]:
        return self._simulator.node_c()

    def end_debt(self) -> float:
        return self._simulator.end_debt()
