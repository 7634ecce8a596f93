"""A thermal load in the MILP: eqs. 13-17, and eqs. 30-33 in place of temperature variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.thermal.controls import Proportional, Pulsed, Setpoint
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.one_node import OneNodeModel, one_node_model
from drsim.devices.thermal.plan.chain import load_chain
from drsim.devices.thermal.plan.limits import Temperature, add_limit
from drsim.devices.thermal.plan.modes import Modes, add_modes
from drsim.devices.thermal.plan.pulses import add_pulse
from drsim.devices.thermal.plan.safe import Need, keep_within_steps
from drsim.devices.thermal.plan.switching import add_switching
from drsim.devices.thermal.plan.within import StepCourse, step_course
from drsim.milp.builder import ABSENT, Terms, evaluate, scaled
from drsim.milp.part import Part, PartRequest
from drsim.milp.stretches import Power

MAX_ELIMINATED_ENTRIES = 5_000_000


def formulate_load(load: LoadDescription, request: PartRequest) -> Part:
    step_s, discretisation = request.horizon.timeline.step_s, request.formulation.discretisation
    course = None if discretisation == "mean" else step_course(load, request.detail, step_s)
    model = course.step_model() if course else one_node_model(load, request.forecast, step_s)
    modes = add_modes(load, request, course)
    add_switching(load, request, modes)
    push_k = [(model.gain_k[m.direction][:, None] * m.effects, m.columns) for m in modes]
    if request.formulation.eliminate_temperatures and load.eliminable:
        temperature = _eliminated(request, model, push_k)
    else:
        temperature = _dynamics(request, model, push_k)
    limits = [add_limit(load, request, model, temperature, side) for side in (1, -1)]
    needs: list[Need] = []
    for limit in limits:
        if course and discretisation == "safe":
            needs += keep_within_steps(load, request, course, modes, temperature, limit)
    _end_debt(load, request, temperature)
    _above_reference(load, request, temperature)
    risk = None
    if request.horizon.uncertainty:
        from drsim.devices.thermal.plan.risk import add_risk_cost  # numba is slow to import

        risk = add_risk_cost(load, request, model, temperature, limits)

    pulses, by_stretch = {}, None
    if isinstance(load.control, Proportional) and request.stretches.split_steps:
        pulses = {
            d: add_pulse(request, d, [m for m in modes if m.direction == d]) for d in load.actuators
        }
        rated_kw = {direction: actuator.power_kw for direction, actuator in load.actuators.items()}
        most_kw = np.max([rated_kw[d] * pulse.most for d, pulse in pulses.items()], axis=0)
        by_stretch = Power(
            [(rated_kw[d], pulse.filled) for d, pulse in pulses.items()], 0.0, 0.0, most_kw
        )

    def power_kw(blocks: list[Modes]) -> Terms:
        return [(load.actuators[m.direction].power_kw * m.shares, m.columns) for m in blocks]

    def read(solution: Floats) -> dict[str, Floats]:
        initial_c = request.state["temperature_c"]
        course_c = evaluate(temperature.terms, solution) + temperature.constant_c
        found = {
            "action": _actions(load, modes, course, solution),
            "temperature_c": np.append(initial_c, course_c),
        }
        if isinstance(load.control, Setpoint):
            found["action"] = _setpoints_c(load, load.control, request, found["action"], course_c)
        if slacks := [(1, limit.slack_k) for limit in limits if limit.slack_k is not None]:
            found["outside_limits_k"] = evaluate(slacks, solution)
        return found

    return Part(
        power_kw=power_kw(modes),
        most_kw=_most_kw(load, modes),
        exclusive_kw=power_kw([block for block in modes if block.exclusive]),
        read=read,
        chain=lambda: load_chain(
            load, request, model, modes, temperature, limits, needs, pulses, risk
        ),
        by_stretch=by_stretch,
        approximations=_approximations(load, request),
        within_step="its own thermostat switches it" * isinstance(load.control, Setpoint),
    )


def _approximations(load: LoadDescription, request: PartRequest) -> list[str]:
    notes = []
    if isinstance(load.control, Proportional) and load.start_cost:
        notes.append("it pays for a start in each step that it runs, even after a full duty")
    if isinstance(load.control, Setpoint):
        notes.append("it plans a duty, not the thermostat's deadband, starts or minimum times")
    if (tap_c := vars(load).get("tap_c")) and request.forecast["min_c"].min() < tap_c:
        notes.append("it takes the tank to be at least at tap_c, but min_c lets it be colder")
    if isinstance(load.control, Pulsed) and request.formulation.discretisation != "mean":
        notes.append("it slightly overestimates the power of a pulse")
    return notes


def _most_kw(load: LoadDescription, modes: list[Modes]) -> Floats:
    """Under `exact`, a whole step's pulse is planned at slightly more than rated power."""
    most_kw = np.full(len(modes[0].columns), load.rated_kw)
    if isinstance(load.control, Pulsed):
        for direction, actuator in load.actuators.items():
            share = sum(block.shares for block in modes if block.direction == direction)
            most_kw = np.maximum(most_kw, actuator.power_kw * np.ravel(share))
    return most_kw


