"""The price of the feeder's limits, by a proximal bundle method on the homes' offers.

At any prices, each home's least cost with them, less the limits' worth, bounds the street's cost.
The offers so far model that bound, and the next prices are its best near the present ones.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from drsim.core.arrays import Floats, Ints
from drsim.planning.street.offers import Offer
from drsim.scenario.street import FeederLimits

# A home's choice among its offers is smoothed over this share of a mean home's gross cost.
_SMOOTHING = 5e-4
# The first stride, in units of the dearest price, for the largest overload.
_FIRST_STRIDE = 0.1
# Of the gain that the model expects: what moves the prices, and what lengthens the stride.
_WORTH_MOVING, _WORTH_STRIDING = 0.1, 0.5


class Bundle:
    """`costs` and `net_kw` are by offer and home. `price_per_kwh` is the best so far.

    It is positive where import is limited, and negative where export is.
    """

    def __init__(self, limits: FeederLimits, alone: Sequence[Offer], dearest: float) -> None:
        self._limits, self._hours, self._dearest = limits, limits.hours, dearest
        self.costs = np.array([[offer.cost for offer in alone]])
        self.net_kw = np.array([[offer.net_kw for offer in alone]])
        self.price_per_kwh = np.zeros(len(self._hours))
        gross = max(np.abs(self.costs).mean(), 0.1 * dearest * self._hours.sum())
        self._smoothing = _SMOOTHING * gross
        overload_kw = limits.excess_kw(self.net_kw[0].sum(axis=0)).max()
        self._price_per_kw = _FIRST_STRIDE * dearest / max(overload_kw, 1e-3)

    def add(self, offers: Sequence[Offer]) -> None:
        self.costs = np.vstack([self.costs, [offer.cost for offer in offers]])
        self.net_kw = np.concatenate([self.net_kw, [[offer.net_kw for offer in offers]]])

    def priced(self, price_per_kwh: Floats) -> Floats:
        """Each offer's cost with these prices."""
        return self.costs + self.net_kw @ (price_per_kwh * self._hours)

    def worth(self, price_per_kwh: Floats) -> float:
        """What the street would pay at its limits."""
        limit_kw = np.where(price_per_kwh > 0, self._limits.import_kw, -self._limits.export_kw)
        return float(np.where(price_per_kwh != 0, limit_kw, 0) @ (price_per_kwh * self._hours))

    def estimate(self, price_per_kwh: Floats) -> float:
        """The bound that these prices would give if no home had a better offer."""
        return float(self.priced(price_per_kwh).min(axis=0).sum()) - self.worth(price_per_kwh)

    def next_prices(self) -> Floats:
        limits_kw = np.concatenate([self._limits.import_kw, self._limits.export_kw])
        is_limited, unit = np.isfinite(limits_kw), self._dearest
        limits_kw, hours = np.where(is_limited, limits_kw, 0), np.tile(self._hours, 2)
        scale = self.costs.shape[1] * self._smoothing

        def loss(duals: Floats) -> tuple[float, Floats]:
            price = unit * np.subtract(*duals.reshape(2, -1))
            value, net_kw = self._smoothed(price)
            held_back_kw = (price - self.price_per_kwh) / self._price_per_kw
            value -= float(unit * duals @ (limits_kw * hours))
            value -= float((price - self.price_per_kwh) @ (held_back_kw * self._hours)) / 2
            slope_kw = np.concatenate([net_kw - held_back_kw, held_back_kw - net_kw]) - limits_kw
            return -value / scale, -unit * slope_kw * hours / scale

        start = np.concatenate([self.price_per_kwh, -self.price_per_kwh]).clip(min=0) / unit
        bounds = [(0, None if each else 0) for each in is_limited]
        found = minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 150})
        return unit * np.subtract(*found.x.reshape(2, -1))

    def _smoothed(self, price_per_kwh: Floats) -> tuple[float, Floats]:
        """The homes' least costs in sum, and their net power, with near ties mixed."""
        priced = self.priced(price_per_kwh)
        least = priced.min(axis=0)
        weights = np.exp((least - priced) / self._smoothing)
        totals = weights.sum(axis=0)
        value = float((least - self._smoothing * np.log(totals)).sum())
        return value, np.tensordot(weights / totals, self.net_kw, 2)

    def learn(self, price_per_kwh: Floats, offers: Sequence[Offer]) -> float:
        """Take the offers made at these prices. Returns the gain that had been expected of them."""
        expected = self.estimate(price_per_kwh) - self.estimate(self.price_per_kwh)
        self.add(offers)
        gain = self.estimate(price_per_kwh) - self.estimate(self.price_per_kwh)
        if gain >= _WORTH_MOVING * expected:
            self.price_per_kwh = price_per_kwh
        self._price_per_kw *= 2.0 if gain >= _WORTH_STRIDING * expected else 1 if gain > 0 else 0.5
        return expected

    def fitting_choice(self) -> Ints:
        """One offer for each home, so that together they are cheap and pass the limits little."""
        priced, homes = self.priced(self.price_per_kwh), np.arange(self.costs.shape[1])
        chosen, limits = priced.argmin(axis=0), self._limits
        total_kw = self.net_kw[chosen, homes].sum(axis=0)
        for penalty in self._dearest * np.geomspace(0.002, 0.5, 9):
            for home in homes:
                totals_kw = total_kw - self.net_kw[chosen[home], home] + self.net_kw[:, home]
                # The price is paid up to the limit only, so that room left unused is a loss.
                per_hour = (penalty + np.abs(self.price_per_kwh)) * limits.excess_kw(totals_kw)
                chosen[home] = (self.costs[:, home] + per_hour @ self._hours).argmin()
                total_kw = totals_kw[chosen[home]]
        return chosen
