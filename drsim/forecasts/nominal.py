"""The signal before its variation, or the one that the user gives as its forecast."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.forecasts.curves import CurveForecast
from drsim.forecasts.origin import Origin
from drsim.forecasts.windows import ForecastWindow
from drsim.signals.channel import Channel
from drsim.signals.kinds import Signal


class Nominal(CurveForecast):
    name = "nominal"
    history = "0s"

    @classmethod
    def notes(cls, key: str, signal: Signal, is_varied: bool) -> list[str]:
        if is_varied or not signal.is_data:
            return []
        return [f"{key} is data with no variation, so its nominal forecast is perfect"]

    @classmethod
    def is_exact(cls, signal: Signal, timeline: Timeline) -> bool:
        return not signal.is_data  # data have a note of their own

    def curves(self) -> dict[str, Channel]:
        self._draws: list[ForecastWindow] = []
        expected = self.episode.expected()
        return {key: expected[key] for key in self.channels}

    def samples(self, now: Origin, count: int) -> dict[str, Floats]:
        """Other draws of the variation. A user's own signal is left to its past errors."""
        episode = self.episode
        varied = [key for key in self._uncertain() if not self._is_given(key)]
        if varied and len(self._draws) != count:
            draws = (episode.other_draw(number) for number in range(count))
            self._draws = [
                ForecastWindow(
                    {key: draw[key] for key in varied}, episode.timeline, now.leads, False
                )
                for draw in draws
            ]
        rows = [draw.at(now.step) for draw in self._draws]
        return {key: np.array([row[key] for row in rows]) for key in varied}

    def _uncertain(self) -> list[str]:
        return [key for key in self.channels if self.episode.is_varied(key) or self._is_given(key)]

    def _is_given(self, key: str) -> bool:
        return self.episode.nominal.forecast.given_signal(self.episode.signal_of(key)) is not None

    def lasting_channels(self) -> dict[str, Channel]:
        return self._curves
