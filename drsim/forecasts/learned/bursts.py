"""Hot-water draws: mostly nothing, and sometimes a lot."""

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.forecasts.learned.days import Days

# Draws this near to a time of day count for it.
_REACH_S = 1800
# What a weekday counts for a weekend, and the reverse.
_OTHER_KIND_WEIGHT = 0.2


class Bursts:
    """Each slot's distribution is the pool of the draws near its time of day.

    A slot's samples are the means of equally likely strata of that pool. A Schaake shuffle then
    gives the largest to the sample whose own earlier day drew the most, which joins them in time.
    """

    def __init__(self, days: Days) -> None:
        self._days, reach = days, days.slots_in(_REACH_S)
        near = np.arange(days.values.size).reshape(days.values.shape).T[:, :, None]
        near = (near + np.arange(-reach, reach + 1)).reshape(days.slots, -1) % days.values.size
        near = np.take_along_axis(near, days.values.take(near).argsort(axis=1), axis=1)
        self._pool, weekends = days.values.take(near), days.weekends.take(near)
        weights = np.where([~weekends, weekends], 1, _OTHER_KIND_WEIGHT)
        # By kind of day, slot and rank in the pool.
        self._weights = weights / weights.sum(axis=2, keepdims=True)
        self._means = (self._weights * self._pool).sum(axis=2)
        self._first, self._shuffled = 0, np.empty((0, 0))

    def mean(self, since: Floats, positions: Ints) -> Floats:
        """`positions` are those of the values `since` the history's end, and then of the leads."""
        ahead = positions[len(since) :]
        return self._means[self._days.is_weekend(ahead).astype(int), ahead % self._days.slots]

    def samples(self, mean: Floats, ahead: Ints, count: int, most_days: int) -> Floats:
        rows, columns = self._shuffled.shape
        if rows != count or ahead.min() < self._first or ahead.max() >= self._first + columns:
            self._first = ahead.min()
            wanted = np.arange(self._first, ahead.max() + self._days.slots + 1)
            self._shuffled = self._shuffle(wanted, count, most_days)
        return self._shuffled[:, ahead - self._first]

    def _shuffle(self, positions: Ints, count: int, most_days: int) -> Floats:
        days, slots = self._days, positions % self._days.slots
        strata = self._strata(count)[days.is_weekend(positions).astype(int), slots]
        followed = days.values.take(positions[:, None] - days.lags(count, most_days), mode="wrap")
        # Most days drew nothing. Ties fall the same way at every fit, so samples stay as they were.
        ties = np.random.default_rng(0).random((days.slots, count))[slots]
        shuffled = np.empty_like(strata)
        np.put_along_axis(shuffled, np.lexsort((ties, followed)), strata, axis=1)
        return shuffled.T

    def _strata(self, count: int) -> Floats:
        """By kind of day and slot, in rising order. Their mean is the pool's."""
        start, edges = ((0, 0), (0, 0), (1, 0)), np.linspace(0, 1, count + 1)
        shares = np.pad(self._weights.cumsum(axis=2), start)
        totals = np.pad((self._weights * self._pool).cumsum(axis=2), start)
        found = [np.interp(edges, shares[at], totals[at]) for at in np.ndindex(shares.shape[:2])]
        return count * np.diff(found).reshape(2, -1, count)
