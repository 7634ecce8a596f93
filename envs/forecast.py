"""What a controller is told about the steps to come."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from drsim.signals.channel import Channel, detail_parts
from drsim.timeline import Floats, Timeline

# Steps computed beyond those asked for, so that the cost per step does not grow with the horizon.
_BLOCK_STEPS = 512


def bounded(low: float, high: float, shape: tuple[int, ...] = ()) -> spaces.Box:
    """A box with room for rounding error, which also gives a constant some width."""
    margin = 1e-6 * max(1.0, abs(low), abs(high))
    return spaces.Box(low - margin, high + margin, shape, np.float64)


class PerfectForecast:
    """The true value of some channels in the next `steps` steps. Past the run, the last repeats.

    With `in_detail`, each step has a row of values for its parts.
    """

    def __init__(
        self, channels: Mapping[str, Channel], timeline: Timeline, steps: int, in_detail: bool
    ) -> None:
        self._channels, self._timeline, self._steps = channels, timeline, steps
        self._reduce = Channel.in_detail if in_detail else Channel.per_step
        self._shape = (steps, detail_parts(timeline.step_s)) if in_detail else (steps,)
        self._first = 0
        self._block = self._compute(0)

    def space(self) -> spaces.Dict:
        boxes = {key: bounded(*c.bounds, self._shape) for key, c in self._channels.items()}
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
        rows = np.minimum(np.arange(wanted), known - 1)
        return {key: self._reduce(each, edges_s)[rows] for key, each in self._channels.items()}
