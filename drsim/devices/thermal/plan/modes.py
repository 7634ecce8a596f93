"""The control variables x of eq. 13, and eqs. 20-24 that govern them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.thermal.controls import HEATING, WORDS, Levels, Modulating, Pulsed
from drsim.devices.thermal.network import Feed
from drsim.devices.thermal.plan.hold import StepModel
from drsim.devices.thermal.plan.output import Output
from drsim.devices.thermal.plan.within import StepCourse
from drsim.devices.thermal.source import Source
from drsim.milp.builder import Columns, level_index
from drsim.milp.part import LevelBuilder, PartRequest

# Heat that is curved in the share is piecewise linear, with these knots above the least share.
_KNOTS = np.linspace(0, 1, 7)[1:]
# A modulating source that has started keeps at least this share, since at 0 it would stop.
_LEAST_RUNNING = 1e-3


@dataclass(frozen=True)
class Modes:
    """Columns by step and mode, for one feed.

    Mode `m` at 1 adds `shares[m]` of rated power, `effects[m]` of the rated effect on the
    temperature, and `actions[m]` to the action; the first two may vary by step. An `exclusive`
    block holds binaries of which the source has at most one on.
    """

    feed: Feed
    columns: Columns
    shares: Floats
    effects: Floats
    actions: Floats
    exclusive: bool

    @property
    def direction(self) -> int:
        return self.feed.direction

    def push_k(self, model: StepModel) -> Floats:
        """By step, node and mode: what the mode adds to the temperature at the step's end."""
        return model.gain_k[self.feed][:, :, None] * self.effects[..., None, :]


def add_modes(
    source: Source,
    request: PartRequest,
    feeds: list[Feed],
    course: StepCourse | None,
    outputs: Mapping[Feed, Output],
) -> list[Modes]:
    """A feed without an entry in `outputs` gives the same share of rated heat in every step."""
    control, own = source.control, {feed: request_for(source, request, feed) for feed in feeds}
    if isinstance(control, Levels) and (build := request.formulation.levels):
        _check_even(source, control, request.formulation.label)
        modes = [_summed(own[feed], build, feed, len(control.shares)) for feed in feeds]
        for index, block in enumerate(modes):
            if output := outputs.get(block.feed):
                modes[index] = replace(block, effects=block.effects * output.proportional_effect())
        if len(feeds) > 1:
            _one_feed(own, modes)
        return modes
    modes = []
    for feed in feeds:
        output = outputs.get(feed)
        if isinstance(control, Pulsed):
            least = control.min_duty(request.horizon.timeline.step_s)
            modes += _continuous(own[feed], feed, least, course, output)
        elif isinstance(control, Modulating):
            least = max(control.min_fraction, _LEAST_RUNNING * (source.start_cost > 0))
            modes += _continuous(own[feed], feed, least, None, output)
        else:
            effect = (output or source.actuators[feed.direction]).effect
            modes.append(_standard(own[feed], feed, np.array(control.shares), effect))
    _one_mode(request, [block for block in modes if block.exclusive])
    return modes


def request_for(source: Source, request: PartRequest, feed: Feed) -> PartRequest:
    """A source that serves several bodies names its variables by body, as "pump.tank.heating"."""
    if len(source.served(feed.source)) == 1:
        return request
    return replace(request, name=request.named(feed.body))


def _standard(
    request: PartRequest, feed: Feed, shares: Floats, effect: Callable[[Floats], Floats]
) -> Modes:
    """Eqs. 20 and 23: one binary for each level. On/off control has one level."""
    levels, name = np.arange(1, len(shares) + 1), request.named(WORDS[feed.direction])
    columns = request.draft.binaries(name, level_index(levels, "level"))
    return Modes(feed, columns, shares, effect(shares), levels.astype(float), exclusive=True)


def _one_mode(request: PartRequest, blocks: list[Modes]) -> None:
    """Eq. 24: Σ x ≤ 1, over levels, directions and served bodies."""
    if sum(len(block.actions) for block in blocks) > 1:
        terms = [(1, block.columns) for block in blocks]
        request.draft.rows(request.named("eq24_one_mode"), terms, "<=", 1)


def _continuous(
    request: PartRequest,
    feed: Feed,
    minimum: float,
    course: StepCourse | None,
    output: Output | None,
) -> list[Modes]:
    """Eqs. 21 and 22: a binary carries the least duty or share, and Σ rest ≤ that binary.

    There is one rest, up to full power. If the heat is curved, there is one up to each knot.
    """
    builder, direction, word = request.draft, feed.direction, WORDS[feed.direction]
    on = builder.binaries(request.named(word))
    name, least = request.named(f"{word}_above_minimum"), np.array([minimum])
    if output and output.is_curved and minimum < 1:
        knots = level_index(np.arange(1, len(_KNOTS) + 1), "knot")
        rest, added = builder.family(name, [builder.time, knots], 0, 1), (1 - least) * _KNOTS
    else:
        rest, added = builder.variables(name, 0, 1)[:, None], 1 - least
    builder.rows(request.named(f"eq22_{word}"), [(1, on), (-1, rest)], ">=", 0)
    effect, excess = (least, 0.0) if course is None else _pulse(course, direction, minimum)
    effect, whole = (output.effect(least), output.effect(least + added)) if output else (effect, 1)
    return [
        Modes(feed, on[:, None], least + excess, effect, least, exclusive=True),
        Modes(feed, rest, added, whole - effect, added, exclusive=False),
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


def _check_even(source: Source, control: Levels, formulation: str) -> None:
    if any(actuator.part_load_gain for actuator in source.actuators.values()):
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


def _summed(request: PartRequest, build: LevelBuilder, feed: Feed, count: int) -> Modes:
    """A formulation's own binaries, any number of them on at once. Their weights give the level."""
    columns, weights = build(request, feed.direction, count)
    levels = np.asarray(weights, dtype=float)
    if np.shape(columns) != (request.horizon.steps, *levels.shape) or levels.ndim != 1:
        raise InputError(
            f"{request.formulation.label}'s levels must return binaries by step and mode, "
            "and one weight for each mode"
        )
    return Modes(feed, columns, levels / count, levels / count, levels, exclusive=False)


def _one_feed(requests: dict[Feed, PartRequest], blocks: list[Modes]) -> None:
    """In place of eq. 24, which would forbid sums of levels: x ≤ u for a binary u of each feed.

    The last feed needs no binary: its x ≤ 1 − Σ u.
    """
    chosen: list[Columns] = []
    for block in blocks:
        request, word = requests[block.feed], WORDS[block.direction]
        allowed, most = [(1, each) for each in chosen], 1
        if block is not blocks[-1]:
            verb = "heats" if block.direction == HEATING else "cools"
            chosen.append(request.draft.binaries(request.named(verb)))
            allowed, most = [(-1, chosen[-1])], 0
        for mode, columns in enumerate(block.columns.T):
            name = request.named(f"eq24_{word}_{mode}")
            request.draft.rows(name, [(1, columns), *allowed], "<=", most)
