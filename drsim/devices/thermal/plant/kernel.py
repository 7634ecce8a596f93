"""The fast stepper's compiled core: the heat balance integrated for many homes in one call.

The method is `solve_ivp`'s default, Dormand and Prince's adaptive Runge-Kutta pair. Within one of
its steps a temperature is a quartic, the method's dense output. Thresholds, extremes and time out
of limits are found on that polynomial.
"""

from functools import partial
from math import inf, sqrt
from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy.integrate import RK45

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.compiled import compiled
from drsim.core.timeline import HOUR_S
from drsim.devices.thermal.plant import balance, switching
from drsim.devices.thermal.plant.balance import input_at, state_size, take_state, write_rates
from drsim.devices.thermal.plant.parts import NO_INPUT, Parts
from drsim.devices.thermal.plant.switching import REACHED_K, begin_step, pass_time, switch

# The error allowed in one Runge-Kutta step.
_TOLERANCE_K = 1e-7
# The method's tableau. Its last stage is at the step's result.
_STAGES = 7
_TIMES, _ERROR_WEIGHTS, _DENSE = np.append(RK45.C, 1.0), RK45.E, RK45.P
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
# The rows of the work array that follow the stages' rates: the state before and after a step.
_OLD, _NEW = _STAGES, _STAGES + 1
WORK_ROWS = _STAGES + 2

# Coefficients of a quartic in the share of a Runge-Kutta step that has passed, lowest order first.
Quartic = tuple[float, float, float, float, float]

# Nothing here allocates, so numba need not count references to arrays, which is slow.
_compiled = partial(compiled, _nrt=False)
# Lets compiled code call a plain function.
_callable: Any = register_jitable(_nrt=False, error_model="numpy", forceinline=True)
for _module in (balance, switching):
    for _member in vars(_module).values():
        if callable(_member) and getattr(_member, "__module__", "") == _module.__name__:
            _callable(_member)


@_callable
def _at(quartic: Quartic, x: float) -> float:
    a, b, c, d, e = quartic
    return a + x * (b + x * (c + x * (d + x * e)))


@_callable
def _area(quartic: Quartic, x: float) -> float:
    a, b, c, d, e = quartic
    return x * _at((a, b / 2, c / 3, d / 4, e / 5), x)


@_callable
def _turns(quartic: Quartic) -> tuple[float, float]:
    """Two points that split [0, 1] into parts on which the quartic only rises or only falls.

    They are the turning points of the cubic with the same values and slopes at both ends.
    """
    b, c, d = quartic[1], quartic[2] - quartic[4], quartic[3] + 2 * quartic[4]
    if abs(b) >= 2 * abs(c) + 3 * abs(d) or c * c <= 3 * b * d:
        return 1.0, 1.0
    q = -c - (1.0 if c > 0 else -1.0) * sqrt(c * c - 3 * b * d)
    one, other = min(max(b / q, 0.0), 1.0), min(max(q / (3 * d), 0.0), 1.0)
    return min(one, other), max(one, other)


@_callable
def _positive(quartic: Quartic) -> tuple[float, float]:
    """Where in [0, 1] the quartic first is positive (else 1), and its positive part's integral."""
    first, area, early = 1.0, 0.0, 0.0
    for late in (*_turns(quartic), 1.0):
        is_early, is_late = _at(quartic, early) > 0, _at(quartic, late) > 0
        low, high = early, late
        if is_early != is_late:
            for _ in range(45):
                middle = (low + high) / 2
                low, high = (
                    (low, middle) if (_at(quartic, middle) > 0) == is_late else (middle, high)
                )
            low, high = (high, late) if is_late else (early, high)
        if is_early or is_late:
            first, area = (
                min(first, low),
                area + max(_area(quartic, high) - _area(quartic, low), 0.0),
            )
        early = late
    return first, area


@_callable
def _beyond(
    course: Quartic, side: float, limit_c: float, limit_rise_k: float
) -> tuple[float, float]:
    """`_positive` of how far a temperature is above (`side` 1) or below (-1) a straight limit."""
    start_k, rise_k = side * (course[0] - limit_c), side * (course[1] - limit_rise_k)
    excess = start_k, rise_k, side * course[2], side * course[3], side * course[4]
    swing_k = abs(rise_k) + abs(course[2]) + abs(course[3]) + abs(course[4])
    if start_k + swing_k <= 0:
        return 1.0, 0.0
    return (0.0, _area(excess, 1.0)) if start_k > swing_k else _positive(excess)


@_callable
def _course(work: Floats, node: int, step_s: float) -> Quartic:
    c = d = e = 0.0
    for stage in range(_STAGES):
        rise_k, row = step_s * work[stage, node], _DENSE[stage]
        c, d, e = c + rise_k * row[1], d + rise_k * row[2], e + rise_k * row[3]
    return work[_OLD, node], step_s * work[0, node], c, d, e


