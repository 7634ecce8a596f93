"""Scores of a forecast against what happened: error, pinball loss and coverage."""

from collections.abc import Callable, Iterable

import numpy as np

from drsim.core.arrays import Floats
from drsim.forecasts.provider import Forecasts

LEVELS = np.arange(1, 20) / 20
# The central interval whose coverage is counted.
INTERVAL = 0.1, 0.9
# What `totals` adds up for each channel and lead.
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
    slack, ranks = 1e-9 * (1 + np.abs(true)), len(samples) + 1
    below, up_to = (samples < true - slack).sum(axis=0), (samples <= true + slack).sum(axis=0)
    low, high = below / ranks, (up_to + 1) / ranks
    counts = up_to - below < len(samples)
    return counts * (high.clip(*INTERVAL) - low.clip(*INTERVAL)) / (high - low), counts * 1.0


def totals(
    forecasts: Forecasts, steps: Iterable[int], progress: Callable[[], None] = lambda: None
) -> dict[str, Floats]:
    """By channel, the sums of `TERMS` by lead, over the forecasts made at `steps`."""
    episode = forecasts.episode
    truth = episode.past(episode.timeline.steps)
    sums = {key: np.zeros((len(TERMS), episode.leads)) for key in truth}
    for step in steps:
        told = forecasts.at(step)
        for key, values in truth.items():
            true = values[step : step + episode.leads]
            mean = told["forecast"][key][: len(true)]
            error = mean - true
            if (samples := told.get("forecast_samples", {}).get(key)) is None:
                spread = np.abs(error) / 2, np.zeros(len(true)), np.abs(error) > 1e-9
            else:
                samples = samples[:, : len(true)]
                spread = pinball_loss(samples, true), *coverage(samples, true)
            sums[key][:, : len(true)] += np.ones(len(true)), error, abs(error), error**2, *spread
        progress()
    return sums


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
