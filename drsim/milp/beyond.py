"""What the MPC assumes of the time between its horizon's end and the run's."""

from collections.abc import Mapping
from typing import NamedTuple

from drsim.milp.builder import Columns

# Energy later is worth a little less than the same energy now, so that no tie leaves it unused.
_DISCOUNT = 0.999


class Claim(NamedTuple):
    """`kwh` to draw from step `first` to `last`, at `least_kw` to `most_kw` or not at all.

    If the horizon sees it begin, the column `put_off` holds what is left, and `kwh` is its most.
    """

    first: int
    last: int
    kwh: float
    least_kw: float
    most_kw: float
    put_off: Columns | None = None


class Beyond(NamedTuple):
    """The `hours` left after the horizon, and the range of what a kWh from a store saves in them.

    `unmanaged_kwh` is, by battery, the charge that self-consumption since the run's start would
    leave at the horizon's end.
    """

    hours: float
    least_price_per_kwh: float
    most_price_per_kwh: float
    unmanaged_kwh: Mapping[str, float]

    def worth_per_kwh(self, efficiency: float, wear_cost_per_kwh: float) -> tuple[float, float]:
        """The least and the most that a stored kWh is worth, if this share of it comes out."""
        least, most = (
            _DISCOUNT * efficiency * max(price - wear_cost_per_kwh, 0.0)
            for price in (self.least_price_per_kwh, self.most_price_per_kwh)
        )
        return least, most
