"""Scores of a forecast against what happened: error, pinball loss and coverage."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.signals.channel import Forecast

LEVELS = np.arange(1, 20) / 20
# The central interval whose coverage is counted.
INTERVAL = 0.1, 0.9
_ROUNDING = 1e-9
TERMS = "count", "error", "absolute", "squared", "pinball", "covered", "uncertain"


def pinball_loss(samples: Floats, true: Floats) -> Floats:
    """By lead, the mean loss of the samples' quantiles at `LEVELS`. It is near half the CRPS."""
    ranks = np.ceil(LEVELS * len(samples) - 1e-9).astype(int) - 1
    above = true - np.sort(samples, axis=0)[ranks]
    return (above * (LEVELS[:, None] - (above < 0))).mean(axis=0)


def coverage(samples: Floats, true: Floats) -> tuple[Floats, Floats]:
    """By lead, how far the truth's rank lies in `INTERVAL`, and whether that lead counts.

    A truth that ties with samples, as no draw does, takes each of their ranks equally. One that
    ties with them all, as PV does at night, was certain and does not count.
    """
    slack, ranks = _ROUNDING * (1 + np.abs(true)), len(samples) + 1
    below, up_to = (samples < true - slack).sum(axis=0), (samples <= true + slack).sum(axis=0)
    low, high = below / ranks, (up_to + 1) / ranks
    counts = up_to - below < len(samples)
    return counts * (high.clip(*INTERVAL) - low.clip(*INTERVAL)) / (high - low), counts * 1.0


class Scorer:
    """`sums` holds, by channel, the sums of `TERMS` by lead over the forecasts so far."""

    def __init__(self) -> None:
        self.sums: dict[str, Floats] = {}

    def add(self, means: Forecast, samples: Forecast, truth: Forecast) -> None:
        """The truth may end before the forecast. A mean without samples is its own only sample."""
        for key, true in truth.items():
            leads, mean = len(true), means[key]
            if key not in self.sums:
                self.sums[key] = np.zeros((len(TERMS), len(mean)))
            error = mean[:leads] - true
            if key in samples:
                own = samples[key][:, :leads]
                spread = pinball_loss(own, true), *coverage(own, true)
            else:
                spread = abs(error) / 2, np.zeros(leads), (abs(error) > _ROUNDING).astype(float)
            self.sums[key][:, :leads] += np.ones(leads), error, abs(error), error**2, *spread

    def has_erred(self, channel: str) -> bool:
        return bool(scores(self.sums[channel].sum(axis=1))["mae"] > _ROUNDING)


def scores(sums: Floats) -> dict[str, Floats]:
    """From sums of `TERMS` along the first axis. Coverage is NaN where nothing was uncertain."""
    count, error, absolute, squared, pinball, covered, uncertain = sums
    with np.errstate(invalid="ignore"):
        return {
            "bias": error / count,
            "mae": absolute / count,
            "rmse": np.sqrt(squared / count),
            "pinball_loss": pinball / count,
            "coverage_percent": 100 * covered / uncertain,
        }
