"""A battery in the MILP."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.battery.description import BatteryDescription
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.part import Part, PartRequest


def formulate_battery(battery: BatteryDescription, request: PartRequest) -> Part:
    builder, steps, step_h = request.draft, request.horizon.steps, request.horizon.timeline.step_h
    charge = builder.variables(request.named("charge_kw"), 0, battery.charge_kw)
    discharge = builder.variables(request.named("discharge_kw"), 0, battery.discharge_kw)
    builder.cost(battery.wear_cost_per_kwh * step_h, discharge)
    stored = _balance(battery, request, charge, discharge)
    charges = _one_way(battery, request, charge, discharge)
    _end_debt(battery, request, stored)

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

    return Part(
        power_kw=[(1, charge), (-1, discharge)],
        least_kw=-battery.discharge_kw,
        most_kw=np.full(steps, battery.charge_kw),
        read=read,
        rounded=lambda solution: (charges, power_kw(solution) > 0),
    )


def _balance(
    battery: BatteryDescription, request: PartRequest, charge: Columns, discharge: Columns
) -> Columns:
    """stored[k+1] = stored[k] + (charge·efficiency − discharge/efficiency)·step."""
    builder, step_h = request.draft, request.horizon.timeline.step_h
    stored = builder.variables(request.named("charge_kwh"), battery.min_kwh, battery.capacity_kwh)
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


def _one_way(
    battery: BatteryDescription, request: PartRequest, charge: Columns, discharge: Columns
) -> Columns:
    """charge ≤ most·u and discharge ≤ most·(1 − u), where a negative price would pay for both."""
    builder, forecast = request.draft, request.horizon.forecast
    where = np.minimum(forecast["import_price_per_kwh"], forecast["export_price_per_kwh"]) < 0
    where |= request.formulation.one_way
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


def _end_debt(battery: BatteryDescription, request: PartRequest, stored: Columns) -> None:
    """As eq. 16: debt ≥ the fall from the run's initial charge."""
    if battery.end_debt_cost_per_kwh:
        debt_kwh = request.draft.scalar(request.named("end_debt_kwh"), 0, np.inf)
        request.draft.cost(battery.end_debt_cost_per_kwh, debt_kwh)
        request.draft.row(
            request.named("end_debt"), [(1, stored[-1:]), (1, debt_kwh)], ">=", battery.initial_kwh
        )
