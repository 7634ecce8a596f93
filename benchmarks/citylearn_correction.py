"""A second forecasting stage for a district, which predicts the errors of drsim's `learned`.

`learned` sees one signal at a time, and treats all hours of the day alike. Neighbours share their
clouds, and a rise in load lasts longer in the evening than at noon.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DAY_H = 24
CLEAR_SKY_DAYS = 14
# Keeps the clear-sky index near 1 at night.
DARK_KW = 0.05
RIDGE_KW2 = 20.0
KEPT_PER_DAY = 0.99
# What an example counts if it is from a neighbour, or from a distant time of day.
NEIGHBOUR_WEIGHT, DISTANT_HOUR_WEIGHT = 0.3, 0.05
NEAR_H = 1.5


class Correction:
    """A ridge regression for each home, time of day and lead, fitted to the forecasts so far."""

    def __init__(self, load_kw: Floats, pv_kw: Floats) -> None:
        """It starts as if the past had all been like this hour."""
        self.loads_kw = np.tile(load_kw, (DAY_H + 1, 1))
        self.pvs_kw = np.tile(pv_kw, (CLEAR_SKY_DAYS * DAY_H, 1))
        self.expected_kw = load_kw, pv_kw
        self.pending: deque[tuple[Floats, Floats]] = deque()
        self.moments: Floats | None = None
        self.hour = 0

    def step(
        self, load_kw: Floats, pv_kw: Floats, load_ahead_kw: Floats, pv_ahead_kw: Floats
    ) -> Floats:
        """What to add to the net load's forecast, by home and lead, after this measured hour."""
        # Row k is k hours ago.
        self.loads_kw = np.vstack([load_kw, self.loads_kw[:-1]])
        self.pvs_kw = np.vstack([pv_kw, self.pvs_kw[:-1]])
        regressors = self.regressors(load_ahead_kw, pv_ahead_kw)
        homes, count = regressors.shape
        if self.moments is None:
            self.moments = np.zeros((DAY_H, homes, count, count + DAY_H))
        if len(self.pending) == DAY_H:
            self.learn(self.moments[self.hour], *self.pending.popleft())
        self.pending.append((regressors, load_ahead_kw - pv_ahead_kw))

        apart_h = (np.arange(DAY_H) - self.hour + DAY_H // 2) % DAY_H - DAY_H // 2
        weights = np.exp(-0.5 * (apart_h / NEAR_H) ** 2) + DISTANT_HOUR_WEIGHT
        moments = np.tensordot(weights, self.moments, 1)
        gram, targets = np.split(moments + NEIGHBOUR_WEIGHT * moments.sum(axis=0), [count], -1)
        coefficients = np.linalg.solve(gram + RIDGE_KW2 * np.eye(count), targets)
        self.expected_kw = load_ahead_kw[:, 0], pv_ahead_kw[:, 0]
        self.hour = (self.hour + 1) % DAY_H
        return np.einsum("hr,hrl->hl", regressors, coefficients)

    def learn(self, moments: Floats, regressors: Floats, forecast_kw: Floats) -> None:
        """From the forecast of a day ago, all of whose hours have now been measured."""
        net_kw = (self.loads_kw[:DAY_H] - self.pvs_kw[:DAY_H])[::-1].T
        moments *= KEPT_PER_DAY
        moments += regressors[:, :, None] * np.hstack([regressors, net_kw - forecast_kw])[:, None]

    def regressors(self, load_ahead_kw: Floats, pv_ahead_kw: Floats) -> Floats:
        loads_kw, pvs_kw = self.loads_kw, self.pvs_kw
        errors_kw = np.array([loads_kw[0], pvs_kw[0]]) - self.expected_kw
        clear_kw = pvs_kw[::DAY_H].max(axis=0) + DARK_KW
        next_clear_kw = pvs_kw[DAY_H - 1 :: DAY_H].max(axis=0)
        columns = np.broadcast_arrays(
            1.0,
            *load_ahead_kw.T[:2],
            *pv_ahead_kw.T[:2],
            *loads_kw[[0, 1, 2, DAY_H - 2, DAY_H - 1, DAY_H]],
            loads_kw[:DAY_H].mean(axis=0),
            pvs_kw[0],
            *errors_kw,
            *errors_kw.mean(axis=1),
            next_clear_kw,
            next_clear_kw * (pvs_kw[0] + DARK_KW) / clear_kw,
            next_clear_kw * (pvs_kw[0] + DARK_KW).sum() / clear_kw.sum(),
        )
        return np.column_stack(columns)
