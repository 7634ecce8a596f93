"""Fitting the tasks that have deadlines under a power limit, without a solver.

Steps count from the present one. A booking only shows that a task can be done: the device's own
rule may then move it, into room that no other booking holds.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drsim.core.arrays import Floats

TOLERANCE_KW = 1e-7
# Starts of cycles that one search may try.
_MOST_TRIALS = 120


class Charging(NamedTuple):
    """Energy (kW·steps) to take from step `first` to `last`, at `least_kw` to `most_kw` or off.

    If it `stops` once it has that energy, its last step may average less than `least_kw`. The
    meter takes a peak in each of a step's `stretches`.
    """

    first: int
    last: int
    kw_steps: float
    least_kw: float
    most_kw: float
    stops: bool = False
    stretches: int = 1

    @property
    def laxity(self) -> float:
        """The steps that it can rest."""
        return self.last + 1 - self.first - self.kw_steps / self.most_kw


class Programme(NamedTuple):
    """Powers to draw in a row, starting in a step from `first` to `last`."""

    first: int
    last: int
    profile_kw: Floats


Task = Charging | Programme


class Booking(NamedTuple):
    """`power_kw` is by task and step. If not all `fits`, it is as much as does."""

    power_kw: Floats
    fits: bool


def book(tasks: Sequence[Task], room_kw: Floats, prices: Floats) -> Booking:
    """Every task within `room_kw`, each at the lowest `prices` that the others leave it."""
    power_kw = np.zeros((len(tasks), len(room_kw)))
    cars = {row: task for row, task in enumerate(tasks) if isinstance(task, Charging)}
    cycles = {row: task for row, task in enumerate(tasks) if isinstance(task, Programme)}
    rows = sorted(cycles, key=lambda row: cycles[row].last - cycles[row].first)
    chargings, order = list(cars.values()), np.argsort(prices, kind="stable").tolist()
    trials = iter(range(_MOST_TRIALS))

    def completes(placed: int, free_kw: Floats) -> bool:
        """Depth first over the cycles' starts, with the cars in what those leave."""
        power_kw[list(cars)], fits = _charge(chargings, free_kw, order)
        if not fits or placed == len(rows):
            return fits
        for placed_kw, _ in zip(
            _starts(cycles[rows[placed]], free_kw, prices), trials, strict=False
        ):
            if (placed_kw > free_kw + TOLERANCE_KW).any():
                break
            power_kw[rows[placed]] = placed_kw
            if completes(placed + 1, free_kw - placed_kw):
                return True
        return False

    free_kw = np.maximum(room_kw, 0)
    if completes(0, free_kw):
        return Booking(power_kw, True)
    for row in rows:  # a cycle runs in any case, so where it overloads least
        power_kw[row] = next(_starts(cycles[row], free_kw, prices))
        free_kw = np.maximum(free_kw - power_kw[row], 0)
    power_kw[list(cars)], _ = _charge(chargings, free_kw, order)
    return Booking(power_kw, False)


def excess_kw(profile_kw: Floats, room_kw: Floats) -> Floats:
    """By start: the sum of what a profile would draw above the room."""
    over_kw = profile_kw - sliding_window_view(np.maximum(room_kw, 0), len(profile_kw))
    return np.where(over_kw > TOLERANCE_KW, over_kw, 0).sum(axis=1)


def _starts(cycle: Programme, free_kw: Floats, prices: Floats) -> Iterator[Floats]:
    """Its power by step for each start: those that fit, by cost, and then the others."""
    length = len(cycle.profile_kw)
    span = slice(cycle.first, cycle.last + length)
    costs = sliding_window_view(prices[span], length) @ cycle.profile_kw
    for start in cycle.first + np.lexsort((costs, excess_kw(cycle.profile_kw, free_kw[span]))):
        placed_kw = np.zeros(len(free_kw))
        placed_kw[start : start + length] = cycle.profile_kw
        yield placed_kw


def _charge(cars: list[Charging], room_kw: Floats, order: list[int]) -> tuple[Floats, bool]:
    """Least laxity first. A car that is short takes the room of others that can move.

    This is a maximum flow by augmenting paths, so without minimum powers it fits if anything does.
    """
    power_kw, most_kw = np.zeros((2, len(cars), len(room_kw)))
    if not cars:
        return power_kw, True
    for row, car in enumerate(cars):
        most_kw[row, car.first : car.last + 1] = car.most_kw
        most_kw[row, room_kw < car.least_kw - TOLERANCE_KW] = 0
    free_kw, fits = room_kw.copy(), True

    def take(row: int, wanted: float, offered_kw: Floats) -> Floats:
        offered_kw = np.minimum(offered_kw, most_kw[row] - power_kw[row])[order]
        taken_kw = np.empty(len(order))
        taken_kw[order] = np.clip(wanted - (offered_kw.cumsum() - offered_kw), 0, offered_kw)
        power_kw[row] += taken_kw
        return taken_kw

    for row in sorted(range(len(cars)), key=lambda row: cars[row].laxity):
        least_kw = cars[row].least_kw - TOLERANCE_KW
        free_kw -= take(row, cars[row].kw_steps, free_kw * (free_kw >= least_kw))
        while (short := cars[row].kw_steps - power_kw[row].sum()) > TOLERANCE_KW:
            if not (path := _path(row, most_kw - power_kw, power_kw, free_kw)):
                fits = False
                break
            # Each car of the path takes from the next, and the last from the free room.
            sources_kw = [*power_kw[path[1:]], free_kw.copy()]
            moved = min(
                short, *np.minimum(sources_kw, (most_kw - power_kw)[path]).sum(axis=1).tolist()
            )
            for taker, giver, source_kw in zip(path, [*path[1:], None], sources_kw, strict=True):
                given_kw = free_kw if giver is None else power_kw[giver]
                given_kw -= take(taker, moved, source_kw)
    for row, car in enumerate(cars):  # a step under the minimum needs room for the minimum
        if car.least_kw:
            lacking_kw = np.maximum(car.least_kw - power_kw[row], 0) * (
                power_kw[row] > TOLERANCE_KW
            )
            fits &= bool((lacking_kw <= free_kw + TOLERANCE_KW).all())
            lacking_kw = np.minimum(lacking_kw, free_kw)
            power_kw[row] += lacking_kw
            free_kw -= lacking_kw
    return power_kw, fits


def _path(start: int, headroom_kw: Floats, power_kw: Floats, free_kw: Floats) -> list[int]:
    """The shortest chain of cars from `start` in which the last can move into free room."""
    paths, seen = deque([[start]]), {start}
    while paths:
        path = paths.popleft()
        usable = headroom_kw[path[-1]] > TOLERANCE_KW
        if (free_kw[usable] > TOLERANCE_KW).any():
            return path
        for other in np.flatnonzero((power_kw[:, usable] > TOLERANCE_KW).any(axis=1)).tolist():
            if other not in seen:
                seen.add(other)
                paths.append([*path, other])
    return []
