"""A pulse within a step that the meter splits: full power from the step's start, and then none."""

from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import WORDS
from drsim.devices.thermal.plan.modes import Modes
from drsim.milp.builder import ABSENT, Columns, scaled
from drsim.milp.part import PartRequest
from drsim.milp.stretches import Stretches


class Pulse(NamedTuple):
    """By stretch: the share of it that is `filled`, at most `most`, and whether it is `full`."""

    filled: Columns
    most: Floats
    full: Columns


def add_pulse(request: PartRequest, direction: int, own: list[Modes]) -> Pulse:
    """Σ length·filled = duty·step, and filled[next] ≤ full ≤ filled, with `full` binary."""
    builder, stretches, word = request.draft, request.stretches, WORDS[direction]
    index, is_first = stretches.index, stretches.offset_s == 0
    # Under `exact`, a whole step's pulse is planned at slightly more than rated power.
    by_feed = (most_share([m for m in own if m.feed == block.feed]) for block in own)
    excess = np.max([share - 1 + np.zeros(stretches.steps) for share in by_feed], axis=0)
    excess = np.maximum(excess, 0)
    most = 1 + is_first * excess[stretches.step] / stretches.share
    filled = builder.variables(request.named(f"{word}_filled"), 0, most, index=index)
    duty = [(block.shares, block.columns) for block in own]
    builder.rows(
        request.named(f"{word}_fills"),
        [*stretches.terms_by_step([(1, filled)]), *scaled(duty, -1)],
        "=",
        0,
    )
    goes_on = np.append(~is_first[1:], False)
    full = builder.binaries(request.named(f"{word}_full"), where=goes_on, index=index)
    following = np.append(filled[1:], ABSENT)
    builder.rows(
        request.named(f"{word}_full_if"), [(1, filled), (-1, full)], ">=", 0, goes_on, index
    )
    builder.rows(
        request.named(f"{word}_in_order"), [(1, full), (-1, following)], ">=", 0, goes_on, index
    )
    return Pulse(filled, most, full)


def most_share(blocks: list[Modes]) -> Floats:
    """One feed's share of rated power at a full duty: one number, or one for each step."""
    return sum(block.shares[..., -1] for block in blocks)  # type: ignore[return-value]


def filled_by(duties: Floats, stretches: Stretches) -> Floats:
    """By stretch and duty."""
    begins = stretches.offset_s[:, None] / stretches.timeline.step_s
    return ((duties - begins) / stretches.share[:, None]).clip(0, 1)
