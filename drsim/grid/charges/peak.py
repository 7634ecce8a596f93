"""The peak charge: a price on the mean of each billing period's highest daily peaks."""

from math import ceil
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.spec import Count, NonNegative
from drsim.core.timeline import DAY_S, Timeline
from drsim.grid.charges.base import Account, Arrays, Charge, Intervals, Statement
from drsim.grid.connection import Connection
from drsim.grid.periods import local_days, meter_edges_s
from drsim.milp.builder import ABSENT, Columns

TODAY = "peak_today_kw"


def _ranked(count: int) -> list[str]:
    """The names in the state of the period's highest peaks before today, from the highest."""
    return [f"daily_peak_{rank}_kw" for rank in range(1, count + 1)]


class PeakCharge(Charge):
    """A period with fewer than `peak_days` local days in the run pays on the mean of those."""

    peak_cost_per_kw: NonNegative
    peak_days: Annotated[Count, Field(ge=1, le=366)] = 1

    def opening_totals(self, levels: int) -> dict[str, ArrayLike]:
        return {
            "today_kw": 0.0,
            "daily_peaks_kw": np.zeros(self.peak_days),
            # What each kW of the sum of the period's highest peaks costs.
            "cost_per_kw": 0.0,
            "past_cost": 0.0,
        }

    @staticmethod
    def accrue(account: Account, intervals: Intervals) -> None:
        totals, rates, calendar = account.totals, account.rates, intervals.calendar
        counted = np.minimum(calendar.period_days.max(axis=0), rates["peak_days"])
        price = rates["peak_cost_per_kw"] * calendar.period_share.max(axis=0)
        np.divide(price, counted, out=totals["cost_per_kw"], where=counted > 0)
        if not np.count_nonzero(calendar.ends_day):
            totals["today_kw"] = np.maximum(totals["today_kw"], intervals.import_kw.max(axis=0))
            return
        for import_kw, ends_day in zip(intervals.import_kw, calendar.ends_day, strict=True):
            today_kw = np.maximum(totals["today_kw"], import_kw)
            peaks_kw = np.vstack([totals["daily_peaks_kw"], today_kw * ends_day])
            totals["daily_peaks_kw"] = np.sort(peaks_kw, axis=0)[:0:-1]
            totals["today_kw"] = today_kw * (1 - ends_day)

    @staticmethod
    def close_period(account: Account, homes: Mask) -> None:
        totals = account.totals
        totals["past_cost"][homes] = _cost(totals)[homes]
        totals["daily_peaks_kw"][:, homes] = totals["today_kw"][homes] = 0

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        return Statement(costs={"peak_cost": _cost(account.totals)})

    @staticmethod
    def state(account: Account) -> Arrays:
        peaks_kw = account.totals["daily_peaks_kw"]
        ranked = zip(_ranked(len(peaks_kw)), peaks_kw, strict=True)
        return {TODAY: account.totals["today_kw"], **dict(ranked)}

    def state_bounds(self, timeline: Timeline, most_kw: float) -> dict[str, tuple[float, float]]:
        return dict.fromkeys([TODAY, *_ranked(self.peak_days)], (0.0, most_kw))

    def formulate(self, connection: Connection) -> None:
        """Price each period's peaks, in proportion to how much of its rest the horizon covers.

        The days beyond the horizon are taken to be like those in it, so they share the cost.
        """
        if not self.peak_cost_per_kw:
            return
        timeline, edges_s = connection.horizon.timeline, connection.intervals.edges_s
        run_edges_s = meter_edges_s(timeline, int(self.meter_interval.total_seconds()))
        day = local_days(timeline, edges_s[:-1])
        for period in self.planned_periods(connection):
            within, today_kw = period.within, period.so_far[TODAY]
            past_kw = np.array([period.so_far[key] for key in _ranked(self.peak_days)])
            first, stop = run_edges_s.searchsorted([period.start_s, period.end_s])
            first_day, last_day = local_days(timeline, run_edges_s[[first, stop - 1]])
            counted = min(self.peak_days, last_day - first_day + 1)
            start_s, end_s = edges_s[:-1][within][0], edges_s[1:][within][-1]
            seen_s, beyond_s = end_s - start_s, run_edges_s[stop] - end_s
            share = seen_s / (seen_s + beyond_s)
            cost_per_kw = self.peak_cost_per_kw * period.share * share / counted
            name = f"_{period.number}" if period.end_s - period.start_s < timeline.end_s else ""
            if counted == 1:
                _price_highest(connection, name, within, max(today_kw, past_kw[0]), cost_per_kw)
            else:
                days = np.where(within, day - day[within][0], ABSENT)
                peaks = _price_top_days(
                    connection, name, days, today_kw, past_kw[:counted], cost_per_kw
                )
                # The days beyond would fill the ranks that the horizon's own days cannot.
                seen_days = max(seen_s / DAY_S, 1)
                open_ranks = max(counted - int(seen_days), 0)
                ranks = slice(max(open_ranks - ceil(beyond_s / DAY_S), 0), open_ranks)
                cost_per_kw /= seen_days
                _price_repeats(connection, name, peaks, today_kw, past_kw[ranks], cost_per_kw)


