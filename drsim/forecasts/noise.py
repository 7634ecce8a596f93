"""Errors of weather forecasts: an hourly AR(1) along the lead time, as BOPTEST calibrates it."""

from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats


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
MOST_ERROR_K = 10.0
# A forecast of sunlight stays within these multiples of the truth, so that nights stay dark.
PV_FACTORS = (0.2, 2.0)


def noisy_temperature_error_k(leads_h: Floats, level: str, rng: np.random.Generator) -> Floats:
    shocks = rng.standard_normal(int(leads_h[-1]) + 2)
    return _along_leads(_TEMPERATURE[level], shocks, leads_h).clip(-MOST_ERROR_K, MOST_ERROR_K)


def noisy_pv_kw(
    true_kw: Floats, peak_kw: float, leads_h: Floats, level: str, rng: np.random.Generator
) -> Floats:
    shocks = rng.laplace(size=int(leads_h[-1]) + 2)
    error_kw = _along_leads(_IRRADIANCE[level], shocks, leads_h) * peak_kw / _PEAK_W_PER_M2
    return np.clip(true_kw + error_kw, *np.outer(PV_FACTORS, true_kw))


def _along_leads(process: _Process, shocks: Floats, leads_h: Floats) -> Floats:
    errors = [process.initial * shocks[0]]
    for shock in shocks[1:].tolist():
        errors.append(process.carried * errors[-1] + process.hourly * shock)
    return np.interp(leads_h, np.arange(len(errors)), errors)
