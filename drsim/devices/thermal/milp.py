"""A thermal load in the MILP: eqs. 13-17, and eqs. 30-33 in place of temperature variables."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from drsim.devices.thermal.hold import StepModel
from drsim.devices.thermal.modes import Modes, add_modes
from drsim.errors import InputError
from drsim.milp.draft import ABSENT, Terms, evaluate, scaled, values_of
from drsim.milp.part import Part, PartRequest
from drsim.timeline import Floats

if TYPE_CHECKING:
    from drsim.devices.thermal.load import ThermalLoad

MAX_ELIMINATED_ENTRIES = 5_000_000
# A tank is never overheated now to be less cold later.
_SAFETY_WEIGHT = 100


@dataclass(frozen=True)
class _Temperature:
    """θ at each step's end, as `terms` + `constant_c`. Rows on it are eqs. 32 and 33."""

    terms: Terms
    constant_c: Floats


def formulate_load(load: "ThermalLoad", request: PartRequest) -> Part:
    model = load.step_model(request.forecast, request.horizon.timeline.step_s)
    modes = add_modes(load, request)
    push_k = [(model.gain_k[m.direction][:, None] * m.shares, m.columns) for m in modes]
    if request.formulation.eliminate_temperatures and load.eliminable:
        temperature = _eliminated(request, model, push_k)
    else:
        temperature = _dynamics(request, model, push_k)
    _limits(load, request, model, temperature)
    _end_debt(load, request, temperature)
    _above_reference(load, request, temperature)

    def power_kw(blocks: list[Modes]) -> Terms:
        return [(load.actuators[m.direction].power_kw * m.shares, m.columns) for m in blocks]

    def read(solution: Floats) -> dict[str, Floats]:
        action = sum(
            load.action_sign(m.direction) * (values_of(m.columns, solution) @ m.actions)
            for m in modes
        )
        initial_c = request.state["temperature_c"]
        course_c = model.course_c(initial_c, evaluate(push_k, solution))
        return {"action": np.asarray(action), "temperature_c": np.append(initial_c, course_c)}

    steps = request.horizon.steps
    return Part(
        power_kw=power_kw(modes),
        fixed_kw=np.zeros(steps),
        most_kw=np.full(steps, load.rated_kw),
        exclusive_kw=power_kw([block for block in modes if block.exclusive]),
        read=read,
    )


def _dynamics(request: PartRequest, model: StepModel, push_k: Terms) -> _Temperature:
    """Eq. 13: θ[k+1] − decay·θ[k] − Σ gain·x[k] = drift[k]."""
    end_c = request.draft.variables(request.named("temperature_c"), -np.inf, np.inf)
    start_c = np.append(ABSENT, end_c[:-1])
    known_k = model.drift_k.copy()
    known_k[0] += model.decay * request.state["temperature_c"]
    terms = [(1, end_c), (-model.decay, start_c), *scaled(push_k, -1)]
    request.draft.rows(request.named("eq13_dynamics"), terms, "=", known_k)
    return _Temperature([(1, end_c)], np.zeros(len(end_c)))


def _eliminated(request: PartRequest, model: StepModel, push_k: Terms) -> _Temperature:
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
    return _Temperature(terms, model.course_c(request.state["temperature_c"]))


def _limits(
    load: "ThermalLoad", request: PartRequest, model: StepModel, temperature: _Temperature
) -> None:
    """Eqs. 14 and 15: min ≤ θ ≤ max, by the tighter of the two steps that meet at a boundary."""
    draft, price = request.draft, request.softness.limit_cost(load.capacity_j_per_k)
    for side, key, equation in ((1, "min_c", "eq14"), (-1, "max_c", "eq15")):
        # Times `side`, either limit is a floor.
        floor_c = side * request.horizon.at_step_ends(request.named(key), side)
        terms = scaled(temperature.terms, side)
        if price is not None:
            slack_k = draft.variables(request.named(f"beyond_{key}"), 0, np.inf)
            terms = [*terms, (1, slack_k)]
            weight = _SAFETY_WEIGHT if side < 0 and load.safety_limit_c is not None else 1
            draft.cost(weight * price * request.horizon.timeline.step_h, slack_k)
            # What no action can avoid is left unpriced, or it would swamp the relative gap.
            best_c = model.course_c(request.state["temperature_c"], model.gain_k.get(side, 0.0))
            floor_c = np.minimum(floor_c, side * best_c)
        rhs = floor_c - side * temperature.constant_c
        draft.rows(request.named(f"{equation}_{key}"), terms, ">=", rhs)


def _end_debt(load: "ThermalLoad", request: PartRequest, temperature: _Temperature) -> None:
    """Eq. 16: debt ≥ the fall of a heated load, or the rise of a cooled one.

    It counts from the run's initial temperature, so that re-solving does not drain the store.
    """
    if not load.end_debt_cost_per_k:
        return
    draft = request.draft
    debt_k = draft.scalar(request.named("end_debt_k"), 0, np.inf)
    draft.cost(load.end_debt_cost_per_k, debt_k)
    final = [
        (np.broadcast_to(c, columns.shape)[-1], columns[-1]) for c, columns in temperature.terms
    ]
    for direction in load.actuators:
        rhs = direction * (load.initial_c - temperature.constant_c[-1])
        name = request.named("eq16_fall" if direction > 0 else "eq16_rise")
        draft.row(name, [*scaled(final, direction), (1, debt_k)], ">=", rhs)


def _above_reference(load: "ThermalLoad", request: PartRequest, temperature: _Temperature) -> None:
    """Eq. 17: θ − reference ≤ excess, which eq. 1 charges for the length of a step."""
    if load.reference_max_c is None or not load.above_reference_cost_per_k_h:
        return
    draft = request.draft
    excess_k = draft.variables(request.named("above_reference_k"), 0, np.inf)
    draft.cost(load.above_reference_cost_per_k_h * request.horizon.timeline.step_h, excess_k)
    rhs = load.reference_max_c - temperature.constant_c
    draft.rows(request.named("eq17_reference"), [*temperature.terms, (-1, excess_k)], "<=", rhs)
