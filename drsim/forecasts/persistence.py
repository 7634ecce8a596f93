"""Persistence: the last day repeats, by the clock that each signal follows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import Timeline
from drsim.forecasts.curves import CurveForecast
from drsim.forecasts.earlier_days import same_times
from drsim.forecasts.origin import Origin
from drsim.forecasts.windows import ForecastWindow
from drsim.scenario.history import is_the_same_every_day
from drsim.signals.channel import Channel
from drsim.signals.curve import Curve
from drsim.signals.day_clock import DayClock, steps_a_day
from drsim.signals.kinds import Signal


class Persistence(CurveForecast):
    name = "persistence"
    with_short_history = None  # its mean needs only a day

    @classmethod
    def is_exact_for(cls, key: str, signal: Signal, timeline: Timeline) -> bool:
        return is_the_same_every_day(key, signal, timeline)

    @cached_property
    def _day(self) -> int:
        return steps_a_day(self.episode.timeline.step_s)

    @cached_property
    def _clocks(self) -> dict[str, DayClock]:
        return {key: self.episode.clock(key, 2 * self._day) for key in self.channels}

    def steps_before_run(self) -> int:
        return self._longest_day

    @cached_property
    def _longest_day(self) -> int:
        return self._day + max(clock.extra_steps for clock in self._clocks.values())

    def curves(self) -> dict[str, Channel]:
        episode, found = self.episode, {}
        for key in self.channels:
            is_whole = self._longest_day == self._day or episode.reaches(key, self._longest_day)
            earlier = episode.before_run(self._longest_day if is_whole else self._day)[key]
            if not is_whole:
                missing_s = (self._longest_day - self._day) * episode.timeline.step_s
                earlier = _first_value_held(earlier, missing_s).followed_by(earlier)
            found[key] = earlier.followed_by(episode.truth[key])
        return found

    def samples(self, now: Origin, count: int) -> dict[str, Floats]:
        """The persistence ensemble: any of the earlier days may repeat, and not only the last."""
        found = {}
        for key in self._uncertain():
            clock = self.episode.clock(key, self._history_steps)
            days = same_times(now.values(key), clock, now, self._most_days, count)
            found[key] = np.tile(self.mean(now)[key], (count, 1)) if days is None else days
        return found

    @property
    def _most_days(self) -> int:
        return self._history_steps // self._day

    def known_steps(self, step: int) -> int:
        """How many steps from this one on are known. The day that ends with them repeats."""
        return 0

    def _ahead(self, window: ForecastWindow, step: int) -> dict[str, Floats]:
        if not (since_yesterday := window.at(step)):
            return {}
        sources, first = self._sources(step), step - self._longest_day
        return {key: values[sources[key] - first] for key, values in since_yesterday.items()}

    def _sources(self, step: int) -> dict[str, Ints]:
        """By channel and lead, the step whose value is the forecast."""
        timeline, stop = self.episode.timeline, step + self.known_steps(step)
        targets = np.arange(step, step + self.episode.leads)
        repeated = {
            clock: np.where(targets < stop, targets, clock.latest(targets, stop))
            for clock in set(self._clocks.values())
        }
        sources = {key: repeated[clock] for key, clock in self._clocks.items()}
        for key in self._misrepeated_tables:
            sources[key] = np.where(targets < timeline.steps, targets, sources[key])
        return sources

    @cached_property
    def _misrepeated_tables(self) -> list[str]:
        """Daily tables where days are not alike step by step. They are read, not repeated."""
        episode = self.episode
        tables = (key for key in self.channels if episode.is_daily_table(key))
        return [key for key in tables if not episode.has_even_days(key)]


def _first_value_held(channel: Channel, length_s: int) -> Channel:
    factor = channel.factor and Curve.constant(channel.factor.at(0), length_s)
    return replace(channel, curve=Curve.constant(channel.curve.at(0), length_s), factor=factor)
