"""When a network's sources run: actions, thermostats, minimum times and safety cut-outs.

A step is `begin_step`, and then until its end: `switch`, an integration of the heat balance, and
`pass_time`. Both steppers run these functions, and the fast one compiles them.
"""

from math import ceil, inf
from typing import Any

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.thermal.plant.parts import Body, Node, Parts, Unit

# An integrator stops at a threshold only to within this.
REACHED_K = 1e-7
# A cut-out closes again this far below its limit.
_RESET_K = 1.0


def begin_step(parts: Parts, pieces: Floats, actions: Any, now_s: float, step_s: float) -> None:
    """Take each unit's action, and clear the last step's scores."""
    move_inputs(parts, pieces, now_s, 0.0)
    for body in parts.bodies:
        body.cutouts = 0
        body.discomfort_kh = body.above_reference_kh = body.drawn_kwh = body.unmet_kwh = 0.0
        body.lowest_c = body.highest_c = parts.nodes[body.comfort].temperature_c
    for index in range(len(parts.units)):
        unit = parts.units[index]
        unit.starts = unit.overruled = 0
        unit.drive_s = unit.energy_kwh = unit.heat_kwh = unit.moved_kwh = 0.0
        if unit.half_deadband_k:
            unit.setpoint_c = actions[index]
        else:
            command(unit, actions[index], now_s, step_s)


def command(unit: Unit, action: float, now_s: float, step_s: float) -> None:
    """The whole part of an action chooses the body and level, and the rest is the duty."""
    choice = max(ceil(abs(action)) - 1, 0)
    duty = abs(action) - choice
    if duty < unit.min_duty:
        duty = unit.min_duty if duty >= unit.min_duty / 2 else 0.0
    wanted = 0 if duty == 0 else -1 if unit.cools and (action < 0 or not unit.heats) else 1
    turn(unit, wanted, now_s)
    if unit.direction != wanted:
        # A minimum time holds it off, or on at its lowest level for the body that it last served.
        unit.overruled, duty = 1, 1.0
        unit.choice -= unit.choice % unit.levels
    elif wanted:
        unit.choice = choice
    unit.off_s = now_s + duty * step_s


def turn(unit: Unit, wanted: int, now_s: float) -> None:
    """Change direction, unless a minimum time forbids it. It rests before it reverses."""
    if wanted != unit.direction and now_s >= unit.locked_until_s:
        unit.direction = 0 if unit.direction and unit.min_off_s else wanted
        unit.locked_until_s = now_s + (unit.min_on_s if unit.direction else unit.min_off_s)


def thresholds_c(unit: Unit) -> tuple[float, float]:
    """The fall and the rise at which a unit's thermostat next switches.

    It starts half a deadband from the setpoint. It stops as far beyond it, or at it if reversible.
    """
    if unit.direction:
        overshoot_k = 0.0 if unit.heats and unit.cools else unit.half_deadband_k
        off_c = unit.setpoint_c + unit.direction * overshoot_k
        return (-inf, off_c) if unit.direction > 0 else (off_c, inf)
    return (
        unit.setpoint_c - unit.half_deadband_k if unit.heats else -inf,
        unit.setpoint_c + unit.half_deadband_k if unit.cools else inf,
    )


def follow_setpoint(unit: Unit, sensor: Node, now_s: float) -> float:
    """Switch a unit by its thermostat. Returns the end of its minimum time, or else infinity."""
    for _ in range(2):  # it may stop, and then start the other way
        fall_c, rise_c = thresholds_c(unit)
        if sensor.temperature_c <= fall_c + REACHED_K:
            turn(unit, 0 if unit.direction else 1, now_s)
        elif sensor.temperature_c >= rise_c - REACHED_K:
            turn(unit, 0 if unit.direction else -1, now_s)
    if now_s < unit.locked_until_s:
        return unit.locked_until_s
    sensor.fall_c, sensor.rise_c = thresholds_c(unit)
    return inf


def watch_cutout(body: Body, top: Node) -> None:
    """A cut-out opens when the top of a heated body reaches its limit, and stops every heater."""
    stays_open = body.is_cut_out and top.temperature_c > body.cutout_c - _RESET_K + REACHED_K
    opens = body.is_heated and not stays_open and top.temperature_c >= body.cutout_c - REACHED_K
    body.is_cut_out = stays_open or opens
    body.cutouts += opens
    if body.is_cut_out:
        top.fall_c = max(top.fall_c, body.cutout_c - _RESET_K)
    elif body.is_heated:
        top.rise_c = min(top.rise_c, body.cutout_c)


def switch(parts: Parts, now_s: float, until_s: float) -> float:
    """Set what each unit does from now on, and the nodes' thresholds at which that changes.

    Returns the time, `until_s` at the latest, at which a unit switches or an input bends.
    """
    for line in parts.inputs:
        until_s = min(until_s, line.end_s)
    for node in parts.nodes:
        node.fall_c, node.rise_c = -inf, inf
    for body in parts.bodies:
        body.is_heated = False
    for unit in parts.units:
        if unit.half_deadband_k:
            sensor = parts.nodes[parts.bodies[parts.modes[unit.first_mode].body].sensor]
            until_s = min(until_s, follow_setpoint(unit, sensor, now_s))
        reverses = unit.direction < 0 and unit.heats
        unit.mode = unit.first_mode + reverses * unit.modes_per_direction + unit.choice
        if unit.direction and now_s < unit.off_s:
            until_s = min(until_s, unit.off_s)
            if unit.direction > 0:
                parts.bodies[parts.modes[unit.mode].body].is_heated = True
    for body in parts.bodies:
        watch_cutout(body, parts.nodes[body.top])
    for unit in parts.units:
        is_cut_out = unit.direction > 0 and parts.bodies[parts.modes[unit.mode].body].is_cut_out
        running = 0 if is_cut_out or now_s >= unit.off_s else unit.direction
        unit.starts += running != 0 and running != unit.running
        unit.running = running
    return until_s


def pass_time(parts: Parts, pieces: Floats, now_s: float, until_s: float) -> None:
    """Count what the units were ordered and what they drew, and move the inputs on to `until_s`."""
    for unit in parts.units:
        mode = parts.modes[unit.mode]
        if unit.direction and now_s < unit.off_s:
            unit.drive_s += mode.drive * (until_s - now_s)
        if unit.running:
            unit.energy_kwh += mode.power_kw * (until_s - now_s) / HOUR_S
    move_inputs(parts, pieces, until_s, until_s - now_s)


def move_inputs(parts: Parts, pieces: Floats, now_s: float, passed_s: float) -> None:
    for line in parts.inputs:
        line.value += line.slope * passed_s
        if now_s >= line.end_s:
            row = line.row
            while row < line.last_row and pieces[row, 1] <= now_s:
                row += 1
            start_s, end_s = float(pieces[row, 0]), float(pieces[row, 1])
            line.slope = float(pieces[row, 3] - pieces[row, 2]) / (end_s - start_s)
            line.value = float(pieces[row, 2]) + line.slope * (now_s - start_s)
            line.row, line.end_s = row, inf if row == line.last_row else end_s
