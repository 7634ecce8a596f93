"""The grid connection as a table: each meter interval's cost as a function of its net power."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.grid.connection import SoftLimit
from drsim.grid.formulation import Grid
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.matrices import Matrices
from drsim.planning.decomposition.arrays import (
    BUY,
    CEILING,
    EXPORT_LIMIT,
    FLOOR,
    IMPORT_LIMIT,
    OVERLOAD,
    PENALTY,
    SELL,
    SOFT_LIMIT,
    TARIFF_COLUMNS,
    TOLERANCE,
)

# The search prices each kW over a hard limit at this, or more.
_FORBIDDING = 1e6


class GridCosts:
    """What the grid's builders declare as `tabulated`, under the bounds that `matrices` add.

    A `level` is the number of a power level in the horizon's first billing period.
    """

    def __init__(self, grid: Grid, matrices: Matrices, members: Iterable[str]) -> None:
        m, self.surplus_kw, self.fixed_net_kw = matrices, grid.surplus_kw, grid.fixed_net_kw
        self.import_limits_kw, export_limits_kw, _ = grid.conditions.levels
        self.import_kw, self.export_kw = grid.import_kw, grid.export_kw
        self._spill_kw, self._imports = grid.spill_kw, grid.is_importing
        self._full = grid.export_at_limit
        self.balance_rows = m.rows.positions[grid.balance_rows]
        self.surplus_rows = m.rows.positions[grid.surplus_rows]
        self.exceeds = grid.level_choices[0][1] if grid.level_choices else np.zeros(0, np.int64)
        self._later_periods = list(zip(grid.level_choices, grid.level_allowances, strict=True))[1:]
        self._allowance_kw, overload = next(iter(grid.level_allowances), SoftLimit())
        is_later = np.isinf(self._allowance_kw)
        self._export_limits_kw = np.minimum(
            np.where(is_later, np.inf, export_limits_kw[:, None]), grid.conditions.export_cap_kw
        )
        self.forbidding = max(_FORBIDDING, 100 * np.abs(m.cost).max())
        costs, (soft_kw, over_limit) = np.append(m.cost, self.forbidding), grid.import_limit
        hard_kw = m.upper[self.import_kw]
        self._overload_cost, self._cap_kw = costs[overload], np.minimum(hard_kw, soft_kw)
        self._over_cap_cost = np.where(soft_kw < hard_kw, costs[over_limit], self.forbidding)
        self._feeder: tuple[Any, Any, Any] = np.inf, -np.inf, 0.0
        if grid.feeder:
            (ceiling_kw, over), (floor_kw, under) = grid.feeder.limits.values()
            self._feeder = ceiling_kw, floor_kw, np.append(m.cost, 0)[[over, under]].max(axis=0)
        self._binaries, self._needs_kw = self.exceeds[:0], np.zeros(0)
        if grid.softness.overload_cost_per_kwh is None:
            self._binaries, self._needs_kw = self._needed_levels_kw(grid, members)
        # Whether a plan at one level is also one at any higher level.
        self.levels_are_nested = bool((self._full == ABSENT).all())
        lowest = np.flatnonzero(m.lower[self.exceeds] > 0).max(initial=-1) + 1
        highest = np.flatnonzero(m.upper[self.exceeds] < 1).min(initial=len(self.exceeds))
        self.open_levels = range(lowest, highest + 1)

    def level_cost(self, level: int, cost: Floats) -> float:
        return float(cost[self.exceeds[:level]].sum())

    def level_bounds(self, least: int, most: int) -> tuple[Columns, Floats, Floats]:
        """Columns, with the lower and upper bounds that keep the level in this range.

        They are those that choose the level, and the binaries that alone would pass its limit.
        """
        steps_up = np.arange(len(self.exceeds))
        upper = np.append(steps_up < most, self._needs_kw <= self.import_limits_kw[most])
        lower = np.append(steps_up < least, np.zeros(len(self._needs_kw), bool))
        return (
            np.append(self.exceeds, self._binaries),
            np.asarray(lower, float),
            np.asarray(upper, float),
        )

    def _needed_levels_kw(self, grid: Grid, members: Iterable[str]) -> tuple[Columns, Floats]:
        """The members' binaries, and the least hard power level under which each can be on.

        An LP could run half of a mode that is too large, and its prices would then mislead the
        search. Ruling such modes out is what a MILP solver's presolve does.
        """
        needs_kw = np.full(grid.builder.size + 1, -np.inf)
        idle_kw = grid.least_net_kw - self._allowance_kw - TOLERANCE
        for name in members:
            for power_kw, on in grid.powers[name].exclusive:
                np.maximum.at(needs_kw, on, idle_kw[:, None] + power_kw)
        binaries = np.flatnonzero(needs_kw[:-1] > 0)
        return binaries, needs_kw[binaries]

    def tariff(self, level: int, cost: Floats) -> Floats:
        """The table by interval, whose columns `arrays` names, if the model's costs are `cost`."""
        table = np.zeros((len(self.surplus_kw), TARIFF_COLUMNS))
        limit_kw = self.import_limits_kw[level] + self._allowance_kw
        table[:, BUY], table[:, SELL] = cost[self.import_kw], -cost[self.export_kw]
        table[:, IMPORT_LIMIT] = np.minimum(limit_kw, self._cap_kw)
        table[:, OVERLOAD] = np.where(
            self._cap_kw <= limit_kw, self._over_cap_cost, self._overload_cost
        )
        table[:, EXPORT_LIMIT], table[:, SOFT_LIMIT] = self._export_limits_kw[level], np.inf
        table[:, CEILING], table[:, FLOOR], table[:, PENALTY] = self._feeder
        return table

    def follows_meter(self, cost: Floats) -> bool:
        """True if the meter's split of net power into import, export and spill is the cheapest.

        If `cost` rewards another split that the rows allow, the table gives no lower bound.
        """
        buy, sell, spills = cost[self.import_kw], -cost[self.export_kw], self._spill_kw != ABSENT
        two_way = (sell > buy + 1e-9) | (spills & (buy < -1e-9))
        spills_early = spills & (sell < -1e-9) & (self._full == ABSENT)
        return not (
            ((two_way & (self._imports == ABSENT)) | spills_early) & (self.surplus_kw > 0)
        ).any()

    def choices_for(self, net_kw: Floats, level: int) -> tuple[Columns, Floats]:
        """The grid's own binaries, and their values at this net power.

        A later billing period gets the lowest level that covers its peak.
        """
        columns = [self._imports, self._full]
        choices = [net_kw > 0, -net_kw >= self._export_limits_kw[level]]
        for (inside, exceeds), allowance in self._later_periods:
            peak_kw = (net_kw.clip(0) - allowance.kw)[inside].max()
            columns.append(exceeds)
            choices.append(self.import_limits_kw[:-1] < peak_kw - TOLERANCE)
        return np.concatenate(columns), np.concatenate(choices).astype(float)

    def net_kw(self, values: Floats) -> Floats:
        return values[self.import_kw] - values[self.export_kw] - values[self._spill_kw]
