"""How far a plan stays under a limit on import when the base load and PV are uncertain."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.milp.part import Horizon

# Moving demand to another step is taken to cost at least this share of the mean price.
_LEAST_MOVING_SHARE = 0.1


def margins_kw(horizon: Horizon, cost_per_kw: float, cost_of_crossing: float) -> Floats:
    """By step: the margin m that minimises moving·m + per kW·E(e − m)⁺ + crossing·P(e > m).

    Here e is the error of the net load. A kW that gives way moves to a step that is dearer by
    about the standard deviation of the prices.
    """
    uncertainty, forecast = horizon.uncertainty, horizon.forecast
    assert uncertainty
    errors_kw = uncertainty.net_kw - (forecast["base_load_kw"] - forecast["pv_kw"])
    # The candidates are the errors, from the largest, and no margin at all.
    ranked_kw = np.vstack([-np.sort(-errors_kw, axis=0).clip(max=0), np.zeros(horizon.steps)])
    above = np.arange(len(ranked_kw))[:, None]
    excess_kw = ranked_kw.cumsum(axis=0) - (above + 1) * ranked_kw
    prices = uncertainty.import_price_per_kwh
    moving = max(prices.std(), _LEAST_MOVING_SHARE * np.abs(prices).mean())
    costs = moving * horizon.timeline.step_h * ranked_kw
    costs += (cost_per_kw * excess_kw + cost_of_crossing * above) / len(errors_kw)
    return np.take_along_axis(ranked_kw, costs.argmin(axis=0, keepdims=True), axis=0)[0]