def _cost(totals: Arrays) -> Floats:
    peaks_kw = totals["daily_peaks_kw"]
    sum_kw = peaks_kw[:-1].sum(axis=0) + np.maximum(peaks_kw[-1], totals["today_kw"])
    return totals["past_cost"] + totals["cost_per_kw"] * sum_kw


def _price_highest(
    connection: Connection, name: str, within: Mask, so_far_kw: float, cost_per_kw: float
) -> None:
    """import ≤ peak, which is at least the peak so far."""
    peak = connection.builder.scalar(f"billed_peak{name}_kw", so_far_kw, np.inf)
    terms = [(1, connection.import_kw), (-1, np.broadcast_to(peak, len(within)))]
    connection.rows(f"billed_peak{name}", terms, "<=", -connection.margin_kw(cost_per_kw), within)
    connection.builder.cost(cost_per_kw, peak)
    connection.billed_peaks.append(peak)
    _excuse(connection, name, cost_per_kw * so_far_kw)


def _price_top_days(
    connection: Connection,
    name: str,
    days: Ints,
    today_kw: float,
    past_kw: Floats,
    cost_per_kw: float,
) -> Columns:
    """import ≤ its day's peak, and peak − threshold ≤ excess for each day, past ones included.

    The sum of the n highest peaks is the least of n·threshold + Σ excess. It gives the peaks of
    the horizon's days.
    """
    builder, counted, ahead = connection.builder, len(past_kw), days.max() + 1
    so_far_kw = np.concatenate([past_kw, [today_kw], np.zeros(ahead - 1)])
    index = pd.RangeIndex(-counted, ahead, name=f"day{name}")
    peaks = builder.variables(f"daily_peak{name}_kw", so_far_kw, np.inf, index=index)
    terms = [(1, connection.import_kw), (-1, peaks[counted + days])]
    connection.rows(
        f"daily_peak{name}", terms, "<=", -connection.margin_kw(cost_per_kw), days != ABSENT
    )
    threshold = builder.scalar(f"peak_threshold{name}_kw", 0, np.inf)
    excess = builder.variables(f"peak_excess{name}_kw", 0, np.inf, index=index)
    terms = [(1, peaks), (-1, np.broadcast_to(threshold, len(index))), (-1, excess)]
    builder.rows(f"highest_days{name}", terms, "<=", 0, index=index)
    builder.cost(cost_per_kw * counted, threshold)
    builder.cost(cost_per_kw, excess)
    _excuse(connection, name, cost_per_kw * np.sort(so_far_kw)[-counted:].sum())
    connection.billed_peaks.append(peaks[-1])
    return peaks[counted:]


def _price_repeats(
    connection: Connection,
    name: str,
    peaks: Columns,
    today_kw: float,
    past_kw: Floats,
    cost_per_kw: float,
) -> None:
    """peak − rise ≤ past peak, for each day and each past peak that its repeats would displace."""
    if not len(past_kw):
        return
    so_far_kw = np.tile(past_kw, (len(peaks), 1))
    so_far_kw[0] = np.maximum(past_kw, today_kw)
    builder, index = connection.builder, pd.RangeIndex(so_far_kw.size, name=f"repeat{name}")
    rise = builder.variables(f"peak_rise{name}_kw", 0, np.inf, index=index)
    terms = [(1, peaks.repeat(len(past_kw))), (-1, rise)]
    builder.rows(f"repeated_peak{name}", terms, "<=", so_far_kw.ravel(), index=index)
    builder.cost(cost_per_kw, rise)


def _excuse(connection: Connection, name: str, cost: float) -> None:
    """Take the cost of the peaks so far off the objective, where it would loosen the gap."""
    if cost:
        connection.builder.cost(-cost, connection.builder.scalar(f"peak_so_far{name}", 1, 1))
