"""What surrounds the devices: the tariff, the weather, PV and the load that nobody controls."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Duration, NonNegative, Positive, Spec
from drsim.core.timeline import DAY_S, format_duration, parse_duration
from drsim.signals.fields import OptionalTemperatureSignal, PowerSignal, PriceSignal
from drsim.signals.kinds import Constant
from drsim.signals.sampled import Sampled

# Plans like to sit exactly on a level. Solver tolerances must not tip the bill into the next.
LEVEL_TOLERANCE_KW = 1e-5


def lowest_level(limits_kw: Floats, peak_kw: float) -> int:
    """The first level that covers the peak, or the top one."""
    return min(int(limits_kw.searchsorted(peak_kw - LEVEL_TOLERANCE_KW)), len(limits_kw) - 1)


class Tariff(Spec):
    """Energy prices, and optionally stepped power levels that also limit feed-in."""

    currency: str = "EUR"
    import_price_per_kwh: PriceSignal
    export_price_per_kwh: PriceSignal = Constant(0.0)
    power_levels_kw: tuple[Positive, ...] = ()
    power_level_cost_per_day: tuple[NonNegative, ...] = ()
    feed_in_fraction: Annotated[NonNegative, Field(le=1)] = 1.0
    meter_interval: Duration = parse_duration("15min")

    @model_validator(mode="after")
    def _check(self) -> Self:
        levels, costs = list(self.power_levels_kw), list(self.power_level_cost_per_day)
        if any(low >= high for low, high in pairwise(levels)):
            raise InputError("must rise from level to level", ("power_levels_kw",), levels)
        if len(costs) != len(levels) or any(low > high for low, high in pairwise(costs)):
            raise InputError(
                f"needs one cost for each of the {len(levels)} power levels, never falling",
                ("power_level_cost_per_day",),
                costs,
            )
        if not levels and self.feed_in_fraction != 1:
            raise InputError(
                "is a share of the power level; add power_levels_kw or leave it out",
                ("feed_in_fraction",),
                self.feed_in_fraction,
            )
        if DAY_S % self.meter_interval.total_seconds():
            interval = format_duration(self.meter_interval)
            raise InputError('must divide a day, as "15min" does', ("meter_interval",), interval)
        for key, signal in self:
            parts = getattr(signal, "parts", [signal])
            others = {p.currency for p in parts if isinstance(p, Sampled)} - {
                None,
                self.currency.upper(),
            }
            for named in others:
                raise InputError(
                    f"its data are in {named}, but the tariff is in {self.currency}; change "
                    f"currency, or set unit in {self.currency} and scale to the exchange rate",
                    (key,),
                )
        return self

    def levels(self) -> tuple[Floats, Floats, Floats]:
        """Each level's import limit (kW), export limit (kW) and cost per day.

        They begin with the paper's level 0, which is free and allows no exchange with the grid.
        A tariff without levels has one, free and unlimited.
        """
        if not self.power_levels_kw:
            return np.array([np.inf]), np.array([np.inf]), np.zeros(1)
        import_kw = np.array([0.0, *self.power_levels_kw])
        cost_per_day = np.array([0.0, *self.power_level_cost_per_day])
        return import_kw, self.feed_in_fraction * import_kw, cost_per_day


class Site(Spec):
    outdoor_c: OptionalTemperatureSignal = None
    pv_kw: PowerSignal = Constant(0.0)
    base_load_kw: PowerSignal = Constant(0.0)


class Penalties(Spec):
    """Prices in the environment's reward. They never enter the bill or the objective."""

    # Far above the few cents that a kelvin-hour of slack saves a typical room or tank.
    discomfort_per_k_h: NonNegative = 1.0
    overload_per_kwh: NonNegative = 10.0
    missed_per_kwh: NonNegative = 1.0
