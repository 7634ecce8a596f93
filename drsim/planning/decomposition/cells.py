"""Dynamic programming for one chain, on cells of its state. It gives a lower bound at any width.

A cell stands for every state in it, and may move to any cell that one of them could reach. That
rounding would give the chain a little free energy in each step. So each state is charged a
*potential*, the LP's value of it, which cancels along a real path and makes the rounding almost
worthless. Cells shrink with the chain's decay, so that idling maps one cell onto exactly one, and
they merge in pairs when they get too narrow.
"""

from typing import NamedTuple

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
    has_risk,
)

# Rounding adds up to one cell to each push. If that is a large share of it, the chain seems
# stronger than it is, and a search heats too late. So a range of more pushes gets more cells.
_PUSHES_ACROSS = 60


class Cells(NamedTuple):
    """The cells of every chain at every step boundary.

    By chain and boundary, they start at the state `origin`, are `width` wide, and begin at the
    index `first` of `stage`, which holds each cell's own cost. `merges` counts the halvings of
    their number in a step. `moves[chain, step, mode]` has the first cell that may take the mode,
    the one after the last, and the two numbers of cells by which the mode may shift them.
    """

    origin: Floats
    width: Floats
    merges: Ints
    first: Ints
    moves: Ints
    potential: Floats
    stage: Floats


@compiled
def lay_cells(
    chains: Chains, potential: Floats, margins: Floats, across: int, most_across: int
) -> Cells:
    """About `across` cells over each chain's widest range, or more if its steps are small.

    States further than a chain's margin beyond a soft limit are left out.
    """
    number, steps, most_modes = chains.push.shape
    origin, width = np.zeros((number, steps + 1)), np.ones((number, steps + 1))
    merges, first = np.zeros((number, steps), np.int64), np.zeros((number, steps + 2), np.int64)
    moves, total = np.zeros((number, steps, most_modes, 4), np.int64), 0
    least, most = np.zeros((number, steps + 1)), np.zeros((number, steps + 1))
    push, least_start, most_start = chains.push, chains.least_start, chains.most_start
    for chain in range(number):
        decay, counted = chains.traits[chain, DECAY], chains.traits[chain, COUNTED] > 0
        widest = _reach(chains, chain, margins[chain], least[chain], most[chain])
        pushes = widest / max(np.abs(push[chain]).max(), 1e-12)
        finest = widest / min(across * max(pushes / _PUSHES_ACROSS, 1.0), most_across) / 1.4
        size = width[chain, 0] = 1.0 if counted else 1.9 * finest
        start = origin[chain, 0] = least[chain, 0] - size / 2
        count, first[chain, 0] = 1, total
        for step in range(steps):
            total += count
            first[chain, step + 1] = total
            fine, idle = decay * size, decay * start + chains.drift[chain, step]
            skipped = np.floor((least[chain, step + 1] - idle) / fine)
            for mode in range(chains.modes[chain]):
                begin = np.floor((least_start[chain, step, mode] - TOLERANCE - start) / size)
                stop = np.floor((most_start[chain, step, mode] + TOLERANCE - start) / size) + 1
                shift = push[chain, step, mode] / fine
                moves[chain, step, mode, 0] = min(max(begin, 0.0), count)
                moves[chain, step, mode, 1] = min(max(stop, 0.0), count)
                moves[chain, step, mode, 2] = np.floor(shift) - skipped
                moves[chain, step, mode, 3] = np.ceil(shift) - skipped
            start, size = idle + skipped * fine, fine
            while size < finest and not counted:
                size *= 2
                merges[chain, step] += 1
            origin[chain, step + 1], width[chain, step + 1] = start, size
            count = int((most[chain, step + 1] - start) / size) + 1
        total += count
        first[chain, steps + 1] = total
    cells = Cells(origin, width, merges, first, moves, potential, np.zeros(total))
    for chain in range(number):
        _price_cells(chains, cells, chain, least[chain], most[chain])
    return cells


