"""Day-ahead prices: known once they are published, and repeating the last such day after that.

A fixed table needs no publishing, whether it is the whole price or a fee on top of it.
"""

from datetime import datetime, time, timedelta
from functools import cached_property

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.spec import ClockText, Spec
from drsim.core.timeline import Timeline, parse_clock
from drsim.forecasts.base import Bounds
from drsim.forecasts.earlier_days import same_times
from drsim.forecasts.origin import Origin
from drsim.forecasts.persistence import Persistence
from drsim.forecasts.windows import ForecastWindow
from drsim.scenario.history import clocks_in, fixed_part, repeats_daily, with_steps_before
from drsim.signals.channel import Channel
from drsim.signals.kinds import Signal


class Published(Persistence):
    name = "published"
    is_listed = False

    class Keys(Spec):
        prices_published_at: ClockText

    @classmethod
    def is_exact_for(cls, key: str, signal: Signal, timeline: Timeline) -> bool:
        return not signal.is_data or super().is_exact_for(key, signal, timeline)

    def samples(self, now: Origin, count: int) -> dict[str, Floats]:
        """Beyond what is published, each adds the change from one earlier day to the next."""
        mean, found = self.mean(now), {}
        is_open = np.arange(now.leads) >= self.known_steps(now.step)
        for key in self._uncertain():
            prices, clock = now.values(key), self.episode.clock(key, self._history_steps)
            if key in self._fees:
                prices = prices - self._fee_with_history[key][: len(prices)]
            prices = prices[-self._history_steps :]
            first = now.step - len(prices)
            day_before = clock.earlier(np.arange(first + self._day, now.step), 1) - first
            by_step = prices[self._day :] - prices[day_before.clip(0)]
            changes = same_times(by_step, clock, now, self._most_days, count)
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

    def bounds(self) -> Bounds:
        """Any day's market price may meet any day's fee."""
        bounds = super().bounds()
        for key, fee in self._fee_since_yesterday.items():
            timeline = self.episode.timeline
            ends = np.append(fee, Channel(self._fees[key].curve(timeline)).bounds)
            bounds[key] = bounds[key][0] - np.ptp(ends), bounds[key][1] + np.ptp(ends)
        return bounds

    def lasting_channels(self) -> dict[str, Channel]:
        return {key: self.episode.truth[key] for key in self._fixed}

    def _uncertain(self) -> list[str]:
        return [key for key in self.channels if key not in self._fixed]

    def _sources(self, step: int) -> dict[str, Ints]:
        targets = np.arange(step, step + self.episode.leads)
        return super()._sources(step) | dict.fromkeys(self._fixed, targets)

    def _ahead(self, window: ForecastWindow, step: int) -> dict[str, Floats]:
        """A repeated price has the fee of the step that it stands for, and not its own."""
        prices = super()._ahead(window, step)
        for key, fee in self._fee_since_yesterday.items() if prices else ():
            steps = np.arange(step, step + self.episode.leads), self._sources(step)[key]
            due, repeated = (fee.take(each + self._longest_day, mode="clip") for each in steps)
            prices[key] += due - repeated
        return prices

    @cached_property
    def _signals(self) -> dict[str, Signal]:
        return {key: getattr(self.episode.nominal.tariff, key) for key in self.channels}

    @cached_property
    def _fixed(self) -> list[str]:
        """The prices that are nothing but a fixed table."""
        tables = (key for key, signal in self._signals.items() if not signal.is_data)
        return [key for key in tables if not self.episode.is_varied(key)]

    @cached_property
    def _fees(self) -> dict[str, Signal]:
        """The fixed part of each other price, where repeating a day would get it wrong."""
        episode, fees = self.episode, {}
        for key in self._uncertain():
            fee = fixed_part(self._signals[key])
            is_even = episode.has_even_days(key) and episode.reaches(key, self._day)
            if clocks_in(fee) and not (is_even and repeats_daily(fee)):
                fees[key] = fee
        return fees

    @cached_property
    def _fee_since_yesterday(self) -> dict[str, Floats]:
        """By step, as `curves` has the price: before the data, its first value holds."""
        found = {}
        for key in self._fees:
            wanted = self._longest_day, self._day
            before = next((steps for steps in wanted if self.episode.reaches(key, steps)), 0)
            fee, first = self._fee_by_step(key, before)
            found[key] = np.append(np.full(self._longest_day - before, first), fee)
        return found

    @cached_property
    def _fee_with_history(self) -> dict[str, Floats]:
        """By step, as `now.values` has the price."""
        episode, found = self.episode, {}
        for key in self._fees:
            steps = len(episode.with_history(key, self._history_steps))
            found[key], _ = self._fee_by_step(key, steps - episode.timeline.steps)
        return found

    def _fee_by_step(self, key: str, before: int) -> tuple[Floats, float]:
        """From `before` steps before the run to its end, and the value at the first instant."""
        timeline = with_steps_before(self.episode.timeline, before)
        curve = self._fees[key].curve(timeline)
        return curve.means(timeline.edges_s(0, timeline.steps)), curve.at(0)
