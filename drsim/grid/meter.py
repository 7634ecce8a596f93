"""The meter and the bill, for an array of homes. One home is an array of one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.grid.charges.base import Account, Charge, Intervals
from drsim.grid.intervals import IntervalTable, Reduction
from drsim.grid.levels import LEVEL_TOLERANCE_KW, Levels
from drsim.grid.site import Site
from drsim.grid.tariff import Tariff
from drsim.signals.channel import Channel


class Reading(NamedTuple):
    """By home: the summary's entries so far, and the charges that are not in the bill."""

    figures: dict[str, Floats]
    unbilled_cost: Floats


def split_net_power(net_kw: Any, export_limit_kw: Any) -> tuple[Any, Any, Any]:
    """Import, export and spill (kW). Only the surplus that the limit turns away is spilt."""
    import_kw = np.maximum(net_kw, 0)
    surplus_kw = import_kw - net_kw
    export_kw = np.minimum(surplus_kw, export_limit_kw)
    return import_kw, export_kw, surplus_kw - export_kw


class Meter:
    """Nets load against PV over each meter interval, and keeps each charge's account.

    `tariffs` and `timelines` are by slot, and `slots` gives each home's: homes that live the
    same day share one. A slot must be prepared before its homes step. With `over_steps`, the
    intervals are the control steps, as in a plan.

    A home is billed at the power level that covers its peak and makes its bill least. Export
    depends on that level, so it is totalled for every level.
    """

    def __init__(
        self,
        tariffs: Sequence[Tariff],
        timelines: Sequence[Timeline],
        slots: Ints,
        reduction: Reduction = Channel.per_step,
        over_steps: bool = False,
    ) -> None:
        self._table = IntervalTable(tariffs, timelines, slots, reduction, over_steps)
        self._homes = np.arange(len(slots))
        self._step_s = np.array([float(each.step_s) for each in timelines])[slots]
        self._levels = _stacked_levels([each.levels() for each in tariffs], slots)
        self._accounts = [
            (type(by_slot[0]), _account(by_slot, slots, self._levels))
            for by_slot in zip(*(each.charges for each in tariffs), strict=True)
        ]
        self.peak_kw, self._import_kwh, self._pv_kwh, self._overload_kwh = np.zeros((4, len(slots)))
        self._export_kwh, self._spilt_kwh = np.zeros((2, *self._levels.cost_per_day.shape))
        limits_kw = self._levels.import_limit_kw
        self._level_kw = np.where(np.isinf(limits_kw), np.nan, limits_kw)
        self._covers_peak = self._levels.covering(self.peak_kw)
        self._nothing = np.zeros(len(slots))

    def prepare(self, slot: int, tariff: Tariff, site: Site, timeline: Timeline) -> None:
        """Called for each draw. Between a slot's calls only its signals and start can change."""
        self._table.prepare(slot, tariff, site, timeline)

    def restart(self, homes: Mask) -> None:
        self._table.restart(homes)
        for total in (self.peak_kw, self._import_kwh, self._pv_kwh, self._overload_kwh):
            total[homes] = 0
        self._export_kwh[:, homes] = self._spilt_kwh[:, homes] = 0
        self._covers_peak = self._levels.covering(self.peak_kw)
        for charge, account in self._accounts:
            for key, opening in charge.opening_totals(len(self._export_kwh)).items():
                account.totals[key][..., homes] = np.asarray(opening)[..., None]

    def cuts_s(self, steps: Ints) -> Floats:
        """By home, the instants that cut its step into stretches within one meter interval."""
        return self._table.cuts_s(steps)

    def advance(self, steps: Ints, devices_kwh: Floats) -> None:
        """Meter each home's step, given its devices' energy by home and stretch.

        A home whose run has ended must have none.
        """
        if (closed := self._table.close(steps, devices_kwh)) is None:
            return
        import_limit_kw = self._levels.import_limit_kw[-1]
        export_limit_kw = self._levels.export_limit_kw[:, None]
        for charge, account in self._accounts:
            if limits_kw := charge.limits_kw(account.rates, closed.inputs):
                import_limit_kw = np.minimum(import_limit_kw, limits_kw[0])
                export_limit_kw = np.minimum(export_limit_kw, limits_kw[1])
        net_kw = closed.devices_kw + closed.base_load_kw - closed.pv_kw
        import_kw, export_kw, spill_kw = split_net_power(net_kw, export_limit_kw)
        intervals = Intervals(closed.hours, import_kw, export_kw, closed.inputs)
        over_kw = import_kw - import_limit_kw

        if np.count_nonzero(import_kw > self.peak_kw):
            self.peak_kw = np.maximum(self.peak_kw, import_kw.max(axis=0))
            self._covers_peak = self._levels.covering(self.peak_kw)
        self._import_kwh += intervals.integral(import_kw)
        self._export_kwh += intervals.integral(export_kw)
        self._spilt_kwh += intervals.integral(spill_kw)
        self._pv_kwh += intervals.integral(closed.pv_kw)
        if np.count_nonzero(overloaded := over_kw > LEVEL_TOLERANCE_KW):
            self._overload_kwh += intervals.integral(np.where(overloaded, over_kw, 0))
        for charge, account in self._accounts:
            charge.accrue(account, intervals)

    def reading(self, steps: Ints) -> Reading:
        """After `steps` steps. Its arrays may change at the next step."""
        elapsed_s = steps * self._step_s
        bills: Any = 0.0
        unbilled_names: list[str] = []
        entries: list[tuple[str, Floats]] = []
        for charge, account in self._accounts:
            statement = charge.statement(account, elapsed_s)
            for cost in statement.costs.values():
                bills = bills + cost
            for revenue in statement.revenues.values():
                bills = bills - revenue
            unbilled_names += statement.unbilled_costs
            for part in statement:
                entries += part.items()
        entries = [
            ("bill", bills),
            *entries,
            ("power_level_kw", self._level_kw),
            ("peak_kw", self.peak_kw),
            ("import_kwh", self._import_kwh),
            ("export_kwh", self._export_kwh),
            ("spilt_kwh", self._spilt_kwh),
            ("pv_kwh", self._pv_kwh),
            ("overload_kwh", self._overload_kwh),
        ]
        level = np.where(self._covers_peak, bills, np.inf).argmin(axis=0)
        billed = level * len(level) + self._homes  # positions in an array by level and home
        figures = {key: each if each.ndim == 1 else each.take(billed) for key, each in entries}
        if len(figures) < len(entries):
            names = [key for key, _ in entries]
            raise InputError(
                f"{max(names, key=names.count)} is reported twice; rename the charge's own"
            )
        return Reading(figures, sum((figures[key] for key in unbilled_names), self._nothing))

    def states(self) -> dict[str, Floats]:
        """By home, what the charges show a controller."""
        states = (charge.state(account) for charge, account in self._accounts)
        return {key: values.copy() for state in states for key, values in state.items()}


def _stacked_levels(by_slot: Sequence[Levels], slots: Ints) -> Levels:
    """By level and home. A tariff with fewer levels than the others repeats its top one."""
    order = np.arange(max(len(each.cost_per_day) for each in by_slot))
    padded = np.array([np.take(each, order, axis=1, mode="clip") for each in by_slot])
    return Levels(*padded.transpose(1, 2, 0).take(slots, axis=2))


def _account(by_slot: Sequence[Charge], slots: Ints, levels: Levels) -> Account:
    rates = [each.rates() for each in by_slot]
    opening = by_slot[0].opening_totals(len(levels.cost_per_day))
    return Account(
        {key: np.multiply.outer(each, np.ones(len(slots))) for key, each in opening.items()},
        {key: np.array([each[key] for each in rates], dtype=float)[slots] for key in rates[0]},
        levels,
    )
