"""The rows of `safe`, which keep a body inside its limits between step boundaries.

For one load they are exact. Multiplied by `side`, either limit is a minimum. A step keeps it
throughout if its first temperature is at least some *need*, which depends on the action alone, and
each row is a line above that need. Any other network keeps its limits at a few instants of a step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import format_duration
from drsim.devices.thermal.controls import Modulating, Pulsed
from drsim.devices.thermal.plan.hold import StepModel
from drsim.devices.thermal.plan.limits import LIMIT_KEYS, Limit, swing_k
from drsim.devices.thermal.plan.planned import PlannedNetwork
from drsim.devices.thermal.plan.within import StepCourse
from drsim.milp.builder import Terms, scaled

MAX_TIME_CONSTANTS, INSTANTS = 5, 6
_NEGLIGIBLE_K, _FAR_K = 1e-7, 1000.0
# The shares of a modulating source at which the rows are exact. Between them they are cautious.
_MODULATED = np.linspace(0, 1, 5)

# need ≤ intercept + slope·effect + jump·on, in the steps where it matters.
_Line = tuple[Floats, Floats, Floats, Mask]


class Need(NamedTuple):
    """side·θ[k] + `action` ≥ `rhs_c`, in the steps where it `matters`."""

    side: int
    action: Terms
    rhs_c: Floats
    matters: Mask


def keep_at_instants(
    planned: PlannedNetwork, name: str, within: list[StepModel], limit: Limit
) -> None:
    """side·θ(t) ≥ side·limit at `INSTANTS` even instants t of each step, of which the end is one.

    `within` are the models from a step's start to the end of each of its parts.
    """
    request, start_c, side, node = planned.requests[name], planned.start_c, limit.side, limit.node
    limit_c = side * request.forecast[LIMIT_KEYS[side]] + swing_k(planned.network.bodies[name])
    modes = [block for supply in planned.supplies.values() for block in supply.heat]
    slack = [] if limit.slack_k is None else [(1, limit.slack_k)]
    parts = np.unique(np.arange(1, INSTANTS) * len(within) // INSTANTS)
    for number, part in enumerate(parts[parts > 0]):
        model = within[part - 1]
        carried, drift_k, floor_c = model.decay[node], model.drift_k[:, node], limit_c.copy()
        if limit.best_c is None:  # the paper sets no limit on the initial temperature
            floor_c[0] = floor_c[0] if side * start_c[node] >= floor_c[0] else -_FAR_K
        else:
            best_c = np.vstack([start_c, limit.best_c[:-1]]) @ carried + drift_k
            floor_c = np.minimum(floor_c, side * (best_c + model.most_push_k(side)[:, node]))
        start = planned.temperatures.weighted(carried).at_starts(carried @ start_c)
        terms = [*start.terms, *((block.push_k(model)[:, node], block.columns) for block in modes)]
        rhs_c = floor_c - side * (start.constant_c + drift_k)
        rows = request.named(f"safe_{LIMIT_KEYS[side]}_{number}")
        request.draft.rows(rows, [*scaled(terms, side), *slack], ">=", rhs_c)


def keep_within_steps(planned: PlannedNetwork, course: StepCourse, limit: Limit) -> list[Need]:
    """side·θ[k] ≥ line(action[k]), for each line above the need."""
    side, request = limit.side, planned.one_load()[1]
    needs = list(_needs(planned, course, limit))
    start = planned.temperatures.of(0).at_starts(planned.start_c[0])
    slack = [] if limit.slack_k is None else [(1, limit.slack_k)]
    for number, need in enumerate(needs):
        name = request.named(f"safe_{LIMIT_KEYS[side]}_{number}")
        terms = [*scaled(start.terms, side), *slack, *need.action]
        request.draft.rows(name, terms, ">=", need.rhs_c - side * start.constant_c, need.matters)
    return needs


def _needs(planned: PlannedNetwork, course: StepCourse, limit: Limit) -> Iterator[Need]:
    load, request, supply = planned.one_load()
    source, modes = supply.source, supply.modes
    if course.time_constants > MAX_TIME_CONSTANTS:
        longest_s = request.horizon.timeline.step_s * MAX_TIME_CONSTANTS // course.time_constants
        raise InputError(
            f"safe needs steps of at most {MAX_TIME_CONSTANTS} time constants, here "
            f"{format_duration(longest_s)}; shorten the step, or use exact"
        )
    side, initial_c, key = limit.side, planned.start_c[0], LIMIT_KEYS[limit.side]
    decay = course.carried[0]
    # By step and edge: the first temperature that just meets the limit there, with no action.
    idle_c = (
        side
        * (
            (request.forecast[key][:, None] + side * swing_k(load)) * course.carried
            - course.drift_k
        )
        / decay
    )
    # How much more each direction asks for, at full power until that edge.
    asks_k = {direction: -side * gain_k / decay for direction, gain_k in course.gain_k.items()}

    if limit.best_c is None:  # the paper sets no limit on the initial temperature
        excused_k = np.zeros(len(idle_c))
        excused_k[0] = max(idle_c[0, 0] - side * initial_c, 0)
    else:
        least_need_c = (idle_c + asks_k.get(side, 0.0)).max(axis=1)
        excused_k = np.maximum(least_need_c - side * np.append(initial_c, limit.best_c[:-1]), 0)

    for direction, ask_k in asks_k.items():
        own = [block for block in modes if block.direction == direction]
        # While the other direction helps, these rows must give way.
        relief = [
            (-asks_k[side][:, -1:] * block.effects, block.columns)
            for block in modes
            if block.direction == side != direction
        ]
        if isinstance(source.control, Pulsed):
            lines = _pulse_lines(idle_c, ask_k, helps=direction == side)
        else:
            control = source.control
            shares = (
                _MODULATED if isinstance(control, Modulating) else np.array([0, *control.shares])
            )
            lines = _level_lines(idle_c, ask_k, source.actuators[direction].effect(shares))
        for intercept_c, slope_k, jump_k, matters in lines:
            action = [(-slope_k[:, None] * block.effects, block.columns) for block in own]
            action += [(-jump_k[:, None], block.columns) for block in own if block.exclusive]
            yield Need(side, [*action, *relief], intercept_c - excused_k, matters)


def _level_lines(idle_c: Floats, ask_k: Floats, shares: Floats) -> Iterator[_Line]:
    """The need is convex in the share, so the secants between levels meet it at every level."""
    needs_c, peaks_inside = [], []
    for share in shares:
        need_c = idle_c + share * ask_k
        needs_c.append(need_c.max(axis=1))
        peaks_inside.append(needs_c[-1] > need_c[:, [0, -1]].max(axis=1) + _NEGLIGIBLE_K)
    for low in range(len(shares) - 1):
        slope_k = (needs_c[low + 1] - needs_c[low]) / (shares[low + 1] - shares[low])
        matters = peaks_inside[low] | peaks_inside[low + 1]
        yield needs_c[low] - slope_k * shares[low], slope_k, np.zeros_like(slope_k), matters


def _pulse_lines(idle_c: Floats, ask_k: Floats, helps: bool) -> Iterator[_Line]:
    """A pulse that helps has two exact lines. One that hurts has its chord, raised to cover it."""
    none, whole_k, running_c = np.zeros(len(idle_c)), ask_k[:, -1], idle_c + ask_k
    off_c, on_c = idle_c.max(axis=1), running_c.max(axis=1)
    if helps:
        yield on_c, none, none, on_c > running_c[:, [0, -1]].max(axis=1) + _NEGLIGIBLE_K
        yield off_c, whole_k, none, off_c > idle_c[:, [0, -1]].max(axis=1) + _NEGLIGIBLE_K
        return
    during_c = np.maximum.accumulate(running_c, axis=1)
    after_c = np.maximum.accumulate(idle_c[:, ::-1], axis=1)[:, ::-1] + ask_k
    chord_c = off_c[:, None] + (on_c - off_c)[:, None] * ask_k / whole_k[:, None]
    bulge_k = (np.maximum(during_c, after_c) - chord_c).max(axis=1)
    yield off_c, on_c - off_c, bulge_k, np.ones(len(idle_c), dtype=bool)
