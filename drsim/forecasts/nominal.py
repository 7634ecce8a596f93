"""The signal before its variation, or the one that the user gives as its forecast."""

from drsim.forecasts.curves import CurveForecast
from drsim.signals.channel import Channel
from drsim.signals.kinds import Signal


class Nominal(CurveForecast):
    name = "nominal"

    @classmethod
    def notes(cls, key: str, signal: Signal, is_varied: bool) -> list[str]:
        if is_varied or not signal.is_data:
            return []
        return [f"{key} is data with no variation, so its nominal forecast is perfect"]

    def curves(self) -> dict[str, Channel]:
        expected = self.episode.expected()
        return {key: expected[key] for key in self.channels}

    def lasting_channels(self) -> dict[str, Channel]:
        return self._curves
