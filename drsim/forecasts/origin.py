"""The forecast origin: the moment at which a forecast is made, and all that is known by then."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.forecasts.episode import Episode


class Past:
    """The true values of some channels, from `steps` steps before the run to its end."""

    def __init__(self, episode: Episode, channels: Sequence[str], steps: int) -> None:
        self.episode, self.channels, self.steps = episode, channels, steps

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        timeline = self.episode.timeline
        return timeline.stamps(-self.steps, self.steps + timeline.steps + self.episode.leads)

    @cached_property
    def table(self) -> Floats:
        """By time and channel, with NaN where the data do not reach back."""
        table = np.full((self.steps + self.episode.timeline.steps, len(self.channels)), np.nan)
        for column, key in enumerate(self.channels):
            values = self.episode.with_history(key, self.steps)
            table[-len(values) :, column] = values
        table.flags.writeable = False
        return table


class Origin:
    """The `now` that a `Forecaster` is given."""

    def __init__(self, past: Past, step: int) -> None:
        self._past, self.step, self.leads = past, step, past.episode.leads

    @cached_property
    def past(self) -> pd.DataFrame:
        rows = self._past.steps + self.step
        table, times = self._past.table[:rows], self._past.times[:rows]
        return pd.DataFrame(table, times, list(self._past.channels), copy=True)

    @property
    def times(self) -> pd.DatetimeIndex:
        return self._past.times[self._past.steps + self.step :][: self.leads]

    def values(self, channel: str) -> Floats:
        """One column of `past` without its NaN, read-only and far quicker to get."""
        episode = self._past.episode
        values = episode.with_history(channel, self._past.steps)
        return values[: len(values) - episode.timeline.steps + self.step]
