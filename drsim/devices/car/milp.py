"""A car in the MILP: power that is zero or at least a minimum, and the energy due in each stay."""

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InfeasibleError
from drsim.devices.car.description import CarDescription
from drsim.devices.car.plant import ROUNDING_KWH
from drsim.devices.windows import Window, first_open
from drsim.milp.builder import ABSENT, Columns, values_of
from drsim.milp.part import Part, PartRequest

# Of the mean price. It only breaks ties.
_WAITING_SHARE_PER_H = 2e-4


def formulate_car(car: CarDescription, request: PartRequest) -> Part:
    builder, steps, step_h = request.draft, request.horizon.steps, request.horizon.timeline.step_h
    stays, present = _stays_ahead(car, request), np.zeros(steps, dtype=bool)
    for first, last in stays:
        present[first : last + 1] = True
    power = builder.variables(request.named("charge_kw"), 0, car.charge_kw, where=present)
    on, ends = _off_or_at_least(car, request, power, stays)
    if request.softness.cost_per_k_h is not None:
        _prefer_early(request, power, stays)
    for number, (stay, owed_kwh) in enumerate(stays.items()):
        _energy_due(car, request, power, ends, stay, owed_kwh, number)

    def rounded(solution: Floats) -> tuple[Columns, Mask]:
        power_kw, finishes = values_of(power, solution), np.zeros(steps, dtype=bool)
        for (first, last), owed_kwh in stays.items():
            full = power_kw[first : last + 1].cumsum() * step_h >= owed_kwh - ROUNDING_KWH
            finishes[first : last + 1] = np.diff(full, prepend=False)
        finishes &= power_kw < car.min_charge_kw
        runs = (power_kw > car.min_charge_kw / 2) & ~finishes
        return np.append(on, ends), np.append(runs, finishes)

    return Part(
        power_kw=[(1, power)],
        most_kw=car.charge_kw * present,
        exclusive_kw=[(np.full((steps, 1), car.min_charge_kw), on[:, None])],
        read=lambda solution: {"action": values_of(power, solution) / car.charge_kw},
        rounded=rounded,
    )


def _stays_ahead(car: CarDescription, request: PartRequest) -> dict[Window, float]:
    """Those that begin within the horizon, counted from its first step, and what each is owed."""
    now, stays, ahead = request.horizon.first, car.stays(request.horizon.timeline), {}
    for first, last in stays[first_open(stays, now) :]:
        if first >= now + request.horizon.steps:
            break
        owed_kwh = request.state["owed_kwh"] if first <= now else car.energy_due_kwh
        ahead[Window(max(first - now, 0), last - now)] = owed_kwh
    return ahead


def _off_or_at_least(
    car: CarDescription, request: PartRequest, power: Columns, stays: dict[Window, float]
) -> tuple[Columns, Columns]:
    """least·on ≤ power ≤ most·on + least·ends, and on + Σ ends so far in the stay ≤ 1.

    The car stops when it has its energy, so the step that `ends` a charge may average less.
    """
    builder, least_kw = request.draft, car.min_charge_kw
    where = (power != ABSENT) & (least_kw > 0)
    on, ends = (builder.binaries(request.named(name), where=where) for name in ("charging", "ends"))
    builder.rows(request.named("at_least"), [(1, power), (-least_kw, on)], ">=", 0, where)
    most = [(1, power), (-car.charge_kw, on), (-least_kw, ends)]
    builder.rows(request.named("at_most"), most, "<=", 0, where)
    ended = builder.variables(request.named("ended"), 0, 1, where=where)
    before = np.append(ABSENT, ended[:-1])
    before[[stay.first for stay in stays]] = ABSENT
    builder.rows(request.named("ends_once"), [(1, ended), (-1, before), (-1, ends)], "=", 0, where)
    builder.rows(request.named("rests_after"), [(1, on), (1, ended)], "<=", 1, where)
    return on, ends


def _prefer_early(request: PartRequest, power: Columns, stays: dict[Window, float]) -> None:
    """At equal prices the MPC charges first, which leaves room under the level for a surprise."""
    step_h = request.horizon.timeline.step_h
    price = np.abs(request.horizon.forecast["import_price_per_kwh"]).mean()
    for first, last in stays:
        waited_h = step_h * np.arange(len(own := power[first : last + 1]))
        request.draft.cost(_WAITING_SHARE_PER_H * price * waited_h * step_h, own)


def _energy_due(
    car: CarDescription,
    request: PartRequest,
    power: Columns,
    ends: Columns,
    stay: Window,
    owed_kwh: float,
    number: int,
) -> None:
    """Σ power·step + what is put off + what is missed = what is owed. A charge `ends` only full.

    Energy put off beyond the horizon is charged at the horizon's mean price.
    """
    builder, horizon, step_h = request.draft, request.horizon, request.horizon.timeline.step_h
    steps, left = slice(stay.first, stay.last + 1), []
    if (later := stay.last + 1 - horizon.steps) > 0:
        most_kwh = later * step_h * car.charge_kw
        put_off = builder.scalar(request.named(f"put_off_kwh_{number}"), 0, most_kwh)
        builder.cost(request.later_cost_per_kwh, put_off)
        left.append((1, put_off))
    possible_kwh = (stay.last + 1 - stay.first) * step_h * car.charge_kw
    if (price := request.softness.cost_per_k_h) is not None:
        at_end = np.arange(horizon.steps) == min(stay.last, horizon.steps - 1)
        left.append((1, builder.slack(request.named(f"missed_kwh_{number}"), price, at_end)))
        owed_kwh = min(owed_kwh, possible_kwh)
    elif owed_kwh > possible_kwh + 1e-9:
        timeline = horizon.timeline
        leaves = timeline.describe((horizon.first + stay.last + 1) * timeline.step_s)
        problem = f"only {possible_kwh:g} kWh is possible by {leaves}; lower it, or raise charge_kw"
        raise InfeasibleError(problem, ("energy_due_kwh",), car.energy_due_kwh)
    builder.row(
        request.named(f"energy_due_{number}"), [(step_h, power[steps]), *left], "=", owed_kwh
    )
    if left and car.min_charge_kw:
        terms = [(owed_kwh, ends[steps]), *left]
        builder.row(request.named(f"ends_full_{number}"), terms, "<=", owed_kwh)
