"""A channel's history as a table of whole days on one clock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.forecasts.earlier_days import days_back

# Samples that follow the same day are moved against each other by up to this.
_SHIFT_S = HOUR_S // 2


@dataclass(frozen=True, eq=False)
class Days:
    """`values` by day and slot. The last day ends when the clock reads `end_s`.

    A position counts slots from that end, so the past has negative ones.
    """

    values: Floats
    end_s: float

    @classmethod
    def of(cls, values: Floats, clock_s: Floats, days: int, slots: int) -> "Days":
        """`clock_s` is the reading at the start of each value, and at the end of the last.

        A slot that a clock change has left without a value takes that of a neighbouring day.
        """
        wanted_s = clock_s[-1] + (np.arange(-days * slots, 0) + 0.5) * DAY_S / slots
        rows = np.maximum.accumulate(clock_s[:-1]).searchsorted(wanted_s) - 1
        is_missing = (rows < 0) | (wanted_s - clock_s[rows] > np.median(np.diff(clock_s)))
        missing = np.flatnonzero(is_missing)
        rows[missing] = rows[np.where(missing < slots, missing + slots, missing - slots)]
        return cls(values[rows].reshape(days, slots), clock_s[-1])

    @property
    def slots(self) -> int:
        return self.values.shape[1]

    @cached_property
    def lowest(self) -> float:
        return self.values.min()

    @cached_property
    def highest_by_slot(self) -> Floats:
        return self.values.max(axis=0)

    def slots_in(self, seconds: float) -> int:
        return int(seconds * self.slots // DAY_S)

    def positions(self, clock_s: Floats) -> Ints:
        return np.rint((clock_s - self.end_s) * self.slots / DAY_S).astype(int)

    def is_weekend(self, positions: Ints) -> NDArray[np.bool_]:
        days = (self.end_s + (positions + 0.5) * DAY_S / self.slots) // DAY_S
        return (days + 3) % 7 >= 5  # 1 January 1970 was a Thursday

    @property
    def weekends(self) -> NDArray[np.bool_]:
        """Which of `values` fell on one."""
        return self.is_weekend(np.arange(-self.values.size, 0)).reshape(self.values.shape)

    def lags(self, count: int, most_days: int) -> Ints:
        """For each sample, how many slots earlier the stretch of history that it follows lies."""
        reach = self.slots_in(_SHIFT_S)
        shifts = (np.arange(count) + reach) % (2 * reach + 1) - reach
        return days_back(count, len(self.values), most_days) * self.slots + shifts
