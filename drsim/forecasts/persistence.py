"""Persistence: the last day repeats."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S
from drsim.forecasts.curves import CurveForecast
from drsim.forecasts.windows import Window
from drsim.signals.channel import Channel


class Persistence(CurveForecast):
    name = "persistence"

    def steps_before_run(self) -> int:
        return max(round(DAY_S / self.episode.timeline.step_s), 1)

    def curves(self) -> dict[str, Channel]:
        earlier = self.episode.before_run(self.steps_before_run())
        return {key: earlier[key].followed_by(self.episode.truth[key]) for key in self.channels}

    def known_steps(self, step: int) -> int:
        """How many steps from this one on are known. The day that ends with them repeats."""
        return 0

    def _ahead(self, window: Window, step: int) -> dict[str, Floats]:
        if not (since_yesterday := window.at(step)):
            return {}
        day, known = self.steps_before_run(), self.known_steps(step)
        leads = np.arange(self.episode.leads)
        rows = np.where(leads < known, day + leads, known + (leads - known) % day)
        return {key: values[rows] for key, values in since_yesterday.items()}
