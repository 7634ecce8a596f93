"""A forecast's samples, as the builders of the MILP take them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.grid.charges.base import Charge
from drsim.milp.part import Horizon, Uncertainty
from drsim.signals.channel import Forecast


def with_samples(horizon: Horizon, samples: Forecast, charges: Sequence[Charge]) -> Horizon:
    """Without any samples it is the horizon as it was."""
    if not samples:
        return horizon
    inputs = {key: values[:, : horizon.steps] for key, values in samples.items()}
    told, prices = {**horizon.forecast, **inputs}, np.zeros((2, horizon.steps))
    for charge in charges:
        for total, price in zip(prices, charge.prices_per_kwh(horizon.forecast), strict=True):
            total += np.asarray(price)
    net_kw = np.atleast_2d(told["base_load_kw"] - told["pv_kw"])
    return replace(horizon, uncertainty=Uncertainty(inputs, net_kw, *prices))
