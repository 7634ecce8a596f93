"""The Kalman filter of a linear model in modal form, sampled at any times."""

from math import exp, expm1

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.compiled import compiled

# A gap's unknown heat has this standard deviation, in noise standard deviations per second.
_GAP_PER_S = 1.0


@compiled
def _integral_s(rate: float, length_s: float) -> float:
    return expm1(rate * length_s) / rate if rate else length_s


@compiled
def predict(
    rates: Floats,
    entries: Floats,
    first: Floats,
    noise: Floats,
    heated: Floats,
    lengths_s: Floats,
    drives: Floats,
    gaps: Mask,
    readings: Floats,
    restarts: Mask,
) -> tuple[Floats, Floats, Floats]:
    """Filter two modes z' = rate·z + entry·drive + noise, whose sum is read with unit variance.

    The filter is linear and its gain does not depend on the data, so each column of `drives` is
    filtered on its own, from its row of `first`. Only column 0 meets the `readings`. They are by
    the end of each interval, and NaN where there is none. `noise` is the modes' covariance per
    second. In `gaps` an unknown heat enters the modes in the proportions `heated`.

    Returns, by the end of each interval: each column's one-step prediction, that prediction's
    variance, and the open-loop prediction from the filter's state at the last of the `restarts`.
    """
    steps, columns = drives.shape
    one_step, open_loop = np.empty((steps, columns)), np.empty((steps, columns))
    variances, state, free = np.empty(steps), first.copy(), first.copy()
    p00, p01, p11 = heated[0] ** 2, heated[0] * heated[1], heated[1] ** 2
    length_s = decay0 = decay1 = held0 = held1 = q00 = q01 = q11 = -1.0
    for step in range(steps):
        if lengths_s[step] != length_s:
            length_s = lengths_s[step]
            decay0, decay1 = exp(rates[0] * length_s), exp(rates[1] * length_s)
            held0, held1 = _integral_s(rates[0], length_s), _integral_s(rates[1], length_s)
            q00 = noise[0, 0] * _integral_s(2 * rates[0], length_s)
            q01 = noise[0, 1] * _integral_s(rates[0] + rates[1], length_s)
            q11 = noise[1, 1] * _integral_s(2 * rates[1], length_s)
        p00, p01, p11 = decay0**2 * p00 + q00, decay0 * decay1 * p01 + q01, decay1**2 * p11 + q11
        if gaps[step]:
            push0, push1 = _GAP_PER_S * held0 * heated[0], _GAP_PER_S * held1 * heated[1]
            p00, p01, p11 = p00 + push0**2, p01 + push0 * push1, p11 + push1**2
        variances[step] = variance = p00 + 2 * p01 + p11 + 1
        gain0, gain1 = (p00 + p01) / variance, (p01 + p11) / variance
        is_read = not np.isnan(readings[step])
        for column in range(columns):
            driven0 = held0 * entries[column, 0] * drives[step, column]
            driven1 = held1 * entries[column, 1] * drives[step, column]
            z0, z1 = decay0 * state[column, 0] + driven0, decay1 * state[column, 1] + driven1
            f0, f1 = decay0 * free[column, 0] + driven0, decay1 * free[column, 1] + driven1
            one_step[step, column], open_loop[step, column] = z0 + z1, f0 + f1
            if is_read:
                error = (readings[step] if column == 0 else 0.0) - z0 - z1
                z0, z1 = z0 + gain0 * error, z1 + gain1 * error
            state[column, 0], state[column, 1] = z0, z1
            free[column, 0], free[column, 1] = (z0, z1) if restarts[step] else (f0, f1)
        if is_read:
            p00, p01 = p00 - gain0**2 * variance, p01 - gain0 * gain1 * variance
            p11 -= gain1**2 * variance
    return one_step, variances, open_loop
