"""The arrays that the compiled code takes, and the cost functions that all of it shares."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.milp.chain import Chain
from drsim.milp.stretches import Stretches

# A solver's plan may pass a limit by this much.
TOLERANCE = 1e-7

# The columns of `Chains.traits`.
INITIAL, DECAY, BELOW_COST, ABOVE_COST, REFERENCE, REFERENCE_COST, COUNTED, PHASE = range(8)
# The columns of a tariff table, whose prices are for a kW through one meter interval. Each kW above
# `IMPORT_LIMIT` costs `OVERLOAD` more, and each above `SOFT_LIMIT` costs `SOFT_PRICE` more.
BUY, SELL, IMPORT_LIMIT, EXPORT_LIMIT, OVERLOAD, SOFT_LIMIT, SOFT_PRICE = range(7)
# Devices outside the search can shift the net power by `SHIFT_DOWN` to `SHIFT_UP`, which is worth
# `SHIFT_PRICE` a kW to them. They do so to bring it between `AIM_LOW` and `AIM_HIGH`. A shift
# also costs `SHIFT_STIFFNESS` times its square, since that price holds only for small ones.
SHIFT_DOWN, SHIFT_UP, SHIFT_PRICE, SHIFT_STIFFNESS, AIM_LOW, AIM_HIGH = range(7, 13)
# In a street, each metered kW above `CEILING` or below `FLOOR` costs `PENALTY` more.
CEILING, FLOOR, PENALTY = range(13, 16)
TARIFF_COLUMNS = 16
TariffRow = tuple[float, ...]
# The columns of `Rest.table`. Devices outside the bound add `LEAST_REST` to `MOST_REST` to the net
# load `FIXED_NET`. They pay `PRICE` for each kW, and `SURPLUS_PRICE` more above `SURPLUS`.
FIXED_NET, LEAST_REST, MOST_REST, PRICE, SURPLUS_PRICE, SURPLUS = range(6)
# Each kW below `FREE_LOW` costs them `SLOPE_DOWN` more, and each above `FREE_HIGH` `SLOPE_UP`.
FREE_LOW, FREE_HIGH, SLOPE_DOWN, SLOPE_UP = range(6, 10)
REST_COLUMNS = 10


class Chains(NamedTuple):
    """Every chain's fields, stacked, and padded to the most modes. See `Chain`.

    `mode_costs[chain, step, mode]` is what the model charges beyond the device's own costs.
    `metered_kw[chain, stretch, mode]` is what a mode adds to the mean of that stretch's interval.
    The last three fields are those of `Stretches`.
    """

    traits: Floats
    modes: Ints
    power_kw: Floats
    final: Floats
    risk: Floats
    phases: Ints
    following: Ints
    switch_costs: Floats
    drift: Floats
    low: Floats
    high: Floats
    push: Floats
    least_start: Floats
    most_start: Floats
    mode_costs: Floats
    metered_kw: Floats
    first_of_step: Ints
    first_of_interval: Ints
    interval: Ints

    @classmethod
    def of(cls, chains: Sequence[Chain], stretches: Stretches) -> Self:
        steps = stretches.steps
        modes = np.array([len(chain.power_kw) for chain in chains], np.int64)
        most_modes = modes.max(initial=1)

        def padded(key: str, fill: float, *shape: int) -> Floats:
            table = np.full((len(chains), *shape, most_modes), fill)
            for row, chain in zip(table, chains, strict=True):
                row[..., : len(chain.power_kw)] = getattr(chain, key)
            return table

        final = np.full((len(chains), 2, max((len(c.final[0]) for c in chains), default=2)), np.inf)
        for row, chain in zip(final, chains, strict=True):
            row[:, : len(chain.final[0])] = chain.final
        points = max((c.risk.shape[2] for c in chains if c.risk is not None), default=0)
        risk = np.zeros((len(chains), steps, 2, points))
        for row, chain in zip(risk, chains, strict=True):
            if chain.risk is not None:
                row[:] = chain.risk
        phases = np.array([len(c.phases.costs) if c.phases else 1 for c in chains], np.int64)
        switch_costs = np.zeros((len(chains), phases.max(initial=1), most_modes))
        following = np.zeros(switch_costs.shape, np.int64)
        for position, chain in enumerate(chains):
            if chain.phases:
                own = position, slice(phases[position]), slice(modes[position])
                following[own], switch_costs[own] = chain.phases.following, chain.phases.costs
        traits = [
            (
                c.initial,
                c.decay,
                c.below_cost,
                c.above_cost,
                c.reference,
                c.reference_cost,
                c.state is None,
                c.phases.initial if c.phases else 0,
            )
            for c in chains
        ]
        drift, low, high = np.empty((3, len(chains), steps))
        for position, chain in enumerate(chains):
            drift[position], low[position], high[position] = chain.drift, chain.low, chain.high
        starts = padded("least_start", np.inf, steps), padded("most_start", -np.inf, steps)
        power_kw = padded("power_kw", 0.0)
        metered_kw = power_kw[:, None, :] * stretches.weight[:, None]
        for table, chain in zip(metered_kw, chains, strict=True):
            if chain.stretch_kw is not None:
                table[:, : len(chain.power_kw)] = chain.stretch_kw * stretches.weight[:, None]
        return cls(
            np.array(traits, float).reshape(-1, PHASE + 1),
            modes,
            power_kw,
            final,
            risk,
            phases,
            following,
            switch_costs,
            drift,
            low,
            high,
            padded("push", 0.0, steps),
            *starts,
            np.zeros(starts[0].shape),
            metered_kw,
            stretches.first_of_step,
            stretches.first_of_interval,
            stretches.interval,
        )


@compiled
def end_cost(
    state: float,
    low: float,
    high: float,
    below: float,
    above: float,
    reference: float,
    price: float,
) -> float:
    """The cost of a state at a step's end: beyond its limits, and above its reference."""
    cost = price * (state - reference) if state > reference else 0.0
    if state < low - TOLERANCE:
        return cost + below * (low - state)
    return cost + above * (state - high) if state > high + TOLERANCE else cost


