"""The devices that are not members of the bound, such as a battery, a car or a pulsed load.

The LP plans them. At the LP's duals that plan is each one's cheapest, by LP duality, and any other
costs at least the reduced costs of the power columns that it moves. That bounds them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drsim.core.arrays import Floats
from drsim.milp.builder import evaluate
from drsim.milp.stretches import Power
from drsim.planning.decomposition.arrays import (
    FIXED_NET,
    FREE_HIGH,
    FREE_LOW,
    LEAST_REST,
    MOST_REST,
    PRICE,
    REST_COLUMNS,
    SLOPE_DOWN,
    SLOPE_UP,
    SURPLUS,
    SURPLUS_PRICE,
)
from drsim.planning.decomposition.prices import Prices
from drsim.planning.decomposition.split import Split

_IDLE_KW = 1e-6
# A column with less than this share of an interval's largest range counts as free to move.
_SMALL_SHARE = 0.15


@dataclass(frozen=True)
class Rest:
    """`table` is for `cheapest_intervals`, and `cost` is their least cost at its prices.

    The other fields are for the search, and by interval. `single_kw` is the LP's power of each
    chain outside the joint search. `chainless_kw` is that of the devices without a chain, which can
    go down and up by `shifts_kw` without a change of direction.
    """

    table: Floats
    cost: float
    single_kw: Floats
    chainless_kw: Floats
    shifts_kw: Floats

    @classmethod
    def of(cls, prices: Prices, values: Floats, duals: Floats) -> Self:
        split, grid = prices.split, prices.split.connection
        table = np.zeros((len(grid.surplus_kw), REST_COLUMNS))
        price, extra = duals[grid.balance_rows], duals[grid.surplus_rows]
        spent, every = prices.cost * values, split.milp.grid.powers
        cost, single_kw = (
            spent[split.side_columns].sum(),
            np.zeros((len(split.by_name), len(table))),
        )
        joint, members = split.joint.tolist(), set()
        for position, (name, chain) in enumerate(split.by_name.items()):
            if position not in joint:
                single_kw[position] = evaluate(every[name].terms, values)
            if chain.complete:
                members.add(name)
        powers = {name: power for name, power in every.items() if name not in members}
        for name, power in powers.items():
            power_kw = evaluate(power.terms, values)
            table[:, LEAST_REST] += power.least_kw
            table[:, MOST_REST] += power.most_kw
            if name in split.powers:  # the columns of clipped or cut PV are side columns
                cost += spent[split.milp.columns_of[name]].sum() + spent[split.powers[name]].sum()
            cost += np.sum(price * power_kw)
            if power.exclusive and extra.any():
                cost += extra @ evaluate(split.milp.grid.overshoot_kw(power), values)
        table[:, FIXED_NET], table[:, PRICE], table[:, SURPLUS_PRICE] = (
            grid.fixed_net_kw,
            price,
            extra,
        )
        table[:, SURPLUS] = grid.surplus_kw + table[:, LEAST_REST]
        table[:, FREE_LOW], table[:, FREE_HIGH] = table[:, LEAST_REST], table[:, MOST_REST]
        if split.chainless:
            _add_reduced_costs(table, split, list(powers.values()), values, duals)
        return cls(table, float(cost), single_kw, *_chainless(split, values))

    def around(self, split: Split, values: Floats) -> Self:
        """With the chainless devices where a plan has them, for a search near that plan."""
        chainless_kw, shifts_kw = _chainless(split, values)
        return replace(self, chainless_kw=chainless_kw, shifts_kw=shifts_kw)


def _chainless(split: Split, values: Floats) -> tuple[Floats, Floats]:
    """The fields `chainless_kw` and `shifts_kw` at a solution."""
    count = len(split.connection.surplus_kw)
    total_kw, shifts_kw = np.zeros(count), np.zeros((2, count))
    for part in split.chainless:
        part_kw = evaluate(part.terms, values)
        ends_kw = part.least_kw * (part_kw < -_IDLE_KW), part.most_kw * (part_kw > _IDLE_KW)
        total_kw += part_kw
        shifts_kw += (np.abs(part_kw) > _IDLE_KW) * (ends_kw - part_kw)
    return total_kw, shifts_kw


def _add_reduced_costs(
    table: Floats, split: Split, parts: Sequence[Power], values: Floats, duals: Floats
) -> None:
    """Fill in the range of power that costs the rest no more, and the least slope beyond it."""
    m, terms = split.matrices, [term for part in parts for term in part.terms]
    columns = np.hstack([np.reshape(x, (len(table), -1)) for _, x in terms])
    scale = np.hstack([np.broadcast_to(c, np.shape(x)).reshape(len(table), -1) for c, x in terms])
    reduced = np.append(m.cost - duals[:-1] @ m.matrix, 0)[columns]
    moves = np.array([np.append(end, 0)[columns] - values[columns] for end in (m.lower, m.upper)])
    if not np.isfinite(moves).all():
        return
    down_kw, up_kw = np.sort(scale * moves, axis=0)
    span_kw = up_kw - down_kw
    # A column in several intervals is charged its share in each.
    reduced = reduced / np.bincount(columns.ravel() + 1)[columns + 1]
    is_small = span_kw <= _SMALL_SHARE * span_kw.max(axis=1, keepdims=True)
    free = is_small | (np.abs(reduced) < 1e-9)
    slope, planned_kw = (
        np.abs(reduced / np.where(free, 1, scale)),
        (scale * values[columns]).sum(axis=1),
    )
    for end, side, move_kw in ((FREE_LOW, SLOPE_DOWN, down_kw), (FREE_HIGH, SLOPE_UP, up_kw)):
        table[:, end] = planned_kw + (move_kw * free).sum(axis=1)
        least = np.where(~free & (np.abs(move_kw) > _IDLE_KW), slope, np.inf).min(axis=1)
        table[:, side] = np.where(np.isfinite(least), least, 0)
