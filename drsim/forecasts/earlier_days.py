"""Which earlier day each sample follows. All kinds share the choice, so their rows are joint."""

from functools import lru_cache

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import DAY_S


def steps_a_day(step_s: int) -> int:
    return max(round(DAY_S / step_s), 1)


@lru_cache(maxsize=256)
def days_back(count: int, days: int, most_days: int) -> Ints:
    """For each of `count` samples, its day from 1 (yesterday) to `days`, each day equally often.

    A channel with fewer days than the `most_days` of another shares those that it has.
    """
    shares = (np.arange(count) + 0.5) / count * max(most_days, days)
    beyond = (shares - days) * days / max(most_days - days, 1)
    return 1 + np.where(shares < days, shares, beyond).astype(int)


def same_times(values: Floats, day: int, most_days: int, count: int, leads: int) -> Floats | None:
    """By sample and lead, `values` at that time on an earlier day. None without a whole day."""
    if not (days := min(len(values) // day, most_days)):
        return None
    return stretches(values[-days * day :], leads)[-days_back(count, days, most_days) * day]


def stretches(values: Floats, length: int) -> Floats:
    """A view whose row i holds `length` values from the i-th on, going round at the end."""
    around = np.resize(values, len(values) + length - 1)
    return np.ndarray((len(values), length), around.dtype, around, strides=around.strides * 2)
