"""A forecast that is fitted to the last weeks, and fitted again every day."""

from datetime import timedelta
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from drsim.core.arrays import Floats, Ints
from drsim.core.errors import InputError
from drsim.core.spec import Duration, Spec
from drsim.core.timeline import DAY_S, Timeline, format_duration
from drsim.core.zones import clock_named
from drsim.forecasts.base import Bounds, Forecaster
from drsim.forecasts.curves import CurveForecast
from drsim.forecasts.earlier_days import same_times
from drsim.forecasts.learned.bursts import Bursts
from drsim.forecasts.learned.days import Days
from drsim.forecasts.learned.profile import Profile
from drsim.forecasts.origin import Origin
from drsim.scenario.forecasting import MOST_HISTORY
from drsim.scenario.history import WEATHER, is_the_same_every_day
from drsim.scenario.uncertainty import PRICES
from drsim.signals.channel import Channel, Forecast
from drsim.signals.day_clock import DayClock, steps_a_day
from drsim.signals.kinds import Signal

LEAST_DAYS = 3
# How far PV may exceed the most that was seen at its time of day.
_PV_HEADROOM = 1.1


def _usable(history: timedelta) -> timedelta:
    if not timedelta(days=LEAST_DAYS) <= history <= MOST_HISTORY:
        problem = f"must be from {LEAST_DAYS}d to {MOST_HISTORY.days}d"
        raise InputError(problem, value=format_duration(history))
    return history


class Learned(CurveForecast):
    """A signal that is the same every day is read off its curve. The others get a model each."""

    name = "learned"
    with_short_history = (
        f"it learns from what there is, and uses persistence while that is under {LEAST_DAYS}d"
    )

    class Keys(Spec):
        history: Annotated[Duration, AfterValidator(_usable)] = timedelta(days=28)

    @classmethod
    def is_exact_for(cls, key: str, signal: Signal, timeline: Timeline) -> bool:
        return is_the_same_every_day(key, signal, timeline)

    def curves(self) -> dict[str, Channel]:
        self._learnt = self._uncertain()
        self._day = steps_a_day(self.episode.timeline.step_s)
        self._fitted_at, self._most_days = -1, 0
        self._models: dict[str, tuple[Days, Bursts | Profile]] = {}
        self._latest: dict[str, tuple[int, Floats, Ints]] = {}
        return {key: self.episode.truth[key] for key in self.channels if key not in self._learnt}

    def mean(self, now: Origin) -> dict[str, Floats]:
        self._fit(now)
        found = super().mean(now)
        for key in self._learnt:
            found[key] = (
                self._modelled(key, now) if key in self._models else self._repeated(key, now)
            )
        return found

    def samples(self, now: Origin, count: int) -> dict[str, Floats]:
        self._fit(now)
        found = {}
        for key in self._learnt:
            if key in self._models:
                if self._latest.get(key, (None,))[0] != now.step:
                    self._modelled(key, now)
                (days, model), (_, mean, ahead) = self._models[key], self._latest[key]
                samples = model.samples(mean, ahead, count, self._most_days)
                found[key] = self._possible(key, samples, days, ahead)
            else:
                seen = same_times(now.values(key), self._clock(key), now, 2, count)
                found[key] = np.tile(self._repeated(key, now), (count, 1)) if seen is None else seen
        return found

    def bounds(self) -> Bounds:
        return Forecaster.bounds(self)

    def in_detail(self, step: int, told: Forecast) -> dict[str, Floats]:
        return Forecaster.in_detail(self, step, told) | super().in_detail(step, told)

    def _fit(self, now: Origin) -> None:
        """To the history as it was a whole number of days into the run."""
        if (step := now.step - now.step % self._day) == self._fitted_at:
            return
        self._fitted_at, self._models = step, {}
        step_s = self.episode.timeline.step_s
        for key in self._learnt:
            values, signal = now.values(key), self.episode.signal_of(key)
            values = values[: len(values) - (now.step - step)][-self._history_steps :]
            if (count := len(values) * step_s // DAY_S) < LEAST_DAYS:
                continue
            clock_s = self._clock_s(key, step - len(values), step + 1)
            days = Days.of(values, clock_s, count, self._day)
            is_draw, is_weather = signal == "draw_l_per_min", signal in WEATHER
            model = Bursts(days) if is_draw else Profile(days, now.leads, not is_weather)
            self._models[key] = days, model
        self._most_days = max((len(days.values) for days, _ in self._models.values()), default=0)

    def _modelled(self, key: str, now: Origin) -> Floats:
        """The model's mean, within the values that have been seen, as the bounds promise."""
        (days, model), values = self._models[key], now.values(key)
        since = values[len(values) - (now.step - self._fitted_at) :]
        positions = days.positions(self._clock_s(key, self._fitted_at, now.step + now.leads))
        ahead = positions[len(since) :]
        mean = self._possible(key, model.mean(since, positions), days, ahead)
        mean = mean.clip(
            since.min(initial=days.lowest), since.max(initial=days.highest_by_slot.max())
        )
        self._latest[key] = now.step, mean.copy(), ahead
        return mean

    def _possible(self, key: str, values: Floats, days: Days, ahead: Ints) -> Floats:
        """A power stays above the least that was seen, and PV near or below a clear day's."""
        signal = self.episode.signal_of(key)
        if signal == "pv_kw":
            return values.clip(0, _PV_HEADROOM * days.highest_by_slot[ahead % days.slots])
        if signal.endswith("_c") or signal in PRICES:
            return values
        return np.maximum(values, days.lowest)

    def _repeated(self, key: str, now: Origin) -> Floats:
        """Without a whole day, the mean so far. With nothing, the value at the run's start."""
        values = now.values(key)
        if (last_day := same_times(values, self._clock(key), now, 1, 1)) is not None:
            return last_day[0]
        return np.full(now.leads, values.mean() if len(values) else self.episode.first_value(key))

    def _clock(self, key: str) -> DayClock:
        return self.episode.clock(key, self._history_steps)

    def _clock_s(self, key: str, first: int, stop: int) -> Floats:
        """What the channel's clock reads at the starts of these steps, in seconds since 1970."""
        clock_s = self._clocks_s[self.episode.timezone_of(key)]
        return clock_s[self._history_steps + first : self._history_steps + stop]

    @cached_property
    def _clocks_s(self) -> dict[str | None, Floats]:
        """By timezone. None is the run's."""
        timeline, before = self.episode.timeline, self._history_steps
        times = timeline.stamps(-before, before + timeline.steps + self.episode.leads + 1)
        return {
            zone: (times.tz_convert(clock_named(zone)) if zone else times).tz_localize(None).asi8
            / 1e6
            for zone in set(map(self.episode.timezone_of, self._learnt))
        }
