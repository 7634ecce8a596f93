"""What the kinds share whose forecast is read off a curve for each channel."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from drsim.core.arrays import Floats
from drsim.forecasts.base import Bounds, Forecaster
from drsim.forecasts.episode import Episode
from drsim.forecasts.origin import Origin
from drsim.forecasts.windows import ForecastWindow
from drsim.signals.channel import Channel, Forecast, detailed


class CurveForecast(Forecaster):
    sees_future = True

    def _begin(self, keys: Any, episode: Episode, channels: Sequence[str], history: int) -> None:
        super()._begin(keys, episode, channels, history)
        self._curves, earlier = self.curves(), self.steps_before_run()
        timeline, steps = episode.timeline, earlier + episode.leads
        if earlier:
            timeline = replace(timeline, steps=earlier + timeline.steps)
        self._means = ForecastWindow(self._curves, timeline, steps, in_detail=False)
        self._details = ForecastWindow(detailed(self._curves), timeline, steps, in_detail=True)

    @abstractmethod
    def curves(self) -> dict[str, Channel]:
        """What each channel's forecast is read off."""

    def steps_before_run(self) -> int:
        """How much earlier than the run the curves begin."""
        return 0

    def _ahead(self, window: ForecastWindow, step: int) -> dict[str, Floats]:
        """The window's row for each lead. They may be views, which must not be changed."""
        return window.at(step)

    def mean(self, now: Origin) -> dict[str, Floats]:
        return {key: values.copy() for key, values in self._ahead(self._means, now.step).items()}

    def _uncertain(self) -> list[str]:
        return [] if self.is_truth else super()._uncertain()

    def bounds(self) -> Bounds:
        return {key: channel.bounds for key, channel in self._curves.items()}

    def in_detail(self, step: int, told: Forecast) -> dict[str, Floats]:
        """The curve's course within each step, shifted by any change to that step's value."""
        means, details = self._ahead(self._means, step), self._ahead(self._details, step)
        return {key: _shifted(rows, means[key], told[key]) for key, rows in details.items()}


def _shifted(rows: Floats, mean: Floats, told: Floats) -> Floats:
    # Most are unchanged, and comparing bytes is far quicker than adding zeros.
    return rows.copy() if told.tobytes() == mean.tobytes() else rows + (told - mean)[:, None]
