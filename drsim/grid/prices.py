"""The price of one more kWh, with all of a tariff's charges."""

from collections.abc import Mapping, Sequence

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.grid.charges.base import Charge
from drsim.grid.charges.period_energy import PeriodEnergyCharge
from drsim.signals.channel import Forecast


def marginal_prices(
    charges: Sequence[Charge],
    forecast: Forecast,
    state: Mapping[str, float],
    timeline: Timeline,
    step: int,
) -> Floats:
    """Two rows by step from `step`: what a kWh more of import costs, and one of export earns.

    `state` is the observation's `charges`. Blocks and capped credit count as the billing period is
    projected to end.
    """
    prices = np.zeros((2, len(forecast["pv_kw"])))
    for charge in charges:
        if isinstance(charge, PeriodEnergyCharge):
            prices += charge.marginal_changes(forecast, state, timeline, step)
            continue
        for total, price in zip(prices, charge.prices_per_kwh(forecast), strict=True):
            total += np.asarray(price)
    return prices
