"""Beam search over some chains' joint modes, ranked by cost so far plus their cost-to-go."""

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.planning.decomposition.arrays import (
    ABOVE_COST,
    BELOW_COST,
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
from drsim.planning.decomposition.cells import Cells

_HASH = 0x9E3779B1
# The fields of an option, which is one mode from one state. Its powers follow, by stretch.
_MODE, _STATE, _COST, _TOTAL, _PHASE, _POWER = range(6)


@compiled
def beam_search(
    chains: Chains,
    cells: Cells,
    values: Floats,
    tariff: Floats,
    open_tariff: Floats,
    others_kw: Floats,
    members: Ints,
    width: int,
    alike: Floats,
    modes: Ints,
) -> bool:
    """Write the best schedule found for the chains `members` into `modes`, or return False.

    After each step it keeps the `width` most promising joint states. States that are within `alike`
    of each other in every chain count as one. By interval, `others_kw` is the rest of the home's
    net power. `open_tariff` replaces `tariff` for an interval that goes on after the step.
    """
    steps, count, first_of_step = len(modes[0]), len(members), chains.first_of_step
    most_stretches = (first_of_step[1:] - first_of_step[:-1]).max()
    # What the members have added so far to the mean of the open interval.
    open_kw, opens_kw = np.zeros(width), np.zeros(width)
    states, spent, alive = np.zeros((width, count, 2)), np.zeros(width), 1
    for place in range(count):
        states[0, place, 0] = chains.traits[members[place], INITIAL]
        states[0, place, 1] = chains.traits[members[place], PHASE]
    parents, taken = np.zeros((steps, width), np.int64), np.zeros((steps, width, count), np.int64)
    options, offered = (
        np.zeros((width, count, chains.push.shape[2], _POWER + most_stretches)),
        np.zeros((width, count), np.int64),
    )
    # The candidates form a heap with the worst on top. `slots` is a hash table of their states.
    heap, totals, costs = np.zeros(width, np.int64), np.zeros(width), np.zeros(width)
    keys, sources, picks = (
        np.zeros(width, np.int64),
        np.zeros(width, np.int64),
        np.zeros((width, count), np.int64),
    )
    places, slots, picked = (
        np.zeros(width, np.int64),
        np.zeros(64 * width + 1, np.int64),
        np.zeros(count, np.int64),
    )

    for step in range(steps):
        _list_options(chains, cells, values, members, step, states[:alive], options, offered)
        first, stretches, found = (
            first_of_step[step],
            first_of_step[step + 1] - first_of_step[step],
            0,
        )
        interval = chains.interval[first]
        closes = chains.first_of_interval[interval + stretches] == first + stretches
        last = interval + stretches - 1
        prices = row_of(tariff if closes else open_tariff, last)
        for source in range(alive):
            combinations = 1
            for place in range(count):
                combinations, picked[place] = combinations * offered[source, place], 0
            for combination in range(combinations):
                carry, added_kw, cost, total = combination > 0, open_kw[source], 0.0, spent[source]
                for place in range(count):
                    if carry:
                        carry = picked[place] + 1 == offered[source, place]
                        picked[place] = 0 if carry else picked[place] + 1
                    added_kw += options[source, place, picked[place], _POWER]
                    total += options[source, place, picked[place], _TOTAL]
                for later in range(1, stretches):
                    closed = interval + later - 1
                    cost += grid_cost(others_kw[closed] + added_kw, row_of(tariff, closed))
                    added_kw = 0.0
                    for place in range(count):
                        added_kw += options[source, place, picked[place], _POWER + later]
                last_cost = grid_cost(others_kw[last] + added_kw, prices)
                total += cost + last_cost
                if closes:
                    cost, added_kw = cost + last_cost, 0.0
                if not total < (totals[heap[0]] if found == width else np.inf):
                    continue
                key = 0
                for place in range(count):
                    span = options[source, place, picked[place], _STATE] / alike[members[place]]
                    key = (
                        key
                        + 64 * int(np.floor(span))
                        + int(options[source, place, picked[place], _PHASE])
                    ) * _HASH
                    cost += options[source, place, picked[place], _COST]
                slot = (key >> 8) % len(slots)
                entry = slots[slot]
                if entry < found and keys[entry] == key:
                    if total >= totals[entry]:
                        continue
                elif found < width:
                    entry = heap[found] = places[found] = found
                    found += 1
                else:
                    entry = heap[0]
                slots[slot], keys[entry], sources[entry] = entry, key, source
                totals[entry], costs[entry], opens_kw[entry] = total, spent[source] + cost, added_kw
                for place in range(count):
                    picks[entry, place] = picked[place]
                _settle(heap, places, totals, found, places[entry])
        if found == 0:
            return False
        alive = found
        for entry in range(alive):
            spent[entry], parents[step, entry] = costs[entry], sources[entry]
            open_kw[entry] = opens_kw[entry]
            for place in range(count):
                states[entry, place, 0] = options[
                    sources[entry], place, picks[entry, place], _STATE
                ]
                states[entry, place, 1] = options[
                    sources[entry], place, picks[entry, place], _PHASE
                ]
                taken[step, entry, place] = options[
                    sources[entry], place, picks[entry, place], _MODE
                ]

    entry = 0
    for other in range(alive):
        entry = other if totals[other] < totals[entry] else entry
    for step in range(steps - 1, -1, -1):
        for place in range(count):
            modes[members[place], step] = taken[step, entry, place]
        entry = parents[step, entry]
    return True


@compiled
def _list_options(
    chains: Chains,
    cells: Cells,
    values: Floats,
    members: Ints,
    step: int,
    states: Floats,
    options: Floats,
    offered: Ints,
) -> None:
    """For each state and chain, list the allowed modes whose cost-to-go is finite."""
    is_last, stage, traits = step + 1 == chains.push.shape[1], cells.stage, chains.traits
    push, least_start, most_start, metered_kw = (
        chains.push,
        chains.least_start,
        chains.most_start,
        chains.metered_kw,
    )
    following, switch_costs, mode_costs = chains.following, chains.switch_costs, chains.mode_costs
    begin, end = chains.first_of_step[step], chains.first_of_step[step + 1]
    for place in range(len(members)):
        chain = members[place]
        decay, drift, final = traits[chain, DECAY], chains.drift[chain, step], chains.final[chain]
        low, high, below, above = (
            chains.low[chain, step],
            chains.high[chain, step],
            traits[chain, BELOW_COST],
            traits[chain, ABOVE_COST],
        )
        reference, price = traits[chain, REFERENCE], traits[chain, REFERENCE_COST]
        risk, is_risky = chains.risk[chain, step], has_risk(chains.risk, chain)
        first, stop = cells.first[chain, step + 1], cells.first[chain, step + 2]
        origin, per_width = cells.origin[chain, step + 1], 1 / cells.width[chain, step + 1]
        slope = 0.0 if is_last else decay * cells.potential[chain, step + 2]
        for source in range(len(states)):
            state, phase, option = states[source, place, 0], int(states[source, place, 1]), 0
            for mode in range(chains.modes[chain]):
                then = following[chain, phase, mode]
                if (
                    not least_start[chain, step, mode] - TOLERANCE
                    <= state
                    <= most_start[chain, step, mode] + TOLERANCE
                ):
                    continue
                reached = decay * state + drift + push[chain, step, mode]
                cell = first + int(np.floor((reached - origin) * per_width))
                if then < 0 or not first <= cell < stop:
                    continue
                cost = end_cost(reached, low, high, below, above, reference, price)
                cost += switch_costs[chain, phase, mode] + mode_costs[chain, step, mode]
                if is_risky:
                    cost += final_cost(risk, reached)
                ahead = (
                    final_cost(final, reached)
                    if is_last
                    else values[then, cell] - stage[cell] + slope * reached
                )
                if cost + ahead < np.inf:
                    (
                        options[source, place, option, _MODE],
                        options[source, place, option, _STATE],
                    ) = mode, reached
                    (
                        options[source, place, option, _COST],
                        options[source, place, option, _TOTAL],
                    ) = cost, cost + ahead
                    for stretch in range(begin, end):
                        options[source, place, option, _POWER + stretch - begin] = metered_kw[
                            chain, stretch, mode
                        ]
                    options[source, place, option, _PHASE] = then
                    option += 1
            offered[source, place] = option


@compiled
def _settle(heap: Ints, places: Ints, totals: Floats, size: int, place: int) -> None:
    """Move the entry at `place` up or down the heap to where its total belongs."""
    entry = heap[place]
    while True:
        other = (place - 1) // 2
        if place == 0 or totals[heap[other]] >= totals[entry]:
            other = 2 * place + 1
            other += other + 1 < size and totals[heap[other + 1]] > totals[heap[other]]
            if other >= size or totals[heap[other]] <= totals[entry]:
                break
        heap[place], places[heap[other]] = heap[other], place
        place = other
    heap[place], places[entry] = entry, place
