"""Eq. 12 in closed form, for inputs that are linear in time: the plant's fast stepper.

With a constant flow, θ' = v − r·(θ − θ₀) + g·t. Its distance from a line has one turning point at
most, so every crossing of a limit, the tap temperature or a threshold can be found exactly.
"""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.compiled import compiled
from drsim.core.timeline import HOUR_S
from drsim.devices.thermal.description import W_PER_K_PER_L_PER_MIN
from drsim.devices.thermal.plant.balance import drawn_heat_w, net_heat_w

# A piece's inputs, each as a value at its start and a slope per second.
INPUTS: tuple[str, ...] = (
    "ambient_c",
    "heat_gain_w",
    "draw_l_per_min",
    "inlet_c",
    "min_c",
    "max_c",
)
INPUTS += ("heating_source_c", "cooling_source_c")
AMBIENT, GAIN, FLOW, INLET, LOW, HIGH = range(0, 12, 2)
# A load's constants. An actuator's heat at full power is its HEAT + HEAT_PER_K·source, and
# HEAT_SOURCE says where in a piece that source is.
CAPACITY, LOSS, TAP, CUTOUT, REFERENCE = range(5)
HEAT, HEAT_PER_K, HEAT_SOURCE, COOL, COOL_PER_K, COOL_SOURCE = range(5, 11)
# What a step adds up, or keeps the extreme of.
DISCOMFORT, UNMET, ABOVE_REFERENCE, LOWEST, HIGHEST, STARTS, CUTOUTS = range(7)

# A flow that ramps has no closed form, and is held at its mean over stretches this long.
_RAMP_S = 1.0

# θ₀, v, r and g.
Course = tuple[float, float, float, float]

_net_heat_w, _drawn_heat_w = compiled(net_heat_w), compiled(drawn_heat_w)


@compiled
def _course(
    load: Floats,
    piece: Floats,
    now_s: float,
    start_c: float,
    drive: float,
    draw_w_per_k: float,
    valve_open: bool,
) -> Course:
    """The balance is linear, so its slope is its own value at the slopes of its arguments."""
    at_zero_w, per_k = (
        (load[HEAT], load[HEAT_PER_K]) if drive > 0 else (load[COOL], load[COOL_PER_K])
    )
    source = int(load[HEAT_SOURCE] if drive > 0 else load[COOL_SOURCE])

    def rate_k_per_s(
        own_c: float,
        tapped_c: float,
        ambient_c: float,
        source_c: float,
        inlet_c: float,
        gain_w: float,
    ) -> float:
        supplied_w = gain_w + drive * per_k * source_c
        supplied_w -= _drawn_heat_w(draw_w_per_k, tapped_c, inlet_c)
        return _net_heat_w(own_c, ambient_c, load[LOSS], supplied_w) / load[CAPACITY]

    rate = rate_k_per_s(
        start_c,
        min(start_c, load[TAP]),
        piece[AMBIENT] + piece[AMBIENT + 1] * now_s,
        piece[source] + piece[source + 1] * now_s,
        piece[INLET] + piece[INLET + 1] * now_s,
        piece[GAIN] + piece[GAIN + 1] * now_s + drive * at_zero_w,
    )
    per_own_k = rate_k_per_s(1.0, 1.0 * valve_open, 0.0, 0.0, 0.0, 0.0)
    per_s = rate_k_per_s(
        0.0, 0.0, piece[AMBIENT + 1], piece[source + 1], piece[INLET + 1], piece[GAIN + 1]
    )
    return start_c, rate, -per_own_k, per_s


@compiled
def _phis(z: float) -> tuple[float, float, float]:
    """(e^z − 1)/z and the two like it that follow, without cancellation near zero."""
    if z < -0.3:
        first = np.expm1(z) / z
        second = (first - 1) / z
        return first, second, (second - 0.5) / z
    third = 1.0
    for order in range(13, 3, -1):
        third = 1 + z * third / order
    second = 0.5 + z * third / 6
    return 1 + z * second, second, third / 6


@compiled
def _at(course: Course, time_s: float) -> tuple[float, float, float]:
    """The temperature, its rate and its integral."""
    start_c, v, r, g = course
    first, second, third = _phis(-r * time_s)
    change = time_s * (v * first + g * time_s * second)
    integral = time_s * (start_c + time_s * (v * second + g * time_s * third))
    return start_c + change, v - r * change + g * time_s, integral


@compiled
def _bisect(
    course: Course, part: int, value: float, slope: float, early_s: float, late_s: float
) -> float:
    """Just after the temperature (`part` 0) or its rate (1) crosses a line between two times."""
    above = _at(course, late_s)[part] > value + slope * late_s
    for _ in range(50):
        middle_s = (early_s + late_s) / 2
        if (_at(course, middle_s)[part] > value + slope * middle_s) == above:
            late_s = middle_s
        else:
            early_s = middle_s
    return late_s


