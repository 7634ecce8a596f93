"""A forecast's samples, as the builders of the MILP take them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.grid.charges.base import Charge
from drsim.grid.prices import marginal_prices
from drsim.milp.part import Horizon, Uncertainty
from drsim.signals.channel import Forecast


def with_samples(horizon: Horizon, samples: Forecast, charges: Sequence[Charge]) -> Horizon:
    """Without any samples it is the horizon as it was."""
    if not samples:
        return horizon
    inputs = {key: values[:, : horizon.steps] for key, values in samples.items()}
    told = {**horizon.forecast, **inputs}
    prices = marginal_prices(
        charges, horizon.forecast, horizon.charges, horizon.timeline, horizon.first
    )
    net_kw = np.atleast_2d(told["base_load_kw"] - told["pv_kw"])
    return replace(horizon, uncertainty=Uncertainty(inputs, net_kw, *prices))