@compiled
def final_cost(final: Floats, state: float) -> float:
    """Interpolate between the points of `final`, and extrapolate. Infinite points are padding."""
    right = 1
    while right + 1 < final.shape[1] and final[0, right] < state and final[0, right + 1] < np.inf:
        right += 1
    slope = (final[1, right] - final[1, right - 1]) / (final[0, right] - final[0, right - 1])
    return final[1, right - 1] + slope * (state - final[0, right - 1])


@compiled
def has_risk(risk: Floats, chain: int) -> bool:
    """Whether a chain has a `risk` cost. If not, it has no points, or all are at zero."""
    return risk.shape[3] > 0 and risk[chain, 0, 0, 0] < risk[chain, 0, 0, 1]


@compiled
def row_of(tariff: Floats, interval: int) -> TariffRow:
    """A row of the tariff table as a tuple, which compiled code passes faster than an array."""
    row = tariff[interval]
    meter = row[0], row[1], row[2], row[3], row[4], row[5], row[6]
    return (*meter, row[7], row[8], row[9], row[10], row[11], row[12], row[13], row[14], row[15])


@compiled
def grid_cost(net_kw: float, tariff: TariffRow) -> float:
    """The cost of one meter interval at this net power."""
    buy, sell, import_limit_kw, export_limit_kw, overload, soft_limit_kw, soft_price = tariff[:7]
    cost = 0.0
    if tariff[SHIFT_DOWN] < tariff[SHIFT_UP]:
        wanted_kw = min(max(net_kw, tariff[AIM_LOW]), tariff[AIM_HIGH]) - net_kw
        shift_kw = min(max(wanted_kw, tariff[SHIFT_DOWN]), tariff[SHIFT_UP])
        net_kw += shift_kw
        cost = (tariff[SHIFT_STIFFNESS] * shift_kw - tariff[SHIFT_PRICE]) * shift_kw
    if tariff[PENALTY] > 0:
        metered_kw = max(net_kw, -export_limit_kw)
        beyond_kw = max(metered_kw - tariff[CEILING], 0.0) + max(tariff[FLOOR] - metered_kw, 0.0)
        cost += tariff[PENALTY] * beyond_kw
    if net_kw <= 0:
        return cost + sell * max(net_kw, -export_limit_kw)
    over_kw, cost = net_kw - import_limit_kw, cost + buy * net_kw
    if net_kw > soft_limit_kw:
        cost += soft_price * (net_kw - soft_limit_kw)
    return cost + overload * over_kw if over_kw > TOLERANCE else cost
