"""One home's metered import, export and spill, kept by meter interval and given by step."""

from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.grid.exchange import split_net_power
from drsim.signals.curve import Curve


class FlowLog:
    def __init__(self, edges_s: Floats) -> None:
        self._edges_s, self._closed = edges_s, 0
        # By interval: net load after the cut in PV, that cut, and the charges' export limit.
        self._rows = np.zeros((3, len(edges_s) - 1))
        self._levels: list[int] = []

    def append(self, hours: Floats, net_kw: Floats, cut_kw: Any, limit_kw: Any) -> None:
        """Take the intervals that have just closed, as arrays by interval and one home."""
        rows = np.empty((3, *hours.shape))
        rows[0], rows[1], rows[2] = net_kw, cut_kw, limit_kw
        rows = rows[:, hours > 0]
        self._rows[:, self._closed : self._closed + rows.shape[1]] = rows
        self._closed += rows.shape[1]

    def bill_at(self, level: int) -> None:
        """The intervals since the last call belong to a period that is billed at this level."""
        self._levels += [level] * (self._closed - len(self._levels))

    def by_step(self, steps_s: Floats, level: int, limits_kw: Floats) -> dict[str, Floats]:
        """Means between these edges, with the current period at `level` of these export limits.

        A step that reaches into an interval which has not closed is NaN.
        """
        levels: Ints = np.full(self._rows.shape[1], level)
        levels[: len(self._levels)] = self._levels
        net_kw, cut_kw, limit_kw = self._rows
        import_kw, export_kw, spill_kw = split_net_power(
            net_kw, np.minimum(limit_kw, limits_kw[levels])
        )
        flows = {"import_kw": import_kw, "export_kw": export_kw, "spill_kw": spill_kw + cut_kw}
        known = steps_s[1:] <= self._edges_s[self._closed]
        if not known.any():
            return {key: np.full(len(known), np.nan) for key in flows}
        return {
            key: np.where(known, Curve(self._edges_s, kw, kw).means(steps_s), np.nan)
            for key, kw in flows.items()
        }
