"""Steering the search for a plan by the side rows. Bounds do not depend on any of this.

A row that caps the import of one interval or step, by a slack or by a shared peak, becomes a soft
limit in the tariff. Any other is given its dual as a price, which rises while plans break the row.
"""

import numpy as np

from drsim.core.arrays import Floats
from drsim.planning.decomposition.arrays import SOFT_LIMIT, SOFT_PRICE, Chains
from drsim.planning.decomposition.prices import Prices, signed
from drsim.planning.decomposition.split import Split

# A broken row's price rises by this share of itself, and by this share of the energy price.
_RISE, _FIRST_RISE = 0.5, 0.15


class Steering:
    """Sorts the side rows into caps on import and rows that are only priced."""

    def __init__(self, split: Split) -> None:
        assert split.side is not None
        self._split, self._side = split, split.side.tocoo()
        m, count = split.matrices, len(split.side_rows)
        (rows, columns), scales = self._side.coords, self._side.data
        interval_of = np.full(len(m.cost), -1)
        interval_of[split.connection.import_kw] = np.arange(len(split.connection.import_kw))
        own, intervals = split.side_columns[columns], interval_of[columns]
        lower, upper = m.row_lower[split.side_rows], m.row_upper[split.side_rows]
        fits = (intervals >= 0) & np.isinf(np.where(scales > 0, lower[rows], upper[rows]))
        # A cap on a step's mean is kept in each of its intervals, which is more than enough.
        steps = split.stretches.step[split.stretches.first_of_interval[:-1]][intervals]
        earliest, latest = np.full(count, split.steps), np.full(count, -1)
        np.minimum.at(earliest, rows[~own], steps[~own])
        np.maximum.at(latest, rows[~own], steps[~own])
        misfits = np.bincount(rows[~own & ~fits], minlength=count)
        caps = fits & ((misfits == 0) & (earliest == latest))[rows]
        self._cap_rows, self._cap_intervals = rows[caps], intervals[caps]
        self._cap_scale = np.bincount(rows[caps], scales[caps], count).astype(float)
        self._cap_side = np.where(scales[caps] > 0, upper[rows[caps]], lower[rows[caps]])
        self._is_cap = self._cap_scale != 0
        self._lifts = own & self._is_cap[rows]
        self._private = np.bincount(columns, minlength=len(m.cost)) == 1
        # True if a user's constraint is handled only through its dual price.
        self.has_priced_rows = bool(
            (
                ~self._is_cap & (m.rows.labels[split.side_rows] >= split.stated.built.rows.count)
            ).any()
        )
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

        tariff, order = prices.tariff(level).copy(), np.argsort(-limit_kw, kind="stable")
        at = self._cap_intervals[order]  # the lowest limit of an interval is written last
        tariff[at, SOFT_LIMIT] = limit_kw[order] + 1e-7
        tariff[at, SOFT_PRICE] = price[self._cap_rows[order]]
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
