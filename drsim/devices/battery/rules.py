"""What a battery does without a solver."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.base import State
from drsim.devices.battery.description import BatteryDescription
from drsim.devices.merit import Reservoir, schedule_kw
from drsim.devices.outlook import Outlook


def share_for(battery: BatteryDescription, power_kw: float, state: State, step_s: int) -> float:
    """The action nearest to this power that it can keep for the whole step."""
    charge_kwh = state["charge_kwh"]
    room_kw = (battery.capacity_kwh - charge_kwh) / battery.charge_efficiency * HOUR_S / step_s
    spare_kw = max(charge_kwh - battery.min_kwh, 0) * battery.discharge_efficiency * HOUR_S / step_s
    possible_kw = min(max(power_kw, -spare_kw, -battery.discharge_kw), room_kw, battery.charge_kw)
    return possible_kw / (battery.charge_kw if possible_kw > 0 else battery.discharge_kw)


def planned_kw(battery: BatteryDescription, state: State, outlook: Outlook) -> Floats:
    """By merit order. Under its reserve, it first refills that as fast as the room allows."""
    level_kwh, steps = state["charge_kwh"] - battery.min_kwh, len(outlook.net_kw)
    store = Reservoir(
        max(level_kwh, 0),
        _end_values(battery, outlook),
        np.full(steps, battery.charge_kw),
        np.clip(outlook.inverter_room_kw, 0, np.full(steps, battery.discharge_kw)),
        battery.charge_efficiency,
        battery.discharge_efficiency,
        battery.wear_cost_per_kwh,
        np.maximum(-outlook.inverter_room_kw, 0),
    )
    power_kw = schedule_kw(store, outlook)
    if level_kwh < 0:
        short_kw = -level_kwh / battery.charge_efficiency * HOUR_S / outlook.step_s
        most_kw = min(battery.charge_kw, outlook.room_by_step_kw[0])
        power_kw[0] = max(power_kw[0], min(max(power_kw[0], 0) + short_kw, most_kw), 0)
    return power_kw


def _end_values(battery: BatteryDescription, outlook: Outlook) -> list[tuple[float, float]]:
    """What is left saves end debt, or if the run goes on, at least the cheapest import."""
    saving = outlook.import_price_per_kwh.min() - battery.wear_cost_per_kwh
    later = 0.0 if outlook.ends_run else max(float(saving), 0.0) * battery.discharge_efficiency
    owed_kwh = max(battery.initial_kwh - battery.min_kwh, 0)
    rest_kwh = battery.capacity_kwh - battery.min_kwh - owed_kwh
    return [(max(battery.end_debt_cost_per_kwh, later), owed_kwh), (later, rest_kwh)]
