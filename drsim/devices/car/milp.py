"""A car in the MILP: power that is zero or at least a minimum, and the energy due in each stay."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from drsim.devices.base import State
from drsim.devices.windows import Window, first_open
from drsim.errors import InfeasibleError
from drsim.milp.draft import Columns, values_of
from drsim.milp.part import Part, PartRequest
from drsim.timeline import Floats

if TYPE_CHECKING:
    from drsim.devices.car.device import Car

# Of the mean price. It only breaks ties.
_WAITING_SHARE_PER_H = 2e-4


def formulate_car(car: "Car", request: PartRequest) -> Part:
    draft, steps, step_h = request.draft, request.horizon.steps, request.horizon.timeline.step_h
    stays, present, least_kw = (
        _stays_ahead(car, request),
        np.zeros(steps, dtype=bool),
        np.zeros(steps),
    )
    for (first, last), owed_kwh in stays.items():
        present[first : last + 1] = True
        # The car stops when it has its energy, so a remainder below its minimum is possible.
        fewest_steps = max(ceil(owed_kwh / (car.charge_kw * step_h) - 1e-9), 1)
        least_kw[first : last + 1] = min(car.min_charge_kw, owed_kwh / (fewest_steps * step_h))
    power = draft.variables(request.named("charge_kw"), 0, car.charge_kw, where=present)
    on = _off_or_at_least(car, request, power, least_kw)
    if request.softness.cost_per_k_h is not None:
        _prefer_early(request, power, stays)
    for number, (stay, owed_kwh) in enumerate(stays.items()):
        _energy_due(car, request, power, stay, owed_kwh, number)

    def carry(step: int, solution: Floats, state: State) -> dict[int, float] | None:
        """It carries on only if the car still needs what the plan has left for it."""
        for (first, last), owed_kwh in stays.items():
            planned_kwh = values_of(power[first : step + 1], solution).sum() * step_h
            if first <= step < last and abs(owed_kwh - planned_kwh - state["owed_kwh"]) > 1e-6:
                return None
        return {}

    return Part(
        power_kw=[(1, power)],
        most_kw=car.charge_kw * present,
        exclusive_kw=[(least_kw[:, None], on[:, None])],
        read=lambda solution: {"action": values_of(power, solution) / car.charge_kw},
        carry=carry,
        rounded=lambda solution: (on, values_of(power, solution) > least_kw / 2),
    )


def _stays_ahead(car: "Car", request: PartRequest) -> dict[Window, float]:
    """Those that begin within the horizon, counted from its first step, and what each is owed."""
    now, stays, ahead = request.horizon.first, car.stays(request.horizon.timeline), {}
    for first, last in stays[first_open(stays, now) :]:
        if first >= now + request.horizon.steps:
            break
        owed_kwh = request.state["owed_kwh"] if first <= now else car.energy_due_kwh
        ahead[Window(max(first - now, 0), last - now)] = owed_kwh
    return ahead


def _off_or_at_least(car: "Car", request: PartRequest, power: Columns, least_kw: Floats) -> Columns:
    """least·u ≤ power ≤ most·u, with u binary."""
    draft, where = request.draft, least_kw > 0
    on = draft.binaries(request.named("charging"), where=where)
    draft.rows(request.named("at_least"), [(1, power), (-least_kw, on)], ">=", 0, where)
    draft.rows(request.named("at_most"), [(1, power), (-car.charge_kw, on)], "<=", 0, where)
    return on


def _prefer_early(request: PartRequest, power: Columns, stays: dict[Window, float]) -> None:
    """At equal prices the MPC charges first, which leaves room under the level for a surprise."""
    step_h, prices = (
        request.horizon.timeline.step_h,
        request.horizon.forecast["import_price_per_kwh"],
    )
    for first, last in stays:
        waited_h = step_h * np.arange(len(own := power[first : last + 1]))
        request.draft.cost(_WAITING_SHARE_PER_H * np.abs(prices).mean() * waited_h * step_h, own)


def _energy_due(
    car: "Car", request: PartRequest, power: Columns, stay: Window, owed_kwh: float, number: int
) -> None:
    """Σ power·step + what is put off + what is missed = what is owed.

    Energy put off beyond the horizon is charged at the horizon's mean price.
    """
    draft, horizon, step_h = request.draft, request.horizon, request.horizon.timeline.step_h
    terms = [(step_h, power[stay.first : stay.last + 1])]
    if (later := stay.last + 1 - horizon.steps) > 0:
        put_off = draft.scalar(
            request.named(f"put_off_kwh_{number}"), 0, later * step_h * car.charge_kw
        )
        draft.cost(horizon.forecast["import_price_per_kwh"].mean(), put_off)
        terms.append((1, put_off))
    possible_kwh = (stay.last + 1 - stay.first) * step_h * car.charge_kw
    if (price := request.softness.cost_per_k_h) is not None:
        at_end = np.arange(horizon.steps) == min(stay.last, horizon.steps - 1)
        terms.append((1, draft.slack(request.named(f"missed_kwh_{number}"), price, at_end)))
        owed_kwh = min(owed_kwh, possible_kwh)
    elif owed_kwh > possible_kwh + 1e-9:
        leaves = horizon.timeline.describe(
            (horizon.first + stay.last + 1) * horizon.timeline.step_s
        )
        problem = f"only {possible_kwh:g} kWh is possible by {leaves}; lower it, or raise charge_kw"
        raise InfeasibleError(problem, ("energy_due_kwh",), car.energy_due_kwh)
    draft.row(request.named(f"energy_due_{number}"), terms, "=", owed_kwh)
