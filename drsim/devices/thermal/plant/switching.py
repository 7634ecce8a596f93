"""When a network's sources run: actions, thermostats, minimum times, limits and cut-outs.

A step is `begin_step`, and then until its end: `switch`, an integration of the heat balance, and
`pass_time`. Both steppers run these functions, and the fast one compiles them.
"""

from math import ceil, inf
from typing import Any

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.thermal.plant.parts import Body, Input, Mode, Node, Parts, Unit

# An integrator stops at a threshold only to within this.
REACHED_K = 1e-7
# A cut-out closes again, and a compressor restarts, this far back from its limit.
_RESET_K = 1.0
# A source that will cross its limit within this time has crossed it.
_REACHED_S = 1e-4


def begin_step(parts: Parts, pieces: Floats, actions: Any, now_s: float, step_s: float) -> None:
    """Take each unit's action, and clear the last step's scores."""
    move_inputs(parts, pieces, now_s, 0.0)
    for body in parts.bodies:
        body.cutouts = body.missed_disinfections = 0
        body.discomfort_kh = body.above_reference_kh = body.drawn_kwh = body.unmet_kwh = 0.0
        body.lowest_c = body.highest_c = parts.nodes[body.comfort].temperature_c
    for index in range(len(parts.units)):
        unit = parts.units[index]
        unit.starts = unit.overruled = 0
        unit.drive_s = unit.energy_kwh = unit.heat_kwh = unit.moved_kwh = unit.backup_kwh = 0.0
        unit.is_past_limit = False
        if unit.half_deadband_k:
            unit.setpoint_c = actions[index]
        else:
            command(unit, actions[index], now_s, step_s)


def command(unit: Unit, action: float, now_s: float, step_s: float) -> None:
    """The whole part of an action chooses the body and level, and the rest the duty or share."""
    choice = max(ceil(abs(action)) - 1, 0)
    duty = abs(action) - choice
    if duty < unit.min_duty:
        duty = unit.min_duty if duty >= unit.min_duty / 2 else 0.0
    wanted = 0 if duty == 0 else -1 if unit.cools and (action < 0 or not unit.heats) else 1
    turn(unit, wanted, now_s)
    if unit.direction != wanted:
        # A minimum time holds it off, or on at its lowest level for the body that it last served.
        unit.overruled, duty = 1, unit.min_duty if unit.modulates else 1.0
        unit.choice -= unit.choice % unit.levels
    elif wanted:
        unit.choice = choice
    if unit.modulates:
        unit.modulation, duty = duty, 1.0
    unit.off_s = now_s + duty * step_s


def turn(unit: Unit, wanted: int, now_s: float) -> None:
    """Change direction, unless a minimum time forbids it. It rests before it reverses."""
    if wanted != unit.direction and now_s >= unit.locked_until_s:
        unit.direction = 0 if unit.direction and unit.min_off_s else wanted
        unit.locked_until_s = now_s + (unit.min_on_s if unit.direction else unit.min_off_s)
        if unit.is_stopped and not unit.direction:  # the compressor's rest began at its limit
            unit.locked_until_s, unit.is_stopped = unit.rested_s, False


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


def follow_setpoint(unit: Unit, sensor: Node, now_s: float) -> None:
    """Switch a unit by its thermostat."""
    for _ in range(2):  # it may stop, and then start the other way
        fall_c, rise_c = thresholds_c(unit)
        if sensor.temperature_c <= fall_c + REACHED_K:
            turn(unit, 0 if unit.direction else 1, now_s)
        elif sensor.temperature_c >= rise_c - REACHED_K:
            turn(unit, 0 if unit.direction else -1, now_s)


def watch(node: Node, way: int, threshold_c: float) -> None:
    """End the next integration if the node rises (`way` 1) or falls (-1) to a threshold."""
    if way > 0:
        node.rise_c = min(node.rise_c, threshold_c)
    else:
        node.fall_c = max(node.fall_c, threshold_c)


def crossing_s(mode: Mode, source: Input) -> float:
    """The time until a source's line crosses `min_source_c`, or infinity if it never will."""
    after_s = (mode.min_source_c - source.value) / source.slope if source.slope else inf
    return after_s if after_s > _REACHED_S else inf


def follow_limits(unit: Unit, mode: Mode, source: Input, node: Node, now_s: float) -> None:
    """Stop the compressor of a unit that is ordered on, or restart it, by its limits.

    The minimum times are the compressor's: it rests after such a stop, and the backup is free.
    """
    margin_k = _RESET_K - REACHED_K if unit.is_past_limit else REACHED_K
    unit.is_past_limit = unit.direction * (mode.up_to_c - node.temperature_c) <= margin_k
    is_cold = source.value < mode.min_source_c
    if source.slope and mode.min_source_c > -inf:
        is_cold = (source.slope > 0) == (crossing_s(mode, source) < inf)
    if unit.is_past_limit or is_cold or now_s < unit.rested_s:
        if unit.running:
            unit.rested_s = now_s + unit.min_off_s
        unit.is_stopped, unit.locked_until_s = True, 0.0
        if unit.overruled:  # only the minimum time had kept it on
            turn(unit, 0, now_s)
    elif unit.is_stopped:
        unit.is_stopped, unit.locked_until_s = False, now_s + unit.min_on_s


