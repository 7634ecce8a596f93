"""What schedules and modes cost, in compiled code. `arrays` names the columns of `tariff`."""

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.planning.decomposition.arrays import (
    ABOVE_COST,
    BELOW_COST,
    COUNTED,
    DECAY,
    INITIAL,
    PHASE,
    REFERENCE,
    REFERENCE_COST,
    TOLERANCE,
    Chains,
    end_cost,
    final_cost,
    grid_cost,
    has_risk,
    row_of,
)


@compiled
def marginal_costs(
    chains: Chains, chain: int, tariff: Floats, others_kw: Floats, weight: Floats
) -> Floats:
    """By step and mode: the grid's cost while the rest of the home keeps to `others_kw`.

    A stretch pays its `weight` of what the interval would cost if the mode held throughout.
    """
    costs = np.zeros(chains.push.shape[1:])
    for step in range(len(costs)):
        for stretch in range(chains.first_of_step[step], chains.first_of_step[step + 1]):
            # A cycle's mode stands for all that it takes in the interval.
            interval, share = (
                chains.interval[stretch],
                max(weight[stretch], chains.traits[chain, COUNTED]),
            )
            prices = row_of(tariff, interval)
            for mode in range(chains.modes[chain]):
                net_kw = others_kw[interval] + chains.metered_kw[chain, stretch, mode] / share
                costs[step, mode] += share * grid_cost(net_kw, prices)
    return costs


@compiled
def metered_kw(chains: Chains, chosen: Ints, modes: Ints) -> Floats:
    """The chosen chains' mean power, by interval."""
    total_kw = np.zeros(len(chains.first_of_interval) - 1)
    for chain in chosen:
        for step in range(modes.shape[1]):
            for stretch in range(chains.first_of_step[step], chains.first_of_step[step + 1]):
                total_kw[chains.interval[stretch]] += chains.metered_kw[
                    chain, stretch, modes[chain, step]
                ]
    return total_kw


@compiled
def own_cost(chains: Chains, chain: int, modes: Ints) -> float:
    """What a chain's schedule costs apart from its power. It is infinite if not allowed."""
    traits, least_start, most_start = (
        chains.traits[chain],
        chains.least_start[chain],
        chains.most_start[chain],
    )
    drift, push, low, high = (
        chains.drift[chain],
        chains.push[chain],
        chains.low[chain],
        chains.high[chain],
    )
    below, above, reference, price = (
        traits[BELOW_COST],
        traits[ABOVE_COST],
        traits[REFERENCE],
        traits[REFERENCE_COST],
    )
    state, phase, cost = traits[INITIAL], int(traits[PHASE]), 0.0
    is_risky = has_risk(chains.risk, chain)
    for step in range(len(modes)):
        mode = modes[step]
        if not least_start[step, mode] - TOLERANCE <= state <= most_start[step, mode] + TOLERANCE:
            return np.inf
        cost += chains.switch_costs[chain, phase, mode] + chains.mode_costs[chain, step, mode]
        phase = chains.following[chain, phase, mode]
        if phase < 0:
            return np.inf
        state = traits[DECAY] * state + drift[step] + push[step, mode]
        cost += end_cost(state, low[step], high[step], below, above, reference, price)
        if is_risky:
            cost += final_cost(chains.risk[chain, step], state)
    return cost + final_cost(chains.final[chain], state)


@compiled
def schedule_cost(
    chains: Chains, chosen: Ints, modes: Ints, tariff: Floats, others_kw: Floats
) -> float:
    """The chosen chains' own costs plus the grid's, if the rest of the home takes `others_kw`."""
    total, net_kw = 0.0, others_kw + metered_kw(chains, chosen, modes)
    for interval in range(len(net_kw)):
        total += grid_cost(net_kw[interval], row_of(tariff, interval))
    for chain in chosen:
        total += own_cost(chains, chain, modes[chain])
    return total


@compiled
def choose_last_modes(chains: Chains, modes: Ints, buy: float) -> None:
    """Give each schedule its cheapest mode in the last step, which the horizon has just gained."""
    for chain in range(len(modes)):
        best, chosen = np.inf, 0
        for mode in range(chains.modes[chain]):
            modes[chain, -1] = mode
            cost = own_cost(chains, chain, modes[chain]) + buy * chains.power_kw[chain, mode]
            if cost < best:
                best, chosen = cost, mode
        modes[chain, -1] = chosen
