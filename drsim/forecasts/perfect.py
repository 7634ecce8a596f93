"""Perfect foresight."""

from drsim.forecasts.curves import CurveForecast
from drsim.signals.channel import Channel


class Perfect(CurveForecast):
    name = "perfect"
    is_truth = True
    history = "0s"

    def curves(self) -> dict[str, Channel]:
        return {key: self.episode.truth[key] for key in self.channels}

    def lasting_channels(self) -> dict[str, Channel]:
        return self._curves