def decide(parts: Parts, unit: Unit, now_s: float) -> float:
    """Apply a unit's thermostat and limits. Returns the time at which they may next switch it."""
    sensor, until_s = parts.nodes[parts.bodies[parts.modes[unit.first_mode].body].sensor], inf
    # A limit ends the minimum on time, so that a thermostat then has its say again.
    for _ in range(2 if unit.has_limits and unit.half_deadband_k else 1):
        if unit.half_deadband_k:
            follow_setpoint(unit, sensor, now_s)
        reverses = unit.direction < 0 and unit.heats
        unit.mode = unit.first_mode + reverses * unit.modes_per_direction + unit.choice
        mode = parts.modes[unit.mode]
        if unit.has_limits and unit.direction:
            follow_limits(unit, mode, parts.inputs[mode.source], parts.nodes[mode.node], now_s)
    if unit.half_deadband_k and now_s < unit.locked_until_s:
        until_s = unit.locked_until_s
    elif unit.half_deadband_k:
        fall_c, rise_c = thresholds_c(unit)
        watch(sensor, -1, fall_c)
        watch(sensor, 1, rise_c)
    if unit.has_limits and unit.direction:
        back_k = unit.direction * _RESET_K * unit.is_past_limit
        way = -unit.direction if unit.is_past_limit else unit.direction
        watch(parts.nodes[mode.node], way, mode.up_to_c - back_k)
        until_s = min(until_s, now_s + crossing_s(mode, parts.inputs[mode.source]))
        if now_s < unit.rested_s:
            until_s = min(until_s, unit.rested_s)
    return until_s


def set_power(unit: Unit, mode: Mode, is_on: bool) -> None:
    """Run the compressor, or the backup in its place, at the ordered share."""
    share = mode.share * unit.modulation if is_on else 0.0
    running = unit.direction if is_on and not unit.is_stopped else 0
    unit.starts += running != 0 and running != unit.running
    unit.running = running
    if running:
        unit.power_kw = share * mode.rated_kw
        unit.heat_kw_per_cop = running * unit.power_kw * (1 + mode.part_load_gain * (1 - share))
    else:
        unit.power_kw = unit.heat_kw_per_cop = share * mode.backup_kw


def watch_cutout(body: Body, top: Node) -> None:
    """A cut-out opens when the top of a heated body reaches its limit, and stops every heater."""
    stays_open = body.is_cut_out and top.temperature_c > body.cutout_c - _RESET_K + REACHED_K
    opens = body.is_heated and not stays_open and top.temperature_c >= body.cutout_c - REACHED_K
    body.is_cut_out = stays_open or opens
    body.cutouts += opens
    if body.is_cut_out:
        watch(top, -1, body.cutout_c - _RESET_K)
    elif body.is_heated:
        watch(top, 1, body.cutout_c)


def switch(parts: Parts, now_s: float, until_s: float) -> float:
    """Set what each unit does from now on, and the nodes' thresholds at which that changes.

    Returns the time, `until_s` at the latest, at which a unit switches or an input bends.
    """
    for line in parts.inputs:
        until_s = min(until_s, line.end_s)
    for node in parts.nodes:
        node.fall_c, node.rise_c = -inf, inf
    for body in parts.bodies:
        body.is_heated, until_s = False, min(until_s, body.due_s)
    for unit in parts.units:
        until_s = min(until_s, decide(parts, unit, now_s))
        if unit.direction and now_s < unit.off_s:
            until_s, mode = min(until_s, unit.off_s), parts.modes[unit.mode]
            if unit.direction > 0 and (mode.backup_kw > 0 or not unit.is_stopped):
                parts.bodies[mode.body].is_heated = True
    for body in parts.bodies:
        watch_cutout(body, parts.nodes[body.top])
    for unit in parts.units:
        mode = parts.modes[unit.mode]
        is_cut_out = unit.direction > 0 and parts.bodies[mode.body].is_cut_out
        set_power(unit, mode, unit.direction != 0 and now_s < unit.off_s and not is_cut_out)
    return until_s


def pass_time(parts: Parts, pieces: Floats, now_s: float, until_s: float) -> None:
    """Count the units' orders and energy, end periods of disinfection, and move the inputs on."""
    for unit in parts.units:
        if unit.direction and now_s < unit.off_s:
            share = parts.modes[unit.mode].share * unit.modulation
            unit.drive_s += unit.direction * share * (until_s - now_s)
            energy_kwh = unit.power_kw * (until_s - now_s) / HOUR_S
            unit.energy_kwh += energy_kwh
            unit.total_energy_kwh += energy_kwh
            unit.backup_kwh += 0.0 if unit.running else energy_kwh
    for body in parts.bodies:
        if until_s >= body.due_s:
            body.missed_disinfections += body.peak_c < body.reach_c
            body.due_s += body.every_s
            body.peak_c = parts.nodes[body.comfort].temperature_c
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
