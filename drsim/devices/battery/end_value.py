"""What a battery's charge is worth at the end of a horizon."""

from typing import NamedTuple

import numpy as np

from drsim.devices.battery.description import BatteryDescription
from drsim.milp.beyond import Beyond
from drsim.milp.builder import Columns
from drsim.milp.part import PartRequest


class Shortfall(NamedTuple):
    """Each kWh by which the last charge is under `level_kwh` has this cost."""

    name: str
    level_kwh: float
    cost_per_kwh: float


def shortfalls(battery: BatteryDescription, name: str, beyond: Beyond | None) -> list[Shortfall]:
    """The terminal cost, as a sum of hinges. At the run's end it is the end debt alone.

    Before that, a stored kWh is worth the highest of the values whose level it is under:

    - the least that it will save, as far as there is time to use it. That never pays for buying;
    - the most that it may save, up to the charge of an unmanaged battery. So the MPC parts with
      energy that self-consumption would keep only for a sure gain;
    - the end debt, as far as there is no time to charge again.
    """
    debt = Shortfall("end_debt", battery.start_kwh, battery.end_debt_cost_per_kwh)
    if beyond is None:
        return [debt] if debt.cost_per_kwh else []
    efficiency, hours = battery.discharge_efficiency, beyond.hours
    least, most = beyond.worth_per_kwh(efficiency, battery.wear_cost_per_kwh)
    usable_kwh = battery.reserve_kwh + hours * battery.discharge_kw / efficiency
    regained_kwh = hours * battery.charge_kw * battery.charge_efficiency
    values = [
        Shortfall("unfilled", min(usable_kwh, battery.capacity_kwh), least),
        Shortfall("under_unmanaged", beyond.unmanaged_kwh.get(name, 0.0), most),
        debt._replace(level_kwh=debt.level_kwh - regained_kwh),
    ]
    hinges, above = {}, 0.0
    for each in sorted(values, key=lambda each: -each.level_kwh):
        hinges[each.name] = each._replace(cost_per_kwh=max(each.cost_per_kwh - above, 0.0))
        above = max(above, each.cost_per_kwh)
    return [hinges[each.name] for each in values if each.name != debt.name or debt.cost_per_kwh]


def add_end_value(battery: BatteryDescription, request: PartRequest, stored: Columns) -> None:
    """As eq. 16, for each hinge: shortfall ≥ level − the last charge.

    The shortfall of a battery left idle is taken off, or it would loosen the MPC's relative gap.
    """
    builder, beyond, idle_cost = request.draft, request.horizon.beyond, 0.0
    for name, level_kwh, cost_per_kwh in shortfalls(battery, request.name, beyond):
        short_kwh = builder.scalar(request.named(f"{name}_kwh"), 0, np.inf)
        builder.cost(cost_per_kwh, short_kwh)
        builder.row(request.named(name), [(1, stored[-1:]), (1, short_kwh)], ">=", level_kwh)
        idle_cost += cost_per_kwh * max(level_kwh - request.state["charge_kwh"], 0.0)
    if beyond:
        builder.cost(-idle_cost, builder.scalar(request.named("idle_end"), 1, 1))
