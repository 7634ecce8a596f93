"""The grid connection as the decomposition sees it, read from the model's arrays by name."""

import numpy as np

from drsim.core.arrays import Floats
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

# The families that a tariff table stands for.
VARIABLES = (
    *("import_kw", "export_kw", "spill_kw", "imports"),
    *("metered_import_kw", "metered_export_kw", "metered_spill_kw"),
    *("exceeds_level", "peak_kw", "overload_kw", "export_at_limit", "over_limit_kw"),
    *("beyond_ceiling_kw", "beyond_floor_kw"),
)
ROWS = (
    *("eq6_balance", "one_way_import", "one_way_export", "surplus", "import_limit"),
    *("level_order", "eq8_peak", "eq10_level", "eq11_feed_in"),
    *("spill_at_limit", "export_before_spill", "feeder_ceiling", "feeder_floor"),
)
# What a search takes a kW over a hard limit to cost, at the least.
_FORBIDDING = 1e6


class Connection:
    def __init__(self, grid: Grid, matrices: Matrices) -> None:
        m, self.surplus_kw, count = matrices, grid.surplus_kw, len(grid.surplus_kw)
        self.import_limits_kw, export_limits_kw, _ = grid.conditions.levels
        self.import_kw, self.export_kw, self._spill_kw = (
            grid.import_kw,
            grid.export_kw,
            grid.spill_kw,
        )
        self.exceeds = m.variables.get("exceeds_level")
        self._imports, self._full, overload, over_limit = (
            m.variables.get(name, count)
            for name in ("imports", "export_at_limit", "overload_kw", "over_limit_kw")
        )
        self.balance_rows, self.surplus_rows = m.rows["eq6_balance"], m.rows.get("surplus", count)
        self.fixed_net_kw = m.row_lower[self.balance_rows]
        # Where a level has no row, as in a later billing period, it leaves infinite room.
        sides = np.append(m.row_upper, np.inf)
        self._unavoidable_kw = sides[m.rows.get("eq8_peak", count)]
        self._later_periods = [
            (inside, exceeds, sides[m.rows.get(f"eq8_peak_{number}", count)])
            for number, (inside, exceeds) in enumerate(grid.level_choices[1:], 1)
        ]
        later = np.isinf(self._unavoidable_kw)[:, None]
        self._export_limits_kw = np.minimum(
            np.where(later, np.inf, export_limits_kw), grid.conditions.export_cap_kw[:, None]
        ).T
        self.forbidding = max(_FORBIDDING, 100 * np.abs(m.cost).max())
        costs, soft_kw = (
            np.append(m.cost, self.forbidding),
            sides[m.rows.get("import_limit", count)],
        )
        self._overload_cost, self._cap_kw = (
            costs[overload],
            np.minimum(m.upper[self.import_kw], soft_kw),
        )
        self._over_cap_cost = np.where(
            soft_kw < m.upper[self.import_kw], costs[over_limit], self.forbidding
        )
        self._feeder = _feeder_columns(m, count) if grid.feeder else (np.inf, -np.inf, 0.0)
        # Whether a plan at one level is also one at any higher level.
        self.levels_are_nested = bool((self._full == ABSENT).all())
        lowest = np.flatnonzero(m.lower[self.exceeds] > 0).max(initial=-1) + 1
        highest = np.flatnonzero(m.upper[self.exceeds] < 1).min(initial=len(self.exceeds))
        self.open_levels = range(lowest, highest + 1)

    def level_cost(self, level: int, cost: Floats) -> float:
        return float(cost[self.exceeds[:level]].sum())

    def level_bounds(self, least: int, most: int) -> tuple[Columns, Floats, Floats]:
        """The columns that choose the level, and the bounds that keep it in this range."""
        steps_up = np.arange(len(self.exceeds))
        return self.exceeds, (steps_up < least).astype(float), (steps_up < most).astype(float)

    def tariff(self, level: int, cost: Floats) -> Floats:
        """The table of `arrays`, with each column of the model at `cost`."""
        table = np.zeros((len(self.surplus_kw), TARIFF_COLUMNS))
        limit_kw = self.import_limits_kw[level] + self._unavoidable_kw
        table[:, BUY], table[:, SELL] = cost[self.import_kw], -cost[self.export_kw]
        table[:, IMPORT_LIMIT] = np.minimum(limit_kw, self._cap_kw)
        table[:, OVERLOAD] = np.where(
            self._cap_kw <= limit_kw, self._over_cap_cost, self._overload_cost
        )
        table[:, EXPORT_LIMIT], table[:, SOFT_LIMIT] = self._export_limits_kw[level], np.inf
        table[:, CEILING], table[:, FLOOR], table[:, PENALTY] = self._feeder
        return table

    def follows_meter(self, cost: Floats) -> bool:
        """Whether, at `cost`, no split of the net power that the rows allow beats the meter's."""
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
        for inside, exceeds, unavoidable_kw in self._later_periods:
            peak_kw = (net_kw.clip(0) - unavoidable_kw)[inside].max()
            columns.append(exceeds)
            choices.append(self.import_limits_kw[:-1] < peak_kw - TOLERANCE)
        return np.concatenate(columns), np.concatenate(choices).astype(float)

    def net_kw(self, values: Floats) -> Floats:
        return values[self.import_kw] - values[self.export_kw] - values[self._spill_kw]


def _feeder_columns(m: Matrices, count: int) -> tuple[Floats, Floats, Floats]:
    costs = np.append(m.cost, 0)
    over, under = (m.variables.get(f"beyond_{side}_kw", count) for side in ("ceiling", "floor"))
    return (
        np.append(m.row_upper, np.inf)[m.rows.get("feeder_ceiling", count)],
        np.append(m.row_lower, -np.inf)[m.rows.get("feeder_floor", count)],
        np.maximum(costs[over], costs[under]),
    )
