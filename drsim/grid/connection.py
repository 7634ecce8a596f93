"""The grid connection in the MILP: eqs. 1-11, and the inequalities of `tight`."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Mask
from drsim.core.timeline import DAY_S
from drsim.grid.site import LEVEL_TOLERANCE_KW, Tariff, lowest_level
from drsim.milp.builder import Columns, ModelBuilder, Terms, scaled
from drsim.milp.part import Formulation, Horizon, Part, Softness


class Grid:
    """Writes the balance, the energy cost and the power levels around the devices' parts."""

    def __init__(
        self,
        builder: ModelBuilder,
        tariff: Tariff,
        horizon: Horizon,
        parts: Collection[Part],
        formulation: Formulation,
        softness: Softness,
    ) -> None:
        self._builder, self._horizon, self._parts = builder, horizon, parts
        self._tight = formulation.tight
        self._always_one_way = formulation.one_way
        self.import_limit_kw, self.export_limit_kw, self._cost_per_day = tariff.levels()
        forecast = horizon.forecast
        self._import_price = forecast["import_price_per_kwh"]
        self._export_price = forecast["export_price_per_kwh"]
        self.fixed_net_kw: Floats = (
            forecast["base_load_kw"] - forecast["pv_kw"] + sum(part.fixed_kw for part in parts)
        )
        # What the devices could take without any import, if batteries gave all that they can.
        self._least_net_kw = self.fixed_net_kw + sum(part.least_kw for part in parts)
        self.surplus_kw = np.maximum(-self._least_net_kw, 0)
        self._most_import_kw = np.maximum(self.fixed_net_kw + sum(p.most_kw for p in parts), 0)
        self._exceeds = np.zeros(0, dtype=np.int64)

        # Trading both ways at once, or spilling PV to import more, would pay in these steps.
        two_way = (self._export_price > self._import_price) | (self._import_price < 0)
        two_way |= formulation.one_way
        self._exchange(two_way, can_spill=bool(tariff.power_levels_kw))
        self._balance()
        self._one_way(two_way & (self.surplus_kw > 0))
        if tariff.power_levels_kw:
            self._power_levels(softness)
        if self._tight:
            self._surplus_inequality()

    def level_kw(self, solution: Floats) -> tuple[float, float]:
        """The import and export limits of the level that a solution buys."""
        level = round(solution[self._exceeds].sum())
        return float(self.import_limit_kw[level]), float(self.export_limit_kw[level])

    def overshoot_kw(self, part: Part) -> Terms:
        """What each of a device's exclusive modes must import, even with all the surplus."""
        return [(np.maximum(kw - self.surplus_kw[:, None], 0), on) for kw, on in part.exclusive_kw]

    def _exchange(self, two_way: Mask, can_spill: bool) -> None:
        """Eq. 2, and the energy term of eq. 1. Spill is ours: eq. 6 has no place for excess PV."""
        builder, step_h = self._builder, self._horizon.timeline.step_h
        paid_to_import = self._tight & (self._import_price < 0)
        self._import = builder.variables(
            "import_kw", 0, np.where(paid_to_import, self._most_import_kw, np.inf)
        )
        most_export_kw = np.where(two_way | self._tight, self.surplus_kw, np.inf)
        self._export = builder.variables("export_kw", 0, most_export_kw)
        spills = can_spill & (self.surplus_kw > 0)
        self._spill = builder.variables("spill_kw", 0, self.surplus_kw, where=spills)
        builder.cost(step_h * self._import_price, self._import)
        builder.cost(-step_h * self._export_price, self._export)

    def _balance(self) -> None:
        """Eq. 6: import − export − spill − Σ device power = base load − PV."""
        devices = [term for part in self._parts for term in scaled(part.power_kw, -1)]
        terms = [(1, self._import), (-1, self._export), (-1, self._spill), *devices]
        self._builder.rows("eq6_balance", terms, "=", self.fixed_net_kw)

    def _one_way(self, where: Mask) -> None:
        """import ≤ most·u and export + spill ≤ surplus·(1 − u), with u binary."""
        builder, surplus_kw = self._builder, self.surplus_kw
        imports = builder.binaries("imports", where=where)
        inward = [(1, self._import), (-self._most_import_kw, imports)]
        outward = [(1, self._export), (1, self._spill), (surplus_kw, imports)]
        builder.rows("one_way_import", inward, "<=", 0, where)
        builder.rows("one_way_export", outward, "<=", surplus_kw, where)

    def _power_levels(self, softness: Softness) -> None:
        """Eq. 3, and the demand term of eq. 1: y[p] pays the step from level p to p + 1.

        A level is paid for the whole run. Those that the meter has already reached are free.
        """
        builder, limits_kw = self._builder, self.import_limit_kw
        index = pd.Index(limits_kw[:-1], name="level_kw")
        reached = np.arange(len(index)) < lowest_level(limits_kw, self._horizon.peak_kw)
        exceeds = self._exceeds = builder.choices("exceeds_level", index, lower=reached)
        run_days = self._horizon.timeline.end_s / DAY_S
        rises = np.diff(self._cost_per_day) * run_days * ~reached
        builder.cost(rises, exceeds)
        # Without this order, eq. 11 would buy export room from a level and skip those below.
        builder.rows(
            "level_order", [(1, exceeds[:-1]), (-1, exceeds[1:])], ">=", 0, index=index[1:]
        )

        self._cover(self._peak(softness), exceeds, index)
        each_step = np.broadcast_to(exceeds, (self._horizon.steps, len(exceeds)))
        self._feed_in([(np.diff(self.export_limit_kw), each_step)])

    def _peak(self, softness: Softness) -> Columns:
        """Eq. 8: import − export ≤ peak. Eq. 9: peak ≤ the top level."""
        builder, top_kw, steps = self._builder, self.import_limit_kw[-1], self._horizon.steps
        peak = builder.scalar("peak_kw", 0, top_kw)
        terms = [(1, self._import), (-1, self._export), (-1, np.broadcast_to(peak, steps))]
        unavoidable_kw = np.zeros(steps)
        if softness.overload_cost_per_kwh is not None:
            possible = self._most_import_kw > top_kw + LEVEL_TOLERANCE_KW / 2
            overload_cost = softness.overload_cost_per_kwh * self._horizon.timeline.step_h
            terms.append((-1, builder.slack("overload_kw", overload_cost, possible)))
            # Left unpriced, or it would swamp the relative gap.
            unavoidable_kw = np.maximum(self._least_net_kw - top_kw, 0)
        builder.rows("eq8_peak", terms, "<=", unavoidable_kw)
        return peak

    def _cover(self, peak: Columns, exceeds: Columns, index: pd.Index) -> None:
        """Eq. 10: peak − top·y[p] ≤ level[p]. In `tight`: peak ≤ Σ y[p]·(level[p+1] − level[p])."""
        limits_kw = self.import_limit_kw
        if self._tight:
            self._builder.row("eq10_level", [(1, peak), (-np.diff(limits_kw), exceeds)], "<=", 0)
        else:
            terms = [(1, np.broadcast_to(peak, len(index))), (-limits_kw[-1], exceeds)]
            self._builder.rows("eq10_level", terms, "<=", limits_kw[:-1], index=index)

    def _feed_in(self, limit_kw: Terms) -> None:
        """Eq. 11: export ≤ its limit. The meter spills only what that limit turns away.

        At a negative export price a plan would rather spill everything. There a binary z says
        that the limit is reached: spill ≤ surplus·z and export ≥ limit − most·(1 − z).
        """
        builder, most_kw = self._builder, self.export_limit_kw[-1]
        headroom = [(1, self._export), *scaled(limit_kw, -1)]
        builder.rows("eq11_feed_in", headroom, "<=", 0)
        where = ((self._export_price < 0) | self._always_one_way) & (self.surplus_kw > 0)
        full = builder.binaries("export_at_limit", where=where)
        builder.rows("spill_at_limit", [(1, self._spill), (-self.surplus_kw, full)], "<=", 0, where)
        builder.rows("export_before_spill", [*headroom, (-most_kw, full)], ">=", -most_kw, where)

    def _surplus_inequality(self) -> None:
        """import ≥ Σ (mode power − surplus)⁺ · mode binary, over all devices.

        It holds because (a − s)⁺ + (b − s)⁺ ≤ (a + b − s)⁺ for a, b, s ≥ 0. It stops a
        fractional heater from soaking up surplus PV that a real one would overshoot.
        """
        overshoot = [term for part in self._parts for term in scaled(self.overshoot_kw(part), -1)]
        self._builder.rows("surplus", [(1, self._import), *overshoot], ">=", 0, self.surplus_kw > 0)
