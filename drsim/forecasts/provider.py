"""What a controller is told about the steps to come."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located, suggest
from drsim.forecasts import BUILTIN
from drsim.forecasts.base import Bounds, ForecastKind
from drsim.forecasts.episode import Episode
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Channel, Forecast, detailed

# From the true values of the steps so far and the scenario's forecast, to channels that replace it.
Forecaster = Callable[[Forecast, Forecast], Mapping[str, ArrayLike]]


class Forecasts:
    """Each channel's forecast, of the kind that the scenario gives its signal."""

    def __init__(
        self,
        nominal: Scenario,
        truth: Scenario,
        leads: int,
        in_detail: bool,
        seed: int,
        forecaster: Forecaster | None = None,
    ) -> None:
        episode = self._episode = Episode(nominal, truth, leads, seed)
        self._forecaster, self._detailed = forecaster, detailed(episode.truth) if in_detail else {}
        channels: dict[str, list[str]] = {}
        choices: dict[str, Any] = {}
        by_channel = nominal.forecast.choices(map(episode.signal_of, episode.truth))
        for key, choice in zip(episode.truth, by_channel, strict=True):
            channels.setdefault(choice.kind.name, []).append(key)
            choices[choice.kind.name] = choice
        self._kinds: list[ForecastKind] = [
            kind(keys, episode, channels[name]) for name, (kind, keys) in choices.items()
        ]

    def lasting_channels(self) -> dict[str, Channel] | None:
        """The channels, if a step's forecast is the same whenever it is made."""
        found: dict[str, Channel] = {}
        for kind in self._kinds:
            if (channels := kind.lasting_channels()) is None:
                return None
            found |= channels
        return {key: found[key] for key in self._episode.truth}

    def curves(self) -> dict[str, Channel]:
        """Those channels whose forecast is the same whenever it is made."""
        return {
            k: each for kind in self._kinds for k, each in (kind.lasting_channels() or {}).items()
        }

    def bounds(self) -> Bounds:
        found: Bounds = {}
        for kind in self._kinds:
            own = kind.bounds()
            found |= {key: own[key] for key in kind.channels}
        return {key: found[key] for key in self._episode.truth}

    def at(self, step: int) -> dict[str, dict[str, Floats]]:
        """`forecast`, and `forecast_detail` if it was asked for."""
        means: dict[str, Floats] = {}
        for kind in self._kinds:
            means |= kind.mean(step) if kind.name in BUILTIN else self._checked_mean(kind, step)
        forecast = {key: means[key] for key in self._episode.truth}
        if self._forecaster:
            copies = {key: values.copy() for key, values in forecast.items()}
            given = self._forecaster(self._episode.past(step), copies)
            with located("forecaster"):
                forecast |= self._checked(given, forecast, step)
        if not self._detailed:
            return {"forecast": forecast}
        details: dict[str, Floats] = {}
        for kind in self._kinds:
            details |= kind.in_detail(step, forecast)
        return {"forecast": forecast, "forecast_detail": {k: details[k] for k in self._detailed}}

    def _checked_mean(self, kind: ForecastKind, step: int) -> dict[str, Floats]:
        given = kind.mean(step)
        with located("forecast", kind.name):
            mean = self._checked(given, kind.channels, step)
            for key in kind.channels:
                if key not in mean:
                    raise InputError(f"at step {step}, has no forecast; give one", (key,))
        return mean

    def _checked(self, given: object, channels: Collection[str], step: int) -> dict[str, Floats]:
        """What a user's code returned, as a new array of finite numbers for each channel."""
        if not isinstance(given, Mapping):
            raise InputError("must return a dict by channel", value=repr(given))
        found, leads = {}, self._episode.leads
        for key, numbers in given.items():
            if key not in channels:
                raise InputError(f"no such channel; {suggest(key, channels)}", (key,))
            try:
                found[key] = np.broadcast_to(np.asarray(numbers, dtype=float), leads).copy()
            except (TypeError, ValueError):
                found[key] = np.array(np.nan)
            if not np.isfinite(found[key]).all():
                problem = f"at step {step}, must be one finite number or {leads} of them"
                raise InputError(problem, (key,))
        return found
