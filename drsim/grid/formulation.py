"""The grid's side of the MILP, eqs. 1-11: the connection, with each charge written on it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.timeline import Timeline
from drsim.grid import spill_rows
from drsim.grid.charges import (
    CarbonCharge,
    EnergyCharge,
    FixedCharge,
    LimitCharge,
    PowerLevelCharge,
)
from drsim.grid.charges.base import Charge
from drsim.grid.connection import Conditions, Connection, Setting
from drsim.grid.coupling import Situation, coupled
from drsim.grid.feeder_rows import FeederRows, cut_only_the_surplus
from drsim.grid.levels import Levels
from drsim.grid.meter import split_net_power
from drsim.grid.periods import billing_periods
from drsim.grid.site import Site
from drsim.grid.tariff import Tariff
from drsim.milp.affine import TOLERANCE
from drsim.milp.builder import ABSENT, evaluate, scaled, values_of
from drsim.milp.part import Metering, Part
from drsim.milp.stretches import Power
from drsim.signals.fields import NO_LIMIT_KW

SITE_CHANNELS = ("base_load_kw", "pv_kw")
# The keys in `powers` of PV that is lost before the meter. No device can have such a name.
CLIPPED, CURTAILED = ("clipped",), ("curtailed",)
# Of the dearest price: too little to outweigh a real difference, and enough for an LP to see.
_TIE_SHARE = 1e-4
# Charges under which each interval's cost depends on its own energy alone, if there are no levels.
_ON_ENERGY = (EnergyCharge, PowerLevelCharge, FixedCharge, LimitCharge, CarbonCharge)


class Billing(NamedTuple):
    """What a tariff says for every horizon of a run. The MPC works it out once."""

    charges: list[Charge]
    levels: Levels
    period_edges_s: Floats

    @classmethod
    def of(cls, tariff: Tariff, timeline: Timeline) -> "Billing":
        periods = billing_periods(tariff.billing_period, timeline)
        return cls(tariff.charges, tariff.levels(), periods.edges_s)


class Grid(Connection):
    def __init__(
        self, setting: Setting, billing: Billing, site: Site, parts: Mapping[str, Part]
    ) -> None:
        stretches, charges, metering = setting.stretches, billing.charges, _metering(setting)
        base_kw, pv_kw = (metering.by_stretch[key] for key in SITE_CHANNELS)
        conditions = _conditions(setting, billing, metering)
        buy, sell = (conditions.inputs[f"{way}_price_per_kwh"] for way in ("import", "export"))
        self.situation = Situation(
            stretches,
            conditions,
            base_kw - pv_kw,
            pv_kw,
            site.inverter_kw,
            site.curtail & (sell < 0)[stretches.interval] & (pv_kw > 0),
            site.curtail & (buy < 0)[stretches.interval],
            _prices_power(billing) or setting.horizon.feeder is not None,
        )
        self.parts = parts = coupled(parts, self.situation)
        powers: dict[Any, Power] = {
            n: stretches.metered(p.power(stretches)) for n, p in parts.items()
        }
        # A user's own generator is not capped, and so the meter may spill its output too.
        uncapped = (powers[name] for name, part in parts.items() if not part.output_kw)
        spillable_kw = conditions.pv_kw - sum(
            np.minimum(p.least_kw + p.fixed_kw, 0) for p in uncapped
        )

        curtails = site.curtail & (np.minimum(buy, sell) < 0) & (conditions.pv_kw > 0)
        batteries = {name: part for name, part in parts.items() if part.on_inverter}
        self.cuts: dict[Any, Power] = {}
        rounding = None
        if site.inverter_kw is not None:
            shared = [powers[name] for name in batteries]
            excess_kw = _excess_kw(self.situation, metering, site.inverter_kw, batteries.values())
            self.cuts[CLIPPED], rounding = spill_rows.clipping(
                setting, conditions, excess_kw, shared, curtails
            )
        if curtails.any():
            self.cuts[CURTAILED] = spill_rows.curtailment(setting, conditions.pv_kw, curtails)
        holds_target = any(part.target_action for part in parts.values())
        super().__init__(setting, conditions, powers | self.cuts, spillable_kw, holds_target)
        self.roundings += [rounding] if rounding else []

        for charge in charges:
            charge.formulate(self)
        self.export_limit = spill_rows.add_export_limit(self, curtails)
        terms = setting.horizon.feeder
        self.feeder = (
            None if terms is None else FeederRows(self, terms, parts.values(), base_kw - pv_kw)
        )
        # A block's discount may pay for import where the meter sees no reason to cut PV.
        discounted = curtails & (buy >= 0) & (conditions.import_price_per_kwh < 0)
        if (self.feeder and curtails.any()) or discounted.any():
            self.rewards_load = self.rewards_load | discounted
            uncut_kw = spillable_kw - conditions.pv_kw
            cut_only_the_surplus(self, self.cuts[CURTAILED], curtails & (buy >= 0), uncut_kw)
        if self.cuts:
            # With energy prices alone, a plan cuts as the meter does of its own accord.
            is_forced = len(charges) > 2 or bool(self.level_choices or self.feeder)
            takers = [part for part in parts.values() if part.takes_only_pv and curtails.any()]
            kept = [_only(curtails, stretches.metered(part.drawn(stretches))) for part in takers]
            spill_rows.keep_within_pv(self, [*self.cuts.values(), *kept], curtails & is_forced)
        if batteries and site.inverter_kw is not None:
            spill_rows.cap_at_inverter(self, batteries.values(), site.inverter_kw - pv_kw)
        self._output_cap = None
        if any(part.output_kw for part in parts.values()):
            self._output_cap = spill_rows.OutputCap(
                self, parts.values(), base_kw - pv_kw, self.export_limit, self.situation.closed
            )
        if setting.formulation.tight:
            self._surplus_inequality()
        if batteries and setting.softness.cost_per_k_h is not None:
            self._break_ties(parts.values())

    def bills_timing(self) -> bool:
        """Whether the bill can depend on when, within a step, a device draws its energy."""
        return self.stretches.split_steps and bool(
            self.situation.prices_power
            or (self.most_import_kw > self.conditions.import_cap_kw).any()
            or (self.surplus_kw > 0).any()
            or self.situation.tariff_varies().any()
        )

    def _break_ties(self, parts: Iterable[Part]) -> None:
        """Of equally cheap plans, the MPC takes one that stores a surplus or covers demand at once.

        One that spills now and stores later has less in hand for what lies beyond its horizon.
        """
        per_kwh = _TIE_SHARE * float(np.abs(self.conditions.import_price_per_kwh).max())
        self.builder.cost(3 * per_kwh * self.intervals.hours[0], self.import_kw[:1])
        per_kw = per_kwh * self.horizon.timeline.step_h
        for part in parts:
            # The cost on import alone would put off cars and cycles to their last moment.
            weight = -1 if part.on_inverter else -3 * part.owes_energy
            terms = *scaled(part.power_kw, weight), *scaled(part.output_kw, 0.5)
            for factor, columns in terms if weight else ():
                first = factor[:1] if np.ndim(factor) == columns.ndim else factor
                self.builder.cost(per_kw * first, columns[:1])

    def level_revenues(self, solution: Floats) -> dict[int, Floats]:
        """The horizon's `level_revenues`, with the intervals that end in its first step."""
        conditions, edges_s = self.conditions, self.intervals.edges_s
        revenues, limits_kw = dict(self.horizon.level_revenues), conditions.levels.export_limit_kw
        if limits_kw[0] == limits_kw[-1]:
            return revenues
        surplus_kw = np.minimum((-1, 1, 1) @ self.flows_kw(solution), conditions.export_cap_kw)
        per_kw = conditions.export_price_per_kwh * self.intervals.hours
        ends = edges_s[1:] <= self.stretches.step_edges_s[1]
        for interval in np.flatnonzero(ends & (surplus_kw > 0)):
            period = int(conditions.period_edges_s.searchsorted(edges_s[interval], "right")) - 1
            earned = per_kw[interval] * np.minimum(surplus_kw[interval], limits_kw)
            revenues[period] = revenues.get(period, 0) + earned
        return revenues

    def level_kw(self, solution: Floats) -> float:
        """The highest power level that a solution buys."""
        level = max((round(solution[each].sum()) for _, each in self.level_choices), default=0)
        return float(self.conditions.levels.import_limit_kw[level])

    def flows_kw(self, solution: Floats) -> Floats:
        """Import, export and spill by interval, as a solution has them."""
        return values_of(np.array([self.import_kw, self.export_kw, self.spill_kw]), solution)

    def metered_kw(self, solution: Floats) -> Floats:
        """The same by the meter's rule, since at equal prices the solver's split is free."""
        net_kw = (1, -1, -1) @ self.flows_kw(solution)
        return np.array(split_net_power(net_kw, self.export_limit.at(solution)))

    def cut_kw(self, solution: Floats) -> Any:
        return sum(evaluate(power.terms, solution) + power.fixed_kw for power in self.cuts.values())

    def spills_output(self, solution: Floats) -> Mask:
        """The steps in which a store gives out what the plant would hold back."""
        if self._output_cap is None:
            return np.zeros(self.horizon.steps, bool)
        return self._output_cap.broken(solution)


