"""Which earlier day each sample follows. All kinds share the choice, so their rows are joint."""

from functools import lru_cache

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.forecasts.origin import Origin
from drsim.signals.day_clock import DayClock


@lru_cache(maxsize=256)
def days_back(count: int, days: int, most_days: int) -> Ints:
    """For each of `count` samples, its day from 1 (yesterday) to `days`, each day equally often.

    A channel with fewer days than the `most_days` of another shares those that it has.
    """
    shares = (np.arange(count) + 0.5) / count * max(most_days, days)
    beyond = (shares - days) * days / max(most_days - days, 1)
    return 1 + np.where(shares < days, shares, beyond).astype(int)


def same_times(
    values: Floats, clock: DayClock, now: Origin, most_days: int, count: int
) -> Floats | None:
    """By sample and lead, `values` at that time on an earlier day. None without a whole day.

    `values` end before `now`. A sample follows successive days, and after the last, the first.
    """
    if not (days := min(len(values) // clock.day, most_days)):
        return None
    leads = np.arange(now.leads)
    skipped_days = (np.arange(days)[:, None] - leads // clock.day) % days
    steps = clock.latest(now.step + leads, now.step, skipped_days)
    by_day = values.take(steps - now.step + len(values), mode="clip")
    return by_day[days_back(count, days, most_days) - 1]


def stretches(values: Floats, length: int) -> Floats:
    """A view whose row i holds `length` values from the i-th on, going round at the end."""
    around = np.resize(values, len(values) + length - 1)
    return np.ndarray((len(values), length), around.dtype, around, strides=around.strides * 2)
