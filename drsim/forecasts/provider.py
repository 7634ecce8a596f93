"""What a controller is told about the steps to come."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.forecasts import BUILTIN
from drsim.forecasts.base import Bounds, Forecaster
from drsim.forecasts.episode import Episode
from drsim.forecasts.origin import Origin, Past
from drsim.forecasts.own import ForecastFunction, called, checked
from drsim.forecasts.past_errors import MOST_DAYS, PastErrors
from drsim.scenario.forecasting import Choice
from drsim.scenario.history import steps_in
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Channel, detail_parts, detailed
from drsim.signals.day_clock import steps_a_day


class Forecasts:
    """Each channel's forecast, of the kind that the scenario gives its signal."""

    def __init__(
        self,
        nominal: Scenario,
        truth: Scenario,
        leads: int,
        in_detail: bool,
        seed: int,
        function: ForecastFunction | None = None,
        samples: int = 0,
    ) -> None:
        episode = self.episode = Episode(nominal, truth, leads, seed)
        self._function, self._detailed = function, detailed(episode.truth) if in_detail else {}
        self._count, self._errors = samples, dict[str, PastErrors]()
        self.ever_replaced: set[str] = set()
        channels: dict[str, list[str]] = {}
        choices: dict[str, Choice] = {}
        by_channel = nominal.forecast.choices(map(episode.signal_of, episode.truth))
        for key, choice in zip(episode.truth, by_channel, strict=True):
            channels.setdefault(choice.name, []).append(key)
            choices[choice.name] = choice
        self._kinds = [_Begun(each, episode, channels[name]) for name, each in choices.items()]

    def lasting_channels(self) -> dict[str, Channel] | None:
        """The channels, if a step's forecast is the same whenever it is made."""
        found = self.curves()
        if len(found) < len(self.episode.truth):
            return None
        return {key: found[key] for key in self.episode.truth}

    def curves(self) -> dict[str, Channel]:
        """Those channels whose forecast is the same whenever it is made."""
        found: dict[str, Channel] = {}
        for kind in self._kinds:
            found |= kind.forecaster.lasting_channels() or {}
        return found

    def bounds(self) -> Bounds:
        found: Bounds = {}
        for kind in self._kinds:
            own = kind.forecaster.bounds()
            found |= {key: own[key] for key in kind.channels}
        return {key: found[key] for key in self.episode.truth}

    @cached_property
    def uncertain(self) -> list[str]:
        """The channels that have samples. With a function, also those that it may be replacing."""
        found = {key for kind in self._kinds for key in kind.uncertain}
        if self._function:
            found |= {key for key in self.episode.truth if not self.episode.repeats_daily(key)}
        return [key for key in self.episode.truth if key in found]

    def at(self, step: int) -> dict[str, dict[str, Floats]]:
        """`forecast`, and `forecast_detail` and `forecast_samples` if they were asked for."""
        means: dict[str, Floats] = {}
        for kind in self._kinds:
            means |= kind.mean(step)
        forecast = {key: means[key] for key in self.episode.truth}
        replaced = self._replaced(step, forecast) if self._function else {}
        told = {"forecast": forecast | replaced}
        if self._detailed:
            told["forecast_detail"] = self._details(step, told["forecast"], replaced)
        if self._count:
            told["forecast_samples"] = self._samples(step, told["forecast"], replaced)
        return told

    def _replaced(self, step: int, forecast: dict[str, Floats]) -> dict[str, Floats]:
        """The channels that the user's function changes."""
        assert self._function
        copies = {key: values.copy() for key, values in forecast.items()}
        given = self._function(self.episode.past(step), copies)
        with located("forecaster"):
            found = checked(given, forecast, step, (self.episode.leads,))
        changed = {k: each for k, each in found.items() if not np.array_equal(each, forecast[k])}
        self.ever_replaced.update(changed)
        return self.episode.with_products(changed, step)

    def _details(
        self, step: int, forecast: dict[str, Floats], replaced: dict[str, Floats]
    ) -> dict[str, Floats]:
        details: dict[str, Floats] = {}
        parts = detail_parts(self.episode.timeline.step_s)
        for kind in self._kinds:
            details |= kind.forecaster.in_detail(step, forecast)
        # The scenario's course within each step may be the truth's, which the function has not got.
        details |= {key: values[:, None].repeat(parts, axis=1) for key, values in replaced.items()}
        return {key: details[key] for key in self._detailed}

    def _samples(
        self, step: int, forecast: dict[str, Floats], replaced: dict[str, Floats]
    ) -> dict[str, Floats]:
        episode, given = self.episode, dict[str, Floats]()
        for kind in self._kinds:
            given |= kind.samples(step, self._count)
        for key in self.uncertain:
            if key not in self._errors:
                clock = episode.clock(key, MOST_DAYS * steps_a_day(episode.timeline.step_s))
                self._errors[key] = PastErrors(clock, episode.leads)
            self._errors[key].note(step, forecast[key])
            if key in replaced or key not in given:
                past = next(kind.past(key, step) for kind in self._kinds if key in kind.channels)
                samples = self._errors[key].samples(step, forecast[key], past, self._count)
                given[key] = samples.clip(episode.least(key))
        return {key: given[key] for key in self.uncertain}


class _Begun:
    """One kind of forecast in one episode. What a user's kind returns is checked."""

    def __init__(self, choice: Choice, episode: Episode, channels: Sequence[str]) -> None:
        self._episode, self.channels = episode, channels
        self._is_builtin = choice.kind in BUILTIN.values() and not choice.is_own
        self._place = ("forecaster",) if choice.is_own else ("forecast", choice.name)
        with called(*self._place):
            made: Any = choice.kind() if choice.instance is None else deepcopy(choice.instance)
        history = steps_in(choice.history, episode.timeline)
        made._begin(choice.keys, episode, channels, history)
        self.forecaster: Forecaster = made
        self._past = Past(episode, list(episode.truth), history)

    @cached_property
    def uncertain(self) -> list[str]:
        own = self.forecaster
        # A user who names signals or writes samples means them, however regular the signal.
        if not self._is_builtin and (
            type(own).samples is not Forecaster.samples or own.only_signals
        ):
            return list(self.channels)
        return own._uncertain()

    def past(self, channel: str, step: int) -> Floats:
        return Origin(self._past, step).values(channel)

    def mean(self, step: int) -> dict[str, Floats]:
        if self._is_builtin:
            return self.forecaster.mean(Origin(self._past, step))  # type: ignore[return-value]
        with called(*self._place):
            given = self.forecaster.mean(Origin(self._past, step))
            mean = checked(given, self.channels, step, (self._episode.leads,))
            mean = self._episode.with_products(mean, step)
            for key in self.channels:
                if key not in mean:
                    problem = f"at step {step}, has no forecast; give one, or set only_signals"
                    raise InputError(problem, (key,))
        return mean

    def samples(self, step: int, count: int) -> dict[str, Floats]:
        if not self.uncertain:
            return {}
        if self._is_builtin:
            return self.forecaster.samples(Origin(self._past, step), count)  # type: ignore[return-value]
        with called(*self._place, "samples"):
            given = self.forecaster.samples(Origin(self._past, step), count)
            samples = checked(given, self.channels, step, (count, self._episode.leads))
        return self._episode.with_products(samples, step)
