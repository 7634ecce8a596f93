"""Power levels in the MILP: eqs. 3 and 8-10, for each billing period that the horizon touches."""

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Mask
from drsim.core.timeline import DAY_S
from drsim.grid.connection import Connection, SoftLimit
from drsim.grid.levels import lowest_level
from drsim.milp.builder import Columns, level_index


def add_power_levels(connection: Connection) -> None:
    """The families of a later period have its number, as `peak_kw_1`."""
    levels, edges_s = connection.conditions.levels, connection.conditions.period_edges_s
    periods = edges_s.searchsorted(connection.intervals.edges_s[:-1], "right") - 1
    index = level_index(levels.import_limit_kw[:-1], "level_kw")
    for number, period in enumerate(range(periods[0], periods[-1] + 1)):
        inside, suffix = periods == period, f"_{number}" * bool(number)
        days = (edges_s[period + 1] - edges_s[period]) / DAY_S
        peak_so_far_kw = 0.0 if number else connection.horizon.peak_kw
        costs = period_costs(connection, number)
        # Level 0 is passed by any import, so its step says nothing of what a margin is worth.
        rises = np.diff(levels.cost_per_day)[
            max(lowest_level(levels.import_limit_kw, peak_so_far_kw), 1) :
        ]
        with connection.tabulated(number == 0):
            exceeds = _choose_level(connection, index, costs, peak_so_far_kw, suffix)
            peak = _peak(connection, inside, suffix, days * rises[0] if len(rises) else 0.0)
            _cover(connection, peak, exceeds, index, suffix)
        connection.level_choices.append((inside, exceeds))
    connection.add_constant("lowest_level", levels.cost_per_day[0] * edges_s[-1] / DAY_S)


def period_costs(connection: Connection, number: int) -> Floats:
    """By level: its cost in the horizon's period of that number, less past export revenue."""
    edges_s = connection.conditions.period_edges_s
    period = int(edges_s.searchsorted(connection.intervals.edges_s[0], "right")) - 1 + number
    days = (edges_s[period + 1] - edges_s[period]) / DAY_S
    revenues = connection.horizon.level_revenues.get(period, 0)
    return days * connection.conditions.levels.cost_per_day - revenues


def _choose_level(
    connection: Connection, index: pd.Index, costs: Floats, peak_so_far_kw: float, suffix: str
) -> Columns:
    """Eq. 3, and the demand term of eq. 1: y[p] pays the step from level p to p + 1.

    `costs` are for the whole period. Levels that the meter has already reached are free.
    """
    builder, limits_kw = connection.builder, connection.conditions.levels.import_limit_kw
    reached = np.arange(len(index)) < lowest_level(limits_kw, peak_so_far_kw)
    exceeds = builder.choices(f"exceeds_level{suffix}", index, lower=reached)
    builder.cost(np.diff(costs) * ~reached, exceeds)
    # Without this order, eq. 11 would buy export room from a level and skip those below.
    in_order = [(1, exceeds[:-1]), (-1, exceeds[1:])]
    builder.rows(f"level_order{suffix}", in_order, ">=", 0, index=index[1:])
    return exceeds


def _peak(connection: Connection, inside: Mask, suffix: str, next_level_cost: float) -> Columns:
    """Eq. 8: import − export ≤ peak. Eq. 9: peak ≤ the top level."""
    top_kw = connection.conditions.levels.import_limit_kw[-1]
    peak = connection.builder.scalar(f"peak_kw{suffix}", 0, top_kw)
    free_kw, slack = connection.overload(f"overload_kw{suffix}", top_kw, inside, next_level_cost)
    # The decomposition steers by a later period's peak only if import stands alone in the row.
    exported = [] if suffix else [(-1, connection.export_kw)]
    terms = [(1, connection.import_kw), *exported, (-1, np.full(len(inside), peak)), (-1, slack)]
    connection.rows(f"eq8_peak{suffix}", terms, "<=", free_kw, inside)
    connection.level_allowances.append(SoftLimit(np.where(inside, free_kw, np.inf), slack))
    return peak


def _cover(
    connection: Connection, peak: Columns, exceeds: Columns, index: pd.Index, suffix: str
) -> None:
    """Eq. 10: peak − top·y[p] ≤ level[p].

    In `tight`: peak ≤ level[0] + Σ y[p]·(level[p+1] − level[p]).
    """
    builder, limits_kw = connection.builder, connection.conditions.levels.import_limit_kw
    if connection.formulation.tight:
        terms = [(1, peak), (-np.diff(limits_kw), exceeds)]
        builder.row(f"eq10_level{suffix}", terms, "<=", limits_kw[0])
    else:
        terms = [(1, np.full(len(index), peak)), (-limits_kw[-1], exceeds)]
        builder.rows(f"eq10_level{suffix}", terms, "<=", limits_kw[:-1], index=index)
