"""The meter and the bill, for an array of homes. One home is an array of one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import Timeline
from drsim.grid.charges.base import Intervals
from drsim.grid.exchange import clipped_kw, curtailed_kw
from drsim.grid.exchange import split_net_power as split_net_power
from drsim.grid.flows import FlowLog
from drsim.grid.intervals import Carry, IntervalTable, Reduction, Rows
from drsim.grid.ledger import BillSoFar, Ledger
from drsim.grid.levels import LEVEL_TOLERANCE_KW
from drsim.grid.site import Site
from drsim.grid.tariff import Tariff
from drsim.signals.channel import Channel


class StepConditions(NamedTuple):
    """What storage meets in a step, by home and stretch.

    An empty stretch has no hours, no load, no PV and no export limit.
    """

    hours: Floats
    # Base load less PV, before any PV is clipped or curtailed.
    fixed_net_kw: Floats
    pv_kw: Floats
    # The most that the home may export while storage gives power. Infinity is no limit.
    export_limit_kw: Floats
    # By home. Infinity is no limit.
    inverter_kw: Floats
    # Whether a negative import price has the meter curtail PV, even where the home could use it.
    cuts_pv: Mask


class Meter:
    """Nets load against PV over each meter interval, and enters the result in the ledger.

    `tariffs` and `timelines` are by slot, and `slots` gives each home's: homes that live the
    same day share one. A slot must be prepared before its homes step. With `over_steps`, the
    intervals are the control steps.
    """

    def __init__(
        self,
        tariffs: Sequence[Tariff],
        timelines: Sequence[Timeline],
        slots: Ints,
        reduction: Reduction = Channel.per_step,
        over_steps: bool = False,
    ) -> None:
        homes = len(slots)
        self._table = IntervalTable(tariffs, timelines, slots, reduction, over_steps)
        self._ledger, self._slots = Ledger(tariffs, slots), slots
        self._step_s = np.array([float(each.step_s) for each in timelines])[slots]
        self._devices, self._batteries = Carry(homes), Carry(homes)
        # Made when storage first gives power in a home that has levels to choose from.
        self._fed: Carry | None = None
        # The PV that charges batteries which may not use the grid, and so cannot be curtailed.
        self._kept = Carry(homes)
        self._inverter_kw, self._curtails = np.full(homes, np.inf), np.zeros(homes, bool)
        self._any_inverter = self._any_curtails = False
        self._log: FlowLog | None = None

    @property
    def peak_kw(self) -> Floats:
        """By home, the highest import of the current billing period."""
        return self._ledger.peak_kw

    def prepare(self, slot: int, tariff: Tariff, site: Site, timeline: Timeline) -> None:
        """Called for each draw. Between a slot's calls only its signals and start can change."""
        self._table.prepare(slot, tariff, site, timeline)
        if site.inverter_kw is not None:
            self._inverter_kw[self._slots == slot], self._any_inverter = site.inverter_kw, True
        if site.curtail:
            self._curtails[self._slots == slot] = self._any_curtails = True

    def restart(self, homes: Mask) -> None:
        self._ledger.restart(homes)
        for carry in (self._devices, self._batteries, self._fed, self._kept):
            if carry is not None:
                carry.open[homes] = 0

    def cuts_s(self, steps: Ints) -> Floats:
        """By home, the instants that cut its step into stretches within one meter interval."""
        return self._table.cuts_s(steps)

    def conditions(self, steps: Ints) -> StepConditions:
        """A stretch's export limit is that of its interval, at the top power level.

        It is zero where PV would be curtailed, so that storage cannot push PV into spill.
        """
        hours, base_load_kw, pv_kw, intervals = self._table.stretches(steps)
        _, limit_kw = self._ledger.limits_kw({k: v.T for k, v in intervals.inputs.items()})
        limit_kw = np.atleast_2d(np.minimum(limit_kw, self._ledger.levels.export_limit_kw[-1])).T
        cuts_pv = np.zeros(hours.shape, bool)
        if self._any_curtails:
            cuts_pv = (intervals.inputs["import_price_per_kwh"] < 0) & self._curtails[:, None]
            unwanted = (pv_kw > 0) & (intervals.inputs["export_price_per_kwh"] < 0)
            limit_kw = np.where(unwanted & self._curtails[:, None], 0.0, limit_kw)
        limit_kw = np.where(hours > 0, limit_kw, np.inf)
        net_kw = base_load_kw - pv_kw
        return StepConditions(hours, net_kw, pv_kw, limit_kw, self._inverter_kw, cuts_pv)

    def advance(
        self,
        steps: Ints,
        devices_kwh: Floats,
        output_kwh: Floats | None = None,
        battery_kwh: Floats | None = None,
        kept_kwh: Floats | None = None,
    ) -> None:
        """Meter each home's step. A home whose run has ended must have no energy.

        All are by home and stretch: the signed energy of all devices, the output of batteries
        and cars (positive), the batteries' signed energy (charging is positive), and the PV
        that batteries took which may not charge from the grid.
        """
        closing = self._table.closing(steps)
        most = closing[closing.argmax()]
        energy_kwh = self._devices.gather(devices_kwh, closing, most)
        stored_kwh = fed_kw = None
        if self._any_inverter:
            battery_kwh = np.zeros_like(devices_kwh) if battery_kwh is None else battery_kwh
            stored_kwh = self._batteries.gather(battery_kwh, closing, most)
        if kept_kwh is not None:
            kept_kwh = self._kept.gather(kept_kwh, closing, most) if self._any_curtails else None
        if self._fed is None and output_kwh is not None and len(self._ledger.levels[0]) > 1:
            self._fed = Carry(len(steps), np.maximum)
        if self._fed is not None:
            by_stretch = self._fed_kw(steps, devices_kwh, output_kwh, battery_kwh)
            fed_kw = self._fed.gather(by_stretch, closing, most)
        if not most:
            return

        closes = np.arange(most)[:, None] < closing
        rows = self._table.closed(steps, closes)
        if not np.count_nonzero(ends_s := rows.calendar.period_end_s):
            self._enter(rows, energy_kwh, stored_kwh, fed_kw, kept_kwh)
            return
        periods_before = (ends_s > 0).cumsum(axis=0) - (ends_s > 0)
        for period in range(periods_before.max() + 1):
            within = closes & (periods_before == period)
            self._enter(self._table.closed(steps, within), energy_kwh, stored_kwh, fed_kw, kept_kwh)
            end_s = (ends_s * within).max(axis=0)
            if end_s.any():
                level = self._ledger.close_period(end_s > 0, end_s)
                if self._log:
                    self._log.bill_at(self._export_limit_kw(level))

    def _fed_kw(
        self, steps: Ints, devices_kwh: Floats, output_kwh: Floats | None, battery_kwh: Any
    ) -> Floats:
        """By home and stretch, the net export where storage gives power, and otherwise zero."""
        if output_kwh is None or not np.count_nonzero(output_kwh):
            return np.zeros_like(devices_kwh)
        hours, base_load_kw, pv_kw, _ = self._table.stretches(steps)
        per_h = np.divide(1, hours, out=np.zeros_like(hours), where=hours > 0)
        if self._any_inverter:
            pv_kw = pv_kw - clipped_kw(pv_kw, battery_kwh * per_h, self._inverter_kw[:, None])
        export_kw = pv_kw - base_load_kw - devices_kwh * per_h
        return np.where(output_kwh * per_h > LEVEL_TOLERANCE_KW, export_kw, 0)

    def _enter(
        self,
        rows: Rows,
        devices_kwh: Floats,
        battery_kwh: Floats | None,
        fed_kw: Floats | None,
        kept_kwh: Floats | None,
    ) -> None:
        """Bill intervals that lie in each home's current period."""
        ledger, levels, inputs = self._ledger, self._ledger.levels, rows.inputs
        import_limit_kw, export_limit_kw = ledger.limits_kw(inputs)
        import_limit_kw = np.minimum(import_limit_kw, levels.import_limit_kw[-1])
        by_level_kw = np.minimum(export_limit_kw, levels.export_limit_kw[:, None])
        net_kw = devices_kwh * rows.per_h + rows.base_load_kw - rows.pv_kw
        cut_kw: Any = 0.0
        if battery_kwh is not None:
            cut_kw = clipped_kw(rows.pv_kw, battery_kwh * rows.per_h, self._inverter_kw)
        if self._any_curtails:
            prices = inputs["import_price_per_kwh"], inputs["export_price_per_kwh"]
            limits_kw = import_limit_kw, by_level_kw[-1]
            pv_kw = (rows.pv_kw - cut_kw) * self._curtails
            if kept_kwh is not None:
                pv_kw = np.maximum(pv_kw - kept_kwh * rows.per_h, 0)
            cut_kw = cut_kw + curtailed_kw(net_kw + cut_kw, pv_kw, prices, limits_kw)
        if cuts := self._any_inverter or self._any_curtails:
            net_kw += cut_kw
        import_kw, export_kw, spill_kw = split_net_power(net_kw, by_level_kw)
        intervals = Intervals(rows.hours, import_kw, export_kw, inputs, rows.calendar)
        ledger.accrue(
            intervals, rows.pv_kw, spill_kw + cut_kw if cuts else spill_kw, import_limit_kw
        )
        if fed_kw is not None:
            ledger.note_fed((fed_kw * (rows.hours > 0)).max(axis=0))
        if self._log:
            self._log.append(rows.hours, net_kw, cut_kw, export_limit_kw)

    def reading(self, steps: Ints) -> BillSoFar:
        """After `steps` steps. Its arrays may change at the next step."""
        return self._ledger.reading(steps * self._step_s)

    def states(self) -> dict[str, Floats]:
        """By home, what the charges show a controller."""
        return self._ledger.states()

    def keep_flows(self) -> FlowLog:
        """Log the run that is about to begin. The homes must share their clock, meter interval
        and billing period."""
        self._log = FlowLog(self._table.edges_s(0), len(self._slots))
        return self._log

    def level_limit_kw(self, steps: Ints) -> Floats:
        """By home, the export limit of the level at which its period would now be billed."""
        if len(limits_kw := self._ledger.levels.export_limit_kw) == 1:
            return limits_kw[0]
        return self._export_limit_kw(self._ledger.level(steps * self._step_s))

    def _export_limit_kw(self, level: Ints) -> Floats:
        return self._ledger.levels.export_limit_kw[level, np.arange(len(level))]

    def flows(self, steps: Ints, edges_s: Floats) -> dict[str, Floats]:
        """After `steps` steps, the mean `import_kw`, `export_kw` and `spill_kw` between edges."""
        assert self._log is not None, "call keep_flows first"
        return self._log.by_step(edges_s, self.level_limit_kw(steps))