def _prices_power(billing: Billing) -> bool:
    """Whether the tariff has a cost that is no price on the energy of an interval."""
    has_levels = np.isfinite(billing.levels.import_limit_kw[0])
    return bool(has_levels) or any(type(each) not in _ON_ENERGY for each in billing.charges)


def _excess_kw(
    situation: Situation, metering: Metering, inverter_kw: float, batteries: Iterable[Part]
) -> tuple[Floats, Floats]:
    """By interval: the PV beyond the inverter's rating, and the most that the inverter can clip.

    The meter works with an interval's means, so there a discharge can add to what is clipped.
    """
    stretches = situation.stretches
    given_kw = np.clip(inverter_kw - situation.pv_kw, 0, -sum(part.least_kw for part in batteries))
    excess_kw = stretches.interval_sums(situation.pv_kw) - inverter_kw
    excess_kw[0] += metering.open_pv_kwh / stretches.intervals.hours[0]
    most_kw = excess_kw + stretches.interval_sums(given_kw)
    return excess_kw, np.where(most_kw > TOLERANCE, most_kw, 0)


def _only(where: Mask, power: Power) -> Power:
    """A power in only these intervals, with one column to each term and interval."""
    terms = [
        (c, np.where(where, columns, ABSENT))
        for term in power.terms
        for c, columns in zip(
            *(np.atleast_2d(a.T) for a in np.broadcast_arrays(*term)), strict=True
        )
    ]
    return Power(terms, 0.0, 0.0, power.most_kw * where)


