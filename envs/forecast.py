"""What a controller is told about the steps to come."""

import numpy as np
from gymnasium import spaces

from drsim.scenario import Scenario
from drsim.timeline import Floats

# Steps computed beyond those asked for, so that the cost per step does not grow with the horizon.
_BLOCK_STEPS = 512


def bounded(low: float, high: float, shape: tuple[int, ...] = ()) -> spaces.Box:
    """A box with room for rounding error, which also gives a constant some width."""
    margin = 1e-6 * max(1.0, abs(low), abs(high))
    return spaces.Box(low - margin, high + margin, shape, np.float64)


class PerfectForecast:
    """The true value of every channel in the next `steps` steps. Past the run, the last repeats."""

    def __init__(self, scenario: Scenario, steps: int) -> None:
        self._channels, self._timeline, self._steps = scenario.channels(), scenario.timeline, steps
        self._first = 0
        self._block = self._compute(0)

    def space(self) -> spaces.Dict:
        boxes = {key: bounded(*c.bounds, (self._steps,)) for key, c in self._channels.items()}
        return spaces.Dict(list(boxes.items()))

    def at(self, step: int) -> dict[str, Floats]:
        if not 0 <= step - self._first <= _BLOCK_STEPS:
            self._first = min(step, self._timeline.steps - 1)
            self._block = self._compute(self._first)
        ahead = slice(step - self._first, step - self._first + self._steps)
        return {key: values[ahead].copy() for key, values in self._block.items()}

    def _compute(self, first: int) -> dict[str, Floats]:
        wanted = self._steps + _BLOCK_STEPS
        known = min(wanted, self._timeline.steps - first)
        edges_s = self._timeline.edges_s(first, known)
        return {
            key: np.pad(channel.per_step(edges_s), (0, wanted - known), "edge")
            for key, channel in self._channels.items()
        }
