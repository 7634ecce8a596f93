"""Weather with errors: an hourly AR(1) along the lead time, as BOPTEST calibrates it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.spec import Positive, Spec
from drsim.forecasts.base import Bounds
from drsim.forecasts.curves import CurveForecast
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


class Noisy(CurveForecast):
    """The truth, with errors that are drawn anew at each step."""

    name = "noisy"
    only_signals = ("outdoor_c", "pv_kw")  # those whose errors are calibrated
    is_random = True

    class Keys(Spec):
        level: NoiseLevel = "medium"
        pv_peak_kw: Positive | None = None

    def curves(self) -> dict[str, Channel]:
        return {key: self.episode.truth[key] for key in self.channels}

    def mean(self, step: int) -> dict[str, Floats]:
        leads_h = np.arange(self.episode.leads, dtype=float) * self.episode.timeline.step_h
        found = {}
        for key, true in self._ahead(self._means, step).items():
            with_errors = self._pv_kw if key == "pv_kw" else self._temperature_c
            found[key] = with_errors(true, leads_h, self.episode.stream(key, step))
        return found

    def bounds(self) -> Bounds:
        return {
            key: (_PV_FACTORS[0] * low, _PV_FACTORS[1] * high)
            if key == "pv_kw"
            else (low - _MOST_ERROR_K, high + _MOST_ERROR_K)
            for key, (low, high) in super().bounds().items()
        }

    def _temperature_c(self, true_c: Floats, leads_h: Floats, rng: np.random.Generator) -> Floats:
        shocks = rng.standard_normal(int(leads_h[-1]) + 2)
        errors_k = _along_leads(_TEMPERATURE[self.keys.level], shocks, leads_h)
        return true_c + errors_k.clip(-_MOST_ERROR_K, _MOST_ERROR_K)

    def _pv_kw(self, true_kw: Floats, leads_h: Floats, rng: np.random.Generator) -> Floats:
        shocks = rng.laplace(size=int(leads_h[-1]) + 2)
        errors_w_per_m2 = _along_leads(_IRRADIANCE[self.keys.level], shocks, leads_h)
        errors_kw = errors_w_per_m2 * self._pv_peak_kw / _PEAK_W_PER_M2
        return np.clip(true_kw + errors_kw, *np.outer(_PV_FACTORS, true_kw))

    @cached_property
    def _pv_peak_kw(self) -> float:
        episode = self.episode
        return self.keys.pv_peak_kw or episode.nominal.site.pv_kw.curve(episode.timeline).highest


def _along_leads(process: _Process, shocks: Floats, leads_h: Floats) -> Floats:
    errors = [process.initial * shocks[0]]
    for shock in shocks[1:].tolist():
        errors.append(process.carried * errors[-1] + process.hourly * shock)
    return np.interp(leads_h, np.arange(len(errors)), errors)
