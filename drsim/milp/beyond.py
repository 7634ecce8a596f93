"""What the MPC assumes of the time between its horizon's end and the run's."""

from collections.abc import Mapping
from typing import NamedTuple

# Energy later is worth a little less than the same energy now, so that no tie leaves it unused.
_DISCOUNT = 0.999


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
