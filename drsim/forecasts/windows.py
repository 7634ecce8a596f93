"""The values of some channels over the next steps, at a cost that does not grow with the run."""

from collections.abc import Mapping

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.signals.channel import Channel

# Steps computed beyond those asked for, so that most steps only slice.
_BLOCK_STEPS = 512


class ForecastWindow:
    """The channels' values in the next `steps` steps. Past the run's end, the last repeats.

    With `in_detail`, each step has a row of values, one for each of its parts.
    """

    def __init__(
        self, channels: Mapping[str, Channel], timeline: Timeline, steps: int, in_detail: bool
    ) -> None:
        self._channels, self._timeline, self._steps = channels, timeline, steps
        self._reduce = Channel.in_detail if in_detail else Channel.per_step
        self._first, self._block = 0, dict[str, Floats]()

    def at(self, step: int) -> dict[str, Floats]:
        """Views, which must not be changed."""
        if self._channels and not (self._block and 0 <= step - self._first <= _BLOCK_STEPS):
            self._first = min(step, self._timeline.steps - 1)
            self._block = self._compute(self._first)
        ahead = slice(step - self._first, step - self._first + self._steps)
        return {key: values[ahead] for key, values in self._block.items()}

    def _compute(self, first: int) -> dict[str, Floats]:
        wanted = self._steps + _BLOCK_STEPS
        known = min(wanted, self._timeline.steps - first)
        edges_s = self._timeline.edges_s(first, known)
        rows = np.minimum(np.arange(wanted), known - 1)
        return {key: self._reduce(each, edges_s)[rows] for key, each in self._channels.items()}
