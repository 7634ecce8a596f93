"""A battery in the MILP."""

from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.battery import course as rows
from drsim.devices.battery.coupling import Coupling
from drsim.devices.battery.course import Course, Rounded
from drsim.devices.battery.description import BatteryDescription
from drsim.devices.battery.end_value import add_end_value
from drsim.milp.builder import Columns
from drsim.milp.part import Part, PartRequest
from drsim.milp.surroundings import Surroundings

# A battery without capacity keeps its variables, so that an extension works throughout a sweep.
_NO_SIZE = dict.fromkeys(("initial_kwh", "min_kwh", "charge_kw", "discharge_kw"), 0.0)


def formulate_battery(battery: BatteryDescription, request: PartRequest) -> Part:
    battery = battery if battery.capacity_kwh else battery.model_copy(update=_NO_SIZE)
    course = rows.by_step(battery, request)
    request.draft.cost(battery.wear_cost_per_kwh * course.hours, course.discharge)
    rows.add_balance(course)
    reserve = rows.add_reserve(course)
    add_end_value(battery, request, course.stored)

    def read(solution: Floats) -> dict[str, Floats]:
        return _read(course, None, solution)

    if not (battery.charge_kw or battery.discharge_kw):
        return Part([], np.zeros(request.horizon.steps), read)
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    guarded = request.guarded_steps(battery.wear_cost_per_kwh, round_trip)
    part = Part(
        power_kw=[(1, course.charge), (-1, course.discharge)],
        least_kw=-battery.discharge_kw,
        most_kw=np.full(request.horizon.steps, battery.charge_kw),
        read=read,
        output_kw=[(1, course.discharge)],
        guarded=guarded,
        on_inverter=True,
        target_action=battery.holds_target,
        takes_only_pv=not battery.charge_from_grid,
    )
    if not (battery.watches_meter or battery.tapers):
        return _finished(part, course, reserve, None)

    def couple(home: Surroundings) -> Part:
        coupling = Coupling(course, home, guarded)
        return _finished(coupling.joined(replace(part, couple=couple)), course, reserve, coupling)

    return replace(part, couple=couple)


def _finished(part: Part, course: Course, reserve: Columns, coupling: Coupling | None) -> Part:
    """With direction binaries in the steps of one power where waste could pay."""
    assert part.guarded is not None
    charges = rows.add_one_way(
        course, part.guarded & ~coupling.follows if coupling else part.guarded
    )

    def rounded(solution: Floats) -> Rounded:
        solution, choices = coupling.rounded(solution) if coupling else (solution, [])
        choices.append((charges, rows.power_kw(course, solution) > 0))
        choices.append((reserve, rows.has_reserve(course, solution)))
        columns, values = zip(*choices, strict=True)
        return np.concatenate(columns), np.concatenate(values)

    def read(solution: Floats) -> dict[str, Floats]:
        return _read(course, coupling, solution)

    return replace(part, rounded=rounded, read=read)


def _read(course: Course, coupling: Coupling | None, solution: Floats) -> dict[str, Floats]:
    battery = course.battery
    power_kw = command_kw = rows.power_kw(course, solution)
    if coupling:
        mean_kw = solution[course.charge] - solution[course.discharge]
        power_kw = np.where(coupling.follows, mean_kw, power_kw)
        command_kw = coupling.command_kw(power_kw, solution)
    return {
        "action": command_kw if battery.holds_target else battery.share_of(command_kw),
        "power_kw": power_kw,
        "charge_kwh": np.append(course.request.state["charge_kwh"], solution[course.stored]),
    }
