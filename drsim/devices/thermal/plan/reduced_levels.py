"""SPC1 and SPC2 (eqs. 25-29): binaries for a few levels whose sums give all the even levels."""

from itertools import product

import numpy as np

from drsim.devices.thermal.controls import WORDS
from drsim.milp.builder import Columns, level_index
from drsim.milp.part import PartRequest


def spc1(request: PartRequest, direction: int, count: int) -> tuple[Columns, list[int]]:
    """Eq. 26, Σ d·x ≤ max d, for heating; eq. 27, Σ d·x ≥ min d, for cooling.

    Both are divided by the rated |d|, which leaves the same half-space.
    """
    columns, levels = _reduced(request, direction, count)
    if sum(levels) > count:
        terms = [(direction * np.divide(levels, count), columns)]
        if direction > 0:
            request.draft.rows(request.named("eq26_rating"), terms, "<=", 1)
        else:
            request.draft.rows(request.named("eq27_rating"), terms, ">=", -1)
    return columns, levels


def spc2(request: PartRequest, direction: int, count: int) -> tuple[Columns, list[int]]:
    """Eq. 28: Σ ones − Σ zeros ≤ |ones| − 1. Eq. 29: Σ zeros − Σ ones ≤ |zeros|.

    Binaries always satisfy eq. 29. It is here because the paper's model has it.
    """
    columns, levels = _reduced(request, direction, count)
    for pattern in excess_combinations(levels, count):
        signs, ones, rows = 2 * np.array(pattern) - 1, sum(pattern), request.draft.rows
        label = f"{WORDS[direction]}_{''.join(map(str, pattern))}"
        rows(request.named(f"eq28_{label}"), [(signs, columns)], "<=", ones - 1)
        rows(request.named(f"eq29_{label}"), [(-signs, columns)], "<=", len(pattern) - ones)
    return columns, levels


def _reduced(request: PartRequest, direction: int, count: int) -> tuple[Columns, list[int]]:
    """Eq. 25: one binary for each level of the reduced set."""
    levels = reduced_levels(count)
    name = request.named(WORDS[direction])
    return request.draft.binaries(name, level_index(levels, "level")), levels


def reduced_levels(count: int) -> list[int]:
    """The fewest distinct levels whose subset sums include 1 to `count`, with the least total.

    This gives the paper's 1, 2 for three levels; 1, 2, 3 for five; and 1, 2, 3, 4 for ten.
    """
    size = count.bit_length()
    total = max(count, _triangular(size))
    levels = []
    for below in reversed(range(size)):
        # No level may exceed the sum of those under it by more than one, or a sum goes missing.
        levels.append(min(-(-total // 2), total - _triangular(below)))
        total -= levels[-1]
    return levels[::-1]


def excess_combinations(levels: list[int], count: int) -> list[tuple[int, ...]]:
    """The on/off patterns of `levels` that would exceed the rating: V in eqs. 28 and 29."""
    patterns = product((0, 1), repeat=len(levels))
    return [pattern for pattern in patterns if np.dot(pattern, levels) > count]


def _triangular(size: int) -> int:
    return size * (size + 1) // 2