@_callable
def _try_step(parts: Parts, work: Floats, after_s: float, step_s: float) -> float:
    """Fill in the stages and the new state. Returns the largest error in a temperature."""
    for stage in range(_STAGES):
        # No rate depends on an energy, so only the result needs those.
        for at in range(len(parts.nodes) if stage < _STAGES - 1 else state_size(parts)):
            rate = 0.0
            for earlier in range(stage):
                rate += _WEIGHTS[stage, earlier] * work[earlier, at]
            work[_NEW, at] = work[_OLD, at] + step_s * rate
        write_rates(parts, after_s + _TIMES[stage] * step_s, work[_NEW], work[stage])
    worst = 0.0
    for at in range(len(parts.nodes)):
        rate = 0.0
        for stage in range(_STAGES):
            rate += _ERROR_WEIGHTS[stage] * work[stage, at]
        worst = worst if abs(rate) <= worst else abs(rate)  # max would hide a NaN
    return step_s * worst


@_callable
def _watch_thresholds(parts: Parts, work: Floats, step_s: float) -> tuple[float, bool]:
    """The share of a step before a node passes a threshold, and whether one ends on a threshold."""
    share, is_reached = 1.0, False
    for at in range(len(parts.nodes)):
        for side, limit_c in ((-1.0, parts.nodes[at].fall_c), (1.0, parts.nodes[at].rise_c)):
            if abs(limit_c) < inf:
                course = _course(work, at, step_s)
                if _beyond(course, side, limit_c + side * REACHED_K / 100, 0.0)[0] < 1:
                    share = min(share, _beyond(course, side, limit_c, 0.0)[0])
                is_reached |= side * (work[_NEW, at] - limit_c) > -REACHED_K / 100
    return share, is_reached


@_callable
def _score(parts: Parts, work: Floats, after_s: float, step_s: float) -> None:
    """Add each comfort node's time beyond its limits, and keep its extremes."""
    for body in parts.bodies:
        course = _course(work, body.comfort, step_s)
        for x in (*_turns(course), 1.0):
            body.lowest_c = min(body.lowest_c, _at(course, x))
            body.highest_c = max(body.highest_c, _at(course, x))
            body.peak_c = max(body.peak_c, _at(course, x))
        for side, limit in ((-1.0, body.minimum), (1.0, body.tolerated)):
            if limit != NO_INPUT:
                limit_c, rise_k = (
                    input_at(parts, limit, after_s),
                    parts.inputs[limit].slope * step_s,
                )
                body.discomfort_kh += _beyond(course, side, limit_c, rise_k)[1] * step_s / HOUR_S
        if body.reference_c < inf:
            above_k = _beyond(course, 1.0, body.reference_c, 0.0)[1]
            body.above_reference_kh += above_k * step_s / HOUR_S


@_compiled
def integrate(parts: Parts, work: Floats, now_s: float, until_s: float) -> float:
    """Advance to `until_s`, or until a node reaches a threshold. Returns the time reached."""
    for at in range(state_size(parts)):
        work[_OLD, at] = parts.nodes[at].temperature_c if at < len(parts.nodes) else 0.0
    after_s, length_s, step_s = 0.0, until_s - now_s, inf
    while True:
        is_last, step_s = step_s >= length_s - after_s, min(step_s, length_s - after_s)
        error = _try_step(parts, work, after_s, step_s) / _TOLERANCE_K
        if not error < inf:
            raise ArithmeticError("a temperature is no longer finite")
        if error > 1:
            step_s *= max(0.9 * error**-0.2, 0.1)
            continue
        share, is_reached = _watch_thresholds(parts, work, step_s)
        if 0 < share < 1:
            step_s *= share
            continue
        _score(parts, work, after_s, step_s)
        after_s += step_s
        if is_last or is_reached:
            take_state(parts, work[_NEW])
            return until_s if is_last else min(now_s + after_s, until_s)
        for at in range(state_size(parts)):
            work[_OLD, at] = work[_NEW, at]
        step_s *= min(0.9 * error**-0.2, 5.0)


@_compiled
def advance_homes(
    homes: Parts,
    pieces: Floats,
    slots: Ints,
    active: Mask,
    actions: Floats,
    cuts_s: Floats,
    work: Floats,
    energy_kwh: Floats,
) -> None:
    """One step of every active home. `energy_kwh` is by unit, home and interval between cuts."""
    for home in range(len(slots)):
        if not active[home]:
            continue
        inputs, nodes, links, bodies, modes, units, points = homes
        parts = Parts(
            inputs[home],
            nodes[home],
            links[home],
            bodies[home],
            modes[home],
            units[home],
            points[home],
        )
        own, now_s = pieces[slots[home]], cuts_s[home, 0]
        begin_step(parts, own, actions[home], now_s, cuts_s[home, -1] - now_s)
        for cut in range(1, cuts_s.shape[1]):
            while now_s < cuts_s[home, cut]:
                until_s = integrate(parts, work, now_s, switch(parts, now_s, cuts_s[home, cut]))
                for at in range(len(parts.units)):
                    power_kw = parts.units[at].power_kw
                    energy_kwh[at, home, cut - 1] += power_kw * (until_s - now_s) / HOUR_S
                pass_time(parts, own, now_s, until_s)
                now_s = until_s
