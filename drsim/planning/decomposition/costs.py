"""What schedules and modes cost. `arrays` names the columns of `tariff`."""

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.planning.decomposition.arrays import (
    ABOVE_COST,
    BELOW_COST,
    COUNTED,
    DECAY,
    EXPORT_LIMIT,
    FIXED_NET,
    FREE_HIGH,
    FREE_LOW,
    IMPORT_LIMIT,
    INITIAL,
    LEAST_REST,
    MOST_REST,
    PHASE,
    PRICE,
    REFERENCE,
    REFERENCE_COST,
    SLOPE_DOWN,
    SLOPE_UP,
    SURPLUS,
    SURPLUS_PRICE,
    TOLERANCE,
    Chains,
    at_step,
    end_cost,
    final_cost,
    grid_cost,
)
from drsim.planning.decomposition.cells import Cells


@compiled
def marginal_costs(tariff: Floats, others_kw: Floats, power_kw: Floats) -> Floats:
    """By step and mode: the grid's cost while the rest of the home keeps to `others_kw`."""
    costs = np.zeros((len(others_kw), len(power_kw)))
    for step in range(len(others_kw)):
        prices = at_step(tariff, step)
        for mode in range(len(power_kw)):
            costs[step, mode] = grid_cost(others_kw[step] + power_kw[mode], prices)
    return costs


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
    return cost + final_cost(chains.final[chain], state)


@compiled
def choose_last_modes(chains: Chains, modes: Ints, buy: float) -> None:
    """Give each schedule its cheapest last step, as when a horizon has gained one."""
    for chain in range(len(modes)):
        best, chosen = np.inf, 0
        for mode in range(chains.modes[chain]):
            modes[chain, -1] = mode
            cost = own_cost(chains, chain, modes[chain]) + buy * chains.power_kw[chain, mode]
            if cost < best:
                best, chosen = cost, mode
        modes[chain, -1] = chosen


@compiled
def usable_groups(chains: Chains, cells: Cells, members: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """By step and member: the groups of equal power that it can be in; and how many."""
    steps, most = chains.push.shape[1:]
    usable, counts = (
        np.zeros((steps, len(members), most), np.int64),
        np.zeros((steps, len(members)), np.int64),
    )
    for place in range(len(members)):
        chain = members[place]
        first, moves, counted = (
            cells.first[chain],
            cells.moves[chain],
            chains.traits[chain, COUNTED] > 0,
        )
        # A counted chain's cells are its states, so those that it can reach are known exactly.
        reached, seen = (
            np.zeros(first[-1] - first[0] if counted else 1, np.int64),
            np.full(most, -1),
        )
        reached[0] = 1
        for step in range(steps):
            for mode in range(chains.modes[chain]):
                possible = not counted
                for cell in range(moves[step, mode, 0], moves[step, mode, 1] * counted):
                    target = first[step + 1] + cell + moves[step, mode, 2]
                    if (
                        reached[first[step] + cell - first[0]]
                        and first[step + 1] <= target < first[step + 2]
                    ):
                        possible, reached[target - first[0]] = True, 1
                if possible and seen[groups[chain, mode]] < step:
                    seen[groups[chain, mode]], usable[step, place, counts[step, place]] = (
                        step,
                        groups[chain, mode],
                    )
                    counts[step, place] += 1
    return usable, counts


@compiled
def cheapest_steps(
    tariff: Floats, rest: Floats, power_kw: Floats, multipliers: Floats, usable: Ints, counts: Ints
) -> tuple[float, Ints]:
    """Σ over steps of the least grid cost less multipliers, and the groups that give it.

    `rest` is the table of the devices that are not members.
    `power_kw` and `multipliers` are by member. The tariff has no soft limit.
    """
    steps, count = counts.shape
    total, picked, chosen = 0.0, np.zeros(count, np.int64), np.zeros((count, steps), np.int64)
    for step in range(steps):
        prices = at_step(tariff, step)
        least_kw, most_kw, best, combinations = (
            rest[step, LEAST_REST],
            rest[step, MOST_REST],
            np.inf,
            1,
        )
        low_kw, high_kw = rest[step, FREE_LOW], rest[step, FREE_HIGH]
        for place in range(count):
            combinations, picked[place] = combinations * counts[step, place], 0
        for combination in range(combinations):
            carry, net_kw, multiplier = combination > 0, rest[step, FIXED_NET], 0.0
            for place in range(count):
                if carry:
                    carry = picked[place] + 1 == counts[step, place]
                    picked[place] = 0 if carry else picked[place] + 1
                group = usable[step, place, picked[place]]
                net_kw, multiplier = (
                    net_kw + power_kw[place, group],
                    multiplier + multipliers[place, step, group],
                )
            # The cost is piecewise linear in the rest's power, so an end or a kink is cheapest.
            exports_kw, imports_kw = -prices[EXPORT_LIMIT] - net_kw, prices[IMPORT_LIMIT] - net_kw
            tried_kw = np.nan
            for kink_kw in (least_kw, low_kw, exports_kw, -net_kw, imports_kw, high_kw, most_kw):
                extra_kw = min(max(kink_kw, least_kw), most_kw)
                if extra_kw == tried_kw:
                    continue
                cost, tried_kw = grid_cost(net_kw + extra_kw, prices) - multiplier, extra_kw
                cost -= rest[step, PRICE] * extra_kw
                cost -= rest[step, SURPLUS_PRICE] * max(extra_kw - rest[step, SURPLUS], 0.0)
                cost += rest[step, SLOPE_DOWN] * max(low_kw - extra_kw, 0.0)
                cost += rest[step, SLOPE_UP] * max(extra_kw - high_kw, 0.0)
                if cost < best:
                    best = cost
                    for place in range(count):
                        chosen[place, step] = usable[step, place, picked[place]]
        total += best
    return total, chosen
