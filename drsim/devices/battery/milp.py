"""A battery in the MILP."""

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.devices.battery.description import BatteryDescription
from drsim.devices.battery.end_value import add_end_value
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.part import Part, PartRequest


def formulate_battery(battery: BatteryDescription, request: PartRequest) -> Part:
    builder, steps, step_h = request.draft, request.horizon.steps, request.horizon.timeline.step_h
    charge = builder.variables(request.named("charge_kw"), 0, battery.charge_kw)
    discharge = builder.variables(request.named("discharge_kw"), 0, battery.discharge_kw)
    builder.cost(battery.wear_cost_per_kwh * step_h, discharge)
    stored = _balance(battery, request, charge, discharge)
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    guarded = request.guarded_steps(battery.wear_cost_per_kwh, round_trip)
    charges = _one_way(battery, request, charge, discharge, guarded)
    recovered = _regain_reserve(battery, request, discharge, stored)
    add_end_value(battery, request, stored)

    def power_kw(solution: Floats) -> Floats:
        """The one-way power that changes the charge as planned. It differs only in a tie."""
        gain_kw = (
            solution[charge] * battery.charge_efficiency
            - solution[discharge] / battery.discharge_efficiency
        )
        return gain_kw * np.where(
            gain_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency
        )

    def read(solution: Floats) -> dict[str, Floats]:
        planned_kw, charge_kwh = (
            power_kw(solution),
            np.append(request.state["charge_kwh"], solution[stored]),
        )
        action = planned_kw / np.where(planned_kw > 0, battery.charge_kw, battery.discharge_kw)
        return {"action": action, "power_kw": planned_kw, "charge_kwh": charge_kwh}

    def rounded(solution: Floats) -> tuple[Columns, Mask]:
        choices = power_kw(solution) > 0, solution[stored] >= battery.min_kwh - 1e-9
        return np.append(charges, recovered), np.append(*choices)

    return Part(
        power_kw=[(1, charge), (-1, discharge)],
        least_kw=-battery.discharge_kw,
        most_kw=np.full(steps, battery.charge_kw),
        read=read,
        rounded=rounded,
        output_kw=[(1, discharge)],
        guarded=guarded,
        on_inverter=True,
        target_action=battery.holds_target,
    )


def _balance(
    battery: BatteryDescription, request: PartRequest, charge: Columns, discharge: Columns
) -> Columns:
    """stored[k+1] = stored[k] + (charge·efficiency − discharge/efficiency)·step."""
    builder, step_h = request.draft, request.horizon.timeline.step_h
    least_kwh = min(battery.min_kwh, request.state["charge_kwh"])
    stored = builder.variables(request.named("charge_kwh"), least_kwh, battery.capacity_kwh)
    flows = [
        (-step_h * battery.charge_efficiency, charge),
        (step_h / battery.discharge_efficiency, discharge),
    ]
    known_kwh = np.zeros(len(stored))
    known_kwh[0] = request.state["charge_kwh"]
    builder.rows(
        request.named("balance"),
        [(1, stored), (-1, np.append(ABSENT, stored[:-1])), *flows],
        "=",
        known_kwh,
    )
    return stored


def _regain_reserve(
    battery: BatteryDescription, request: PartRequest, discharge: Columns, stored: Columns
) -> Columns:
    """Under its reserve it gives nothing: discharge ≤ most·r and stored ≥ now + shortfall·r."""
    builder, now_kwh = request.draft, request.state["charge_kwh"]
    if (short_kwh := battery.min_kwh - now_kwh) <= 1e-9:
        return np.full(len(stored), ABSENT)
    recovered = builder.binaries(request.named("has_reserve"))
    gives = [(1, discharge), (-battery.discharge_kw, recovered)]
    builder.rows(request.named("gives_above_reserve"), gives, "<=", 0)
    builder.rows(
        request.named("keeps_reserve"), [(1, stored), (-short_kwh, recovered)], ">=", now_kwh
    )
    return recovered


def _one_way(
    battery: BatteryDescription,
    request: PartRequest,
    charge: Columns,
    discharge: Columns,
    where: Mask,
) -> Columns:
    """charge ≤ most·u and discharge ≤ most·(1 − u), where doing both at once could pay."""
    builder = request.draft
    charges = builder.binaries(request.named("charges"), where=where)
    builder.rows(
        request.named("one_way_charge"),
        [(1, charge), (-battery.charge_kw, charges)],
        "<=",
        0,
        where,
    )
    outward = [(1, discharge), (battery.discharge_kw, charges)]
    builder.rows(request.named("one_way_discharge"), outward, "<=", battery.discharge_kw, where)
    return charges