@compiled
def _reach(chains: Chains, chain: int, margin: float, least: Floats, most: Floats) -> float:
    """Fill in the `least` and `most` reachable state by boundary. Return the widest range."""
    decay, push, drift = chains.traits[chain, DECAY], chains.push[chain], chains.drift[chain]
    soft = min(chains.traits[chain, BELOW_COST], chains.traits[chain, ABOVE_COST]) < np.inf
    least[0] = most[0] = chains.traits[chain, INITIAL]
    widest = 1e-3
    for step in range(len(drift)):
        down = up = 0.0
        for mode in range(chains.modes[chain]):
            down, up = min(down, push[step, mode]), max(up, push[step, mode])
        lowest, highest = (
            decay * least[step] + drift[step] + down,
            decay * most[step] + drift[step] + up,
        )
        low, high = chains.low[chain, step] - TOLERANCE, chains.high[chain, step] + TOLERANCE
        if soft:
            low, high = min(low, highest) - margin, max(high, lowest) + margin
        least[step + 1] = max(lowest, low)
        most[step + 1] = max(min(highest, high), least[step + 1])
        widest = max(widest, most[step + 1] - least[step + 1])
    return widest


@compiled
def _price_cells(chains: Chains, cells: Cells, chain: int, least: Floats, most: Floats) -> None:
    """Fill in `cells.stage`: the least cost of any state in each cell, with its potential."""
    traits, final, potential, stage = (
        chains.traits[chain],
        chains.final[chain],
        cells.potential[chain],
        cells.stage,
    )
    below, above, reference, price = (
        traits[BELOW_COST],
        traits[ABOVE_COST],
        traits[REFERENCE],
        traits[REFERENCE_COST],
    )
    steps, counted = len(least) - 1, traits[COUNTED] > 0
    is_risky = has_risk(chains.risk, chain)
    for boundary in range(1, steps + 1):
        low, high, is_last = (
            chains.low[chain, boundary - 1],
            chains.high[chain, boundary - 1],
            boundary == steps,
        )
        slope = -potential[boundary] + (0.0 if is_last else traits[DECAY] * potential[boundary + 1])
        # The cost is convex, so a cell is cheapest at its point nearest to the cheapest of all.
        kinks, cheapest, best = (-np.inf, np.inf, low, high, reference), least[boundary], np.inf
        risk, ends = chains.risk[chain, boundary - 1], len(kinks) + is_last * final.shape[1]
        for kink in range(ends + is_risky * risk.shape[1]):
            if kink < ends:
                state = kinks[kink] if kink < len(kinks) else final[0, kink - len(kinks)]
            else:
                state = risk[0, kink - ends]
            state = min(max(state, least[boundary]), most[boundary])
            cost = slope * state + end_cost(state, low, high, below, above, reference, price)
            cost += final_cost(final, state) if is_last else 0.0
            cost += final_cost(risk, state) if is_risky else 0.0
            if cost < best:
                cheapest, best = state, cost
        first, origin, width = (
            cells.first[chain, boundary],
            cells.origin[chain, boundary],
            cells.width[chain, boundary],
        )
        for cell in range(cells.first[chain, boundary + 1] - first):
            edge = origin + cell * width
            state = edge + 0.5 if counted else min(max(cheapest, edge), edge + width)
            cost = slope * state + end_cost(state, low, high, below, above, reference, price)
            stage[first + cell] = cost + final_cost(final, state) if is_last else cost
        for cell in range(is_risky * (cells.first[chain, boundary + 1] - first)):
            edge = origin + cell * width
            stage[first + cell] += final_cost(risk, min(max(cheapest, edge), edge + width))


def blank_values(chains: Chains, cells: Cells) -> Floats:
    """An empty array for the cost-to-go, by phase and cell."""
    return np.empty((chains.following.shape[1], len(cells.stage)))


