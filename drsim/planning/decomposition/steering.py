"""Steering the search for a plan by the side rows. Bounds do not depend on any of this.

A row that caps one step's import, by a slack or by a shared peak, becomes a soft limit in the
tariff. Any other is given its dual as a price, which rises for as long as plans break the row.
"""

import numpy as np

from drsim.core.arrays import Floats
from drsim.planning.decomposition.arrays import SOFT_LIMIT, SOFT_PRICE, Chains
from drsim.planning.decomposition.prices import Prices, signed
from drsim.planning.decomposition.split import Split

# A broken row's price rises by this share of itself, and by this share of the energy price.
_RISE, _FIRST_RISE = 0.5, 0.15


class Steering:
    def __init__(self, split: Split) -> None:
        assert split.side is not None
        self._split, self._side = split, split.side.tocoo()
        m, count = split.matrices, len(split.side_rows)
        (rows, columns), scales = self._side.coords, self._side.data
        step_of = np.full(len(m.cost), -1)
        step_of[split.connection.import_kw] = np.arange(split.steps)
        own = split.side_columns[columns]
        lower, upper = m.row_lower[split.side_rows], m.row_upper[split.side_rows]
        from_above = np.isinf(np.where(scales > 0, lower[rows], upper[rows]))
        alone = np.bincount(rows[~own], minlength=count)[rows] == 1
        caps = (step_of[columns] >= 0) & from_above & alone
        self._cap_rows, self._cap_steps = rows[caps], step_of[columns[caps]]
        self._cap_scale = np.full(count, np.nan)
        self._cap_scale[rows[caps]] = scales[caps]
        self._cap_side = np.where(scales[caps] > 0, upper[rows[caps]], lower[rows[caps]])
        self._is_cap = ~np.isnan(self._cap_scale)
        self._lifts = own & self._is_cap[rows]
        self._private = np.bincount(columns, minlength=len(m.cost)) == 1
        self.has_priced_rows = not self._is_cap.all()
        self.has_shared_caps = not self._private[columns[self._lifts]].all()
        self._largest = np.full(count, 1e-12)
        np.maximum.at(self._largest, rows[~own], np.abs(scales[~own]))

    def guidance(self, level: int, duals: Floats, reference: Floats) -> tuple[Chains, Floats]:
        """The chains and the tariff to search with, while shared variables are at `reference`."""
        split, m = self._split, self._split.matrices
        prices = Prices(split, np.where(self._is_cap, 0, duals))
        rows, columns = (each[self._lifts] for each in self._side.coords)
        lift_kw = -self._side.data[self._lifts] / self._cap_scale[rows]
        unused = np.where(lift_kw > 0, m.lower[columns], m.upper[columns])
        at = np.where(self._private[columns] & np.isfinite(unused), unused, reference[columns])
        lifted_kw = np.bincount(rows, lift_kw * at, len(self._is_cap))[self._cap_rows]
        limit_kw = self._cap_side / self._cap_scale[self._cap_rows] + lifted_kw
        price = np.full(len(self._is_cap), split.connection.forbidding)
        np.minimum.at(price, rows, np.maximum(prices.cost[columns] / lift_kw, 0))

        tariff, order = prices.tariff(level), np.argsort(-limit_kw, kind="stable")
        steps = self._cap_steps[order]  # the lowest limit of a step is written last
        tariff[steps, SOFT_LIMIT] = limit_kw[order] + 1e-7
        tariff[steps, SOFT_PRICE] = price[self._cap_rows[order]]
        return prices.chains, tariff

    def raised(self, duals: Floats, values: Floats, relaxed: Floats, round_: int) -> Floats | None:
        """Dearer duals for the rows that a plan breaks with the LP's slacks, or else None."""
        split = self._split
        mixed = np.where(split.side_columns, relaxed, values)
        broken = np.sign(split.matrices.breaches(mixed)[split.side_rows]) * ~self._is_cap
        if not broken.any():
            return None
        energy = np.abs(split.matrices.cost[split.connection.import_kw]).mean() + 1e-6
        rise = _RISE * np.abs(duals) + _FIRST_RISE * 3**round_ * energy / self._largest
        return signed(split, duals - broken * rise)
