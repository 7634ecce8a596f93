"""The power-level charge: a cost per day for the size of the connection."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Positive, Spec
from drsim.core.timeline import DAY_S
from drsim.grid.charges.base import Account, Charge, Statement
from drsim.grid.connection import Connection
from drsim.grid.levels import LEVEL_TOLERANCE_KW, Levels, lowest_level
from drsim.milp.builder import Columns


class PowerLevelKeys(Spec):
    power_levels_kw: tuple[Positive, ...] = ()
    power_level_cost_per_day: tuple[NonNegative, ...] = ()
    feed_in_fraction: Annotated[NonNegative, Field(le=1)] = 1.0
    contracted_kw: Positive | None = None

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        levels, costs = list(self.power_levels_kw), list(self.power_level_cost_per_day)
        if any(low >= high for low, high in pairwise(levels)):
            raise InputError("must rise from level to level", ("power_levels_kw",), levels)
        if len(costs) != len(levels) or any(low > high for low, high in pairwise(costs)):
            raise InputError(
                f"needs one cost for each of the {len(levels)} power levels, never falling",
                ("power_level_cost_per_day",),
                costs,
            )
        if levels and self.contracted_kw not in (None, *levels):
            offered = ", ".join(f"{level:g}" for level in levels)
            raise InputError(
                f"must be one of power_levels_kw: {offered}", ("contracted_kw",), self.contracted_kw
            )
        if not levels and self.contracted_kw is None and self.feed_in_fraction != 1:
            raise InputError(
                "is a share of the power level; add power_levels_kw or leave it out",
                ("feed_in_fraction",),
                self.feed_in_fraction,
            )
        return self


class PowerLevelCharge(PowerLevelKeys, Charge):
    """The demand term of eq. 1. A level is paid for the whole run, and also limits feed-in."""

    def levels(self, offered: Levels) -> Levels:
        """Without a contract, the first is the paper's level 0: free, and with no exchange."""
        if (kw := self.contracted_kw) is not None:
            costs = dict(zip(self.power_levels_kw, self.power_level_cost_per_day, strict=True))
            return Levels(*np.array([[kw], [self.feed_in_fraction * kw], [costs.get(kw, 0.0)]]))
        if not self.power_levels_kw:
            return offered
        import_kw = np.array([0.0, *self.power_levels_kw])
        cost_per_day = np.array([0.0, *self.power_level_cost_per_day])
        return Levels(import_kw, self.feed_in_fraction * import_kw, cost_per_day)

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        return Statement(costs={"power_cost": account.levels.cost_per_day * elapsed_s / DAY_S})

    def formulate(self, connection: Connection) -> None:
        if self.power_levels_kw:
            index = pd.Index(connection.conditions.levels.import_limit_kw[:-1], name="level_kw")
            exceeds = connection.exceeds_level = _choose_level(connection, index)
            _cover(connection, _peak(connection), exceeds, index)
            _feed_in(connection, exceeds)


def _choose_level(connection: Connection, index: pd.Index) -> Columns:
    """Eq. 3, and the demand term of eq. 1: y[p] pays the step from level p to p + 1.

    A level is paid for the whole run. Those that the meter has already reached are free.
    """
    builder, horizon = connection.builder, connection.horizon
    limits_kw, _, cost_per_day = connection.conditions.levels
    reached = np.arange(len(index)) < lowest_level(limits_kw, horizon.peak_kw)
    exceeds = builder.choices("exceeds_level", index, lower=reached)
    run_days = horizon.timeline.end_s / DAY_S
    builder.cost(np.diff(cost_per_day) * run_days * ~reached, exceeds)
    if cost_per_day[0] and horizon.first == 0:  # another charge has withdrawn the free level
        builder.cost(cost_per_day[0] * run_days, builder.scalar("lowest_level", 1, 1))
    # Without this order, eq. 11 would buy export room from a level and skip those below.
    builder.rows("level_order", [(1, exceeds[:-1]), (-1, exceeds[1:])], ">=", 0, index=index[1:])
    return exceeds


def _peak(connection: Connection) -> Columns:
    """Eq. 8: import − export ≤ peak. Eq. 9: peak ≤ the top level."""
    builder, horizon = connection.builder, connection.horizon
    top_kw = connection.conditions.levels.import_limit_kw[-1]
    peak = builder.scalar("peak_kw", 0, top_kw)
    each_step = np.broadcast_to(peak, horizon.steps)
    terms = [(1, connection.import_kw), (-1, connection.export_kw), (-1, each_step)]
    unavoidable_kw = np.zeros(horizon.steps)
    if (cost_per_kwh := connection.softness.overload_cost_per_kwh) is not None:
        possible = connection.most_import_kw > top_kw + LEVEL_TOLERANCE_KW / 2
        overload = builder.slack("overload_kw", cost_per_kwh * horizon.timeline.step_h, possible)
        terms.append((-1, overload))
        # Left unpriced, or it would swamp the relative gap.
        unavoidable_kw = np.maximum(connection.least_net_kw - top_kw, 0)
    builder.rows("eq8_peak", terms, "<=", unavoidable_kw)
    return peak


def _cover(connection: Connection, peak: Columns, exceeds: Columns, index: pd.Index) -> None:
    """Eq. 10: peak − top·y[p] ≤ level[p].

    In `tight`: peak ≤ level[0] + Σ y[p]·(level[p+1] − level[p]).
    """
    builder, limits_kw = connection.builder, connection.conditions.levels.import_limit_kw
    if connection.formulation.tight:
        builder.row("eq10_level", [(1, peak), (-np.diff(limits_kw), exceeds)], "<=", limits_kw[0])
    else:
        terms = [(1, np.broadcast_to(peak, len(index))), (-limits_kw[-1], exceeds)]
        builder.rows("eq10_level", terms, "<=", limits_kw[:-1], index=index)


def _feed_in(connection: Connection, exceeds: Columns) -> None:
    """Eq. 11: export ≤ its limit. The meter spills only what that limit turns away.

    At a negative export price a plan would rather spill everything. There a binary z says
    that the limit is reached: spill ≤ surplus·z and export ≥ limit − most·(1 − z).
    """
    builder, conditions, surplus_kw = (
        connection.builder,
        connection.conditions,
        connection.surplus_kw,
    )
    limits_kw = conditions.levels.export_limit_kw
    least_kw, most_kw = limits_kw[0], limits_kw[-1]
    each_step = np.broadcast_to(exceeds, (connection.horizon.steps, len(exceeds)))
    headroom = [(1, connection.export_kw), (-np.diff(limits_kw), each_step)]
    builder.rows("eq11_feed_in", headroom, "<=", least_kw)
    spill_pays = (conditions.export_price_per_kwh < 0) | connection.formulation.one_way
    where = spill_pays & (surplus_kw > 0)
    full = builder.binaries("export_at_limit", where=where)
    builder.rows("spill_at_limit", [(1, connection.spill_kw), (-surplus_kw, full)], "<=", 0, where)
    at_limit = [*headroom, (-most_kw, full)]
    builder.rows("export_before_spill", at_limit, ">=", least_kw - most_kw, where)
