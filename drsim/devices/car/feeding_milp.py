"""A car that feeds the home, in the MILP: a store that is there only during its stays."""

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.devices.car.description import CarDescription
from drsim.devices.car.end_value import kept_for_later
from drsim.devices.car.milp import left_over, prefer_early, presence, stays_ahead
from drsim.devices.car.modes import ChargingModes, charging_modes
from drsim.devices.car.plant import ROUNDING_KWH
from drsim.devices.car.stays import Stay
from drsim.milp.builder import ABSENT, Columns, values_of
from drsim.milp.part import Part, PartRequest


def formulate_feeding_car(car: CarDescription, request: PartRequest) -> Part:
    builder, steps, step_h = request.draft, request.horizon.steps, request.horizon.timeline.step_h
    feeding, stays = car.feeding, stays_ahead(car, request)
    present = presence(stays, steps)
    charge = builder.variables(request.named("charge_kw"), 0, car.charge_kw, present)
    discharge = builder.variables(request.named("discharge_kw"), 0, feeding.discharge_kw, present)
    builder.cost(feeding.wear_cost_per_kwh * step_h, discharge)
    owed, most_kwh = _balance(car, request, charge, discharge, stays)
    guarded = present & request.guarded_steps(feeding.wear_cost_per_kwh, feeding.round_trip)
    modes = charging_modes(car, request, charge, guarded)
    _one_way(car, request, discharge, modes)
    _ends_full(car, request, owed, most_kwh, modes.ends)
    if request.softness.cost_per_k_h is not None:
        prefer_early(request, charge, stays)
    put_off = None
    for number, stay in enumerate(stays):
        # What is owed at the end ≤ what is put off + what is missed + what is out of reach.
        left, reachable_kwh, put_off = left_over(car, request, stay, number)
        terms = [(-1, owed[min(stay.last, steps - 1), None]), *left]
        terms += kept_for_later(feeding, request, stay, number)
        name = request.named(f"energy_due_{number}")
        builder.row(name, terms, ">=", reachable_kwh - stay.due_kwh)

    def power_kw(solution: Floats) -> Floats:
        """The one-way power that changes the charge as planned. It differs only in a tie."""
        gain_kw = values_of(charge, solution) - values_of(discharge, solution) / feeding.round_trip
        return gain_kw * np.where(gain_kw > 0, 1, feeding.round_trip)

    def read(solution: Floats) -> dict[str, Floats]:
        planned_kw = power_kw(solution)
        rated_kw = np.where(planned_kw > 0, car.charge_kw, feeding.discharge_kw)
        action = modes.commanded_kw(planned_kw, solution) / rated_kw
        return {"action": action, "power_kw": planned_kw}

    def rounded(solution: Floats) -> tuple[Columns, Mask]:
        full = values_of(owed, solution) <= ROUNDING_KWH - feeding.above_kwh
        return modes.rounded(power_kw(solution), full, solution)

    part = Part(
        power_kw=[(1, charge), (-1, discharge)],
        output_kw=[(1, discharge)],
        guarded=guarded,
        least_kw=-feeding.discharge_kw,
        most_kw=np.where(present, car.charge_kw, 0.0),
        read=read,
        rounded=rounded,
        owes_energy=True,
        put_off_kwh=put_off,
        within_step="it stops feeding the home when it reaches its lower bound",
    )
    return modes.metered(part)


def _balance(
    car: CarDescription,
    request: PartRequest,
    charge: Columns,
    discharge: Columns,
    stays: list[Stay],
) -> tuple[Columns, Floats]:
    """owed[k] = owed[k−1] − (charge − discharge/round trip)·step. Also gives its upper bound."""
    builder, step_h, feeding = request.draft, request.horizon.timeline.step_h, car.feeding
    present, (known_kwh, most_kwh) = charge != ABSENT, np.zeros((2, len(charge)))
    for first, last, owed_kwh in stays:
        spare_kwh = feeding.below_kwh if first else request.state["spare_kwh"] / feeding.round_trip
        known_kwh[first], most_kwh[first : last + 1] = owed_kwh, owed_kwh + spare_kwh
    owed = builder.variables(request.named("owed_kwh"), -feeding.above_kwh, most_kwh, present)
    before = np.append(ABSENT, owed[:-1])
    before[[stay.first for stay in stays]] = ABSENT
    terms = [(1, owed), (-1, before), (step_h, charge), (-step_h / feeding.round_trip, discharge)]
    builder.rows(request.named("balance"), terms, "=", known_kwh, present)
    return owed, most_kwh


def _one_way(
    car: CarDescription, request: PartRequest, discharge: Columns, modes: ChargingModes
) -> None:
    """discharge ≤ most·(1 − on − ends)."""
    most_kw, where = car.feeding.discharge_kw, modes.on != ABSENT
    outward = [(1, discharge), (most_kw, modes.on), (most_kw, modes.ends)]
    request.draft.rows(request.named("one_way_discharge"), outward, "<=", most_kw, where)


def _ends_full(
    car: CarDescription, request: PartRequest, owed: Columns, most_kwh: Floats, ends: Columns
) -> None:
    """owed ≤ most − (most − least)·ends: only a step that fills it may end early."""
    terms = [(1, owed), (most_kwh + car.feeding.above_kwh, ends)]
    request.draft.rows(request.named("ends_full"), terms, "<=", most_kwh, ends != ABSENT)
