"""The rows of `safe`, which keep a load inside its limits between step boundaries.

Times `side`, either limit is a floor. A step keeps it throughout if its first temperature is at
least some need, which depends on the action alone. Each row is a line over that need.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import format_duration
from drsim.devices.thermal.controls import Pulsed
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.plan.limits import Limit, Temperature, swing_k
from drsim.devices.thermal.plan.modes import Modes
from drsim.devices.thermal.plan.within import StepCourse
from drsim.milp.builder import Terms, scaled
from drsim.milp.part import PartRequest

MAX_TIME_CONSTANTS = 5
_NEGLIGIBLE_K = 1e-7

# need ≤ intercept + slope·effect + jump·on, in the steps where it matters.
_Line = tuple[Floats, Floats, Floats, Mask]


class Need(NamedTuple):
    """side·θ[k] + `action` ≥ `rhs_c`, in the steps where it `matters`."""

    side: int
    action: Terms
    rhs_c: Floats
    matters: Mask


def keep_within_steps(
    load: LoadDescription,
    request: PartRequest,
    course: StepCourse,
    modes: list[Modes],
    temperature: Temperature,
    limit: Limit,
) -> list[Need]:
    """side·θ[k] ≥ line(action[k]), for each line over the need."""
    side, initial_c = limit.side, request.state["temperature_c"]
    needs = list(_needs(load, request, course, modes, limit))
    start = temperature.at_starts(initial_c)
    slack = [] if limit.slack_k is None else [(1, limit.slack_k)]
    for number, need in enumerate(needs):
        name = request.named(f"safe_{'min_c' if side > 0 else 'max_c'}_{number}")
        terms = [*scaled(start.terms, side), *slack, *need.action]
        request.draft.rows(name, terms, ">=", need.rhs_c - side * start.constant_c, need.matters)
    return needs


def _needs(
    load: LoadDescription,
    request: PartRequest,
    course: StepCourse,
    modes: list[Modes],
    limit: Limit,
) -> Iterator[Need]:
    if course.time_constants > MAX_TIME_CONSTANTS:
        longest_s = request.horizon.timeline.step_s * MAX_TIME_CONSTANTS // course.time_constants
        raise InputError(
            f"safe needs steps of at most {MAX_TIME_CONSTANTS} time constants, here "
            f"{format_duration(longest_s)}; shorten the step, or use exact"
        )
    side, initial_c = limit.side, request.state["temperature_c"]
    key = "min_c" if side > 0 else "max_c"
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
        if isinstance(load.control, Pulsed):
            lines = _pulse_lines(idle_c, ask_k, helps=direction == side)
        else:
            lines = _level_lines(
                idle_c, ask_k, load.actuators[direction].effect(np.array([0, *load.control.shares]))
            )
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