@compiled
def solve_chain(chains: Chains, cells: Cells, costs: Floats, chain: int, values: Floats) -> float:
    """Fill in a chain's cost-to-go `values` under `costs[step, mode]`, and return its bound."""
    first, moves, stage, potential = (
        cells.first[chain],
        cells.moves[chain],
        cells.stage,
        cells.potential[chain],
    )
    push, drift, merges, steps = (
        chains.push[chain],
        chains.drift[chain],
        cells.merges[chain],
        len(costs),
    )
    phases, widest = chains.phases[chain], 1
    for step in range(steps):
        widest = max(widest, (first[step + 2] - first[step + 1]) << merges[step])
    padded = np.full((phases, widest + 2), np.inf)
    for phase in range(phases):
        for cell in range(first[steps], first[steps + 1]):
            values[phase, cell] = stage[cell]
    for step in range(steps - 1, -1, -1):
        merge, own = merges[step], stage[first[step] :]
        count = (first[step + 2] - first[step + 1]) << merge
        for phase in range(phases):
            following, unpadded = values[phase, first[step + 1] :], padded[phase, 1:]
            for cell in range(count):
                unpadded[cell] = following[np.uint64(cell >> merge)]
            unpadded[count] = np.inf
        for phase in range(phases):
            here = values[phase, first[step] : first[step + 1]]
            for cell in range(len(here)):
                here[cell] = np.inf
            for mode in range(chains.modes[chain]):
                near, far, then = (
                    moves[step, mode, 2],
                    moves[step, mode, 3],
                    chains.following[chain, phase, mode],
                )
                begin, stop = (
                    max(moves[step, mode, 0], -far),
                    min(moves[step, mode, 1], count - near),
                )
                if begin < stop and then >= 0:
                    cost = costs[step, mode] + chains.switch_costs[chain, phase, mode]
                    cost += potential[step + 1] * (push[step, mode] + drift[step])
                    cost += chains.mode_costs[chain, step, mode]
                    taking, nearer, further = (
                        here[begin:stop],
                        padded[then, begin + near + 1 :],
                        padded[then, begin + far + 1 :],
                    )
                    for cell in range(stop - begin):
                        reached = cost + (
                            nearer[cell] if nearer[cell] < further[cell] else further[cell]
                        )
                        taking[cell] = reached if reached < taking[cell] else taking[cell]
            for cell in range(len(here)):
                here[cell] += own[cell]
    traits = chains.traits[chain]
    return values[int(traits[PHASE]), first[0]] + potential[1] * traits[DECAY] * traits[INITIAL]


@compiled
def cheapest_modes(chains: Chains, cells: Cells, costs: Floats, chain: int, values: Floats) -> Ints:
    """The modes along the cheapest path of cells. A real state may be unable to follow it."""
    first, moves, push, following = (
        cells.first[chain],
        cells.moves[chain],
        chains.push[chain],
        chains.following[chain],
    )
    cell, phase, modes = 0, int(chains.traits[chain, PHASE]), np.zeros(len(costs), np.int64)
    for step in range(len(costs)):
        best, best_cell = np.inf, 0
        for mode in range(chains.modes[chain]):
            if (
                following[phase, mode] < 0
                or not moves[step, mode, 0] <= cell < moves[step, mode, 1]
            ):
                continue
            for shift in range(2, 4):
                target = (cell + moves[step, mode, shift]) >> cells.merges[chain, step]
                if 0 <= target < first[step + 2] - first[step + 1]:
                    cost = costs[step, mode] + chains.switch_costs[chain, phase, mode]
                    cost += cells.potential[chain, step + 1] * push[step, mode]
                    cost += chains.mode_costs[chain, step, mode]
                    cost += values[following[phase, mode], first[step + 1] + target]
                    if cost < best:
                        best, best_cell, modes[step] = cost, target, mode
        cell, phase = best_cell, max(following[phase, modes[step]], 0)
    return modes
