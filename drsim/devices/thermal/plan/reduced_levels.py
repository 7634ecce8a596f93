"""Eq. 25: a few levels whose sums give all the even levels."""

from itertools import product

import numpy as np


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