@compiled
def _turn_s(course: Course, slope: float, length_s: float, end_rate: float) -> float:
    """Where the distance from a line of this slope turns, or else the end."""
    if (course[1] - slope) * (end_rate - slope) >= 0:
        return length_s
    return _bisect(course, 1, slope, 0.0, 0.0, length_s)


@compiled
def _beyond_k_s(
    course: Course,
    side: float,
    value: float,
    slope: float,
    length_s: float,
    end: tuple[float, float, float],
) -> float:
    """The integral of how far the temperature is above (`side` 1) or below a line."""
    turn_s, total = _turn_s(course, slope, length_s, end[1]), 0.0
    early_s, early = 0.0, (course[0], course[1], 0.0)
    for late_s in (turn_s, length_s):
        late = end if late_s == length_s else _at(course, late_s)
        out_early = side * (early[0] - value - slope * early_s) > 0
        out_late = side * (late[0] - value - slope * late_s) > 0
        if late_s > early_s and (out_early or out_late):
            from_s, from_k_s, to_s, to_k_s = early_s, early[2], late_s, late[2]
            if out_early != out_late:
                cross_s = _bisect(course, 0, value, slope, early_s, late_s)
                if out_late:
                    from_s, from_k_s = cross_s, _at(course, cross_s)[2]
                else:
                    to_s, to_k_s = cross_s, _at(course, cross_s)[2]
            line_k_s = (to_s - from_s) * (value + slope * (from_s + to_s) / 2)
            total += max(side * (to_k_s - from_k_s - line_k_s), 0.0)
        early_s, early = late_s, late
    return total


@compiled
def _crossing_s(course: Course, side: float, value: float, length_s: float) -> float:
    """When the temperature first goes above (`side` 1) or below a value, or else infinity."""
    end = _at(course, length_s)
    turn_s = _turn_s(course, 0.0, length_s, end[1])
    if turn_s < length_s and side * (_at(course, turn_s)[0] - value) > 0:
        return _bisect(course, 0, value, 0.0, 0.0, turn_s)
    if side * (end[0] - value) > 0:
        return _bisect(course, 0, value, 0.0, turn_s if turn_s < length_s else 0.0, length_s)
    return np.inf


@compiled
def integrate(
    load: Floats,
    piece: Floats,
    now_s: float,
    end_s: float,
    temperature_c: float,
    drive: float,
    fall_c: float,
    rise_c: float,
    sums: Floats,
) -> tuple[float, float, bool]:
    """From `now_s` after a piece's start to `end_s`, or until it falls or rises to a threshold.

    Returns the time and the temperature then, and whether a threshold ended it.
    """
    while now_s < end_s:
        length_s = end_s - now_s if piece[FLOW + 1] == 0 else min(end_s - now_s, _RAMP_S)
        draw_w_per_k = W_PER_K_PER_L_PER_MIN * (
            piece[FLOW] + piece[FLOW + 1] * (now_s + length_s / 2)
        )
        valve_open = draw_w_per_k > 0 and temperature_c < load[TAP]
        course = _course(load, piece, now_s, temperature_c, drive, draw_w_per_k, valve_open)

        valve_s = trip_s = np.inf
        if draw_w_per_k > 0:
            # A hair past the tap temperature, so that resting on it is no endless switching.
            side = 1.0 if valve_open else -1.0
            valve_s = _crossing_s(course, side, load[TAP] + side * 1e-9, length_s)
        if fall_c > -np.inf:
            trip_s = _crossing_s(course, -1.0, fall_c, length_s)
        if rise_c < np.inf:
            trip_s = min(trip_s, _crossing_s(course, 1.0, rise_c, length_s))
        reaches_end = min(valve_s, trip_s) > length_s and length_s == end_s - now_s
        length_s = min(length_s, valve_s, trip_s)

        end = _at(course, length_s)
        for side, limit in ((-1.0, LOW), (1.0, HIGH)):
            limit_c = piece[limit] + piece[limit + 1] * now_s
            sums[DISCOMFORT] += (
                _beyond_k_s(course, side, limit_c, piece[limit + 1], length_s, end) / HOUR_S
            )
        if load[REFERENCE] < np.inf:
            sums[ABOVE_REFERENCE] += (
                _beyond_k_s(course, 1.0, load[REFERENCE], 0.0, length_s, end) / HOUR_S
            )
        if valve_open:
            sums[UNMET] += draw_w_per_k / 1000 * max(load[TAP] * length_s - end[2], 0.0) / HOUR_S
        turn_s = _turn_s(course, 0.0, length_s, end[1])
        turn_c = end[0] if turn_s == length_s else _at(course, turn_s)[0]
        sums[LOWEST], sums[HIGHEST] = (
            min(sums[LOWEST], turn_c, end[0]),
            max(sums[HIGHEST], turn_c, end[0]),
        )
        now_s, temperature_c = end_s if reaches_end else now_s + length_s, end[0]
        if trip_s <= length_s:
            return now_s, temperature_c, True
    return now_s, temperature_c, False
