"""The few statistics that the analyses share."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

CONFIDENCE = 0.95
INTERVAL_WORDS = {"low": "95 % interval from", "high": "95 % interval to"}


def mean_interval(values: ArrayLike) -> tuple[float, float, float]:
    """The mean, and the ends of Student's confidence interval for it."""
    sample = np.asarray(values, dtype=float)
    if len(sample) < 2:
        return (float(sample[0]) if len(sample) else np.nan), np.nan, np.nan
    quantile = stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2)
    mean, half = sample.mean(), quantile * sample.std(ddof=1) / np.sqrt(len(sample))
    return float(mean), float(mean - half), float(mean + half)


def shifted_geometric_mean(values: ArrayLike, shift: float) -> float:
    """The shift keeps the easiest cases from dominating, as the logarithm does the hardest."""
    sample = np.asarray(values, dtype=float)
    mean = np.exp(np.log(sample + shift).mean()) - shift
    return float(mean.clip(sample.min(), sample.max()))  # or rounding shows zeros as 2e-15


def convergence_order(steps: ArrayLike, errors: ArrayLike, noise: float) -> float:
    """The median log-log slope between neighbours. One change of regime would wreck a fit."""
    step, error = np.asarray(steps, dtype=float), np.asarray(errors, dtype=float)
    if (real := error > noise).sum() < 2:
        return np.nan
    return float(np.median(np.diff(np.log(error[real])) / np.diff(np.log(step[real]))))
