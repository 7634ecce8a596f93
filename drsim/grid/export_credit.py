"""Capped export credit: in a billing period, export earns at most what import costs."""

from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.grid.connection import Connection
from drsim.milp.builder import Columns, Terms, scaled, values_of

# To a controller, credit beyond the cap keeps this share of its worth. With none, it would burn
# credit for nothing that a duller day may yet need.
SPARE_CREDIT_WORTH = 0.01


def forfeited(import_cost: Any, export_revenue: Any) -> Any:
    """The revenue beyond the cap. An import cost below zero leaves nothing to offset."""
    return np.maximum(export_revenue - np.maximum(import_cost, 0), 0)


class Amount(NamedTuple):
    """Money of one billing period: `so_far` + Σ `terms`, which lies from `least` to `most`."""

    so_far: float
    terms: Terms
    least: float
    most: float

    @classmethod
    def of(cls, so_far: float, terms: Terms, least: Floats, most: Floats) -> "Amount":
        """`least` and `most` are by interval, and each interval may also add nothing."""
        return cls(so_far, terms, so_far + least.clip(max=0).sum(), so_far + most.clip(0).sum())

    def at(self, solution: Floats) -> float:
        return self.so_far + sum(np.sum(c * values_of(x, solution)) for c, x in self.terms)


def export_revenue(connection: Connection, so_far: float, inside: Mask, period: int) -> Amount:
    """Before the cap. `so_far` is at the top power level, which may not be the one billed."""
    per_kw = (connection.inputs["export_price_per_kwh"] * connection.intervals.hours)[inside]
    terms = [(per_kw, connection.export_kw[inside])]
    extremes = per_kw * connection.surplus_kw[inside]
    by_level = connection.horizon.level_revenues.get(period)
    for intervals, exceeds in connection.level_choices:
        if by_level is not None and (intervals & inside).any():
            rises = np.diff(by_level)
            so_far, extremes = so_far - rises.sum(), np.append(extremes, rises)
            terms.append((rises, exceeds))
    return Amount.of(so_far, terms, extremes, extremes)


def add_forfeit(connection: Connection, cost: Amount, revenue: Amount, suffix: str) -> None:
    """forfeited ≥ revenue − cost, and the objective pays it back.

    Where the cost may be below zero, a binary z says that it is: least·z ≤ cost ≤ most·(1 − z),
    forfeited ≥ revenue − cost + least·z, and forfeited ≥ revenue − most revenue·(1 − z).
    """
    if not forfeited(cost.least, revenue.most):
        return
    builder, is_plan = connection.builder, connection.softness.cost_per_k_h is None
    lost = builder.scalar(f"forfeited{suffix}", 0, np.inf)
    weight = 1.0 if is_plan else 1 - SPARE_CREDIT_WORTH
    builder.cost(weight, lost)
    # What is lost already would only loosen the MPC's relative gap.
    if lost_so_far := forfeited(cost.so_far, revenue.so_far):
        builder.cost(-weight * lost_so_far, builder.scalar(f"forfeited_so_far{suffix}", 1, 1))
    kept = [*revenue.terms, (-1, lost)]
    capped = [*kept, *scaled(cost.terms, -1)]
    if cost.least < 0:
        negative = builder.family(f"import_cost_is_negative{suffix}", [], 0, 1, is_integer=True)
        capped.append((cost.least, negative))
        nothing_kept = [*kept, (revenue.most, negative)]
        builder.row(f"nothing_to_offset{suffix}", nothing_kept, "<=", revenue.most - revenue.so_far)

        # Without these, a solution within the gap could overstate its own cost.
        above, below = ([*cost.terms, (end, negative)] for end in (-cost.least, cost.most))
        builder.row(f"import_cost_at_least{suffix}", above, ">=", -cost.so_far)
        builder.row(f"import_cost_at_most{suffix}", below, "<=", cost.most - cost.so_far)

        def rounding(solution: Floats) -> tuple[Columns, bool]:
            return negative, cost.at(solution) < 0

        connection.roundings.append(rounding)
    builder.row(f"export_credit_cap{suffix}", capped, "<=", cost.so_far - revenue.so_far)
