"""The grid's subproblem in the Lagrangian bound: each meter interval alone.

An interval chooses a mode for every member, pays the grid's cost of their power, and earns their
multipliers. Modes of equal power form a *group*, which is named after its first mode.
"""

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.planning.decomposition.arrays import (
    CEILING,
    COUNTED,
    EXPORT_LIMIT,
    FIXED_NET,
    FLOOR,
    FREE_HIGH,
    FREE_LOW,
    IMPORT_LIMIT,
    LEAST_REST,
    MOST_REST,
    OVERLOAD,
    PRICE,
    SLOPE_DOWN,
    SLOPE_UP,
    SOFT_LIMIT,
    SURPLUS,
    SURPLUS_PRICE,
    Chains,
    TariffRow,
    grid_cost,
    row_of,
)
from drsim.planning.decomposition.cells import Cells

# In `chosen`: the interval had too many combinations to try, and was bounded at a price.
UNDECIDED = -1
# A mode that alone passes a limit pays this share of the overload's cost in its multiplier.
PREPAID_SHARE = 0.5
# An interval that lies in one step may have this many times the combinations.
_ONE_STEP_FACTOR = 16


@compiled
def usable_groups(chains: Chains, cells: Cells, members: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """By step and member: the groups of modes that it can reach, and their number."""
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
def cheapest_intervals(
    chains: Chains,
    members: Ints,
    tariff: Floats,
    rest: Floats,
    multipliers: Floats,
    usable: Ints,
    counts: Ints,
    most_tried: int,
) -> tuple[float, Ints]:
    """The sum of the intervals' optima, and the groups that attain them, by member and stretch.

    `rest` is the table of the devices that are not members, and `tariff` must have no soft limit.
    `most_tried` limits the combinations of an interval. With more, it gets a weaker bound.
    """
    count, first_of, stretches = len(members), chains.first_of_interval, len(chains.interval)
    step_of = np.searchsorted(chains.first_of_step, np.arange(stretches), side="right") - 1
    longest = (first_of[1:] - first_of[:-1]).max()
    room = usable.shape[2] if longest == 1 else max(min(most_tried, 512), usable.shape[2])
    # By member: each total power that it can have in the interval, its best multiplier, and how.
    power_kw, earned = np.zeros((count, room)), np.zeros((count, room))
    ways, offered = np.zeros((count, room, longest), np.int64), np.zeros(count, np.int64)
    total, picked, chosen = 0.0, np.zeros(count, np.int64), np.full((count, stretches), UNDECIDED)
    for interval in range(len(tariff)):
        first, stop, combinations = first_of[interval], first_of[interval + 1], 1
        prices, own = row_of(tariff, interval), rest[interval]
        for place in range(count):
            step, chain, picked[place] = step_of[first], members[place], 0
            offered[place] = counts[step, place]
            for option in range(offered[place]):
                group = ways[place, option, 0] = usable[step, place, option]
                power_kw[place, option] = chains.metered_kw[chain, first, group]
                earned[place, option] = multipliers[chain, first, group]
            for stretch in range(first + 1, stop):
                if 0 < combinations * offered[place] <= most_tried:
                    groups = usable[step_of[stretch], place, : counts[step_of[stretch], place]]
                    gains = chains.metered_kw[chain, stretch], multipliers[chain, stretch]
                    offered[place] = _extend(
                        power_kw[place],
                        earned[place],
                        ways[place],
                        offered[place],
                        stretch - first,
                        groups,
                        *gains,
                    )
            combinations = (
                min(combinations * offered[place], 2**40)
                if offered[place] >= 0 <= combinations
                else -1
            )
        least = _at_a_price(
            chains, members, prices, own, multipliers, usable, counts, step_of, first, stop
        )
        if not 0 <= combinations <= most_tried * (_ONE_STEP_FACTOR if stop - first == 1 else 1):
            total += least
            continue
        best = np.inf
        for combination in range(combinations):
            carry, net_kw, multiplier = combination > 0, own[FIXED_NET], 0.0
            for place in range(count):
                if carry:
                    carry = picked[place] + 1 == offered[place]
                    picked[place] = 0 if carry else picked[place] + 1
                net_kw += power_kw[place, picked[place]]
                multiplier += earned[place, picked[place]]
            cost = _with_the_rest(net_kw, prices, own) - multiplier
            if cost < best:
                best = cost
                for place in range(count):
                    for stretch in range(first, stop):
                        chosen[place, stretch] = ways[place, picked[place], stretch - first]
                if best <= least + 1e-12:  # no other combination can be cheaper
                    break
        total += best
    return total, chosen


@compiled
def _extend(
    power_kw: Floats,
    earned: Floats,
    ways: Ints,
    offered: int,
    position: int,
    groups: Ints,
    added_kw: Floats,
    paid: Floats,
) -> int:
    """Extend a member's list of total powers in an interval by the `groups` of one more stretch.

    Of equal totals, the one that earns most stays. It returns the length, or −1 if out of room.
    """
    before_kw, before, earlier, count = (
        power_kw[:offered].copy(),
        earned[:offered].copy(),
        ways[:offered].copy(),
        0,
    )
    for option in range(offered):
        for group in groups:
            total_kw, gain, entry = (
                before_kw[option] + added_kw[group],
                before[option] + paid[group],
                0,
            )
            while entry < count and abs(power_kw[entry] - total_kw) > 1e-10:
                entry += 1
            if entry == len(power_kw):
                return -1
            if entry == count or gain > earned[entry]:
                power_kw[entry], earned[entry], count = total_kw, gain, max(count, entry + 1)
                for each in range(position):
                    ways[entry, each] = earlier[option, each]
                ways[entry, position] = group
    return count


@compiled
def _at_a_price(
    chains: Chains,
    members: Ints,
    prices: TariffRow,
    rest: Floats,
    multipliers: Floats,
    usable: Ints,
    counts: Ints,
    step_of: Ints,
    first: int,
    stop: int,
) -> float:
    """A lower bound on one interval's optimum, without enumeration.

    Each member buys its power at the LP's price, and so chooses its mode apart from the others.
    """
    total, most_kw, prepaid = 0.0, 0.0, PREPAID_SHARE * prices[OVERLOAD]
    room_kw = max(prices[IMPORT_LIMIT] - rest[FIXED_NET] - rest[LEAST_REST], 0.0)
    for place in range(len(members)):
        for stretch in range(first, stop):
            least, largest_kw, chain, step = np.inf, 0.0, members[place], step_of[stretch]
            for group in usable[step, place, : counts[step, place]]:
                mode_kw = chains.metered_kw[chain, stretch, group]
                overshoot_kw = max(mode_kw - (rest[SURPLUS] - rest[LEAST_REST]), 0.0)
                worth = rest[PRICE] * mode_kw + rest[SURPLUS_PRICE] * overshoot_kw
                worth += prepaid * (mode_kw - room_kw) if mode_kw > room_kw + 1e-6 else 0.0
                least = min(least, worth - multipliers[chain, stretch, group])
                largest_kw = max(largest_kw, mode_kw)
            total, most_kw = total + least, most_kw + largest_kw
    remaining = (*prices[:OVERLOAD], prices[OVERLOAD] - prepaid, *prices[SOFT_LIMIT:])
    widened = rest.copy()
    widened[MOST_REST] += most_kw
    widened[FREE_HIGH] += most_kw
    return total + _with_the_rest(rest[FIXED_NET], remaining, widened)


@compiled
def _with_the_rest(net_kw: float, prices: TariffRow, rest: Floats) -> float:
    """The least grid cost at `net_kw` plus the rest's power, less what that power earns.

    The function is piecewise linear, so only the ends and kinks of that power are tried.
    """
    least_kw, most_kw, low_kw, high_kw = (
        rest[LEAST_REST],
        rest[MOST_REST],
        rest[FREE_LOW],
        rest[FREE_HIGH],
    )
    exports_kw, imports_kw = -prices[EXPORT_LIMIT] - net_kw, prices[IMPORT_LIMIT] - net_kw
    best, tried_kw = np.inf, np.nan
    lower_kinks_kw = prices[FLOOR] - net_kw, least_kw, low_kw, exports_kw, -net_kw
    for kink_kw in (*lower_kinks_kw, imports_kw, high_kw, most_kw, prices[CEILING] - net_kw):
        extra_kw = min(max(kink_kw, least_kw), most_kw)
        if extra_kw != tried_kw:
            cost, tried_kw = grid_cost(net_kw + extra_kw, prices) - rest[PRICE] * extra_kw, extra_kw
            cost -= rest[SURPLUS_PRICE] * max(extra_kw - rest[SURPLUS], 0.0)
            cost += rest[SLOPE_DOWN] * max(low_kw - extra_kw, 0.0)
            best = min(best, cost + rest[SLOPE_UP] * max(extra_kw - high_kw, 0.0))
    return best
