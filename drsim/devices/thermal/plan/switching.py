"""Minimum on and off times and the cost of a start, in the MILP and as phases of a chain."""

from collections.abc import Mapping

import numpy as np

from drsim.core.arrays import Mask
from drsim.devices.thermal.controls import WORDS, Modulating, Proportional, Pulsed
from drsim.devices.thermal.plan.modes import Modes, request_for
from drsim.devices.thermal.source import Source
from drsim.milp.builder import ABSENT, Columns, Terms, scaled
from drsim.milp.chain import Phases
from drsim.milp.part import PartRequest


def add_switching(
    source: Source, request: PartRequest, modes: list[Modes], cold: Mapping[int, Mask]
) -> None:
    """Starts and minimum times belong to the source, whichever body it serves.

    Each pulse is a start. The plan does not see the starts of a load's own thermostat.
    `cold` has, by direction, any steps in which the compressor does not follow the order.
    """
    if isinstance(source.control, Proportional):
        for block in (block for block in modes if block.exclusive):
            request.draft.cost(
                source.start_cost, _if_warm(block.columns, cold.get(block.direction))
            )
    elif has_phases(source):
        running: dict[int, Terms] = dict.fromkeys(source.actuators, ())
        for block in (
            b for b in modes if b.exclusive or not isinstance(source.control, Modulating)
        ):
            on = _running(request_for(source, request, block.feed), block)
            on = [(1, _if_warm(columns, cold.get(block.direction))) for _, columns in on]
            running[block.direction] = [*running[block.direction], *on]
        stops = [
            _starts_and_stops(source, request, d, on, cold.get(d)) for d, on in running.items()
        ]
        _minimum_off(source, request, [term for on in running.values() for term in on], stops)


def has_phases(source: Source) -> bool:
    return not isinstance(source.control, Pulsed) and (source.has_locks or source.start_cost > 0)


def _if_warm(columns: Columns, cold: Mask | None) -> Columns:
    return columns if cold is None else np.where(cold[:, None], ABSENT, columns)


def _now(request: PartRequest) -> tuple[int, int]:
    """The direction in which the source is running, and the steps for which that is locked."""
    return int(np.sign(request.state["last_drive"])), round(request.state.get("locked_steps", 0))


def _running(request: PartRequest, block: Modes) -> Terms:
    """Σ x if at most one x is on. Otherwise a binary u, with every x ≤ u ≤ Σ x."""
    if block.exclusive:
        return [(1, block.columns)]
    builder, word = request.draft, WORDS[block.direction]
    on = builder.binaries(request.named(f"{word}_runs"))
    builder.rows(request.named(f"{word}_runs_if_any"), [(1, block.columns), (-1, on)], ">=", 0)
    for mode, columns in enumerate(block.columns.T):
        builder.rows(request.named(f"{word}_runs_if_{mode}"), [(1, on), (-1, columns)], ">=", 0)
    return [(1, on[:, None])]


def _starts_and_stops(
    source: Source, request: PartRequest, direction: int, on: Terms, cold: Mask | None
) -> Columns:
    """start − stop = on[k] − on[k−1], and Σ start over the minimum on time ≤ on[k]."""
    builder, word, (running, locked) = request.draft, WORDS[direction], _now(request)
    start, stop = (
        builder.variables(request.named(f"{word}_{verb}"), 0, 1) for verb in ("starts", "stops")
    )
    builder.cost(source.start_cost, start)
    steps, before = (
        np.arange(request.horizon.steps),
        [(1, _recent(columns, 2)[:, 1]) for _, columns in on],
    )
    was_on = -1.0 * ((steps == 0) & (running == direction))
    builder.rows(
        request.named(f"{word}_switch"),
        [(1, start), (-1, stop), *scaled(on, -1), *before],
        "=",
        was_on,
    )
    least, still_locked = (
        source.lock_steps(request.horizon.timeline.step_s)[0],
        (steps < locked) & (running == direction),
    )
    builder.rows(
        request.named(f"{word}_min_on"),
        [*on, (-1, _recent(start, max(least, 1)))],
        ">=",
        still_locked,
        True if cold is None else ~cold,
    )
    return stop


def _minimum_off(source: Source, request: PartRequest, on: Terms, stops: list[Columns]) -> None:
    """on[k] + Σ stop over the minimum off time ≤ 1, over both directions."""
    (running, locked), least = _now(request), source.lock_steps(request.horizon.timeline.step_s)[1]
    if least:
        resting = (np.arange(request.horizon.steps) < locked) & (running == 0)
        recent = [(1, _recent(stop, least)) for stop in stops]
        request.draft.rows(request.named("min_off"), [*on, *recent], "<=", 1.0 - resting)


def _recent(columns: Columns, count: int) -> Columns:
    """For each step, its own columns and those of the `count` − 1 steps before it."""
    steps = np.arange(len(columns))[:, None] - np.arange(min(count, len(columns) + 1))
    found = columns[np.maximum(steps, 0)]
    found[steps < 0] = ABSENT
    return found


def phases_of(source: Source, request: PartRequest, directions: list[int]) -> Phases:
    """A phase is a direction, 0 for off, and the steps that it is still locked for."""
    least_on, least_off = source.lock_steps(request.horizon.timeline.step_s)
    lengths = {0: max(least_off, 1), **dict.fromkeys(source.actuators, max(least_on, 1))}
    phases = [(direction, left) for direction, length in lengths.items() for left in range(length)]
    following, costs = (
        np.full((len(phases), len(directions)), -1),
        np.zeros((len(phases), len(directions))),
    )
    for row, (running, left) in enumerate(phases):
        for mode, direction in enumerate(directions):
            if direction == running:
                following[row, mode] = phases.index((running, max(left - 1, 0)))
            elif not left and not (running and direction and least_off):
                following[row, mode] = phases.index((direction, lengths[direction] - 1))
                costs[row, mode] = source.start_cost * abs(direction)
    running, locked = _now(request)
    return Phases(phases.index((running, min(locked, lengths[running] - 1))), following, costs)
