"""A cycle in the MILP (section 3.4): one binary for each allowed start."""

from functools import lru_cache

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.cycle.description import CycleDescription
from drsim.devices.windows import Window
from drsim.milp.builder import ABSENT, Columns, values_of
from drsim.milp.chain import Chain
from drsim.milp.part import Part, PartRequest
from drsim.milp.stretches import Power, Stretches

MAX_COEFFICIENTS = 5_000_000


def formulate_cycle(cycle: CycleDescription, request: PartRequest) -> Part:
    builder, steps = request.draft, request.horizon.steps
    profile_kw = _profile_kw(cycle, request.horizon.timeline.step_s)
    if steps * len(profile_kw) > MAX_COEFFICIENTS:
        raise InputError(
            f"spans {len(profile_kw):,} steps, which over {steps:,} steps passes the limit of "
            f"{MAX_COEFFICIENTS:,} coefficients; lengthen the step"
        )
    windows = cycle.windows_ahead(
        request.horizon.timeline, request.horizon.first, steps, request.state
    )
    allowed = np.zeros(steps, dtype=bool)
    for window in windows:
        allowed[window.first : window.last + 1] = True
    start = builder.binaries(request.named("start"), where=allowed)

    for number, window in enumerate(windows):
        _start_once(request, start, window, number, profile_kw)

    # earlier[k, j] is the start that puts step k at position j of the profile.
    began = np.arange(steps)[:, None] - np.arange(len(profile_kw))
    earlier = np.where(began >= 0, start[np.maximum(began, 0)], ABSENT)
    power_kw = [(profile_kw, earlier)]

    running_kw = np.zeros(steps)
    if done := round(request.state["steps_done"]):
        rest_kw = profile_kw[done : done + steps]
        running_kw[: len(rest_kw)] = rest_kw

    by_stretch, stretch_kw = None, None
    if not (stretches := request.stretches).are_steps:
        true_kw, begun = _by_stretch(cycle, stretches, len(profile_kw)), earlier[stretches.step]
        stretch_kw, positions = _up_front(true_kw, stretches), done + stretches.step
        fixed_kw = true_kw[np.arange(len(begun)), positions.clip(max=len(profile_kw) - 1)]
        by_stretch = Power(
            [(true_kw, begun)],
            fixed_kw * (done > 0) * (positions < len(profile_kw)),
            0.0,
            (true_kw * (begun != ABSENT)).max(axis=1),
            [(stretch_kw, begun)],
        )

    return Part(
        by_stretch=by_stretch,
        power_kw=power_kw,
        fixed_kw=running_kw,
        most_kw=(profile_kw * (earlier != ABSENT)).max(axis=1),
        exclusive_kw=power_kw,
        read=lambda solution: {"action": values_of(start, solution).round()},
        chain=lambda: _chain(request, profile_kw, windows, start, stretch_kw),
        owes_energy=True,
    )


@lru_cache(maxsize=256)  # the MPC asks at every step
def _profile_kw(cycle: CycleDescription, step_s: int) -> Floats:
    return cycle.step_means_kw(step_s)


def _by_stretch(cycle: CycleDescription, stretches: Stretches, length: int) -> Floats:
    """Its mean power by stretch, and by the position in its profile of that stretch's step."""
    stage_s, step_s = cycle.stage.total_seconds(), stretches.timeline.step_s
    knots_s, energy = (
        stage_s * np.arange(len(cycle.stages_kw) + 1),
        stage_s * np.cumsum([0, *cycle.stages_kw]),
    )
    starts_s, lengths_s = (
        stretches.offset_s[:, None] + step_s * np.arange(length),
        np.diff(stretches.edges_s)[:, None],
    )
    return (
        np.interp(starts_s + lengths_s, knots_s, energy) - np.interp(starts_s, knots_s, energy)
    ) / lengths_s


def _up_front(true_kw: Floats, stretches: Stretches) -> Floats:
    """All of a run's energy in an interval, put into the first of its stretches there.

    The meter sees the same. But the inequality of `tight` and the decomposition's bound then know
    that a cycle cannot stop halfway through an interval.
    """
    weight, closes = stretches.weight[:, None], np.diff(stretches.interval, append=-1) != 0
    rest_kw = true_kw * weight
    for stretch in np.flatnonzero(~closes)[::-1].tolist():
        rest_kw[stretch, :-1] += rest_kw[stretch + 1, 1:]
    rest_kw[1:][~closes[:-1], 1:] = 0
    return rest_kw / weight


def _start_once(
    request: PartRequest, start: Columns, window: Window, number: int, profile_kw: Floats
) -> None:
    """Σ start over the window = 1.

    A window that outlasts the horizon may be put off. Energy that falls after the horizon is
    charged at the horizon's mean price, or putting it off would always look free.
    """
    builder, horizon = request.draft, request.horizon
    choices = start[window.first : window.last + 1]
    steps_inside = horizon.steps - (window.first + np.arange(len(choices)))
    if window.last >= horizon.steps:
        choices = np.append(choices, builder.scalar(request.named(f"put_off_{number}"), 0, 1))
        steps_inside = np.append(steps_inside, 0)
    builder.row(request.named(f"start_once_{number}"), [(1, choices)], "=", 1)

    left_cost = _cost_of_rest(request, profile_kw)
    builder.cost(left_cost[np.minimum(steps_inside, len(profile_kw))], choices)


def _cost_of_rest(request: PartRequest, profile_kw: Floats) -> Floats:
    """By the number of steps done at the horizon's end."""
    left_kwh = (
        np.concatenate([profile_kw[::-1].cumsum()[::-1], [0]]) * request.horizon.timeline.step_h
    )
    return request.later_cost_per_kwh * left_kwh


def _chain(
    request: PartRequest,
    profile_kw: Floats,
    windows: list[Window],
    start: Columns,
    stretch_kw: Floats | None,
) -> Chain:
    """The state counts the steps done. The modes are to wait, to run each step, and to be done.

    The start binaries carry the cost of a cycle that the horizon cuts short, so `final` has only
    that of one which is put off.
    """
    steps, length = request.horizon.steps, len(profile_kw)
    needs, push = np.empty((steps, length + 2)), np.ones((steps, length + 2))
    needs[:] = np.arange(-1, length + 1)
    needs[:, 0] = push[:, 0] = push[:, -1] = 0
    least_start, drift = needs.copy(), np.zeros(steps)
    least_start[start == ABSENT, 1] = np.inf
    for number, window in enumerate(windows):
        least_start[window.last : window.last + 1, 0] = np.inf
        if number:  # the cycle before has ended, so the count begins again
            drift[window.first - 1] = -length
    columns = np.full(needs.shape, ABSENT)
    columns[:, 1] = start
    return Chain(
        initial=0.0 if windows else length,
        state=None,
        drift=drift,
        push=push,
        power_kw=np.concatenate([[0.0], profile_kw, [0.0]]),
        columns=columns,
        least_start=least_start,
        most_start=needs,
        low=0,
        high=length,
        final=((0, 1, 2), (_cost_of_rest(request, profile_kw)[0], 0, 0)),
        stretch_kw=None if stretch_kw is None else np.pad(stretch_kw, ((0, 0), (1, 1))),
    )
