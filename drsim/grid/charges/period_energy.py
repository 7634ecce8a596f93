"""Energy that is settled on a billing period's totals: price blocks, and capped export credit."""

from collections.abc import Mapping
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.spec import Number, Positive
from drsim.core.timeline import DAY_S, HOUR_S, Timeline
from drsim.grid.blocks import Blocks, block_cost_terms
from drsim.grid.charges.base import Account, Arrays, Charge, Intervals, Statement
from drsim.grid.connection import Connection
from drsim.grid.export_credit import (
    SPARE_CREDIT_WORTH,
    Amount,
    add_forfeit,
    export_revenue,
    forfeited,
)
from drsim.grid.periods import billing_periods
from drsim.signals.channel import Forecast

# The state: totals of the current period. The cost has the blocks, and the revenue is uncapped.
IMPORTED, COST, REVENUE = "period_import_kwh", "period_import_cost", "period_export_revenue"
_BUY, _SELL = "import_price_per_kwh", "export_price_per_kwh"


class PeriodEnergyCharge(Charge):
    """Blocks add to the energy charge's `import_cost`, and the cap cuts its `export_revenue`."""

    _amends: ClassVar[bool] = True

    blocks_kwh: tuple[Positive, ...] = ()
    block_extra_per_kwh: tuple[Number, ...] = ()
    cap_export_revenue: bool = False

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        thresholds, extras = list(self.blocks_kwh), list(self.block_extra_per_kwh)
        if any(low >= high for low, high in pairwise(thresholds)):
            problem = "must rise, since each is the period's import at which a block begins"
            raise InputError(problem, ("blocks_kwh",), thresholds)
        if extras and not thresholds:
            raise InputError("missing; add the import at which each block begins", ("blocks_kwh",))
        if len(extras) != len(thresholds):
            raise InputError(
                f"needs one extra price for each threshold in blocks_kwh, so {len(thresholds)}; "
                "import up to the first costs import_price_per_kwh",
                ("block_extra_per_kwh",),
                extras,
            )
        return self

    @property
    def blocks(self) -> Blocks:
        return Blocks(np.array(self.blocks_kwh), np.diff([0.0, *self.block_extra_per_kwh]))

    def rates(self) -> dict[str, float]:
        """Each threshold, and then each rise."""
        return {
            f"{name}_{number}": value
            for name, values in self.blocks._asdict().items()
            for number, value in enumerate(values)
        }

    def opening_totals(self, levels: int) -> dict[str, ArrayLike]:
        totals: dict[str, ArrayLike] = {}
        if self.blocks_kwh:
            totals |= dict.fromkeys((IMPORTED, "block_cost", "past_block_cost"), 0.0)
        if self.cap_export_revenue:
            totals |= {"energy_cost": 0.0}
            totals |= dict.fromkeys((REVENUE, "past_forfeited"), np.zeros(levels))
        return totals

    @staticmethod
    def accrue(account: Account, intervals: Intervals) -> None:
        totals, prices, integral = account.totals, intervals.inputs, intervals.integral
        if IMPORTED in totals:
            totals[IMPORTED] += integral(intervals.import_kw)
            share = intervals.calendar.period_share.max(axis=0)  # zero if no interval closed
            blocks = Blocks(*np.reshape([*account.rates.values()], (2, -1, len(share))))
            cost = blocks.for_share(share).cost(totals[IMPORTED])
            np.copyto(totals["block_cost"], cost, where=share > 0)
        if REVENUE in totals:
            totals["energy_cost"] += integral(intervals.import_kw * prices[_BUY])
            totals[REVENUE] += integral(intervals.export_kw * prices[_SELL])

    @staticmethod
    def close_period(account: Account, homes: Mask) -> None:
        totals = account.totals
        if REVENUE in totals:
            totals["past_forfeited"] += homes * forfeited(_import_cost(totals), totals[REVENUE])
        if IMPORTED in totals:
            totals["past_block_cost"] += homes * totals["block_cost"]
        for key in totals.keys() - {"past_forfeited", "past_block_cost"}:
            totals[key][..., homes] = 0

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        totals, costs, revenues = account.totals, {}, {}
        if IMPORTED in totals:
            costs["import_cost"] = totals["past_block_cost"] + totals["block_cost"]
        if REVENUE in totals:
            lost = totals["past_forfeited"] + forfeited(_import_cost(totals), totals[REVENUE])
            revenues["export_revenue"] = -lost
        return Statement(costs, revenues)

    @staticmethod
    def state(account: Account) -> Arrays:
        totals = account.totals
        state = {IMPORTED: totals[IMPORTED]} if IMPORTED in totals else {}
        if REVENUE in totals:
            state |= {COST: _import_cost(totals), REVENUE: totals[REVENUE][-1]}
        return state

    def state_bounds(self, timeline: Timeline, most_kw: float) -> dict[str, tuple[float, float]]:
        """Only the whole tariff can bound the money, with `money_bounds`."""
        bounds = {IMPORTED: (0.0, most_kw * self._longest_h(timeline))} if self.blocks_kwh else {}
        return bounds | dict.fromkeys((COST, REVENUE) * self.cap_export_revenue, (-np.inf, np.inf))

    def money_bounds(
        self, timeline: Timeline, buy: Floats, sell: Floats, most_kw: tuple[float, float]
    ) -> dict[str, tuple[float, float]]:
        """Given the range of each price, and the most import and export."""
        per_h = (buy + self.blocks.extra_range_per_kwh) * most_kw[0], sell * most_kw[1]
        ends = np.multiply(per_h, self._longest_h(timeline))
        bounds = [(min(low, 0.0), max(high, 0.0)) for low, high in ends]
        return dict(zip((COST, REVENUE), bounds, strict=True)) if self.cap_export_revenue else {}

    def _longest_h(self, timeline: Timeline) -> float:
        """Of a period, whose last interval may reach into the next."""
        longest_s = np.diff(billing_periods(self.billing_period, timeline).edges_s).max()
        return min(longest_s + self.meter_interval.total_seconds(), timeline.end_s) / HOUR_S

    def prices_per_kwh(self, forecast: Forecast) -> tuple[float, float]:
        """The cheapest block's discount, so that the MILP bars two-way trade wherever it pays."""
        return self.blocks.extra_range_per_kwh[0], 0.0

    def formulate(self, connection: Connection) -> None:
        """A period that outlasts the horizon is taken to go on at its mean rate up to there.

        So it is billed as if it ended with the horizon, with that share of each threshold.
        """
        horizon_end_s = connection.intervals.edges_s[-1]
        for position, period in enumerate(self.planned_periods(connection)):
            inside, so_far, suffix = period.within, period.so_far, f"_{position}" * bool(position)
            seen = (horizon_end_s - period.start_s) / (period.end_s - period.start_s)
            billed = self.blocks.for_share(period.share)
            blocks = billed.for_share(min(seen, 1))
            so_far_kwh = so_far.get(IMPORTED, 0.0)
            extras = block_cost_terms(connection, blocks, so_far_kwh, inside, suffix)
            for term in extras:
                connection.builder.cost(*term)
            if self.cap_export_revenue:
                hours, buy = connection.intervals.hours[inside], connection.inputs[_BUY][inside]
                most_kwh = hours * connection.most_import_kw[inside]
                cost = Amount.of(
                    so_far.get(COST, 0.0) + blocks.cost(so_far_kwh) - billed.cost(so_far_kwh),
                    [(hours * buy, connection.import_kw[inside]), *extras],
                    *((buy + extra) * most_kwh for extra in blocks.extra_range_per_kwh),
                )
                revenue = export_revenue(
                    connection, so_far.get(REVENUE, 0.0), inside, period.number
                )
                add_forfeit(connection, cost, revenue, suffix)

    def marginal_changes(
        self, forecast: Forecast, so_far: Mapping[str, float], timeline: Timeline, step: int
    ) -> Floats:
        """By step: what it adds to the two energy prices, if each period ends as projected.

        The projection is at the period's mean rate so far. Until a day of it has passed, the
        forecast of base load and PV stands in for the rest of that day.
        """
        prices = np.array([forecast[_BUY], forecast[_SELL]])
        starts_s = timeline.edges_s(step, prices.shape[1])[:-1]
        periods = billing_periods(self.billing_period, timeline)
        of_step = periods.of(starts_s)
        day = slice(max(DAY_S // timeline.step_s, 1))
        net_kw = (forecast["base_load_kw"] - forecast["pv_kw"])[day]
        flows_kw = np.maximum([net_kw, -net_kw], 0)
        expected_per_h = np.vstack([flows_kw[0], flows_kw * prices[:, day]]).mean(axis=1)

        opened_s, closes_s = periods.edges_s[of_step[0] : of_step[0] + 2]
        totals = np.array([float(so_far.get(key, 0.0)) for key in (IMPORTED, COST, REVENUE)])
        totals[1] -= self.blocks.for_share(periods.shares[of_step[0]]).cost(totals[0])
        past_h, left_h = (starts_s[0] - opened_s) / HOUR_S, (closes_s - starts_s[0]) / HOUR_S
        unseen_h = max(DAY_S / HOUR_S - past_h, 0)
        per_h = (totals + unseen_h * expected_per_h) / (past_h + unseen_h)

        marginal = prices.copy()
        for period in np.unique(of_step).tolist():
            if period > of_step[0]:
                totals, left_h = 0 * totals, np.diff(periods.edges_s)[period] / HOUR_S
            import_kwh, cost, revenue = totals + left_h * per_h
            blocks, inside = self.blocks.for_share(periods.shares[period]), of_step == period
            marginal[0, inside] += blocks.extra_per_kwh(import_kwh)
            if self.cap_export_revenue and forfeited(cost + blocks.cost(import_kwh), revenue):
                marginal[:, inside] *= SPARE_CREDIT_WORTH
        return marginal - prices


def _import_cost(totals: Arrays) -> Floats:
    return totals["energy_cost"] + totals.get("block_cost", 0.0)