def _actions(
    load: LoadDescription, modes: list[Modes], course: StepCourse | None, solution: Floats
) -> Floats:
    by_direction = []
    for direction in load.actuators:
        own = [block for block in modes if block.direction == direction]
        if course and isinstance(load.control, Pulsed):
            effect = evaluate([(block.effects, block.columns) for block in own], solution)
            amount = course.duty_of(direction, effect)
        else:
            amount = evaluate([(block.actions, block.columns) for block in own], solution)
        by_direction.append(load.action_sign(direction) * amount)
    return np.sum(by_direction, axis=0)


def _setpoints_c(
    load: LoadDescription, control: Setpoint, request: PartRequest, duties: Floats, course_c: Floats
) -> Floats:
    """The planned temperature, or as far from it as keeps a load wholly off, or wholly on."""
    low_c, high_c = (
        control.inside(request.forecast["min_c"], 1),
        control.inside(request.forecast["max_c"], -1),
    )
    heats = duties > 0 if load.reversible else np.full(len(duties), load.heating is not None)
    idle_c = course_c if load.reversible else np.where(heats, low_c, high_c)
    ahead_c = course_c + np.where(heats, 1, -1) * control.deadband_k * (np.abs(duties) > 1 - 1e-6)
    setpoints_c = np.where(np.abs(duties) < 1e-6, idle_c, ahead_c)
    return np.clip(
        np.minimum(np.maximum(setpoints_c, low_c), high_c), control.range_c[0], control.range_c[1]
    )


def _dynamics(request: PartRequest, model: OneNodeModel, push_k: Terms) -> Temperature:
    """Eq. 13: θ[k+1] − decay·θ[k] − Σ gain·x[k] = drift[k]."""
    end_c = request.draft.variables(request.named("temperature_c"), -np.inf, np.inf)
    start_c = np.append(ABSENT, end_c[:-1])
    known_k = model.drift_k.copy()
    known_k[0] += model.decay * request.state["temperature_c"]
    terms = [(1, end_c), (-model.decay, start_c), *scaled(push_k, -1)]
    rows = request.draft.rows(request.named("eq13_dynamics"), terms, "=", known_k)
    return Temperature([(1, end_c)], np.zeros(len(end_c)), rows)


def _eliminated(request: PartRequest, model: OneNodeModel, push_k: Terms) -> Temperature:
    """Eqs. 30 and 31: θ[k+1] = α[k]·x − β[k], where −β is the free response."""
    steps = request.horizon.steps
    entries = steps * sum(columns.size for _, columns in push_k)
    if entries > MAX_ELIMINATED_ENTRIES:
        raise InputError(
            f"without temperature variables its {steps:,} steps need {entries:,} coefficients, "
            f"and the limit is {MAX_ELIMINATED_ENTRIES:,}; keep them, or use fewer steps"
        )
    age = np.arange(steps)[:, None] - np.arange(steps)
    carried = np.where(age >= 0, model.decay ** np.maximum(age, 0), 0.0)
    terms = [
        (
            (carried[:, :, None] * gain_k).reshape(steps, -1),
            np.broadcast_to(columns.ravel(), (steps, columns.size)),
        )
        for gain_k, columns in push_k
    ]
    free_c, name = model.course_c(request.state["temperature_c"]), request.named("temperature_c")
    request.draft.derived(name, request.named("eq30_temperature"), terms, free_c)
    return Temperature(terms, free_c)


def _end_debt(load: LoadDescription, request: PartRequest, temperature: Temperature) -> None:
    """Eq. 16: debt ≥ the fall of a heated load, or the rise of a cooled one.

    It counts from the run's initial temperature, so that re-solving does not drain the store.
    """
    if not load.end_debt_cost_per_k:
        return
    builder = request.draft
    debt_k = builder.scalar(request.named("end_debt_k"), 0, np.inf)
    builder.cost(load.end_debt_cost_per_k, debt_k)
    final = [
        (np.broadcast_to(c, columns.shape)[-1], columns[-1]) for c, columns in temperature.terms
    ]
    for direction in load.actuators:
        rhs = direction * (load.initial_c - temperature.constant_c[-1])
        name = request.named("eq16_fall" if direction > 0 else "eq16_rise")
        builder.row(name, [*scaled(final, direction), (1, debt_k)], ">=", rhs)


def _above_reference(load: LoadDescription, request: PartRequest, temperature: Temperature) -> None:
    """Eq. 17: θ − reference ≤ excess, which eq. 1 charges for the length of a step."""
    if load.reference_max_c is None or not load.above_reference_cost_per_k_h:
        return
    builder = request.draft
    excess_k = builder.variables(request.named("above_reference_k"), 0, np.inf)
    builder.cost(load.above_reference_cost_per_k_h * request.horizon.timeline.step_h, excess_k)
    rhs = load.reference_max_c - temperature.constant_c
    builder.rows(request.named("eq17_reference"), [*temperature.terms, (-1, excess_k)], "<=", rhs)


def formulate_network(
    members: Mapping[str, Any], requests: Mapping[str, PartRequest]
) -> dict[str, Part]:
    ((name, load),) = members.items()
    part = formulate_load(load, requests[name])
    if load.true_nodes().size > 1:
        note = (
            "it has one node where the plant has several, so its bound does not hold for the plant"
        )
        part = replace(part, approximations=[*part.approximations, note])
    return {name: part}
