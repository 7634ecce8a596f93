"""Metered import, export and spill, kept by meter interval and given over other spans."""

from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.grid.exchange import split_net_power
from drsim.signals.curve import Curve


class FlowUpdate(NamedTuple):
    """A log's rows from interval `first` up to the last closed one, and its count of `billed`."""

    first: int
    rows: Floats
    billed: int


class FlowLog:
    """For homes whose meter intervals and billing periods close together.

    Export depends on the power level, which is settled only when its period ends. So readers
    give `level_limit_kw`: by home, the export limit of the level that the open period is at.
    """

    def __init__(self, edges_s: Floats, homes: int) -> None:
        self.edges_s = edges_s
        # How many intervals have closed, and how many of them lie in periods that have ended.
        self._closed = self.billed = 0
        # By interval and home: net load after the cut in PV, that cut, and the export limit.
        self._rows = np.zeros((3, len(edges_s) - 1, homes))
        # The intervals before this one have not changed since the last `update`.
        self._unchanged = 0

    def append(self, hours: Floats, net_kw: Floats, cut_kw: Any, limit_kw: Any) -> None:
        """Take the intervals that have just closed, as arrays by interval and home."""
        rows = np.empty((3, *hours.shape))
        rows[0], rows[1], rows[2] = net_kw, cut_kw, limit_kw
        rows = rows[:, hours[:, 0] > 0]
        self._rows[:, self._closed : self._closed + rows.shape[1]] = rows
        self._closed += rows.shape[1]

    def bill_at(self, level_limit_kw: Floats) -> None:
        """The intervals since the last call belong to a period that has ended at this level."""
        limit_kw = self._rows[2, self.billed : self._closed]
        np.minimum(limit_kw, level_limit_kw, out=limit_kw)
        self._unchanged = min(self._unchanged, self.billed)
        self.billed = self._closed

    def update(self, whole: bool) -> FlowUpdate:
        """For a copy to `apply`: what has changed since the last call, or the `whole` log."""
        first, self._unchanged = 0 if whole else self._unchanged, self._closed
        return FlowUpdate(first, self._rows[:, first : self._closed].copy(), self.billed)

    def apply(self, update: FlowUpdate) -> None:
        closed = update.first + update.rows.shape[1]
        self._rows[:, update.first : closed] = update.rows
        self._closed, self.billed = closed, update.billed

    def start_s(self, interval: int) -> float:
        return float(self.edges_s[interval])

    def _flows(self, first: int, last: int, level_limit_kw: Floats) -> dict[str, Floats]:
        """By interval and home."""
        net_kw, cut_kw, limit_kw = self._rows[:, first:last]
        is_open = np.arange(first, last)[:, None] >= self.billed
        limit_kw = np.where(is_open, np.minimum(limit_kw, level_limit_kw), limit_kw)
        import_kw, export_kw, spill_kw = split_net_power(net_kw, limit_kw)
        return {"import_kw": import_kw, "export_kw": export_kw, "spill_kw": spill_kw + cut_kw}

    def by_step(self, steps_s: Floats, level_limit_kw: Floats) -> dict[str, Floats]:
        """The first home's means between these edges.

        A step that reaches into an interval which has not closed is NaN.
        """
        flows = self._flows(0, len(self.edges_s) - 1, level_limit_kw)
        known = steps_s[1:] <= self.edges_s[self._closed]
        if not known.any():
            return {key: np.full(len(known), np.nan) for key in flows}
        return {
            key: np.where(known, Curve(self.edges_s, kw[:, 0], kw[:, 0]).means(steps_s), np.nan)
            for key, kw in flows.items()
        }

    def net_kw(self, edges_s: Floats, level_limit_kw: Floats) -> Floats:
        """Mean import less export, by span and home. The spans are whole closed intervals."""
        places = self.edges_s.searchsorted(edges_s)
        first, last = places[0], places[-1]
        flows = self._flows(first, last, level_limit_kw)
        lengths_s = np.diff(self.edges_s[first : last + 1])[:, None]
        net_kj = (flows["import_kw"] - flows["export_kw"]) * lengths_s
        return np.add.reduceat(net_kj, places[:-1] - first) / np.diff(edges_s)[:, None]
