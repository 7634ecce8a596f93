"""Day-ahead prices: known once they are published, and repeating the last such day after that."""

from datetime import datetime, time, timedelta

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.spec import ClockText, Spec
from drsim.core.timeline import parse_clock
from drsim.forecasts.earlier_days import same_times
from drsim.forecasts.origin import Origin
from drsim.forecasts.persistence import Persistence


class Published(Persistence):
    name = "published"
    is_listed = False

    class Keys(Spec):
        prices_published_at: ClockText

    def samples(self, now: Origin, count: int) -> dict[str, Floats]:
        """Beyond what is published, each adds the change from one earlier day to the next."""
        day, mean, found = self.steps_before_run(), self.mean(now), {}
        is_open = np.arange(now.leads) >= self.known_steps(now.step)
        for key in self._uncertain():
            prices = now.values(key)[-self._history_steps :]
            changes = same_times(
                prices[day:] - prices[:-day], day, self._most_days, count, now.leads
            )
            found[key] = np.tile(mean[key], (count, 1))
            if changes is not None:
                found[key] += is_open * (changes - changes.mean(axis=0))
        return found

    def known_steps(self, step: int) -> int:
        """Those that lie wholly in today, and in tomorrow too once its prices are out."""
        timeline = self.episode.timeline
        now = timeline.local(step * timeline.step_s)
        clock_s = now.hour * 3600 + now.minute * 60 + now.second
        days = 1 + (clock_s >= parse_clock(self.keys.prices_published_at))
        until = datetime.combine(now.date() + timedelta(days=days), time(), now.tzinfo)
        return int((until.timestamp() - now.timestamp()) // timeline.step_s)
