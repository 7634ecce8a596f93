"""A car in the MILP: power that is zero or at least a minimum, and the energy due in each stay."""

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InfeasibleError
from drsim.devices.car.description import CarDescription
from drsim.devices.car.modes import ChargingModes, charging_modes
from drsim.devices.car.plant import ROUNDING_KWH
from drsim.devices.car.stays import Stay
from drsim.milp.builder import ABSENT, Columns, Terms, values_of
from drsim.milp.part import Part, PartRequest

# Of the mean price. It only breaks ties.
_WAITING_SHARE_PER_H = 2e-4


def formulate_car(car: CarDescription, request: PartRequest) -> Part:
    builder, steps, step_h = request.draft, request.horizon.steps, request.horizon.timeline.step_h
    stays = stays_ahead(car, request)
    present = presence(stays, steps)
    power = builder.variables(request.named("charge_kw"), 0, car.charge_kw, where=present)
    modes = charging_modes(car, request, power)
    _rests_once_full(request, modes, stays)
    if request.softness.cost_per_k_h is not None:
        prefer_early(request, power, stays)
    put_off = None
    for number, stay in enumerate(stays):
        put_off = _energy_due(car, request, power, modes.ends, stay, number)

    def read(solution: Floats) -> dict[str, Floats]:
        return {"action": modes.commanded_kw(values_of(power, solution), solution) / car.charge_kw}

    def rounded(solution: Floats) -> tuple[Columns, Mask]:
        power_kw, fills = values_of(power, solution), np.zeros(steps, dtype=bool)
        for first, last, owed_kwh in stays:
            full = power_kw[first : last + 1].cumsum() * step_h >= owed_kwh - ROUNDING_KWH
            fills[first : last + 1] = np.diff(full, prepend=False)
        return modes.rounded(power_kw, fills, solution)

    part = Part(
        power_kw=[(1, power)],
        most_kw=np.where(present, car.charge_kw, 0.0),
        exclusive_kw=[(np.full((steps, 1), car.min_charge_kw), modes.on[:, None])],
        read=read,
        rounded=rounded,
        owes_energy=True,
        put_off_kwh=put_off,
    )
    return modes.metered(part)


def stays_ahead(car: CarDescription, request: PartRequest) -> list[Stay]:
    horizon = request.horizon
    return car.stays_ahead(horizon.timeline, horizon.first, horizon.steps, request.state)


def presence(stays: list[Stay], steps: int) -> Mask:
    present = np.zeros(steps, dtype=bool)
    for stay in stays:
        present[stay.first : stay.last + 1] = True
    return present


def _rests_once_full(request: PartRequest, modes: ChargingModes, stays: list[Stay]) -> None:
    """on + Σ ends so far in the stay ≤ 1, so only the last step of a charge can end early."""
    builder, where = request.draft, modes.on != ABSENT
    ended = builder.variables(request.named("ended"), 0, 1, where=where)
    before = np.append(ABSENT, ended[:-1])
    before[[stay.first for stay in stays]] = ABSENT
    terms = [(1, ended), (-1, before), (-1, modes.ends)]
    builder.rows(request.named("ends_once"), terms, "=", 0, where)
    builder.rows(request.named("rests_after"), [(1, modes.on), (1, ended)], "<=", 1, where)


def prefer_early(request: PartRequest, power: Columns, stays: list[Stay]) -> None:
    """At equal prices the MPC charges first, which leaves room under the level for a surprise."""
    step_h = request.horizon.timeline.step_h
    for first, last, _ in stays:
        waited = np.arange(len(own := power[first : last + 1]))
        request.draft.cost(_waiting_cost_per_kwh(request, waited) * step_h, own)


def _waiting_cost_per_kwh(request: PartRequest, steps: ArrayLike) -> Floats:
    price = np.abs(request.horizon.forecast["import_price_per_kwh"]).mean()
    return _WAITING_SHARE_PER_H * price * request.horizon.timeline.step_h * np.asarray(steps)


def _energy_due(
    car: CarDescription,
    request: PartRequest,
    power: Columns,
    ends: Columns,
    stay: Stay,
    number: int,
) -> Columns | None:
    """Σ power·step + put off + missed = owed. A charge `ends` only full. Returns the put off."""
    builder, step_h = request.draft, request.horizon.timeline.step_h
    steps = slice(stay.first, stay.last + 1)
    left, owed_kwh, put_off = left_over(car, request, stay, number)
    builder.row(
        request.named(f"energy_due_{number}"), [(step_h, power[steps]), *left], "=", owed_kwh
    )
    if left and (ends[steps] != ABSENT).any():
        terms = [(owed_kwh, ends[steps]), *left]
        builder.row(request.named(f"ends_full_{number}"), terms, "<=", owed_kwh)
    return put_off


def left_over(
    car: CarDescription, request: PartRequest, stay: Stay, number: int
) -> tuple[Terms, float, Columns | None]:
    """Terms for the energy put off or missed, the kWh within reach, and the variable put off.

    Energy that is put off beyond the horizon costs the horizon's mean price.
    """
    builder, horizon, step_h = request.draft, request.horizon, request.horizon.timeline.step_h
    left, put_off = [], None
    if (later := stay.last + 1 - horizon.steps) > 0:
        most_kwh = later * step_h * car.charge_kw
        put_off = builder.scalar(request.named(f"put_off_kwh_{number}"), 0, most_kwh)
        waiting = _waiting_cost_per_kwh(request, horizon.steps - stay.first)
        builder.cost(request.later_cost_per_kwh + waiting, put_off)
        left.append((1, put_off))
    possible_kwh = (stay.last + 1 - stay.first) * step_h * car.charge_kw
    if (price := request.softness.cost_per_k_h) is not None:
        price = price if (missed := request.softness.missed_cost_per_kwh) is None else missed
        at_end = np.arange(horizon.steps) == min(stay.last, horizon.steps - 1)
        left.append((1, builder.slack(request.named(f"missed_kwh_{number}"), price, at_end)))
    elif stay.due_kwh > possible_kwh + 1e-9:
        timeline = horizon.timeline
        leaves = timeline.describe((horizon.first + stay.last + 1) * timeline.step_s)
        mend = "lower it" if car.stays is None else f"lower the {stay.due_kwh:g} kWh due"
        problem = f"only {possible_kwh:g} kWh is possible by {leaves}; {mend}, or raise charge_kw"
        key = "energy_due_kwh" if car.stays is None else "stays"
        raise InfeasibleError(problem, (key,), car.energy_due_kwh)
    return left, min(stay.due_kwh, possible_kwh), put_off
