"""Weather with errors: an hourly AR(1) along the lead time, as BOPTEST calibrates it."""

from datetime import timedelta
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import DurationOrZero, Positive, Spec
from drsim.core.timeline import HOUR_S, format_duration
from drsim.forecasts.base import Bounds
from drsim.forecasts.curves import CurveForecast
from drsim.forecasts.origin import Origin
from drsim.scenario.forecasting import NoiseLevel
from drsim.signals.channel import Channel


class _Process(NamedTuple):
    carried: float
    hourly: float
    initial: float


# Normal, with standard deviations in K.
_TEMPERATURE = {
    "low": _Process(0.92, 0.4, 0.6),
    "medium": _Process(0.93, 0.6, 1.2),
    "high": _Process(0.95, 0.7, 1.5),
}
# Laplace, with scales in W/m².
_IRRADIANCE = {
    "low": _Process(0.62, 45.6, 57.4),
    "medium": _Process(0.63, 92.0, 122.6),
    "high": _Process(0.67, 87.4, 119.9),
}
_PEAK_W_PER_M2 = 1000
_MOST_ERROR_K = 10.0
# A forecast of sunlight stays within these multiples of the truth, so that nights stay dark.
_PV_FACTORS = (0.2, 2.0)
# The first error of an issue sums the shocks of this many hours before it.
_EARLIER_HOURS = 48
_HOUR = timedelta(hours=1)


def _whole_hours(memory: timedelta) -> timedelta:
    if memory % _HOUR or memory > timedelta(days=7):
        raise InputError("must be whole hours, up to 7d", value=format_duration(memory))
    return memory


class Noisy(CurveForecast):
    """The truth with errors, issued every hour. Each issue keeps most of the last one's errors."""

    name = "noisy"
    only_signals = ("outdoor_c", "pv_kw")  # those whose errors are calibrated
    is_random = True
    history = "0s"

    class Keys(Spec):
        level: NoiseLevel = "medium"
        pv_peak_kw: Positive | None = None
        # Issues this far apart have independent errors. The default is chosen, not fitted.
        error_memory: Annotated[DurationOrZero, AfterValidator(_whole_hours)] = 24 * _HOUR

    def curves(self) -> dict[str, Channel]:
        self._parts: dict[str, dict[int, Floats]] = {key: {} for key in self.channels}
        self._issued: dict[str, tuple[int, Floats]] = {}
        self._sampled: dict[tuple[str, int], Floats] = {}
        return {key: self.episode.truth[key] for key in self.channels}

    def mean(self, now: Origin) -> dict[str, Floats]:
        hour, found = now.step * self.episode.timeline.step_s // HOUR_S, {}
        issue = hour if self.keys.error_memory else now.step
        for key, true in self._ahead(self._means, now.step).items():
            if self._issued.get(key, (None,))[0] != issue:
                self._issued[key] = issue, self._hourly_errors(key, self._shocks(key, issue))
            told = true + self._by_lead(self._issued[key][1], key, now.step)
            found[key] = told.clip(*np.outer(_PV_FACTORS, true)) if key == "pv_kw" else told
        return found

    def samples(self, now: Origin, count: int) -> dict[str, Floats]:
        """The truths that would have given this forecast, under other errors of the same model."""
        found = {}
        for key, told in self.mean(now).items():
            if (key, count) not in self._sampled:
                shape = (count + 1) // 2, self._hours
                half = self.episode.stream(key, 0, 1).standard_normal(shape)
                self._sampled[key, count] = self._hourly_errors(
                    key, _shaped(key, np.r_[half, -half][:count])
                )
            true = told - self._by_lead(self._sampled[key, count], key, now.step)
            least, most = _PV_FACTORS
            found[key] = true.clip(told / most, told / least) if key == "pv_kw" else true
        return found

    def bounds(self) -> Bounds:
        return {
            key: (_PV_FACTORS[0] * low, _PV_FACTORS[1] * high)
            if key == "pv_kw"
            else (low - _MOST_ERROR_K, high + _MOST_ERROR_K)
            for key, (low, high) in super().bounds().items()
        }

    def _uncertain(self) -> list[str]:
        return [key for key in self.channels if key != "pv_kw" or self._pv_peak_kw]

    def _process(self, key: str) -> _Process:
        return (_IRRADIANCE if key == "pv_kw" else _TEMPERATURE)[self.keys.level]

    def _shocks(self, key: str, issue: int) -> Floats:
        """By hour of lead, independent and with a scale of 1.

        The shock of an hour is the sum of parts from the latest issues, most of which the next
        issue shares. So averaging issues removes little of the error.
        """
        if not (count := self.keys.error_memory // _HOUR):
            rng = self.episode.stream(key, issue)
            return (rng.laplace if key == "pv_kw" else rng.standard_normal)(size=self._hours)
        hours, earlier = _EARLIER_HOURS + self._hours, self._parts[key]
        parts = self._parts[key] = {
            number: earlier[number]
            if number in earlier
            else self.episode.stream(key, number).standard_normal(count + hours)
            for number in range(issue + count - 1, issue - 1, -1)
        }
        shocks = np.sum([part[age : age + hours] for age, part in enumerate(parts.values())], 0)
        weights = self._process(key).carried ** np.arange(_EARLIER_HOURS, -1, -1)
        first = shocks[: len(weights)] @ weights / np.linalg.norm(weights)
        return _shaped(key, np.append(first, shocks[len(weights) :]) / np.sqrt(count))

    def _hourly_errors(self, key: str, shocks: Floats) -> Floats:
        """In K or kW, along the last axis."""
        process = self._process(key)
        if key == "pv_kw":
            shocks = shocks * self._pv_peak_kw / _PEAK_W_PER_M2
        errors = process.hourly * shocks.T
        errors[0] = process.initial * shocks.T[0]
        for hour in range(1, len(errors)):
            errors[hour] += process.carried * errors[hour - 1]
        return errors.T

    def _by_lead(self, hourly: Floats, key: str, step: int) -> Floats:
        step_s = self.episode.timeline.step_s
        since_issue_s = step * step_s % HOUR_S if self.keys.error_memory else 0
        hours, rest_s = np.divmod(since_issue_s + np.arange(self.episode.leads) * step_s, HOUR_S)
        errors = hourly[..., hours] + np.diff(hourly)[..., hours] * (rest_s / HOUR_S)
        return errors if key == "pv_kw" else errors.clip(-_MOST_ERROR_K, _MOST_ERROR_K)

    @property
    def _hours(self) -> int:
        return self.episode.leads * self.episode.timeline.step_s // HOUR_S + 3

    @cached_property
    def _pv_peak_kw(self) -> float:
        episode = self.episode
        return self.keys.pv_peak_kw or episode.nominal.site.pv_kw.curve(episode.timeline).highest


def _shaped(key: str, normal: Floats) -> Floats:
    """For PV, the same quantiles of the Laplace distribution."""
    from scipy.special import erfc

    if key != "pv_kw":
        return normal
    return -np.sign(normal) * np.log(erfc(np.abs(normal) / np.sqrt(2)))
