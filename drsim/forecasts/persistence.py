"""Persistence: the last day repeats."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.forecasts.curves import CurveForecast
from drsim.forecasts.earlier_days import same_times, steps_a_day
from drsim.forecasts.origin import Origin
from drsim.forecasts.windows import Window
from drsim.scenario.history import is_the_same_every_day
from drsim.signals.channel import Channel
from drsim.signals.kinds import Signal


class Persistence(CurveForecast):
    name = "persistence"
    with_short_history = None  # its mean needs only a day

    @classmethod
    def is_exact(cls, signal: Signal, timeline: Timeline) -> bool:
        return is_the_same_every_day(signal, timeline)

    def steps_before_run(self) -> int:
        return steps_a_day(self.episode.timeline.step_s)

    def curves(self) -> dict[str, Channel]:
        earlier = self.episode.before_run(self.steps_before_run())
        return {key: earlier[key].followed_by(self.episode.truth[key]) for key in self.channels}

    def samples(self, now: Origin, count: int) -> dict[str, Floats]:
        """The persistence ensemble: any of the earlier days may repeat, and not only the last."""
        day, found = self.steps_before_run(), {}
        for key in self._uncertain():
            days = same_times(now.values(key), day, self._most_days, count, now.leads)
            found[key] = np.tile(self.mean(now)[key], (count, 1)) if days is None else days
        return found

    @property
    def _most_days(self) -> int:
        return self._history_steps // self.steps_before_run()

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
