"""The arrays that the compiled code takes, and the costs that all of it shares."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.milp.chain import Chain

# A solver's plan may pass a limit by this much.
TOLERANCE = 1e-7

# The columns of `Chains.traits`.
INITIAL, DECAY, BELOW_COST, ABOVE_COST, REFERENCE, REFERENCE_COST, COUNTED, PHASE = range(8)


class Chains(NamedTuple):
    """Every chain's fields, stacked, and padded to the most modes. See `Chain`."""

    traits: Floats
    modes: Ints
    power_kw: Floats
    final: Floats
    phases: Ints
    following: Ints
    switch_costs: Floats
    drift: Floats
    low: Floats
    high: Floats
    push: Floats
    least_start: Floats
    most_start: Floats

    @classmethod
    def of(cls, chains: Sequence[Chain]) -> Self:
        steps, modes = (
            len(chains[0].drift),
            np.array([len(chain.power_kw) for chain in chains], np.int64),
        )

        def padded(key: str, fill: float, *shape: int) -> Floats:
            table = np.full((len(chains), *shape, modes.max()), fill)
            for row, chain in zip(table, chains, strict=True):
                row[..., : len(chain.power_kw)] = getattr(chain, key)
            return table

        final = np.full((len(chains), 2, max(len(chain.final[0]) for chain in chains)), np.inf)
        for row, chain in zip(final, chains, strict=True):
            row[:, : len(chain.final[0])] = chain.final
        phases = np.array([len(c.phases.costs) if c.phases else 1 for c in chains], np.int64)
        switch_costs = np.zeros((len(chains), phases.max(), modes.max()))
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
        drift, low, high = (
            np.array([getattr(c, key) for c in chains]) for key in ("drift", "low", "high")
        )
        starts = padded("least_start", np.inf, steps), padded("most_start", -np.inf, steps)
        return cls(
            np.array(traits, float),
            modes,
            padded("power_kw", 0.0),
            final,
            phases,
            following,
            switch_costs,
            drift,
            low,
            high,
            padded("push", 0.0, steps),
            *starts,
        )

    def from_step(self, step: int, initial: Floats, phases: Ints) -> "Chains":
        traits = self.traits.copy()
        traits[:, INITIAL], traits[:, PHASE] = initial, phases
        return Chains(
            traits, *self[1:7], *(np.ascontiguousarray(table[:, step:]) for table in self[7:])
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
    cost = price * (state - reference) if state > reference else 0.0
    if state < low - TOLERANCE:
        return cost + below * (low - state)
    return cost + above * (state - high) if state > high + TOLERANCE else cost


@compiled
def final_cost(final: Floats, state: float) -> float:
    """The line through the points, which goes on beyond them. Padding is infinite."""
    right = 1
    while right + 1 < final.shape[1] and final[0, right] < state and final[0, right + 1] < np.inf:
        right += 1
    slope = (final[1, right] - final[1, right - 1]) / (final[0, right] - final[0, right - 1])
    return final[1, right - 1] + slope * (state - final[0, right - 1])


@compiled
def grid_cost(
    net_kw: float,
    buy: float,
    sell: float,
    import_limit_kw: float,
    export_limit_kw: float,
    overload: float,
) -> float:
    """The meter's rule, at prices for a kW through one step."""
    if net_kw <= 0:
        return sell * max(net_kw, -export_limit_kw)
    over_kw = net_kw - import_limit_kw
    return buy * net_kw + (overload * over_kw if over_kw > TOLERANCE else 0.0)
