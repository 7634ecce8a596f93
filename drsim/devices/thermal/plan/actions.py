"""From a solution's modes to a source's actions."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Pulsed, Setpoint
from drsim.devices.thermal.plan.modes import Modes
from drsim.devices.thermal.plan.within import StepCourse, interpolate
from drsim.devices.thermal.source import Source
from drsim.milp.builder import evaluate
from drsim.signals.channel import Forecast

_NEGLIGIBLE = 1e-6


def actions_in(
    solution: Floats, source: Source, modes: list[Modes], course: StepCourse | None
) -> Floats:
    """By step, the level or duty, coded as `Source.joined_action` does for several bodies."""
    feeds = list(dict.fromkeys(block.feed for block in modes))
    signed = []
    for feed in feeds:
        own = [block for block in modes if block.feed == feed]
        if course and isinstance(source.control, Pulsed):
            effect = evaluate([(block.effects, block.columns) for block in own], solution)
            amount = course.duty_of(feed.direction, effect)
        elif len(own) > 1 and len(own[1].actions) > 1:
            amount = _on_curve(solution, *own)
        else:
            amount = evaluate([(block.actions, block.columns) for block in own], solution)
        # A full duty that rounding had shortened would end, and cause another start.
        signed.append(
            source.action_sign(feed.direction)
            * np.where(amount > 1 - 1e-9, np.maximum(amount, 1), amount)
        )
    served = source.served(feeds[0].source)
    if len(served) == 1:
        return np.sum(signed, axis=0)
    actions = []
    for by_feed in np.transpose(signed):
        chosen = np.abs(by_feed).argmax()
        own_action = float(np.clip(by_feed[chosen], -source.action_stride, source.action_stride))
        own_action *= abs(own_action) > _NEGLIGIBLE
        actions.append(source.joined_action(served.index(feeds[chosen].body), own_action))
    return np.array(actions)


def _on_curve(solution: Floats, on: Modes, rest: Modes) -> Floats:
    """The share that gives the planned heat, even if the solution mixes knots that lie apart."""
    effect = evaluate([(block.effects, block.columns) for block in (on, rest)], solution)
    effects = on.effects + np.pad(rest.effects, ((0, 0), (1, 0)))
    shares = np.broadcast_to(on.actions + np.append(0, rest.actions), effects.shape)
    return interpolate(effect, effects, shares) * (solution[on.columns[:, 0]] > _NEGLIGIBLE)


def setpoints_c(
    source: Source, control: Setpoint, forecast: Forecast, duties: Floats, course_c: Floats
) -> Floats:
    """The planned temperature, or as far from it as keeps a load wholly off, or wholly on."""
    low_c, high_c = control.inside(forecast["min_c"], 1), control.inside(forecast["max_c"], -1)
    heats = duties > 0 if source.reversible else np.full(len(duties), source.heating is not None)
    idle_c = course_c if source.reversible else np.where(heats, low_c, high_c)
    is_full = np.abs(duties) > 1 - _NEGLIGIBLE
    ahead_c = course_c + np.where(heats, 1, -1) * control.deadband_k * is_full
    wanted_c = np.where(np.abs(duties) < _NEGLIGIBLE, idle_c, ahead_c)
    return np.clip(
        np.minimum(np.maximum(wanted_c, low_c), high_c), control.range_c[0], control.range_c[1]
    )
