"""Whether a model's one-step errors are white noise, as its confidence intervals assume."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import fdtrc

from drsim.core.arrays import Floats
from drsim.fitting.log import Log

# Errors of which these shares are predictable are not white, and are mostly the model's own.
COLOURED_SHARE, SYSTEMATIC_SHARE = 0.1, 0.5
_LAGS, _RESOLUTION_K = 6, 0.02
# A pattern counts only if noise would give it less often than this.
_SIGNIFICANCE = 1e-3


class Innovations(NamedTuple):
    """The error of predicting each fitted reading from those before it."""

    times_s: Floats
    errors_k: Floats


def innovations_of(residual_k: Floats, times_s: Floats, decay: float) -> Innovations:
    """Of one node's simulation errors, by the steady Kalman filter that predicts them best.

    A gain of 0 suits sensor noise alone, and a gain of 1 random heat alone.
    """
    filtered = (
        lfilter([1, -decay], [1, -decay * (1 - gain)], residual_k) for gain in np.linspace(0, 1, 11)
    )
    return Innovations(times_s, min(filtered, key=np.linalg.norm))


def predictable_share(innovations: Innovations, log: Log) -> float:
    """The share of their variance that their own past, or else the power, explains.

    It is 0 for white noise, and for errors too small for a thermometer to show.
    """
    times_s, errors_k = innovations
    if errors_k.std() < _RESOLUTION_K:
        return 0.0
    energy = np.append(0, np.nan_to_num(log.inputs["power_kw"]).cumsum())
    power = np.diff(np.interp(times_s, log.edges_s, energy)) / np.diff(times_s)
    errors_k = errors_k[1:]
    return max(_explained_share(errors_k[1:], errors_k[:-1]), _explained_share(errors_k, power))


def _explained_share(errors_k: Floats, cause: Floats) -> float:
    """The adjusted R² of a regression on the cause's last values, or 0 if an F test finds none."""
    if (freedom := len(errors_k) - 2 * _LAGS) < _LAGS:
        return 0.0
    lagged = np.lib.stride_tricks.sliding_window_view(cause, _LAGS)
    lagged, errors_k = lagged - lagged.mean(axis=0), errors_k[_LAGS - 1 :]
    errors_k = errors_k - errors_k.mean()
    left = np.square(errors_k - lagged @ np.linalg.lstsq(lagged, errors_k)[0]).sum() + 1e-30
    whole = np.square(errors_k).sum() + 1e-30
    if fdtrc(_LAGS, freedom, max(whole / left - 1, 0) * freedom / _LAGS) > _SIGNIFICANCE:
        return 0.0
    return float(1 - left / whole * (freedom + _LAGS) / freedom)