def _metering(setting: Setting) -> Metering:
    """Cut to the horizon, or made from the values by step."""
    stretches, given, forecast = (
        setting.stretches,
        setting.horizon.metering,
        setting.horizon.forecast,
    )
    if stretches.are_steps:
        return Metering(forecast, forecast)
    if given is None:
        tariff_keys = (key for key in forecast if "." not in key)
        return Metering(
            {key: forecast[key][stretches.step] for key in SITE_CHANNELS},
            {key: stretches.on_intervals(key, forecast[key]) for key in tariff_keys},
        )
    return given._replace(
        by_stretch={key: each[: len(stretches.step)] for key, each in given.by_stretch.items()},
        by_interval={
            key: each[: len(stretches.intervals.hours)] for key, each in given.by_interval.items()
        },
    )


def _conditions(setting: Setting, billing: Billing, metering: Metering) -> Conditions:
    stretches, inputs = setting.stretches, metering.by_interval
    hours = stretches.intervals.hours
    prices, caps_kw = np.zeros((2, len(hours))), np.full((2, len(hours)), np.inf)
    for charge in billing.charges:
        for total, price in zip(prices, charge.prices_per_kwh(inputs), strict=True):
            total += np.asarray(price)
        for cap_kw, limit_kw in zip(
            caps_kw, charge.limits_kw(charge.rates(), inputs) or (), strict=False
        ):
            np.minimum(cap_kw, np.where(limit_kw < NO_LIMIT_KW, limit_kw, np.inf), out=cap_kw)
    base_kw, pv_kw = (metering.by_stretch[key] for key in SITE_CHANNELS)
    site_kw = base_kw - pv_kw
    if not stretches.are_steps:
        site_kw, pv_kw = stretches.interval_sums(site_kw), stretches.interval_sums(pv_kw)
        site_kw[0] += metering.open_net_kwh / hours[0]
        pv_kw[0] += max(metering.open_pv_kwh, 0) / hours[0]
    (buy, sell), (import_cap_kw, export_cap_kw) = prices, caps_kw
    return Conditions(
        inputs,
        buy,
        sell,
        import_cap_kw,
        export_cap_kw,
        site_kw,
        pv_kw,
        billing.levels,
        billing.period_edges_s,
    )
