"""The control variables x of eq. 13, and eqs. 20-24 that govern them."""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.thermal.controls import WORDS, Actuator, Levels, Pulsed
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.plan.within import StepCourse
from drsim.milp.builder import Columns, level_index
from drsim.milp.part import LevelBuilder, PartRequest


@dataclass(frozen=True)
class Modes:
    """Columns by step and mode, for one direction.

    Mode `m` at 1 adds `shares[m]` of rated power, `effects[m]` of the rated effect on the
    temperature, and `actions[m]` to the action; the first two may vary by step. An `exclusive`
    block holds binaries of which the device has at most one on.
    """

    direction: int
    columns: Columns
    shares: Floats
    effects: Floats
    actions: Floats
    exclusive: bool


def add_modes(
    load: LoadDescription, request: PartRequest, course: StepCourse | None
) -> list[Modes]:
    control = load.control
    if isinstance(control, Levels) and (build := request.formulation.levels):
        _check_even(load, control, request.formulation.label)
        modes = [_summed(request, build, d, len(control.shares)) for d in load.actuators]
        if load.reversible:
            _one_direction(request, *modes)
        return modes
    modes = []
    for direction, actuator in load.actuators.items():
        if isinstance(control, Pulsed):
            modes += _proportional(request, direction, control, course)
        else:
            modes.append(_standard(request, direction, np.array(control.shares), actuator))
    _one_mode(request, [block for block in modes if block.exclusive])
    return modes


def _standard(request: PartRequest, direction: int, shares: Floats, actuator: Actuator) -> Modes:
    """Eqs. 20 and 23: one binary for each level. On/off control has one level."""
    levels = np.arange(1, len(shares) + 1)
    columns = request.draft.binaries(request.named(WORDS[direction]), level_index(levels, "level"))
    return Modes(
        direction, columns, shares, actuator.effect(shares), levels.astype(float), exclusive=True
    )


def _one_mode(request: PartRequest, blocks: list[Modes]) -> None:
    """Eq. 24: Σ x ≤ 1, over levels and directions."""
    if sum(len(block.actions) for block in blocks) > 1:
        terms = [(1, block.columns) for block in blocks]
        request.draft.rows(request.named("eq24_one_mode"), terms, "<=", 1)


def _proportional(
    request: PartRequest, direction: int, control: Pulsed, course: StepCourse | None
) -> list[Modes]:
    """Eqs. 21 and 22: a binary carries the least duty and a share ≤ that binary the rest."""
    builder, word = request.draft, WORDS[direction]
    on = builder.binaries(request.named(word))
    rest = builder.variables(request.named(f"{word}_above_minimum"), 0, 1)
    builder.rows(request.named(f"eq22_{word}"), [(1, on), (-1, rest)], ">=", 0)
    least = np.array([control.min_duty(request.horizon.timeline.step_s)])
    effect, excess = (least, 0.0) if course is None else _pulse(course, direction, least[0])
    return [
        Modes(direction, on[:, None], least + excess, effect, least, exclusive=True),
        Modes(direction, rest[:, None], 1 - least, 1 - effect, 1 - least, exclusive=False),
    ]


def _pulse(course: StepCourse, direction: int, least_duty: float) -> tuple[Floats, Floats]:
    """The effect of the least pulse, and the most by which the duty exceeds its chord.

    The variables stand for the effect, so temperatures are exact. The duty is slightly concave
    in it, and the plan pays for the excess so that the true power is never more than planned.
    """
    least = course.effect_of(direction, least_duty)[:, None]
    along = (course.effects(direction) - least) / np.maximum(1 - least, 1e-12)
    above = np.where(along > 0, course.duties - least_duty - along * (1 - least_duty), 0.0)
    between_edges = course.time_constants / 8 / (len(course.duties) - 1) ** 2 * (least_duty < 1)
    return least, np.maximum(above.max(axis=1, keepdims=True), 0) + between_edges


def _check_even(load: LoadDescription, control: Levels, formulation: str) -> None:
    if any(actuator.part_load_gain for actuator in load.actuators.values()):
        problem = "needs a COP that does not depend on the load; use std or tight"
        raise InputError(f"{formulation} {problem}, or move part_load_gain to [plant]")
    count = len(control.shares)
    if not np.allclose(control.shares, np.arange(1, count + 1) / count, rtol=0, atol=1e-9):
        raise InputError(
            f"{formulation} needs even levels up to full power; "
            "use count, or the std or tight formulation",
            ("control", "fractions"),
            list(control.shares),
        )


def _summed(request: PartRequest, build: LevelBuilder, direction: int, count: int) -> Modes:
    """A formulation's own binaries, any number of them on at once. Their weights give the level."""
    columns, weights = build(request, direction, count)
    levels = np.asarray(weights, dtype=float)
    if np.shape(columns) != (request.horizon.steps, *levels.shape) or levels.ndim != 1:
        raise InputError(
            f"{request.formulation.label}'s levels must return binaries by step and mode, "
            "and one weight for each mode"
        )
    return Modes(direction, columns, levels / count, levels / count, levels, exclusive=False)


def _one_direction(request: PartRequest, heating: Modes, cooling: Modes) -> None:
    """In place of eq. 24, which would forbid sums of levels: heating x ≤ u, cooling x ≤ 1 − u."""
    builder = request.draft
    heats = builder.binaries(request.named("heats"))
    for mode in range(len(heating.shares)):
        heat, cool = heating.columns[:, mode], cooling.columns[:, mode]
        builder.rows(request.named(f"eq24_heating_{mode}"), [(1, heat), (-1, heats)], "<=", 0)
        builder.rows(request.named(f"eq24_cooling_{mode}"), [(1, cool), (1, heats)], "<=", 1)
