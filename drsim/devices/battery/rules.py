"""What a battery does without a solver."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.base import State
from drsim.devices.battery.description import BatteryDescription
from drsim.devices.booking import TOLERANCE_KW
from drsim.devices.merit import Reservoir, schedule_kw
from drsim.devices.outlook import Outlook

# Each pass moves the energy that a taper turned away in the last one to other steps.
_TAPER_PASSES = 4


def share_for(battery: BatteryDescription, power_kw: float, state: State, step_s: int) -> float:
    """The action nearest to this power that does not fill or empty it before the step ends."""
    charge_kwh, per_h = _charge_kwh(battery, state, step_s), HOUR_S / step_s
    room_kw = (battery.capacity_kwh - charge_kwh) / battery.charge_efficiency * per_h
    if battery.taper and charge_kwh >= battery.taper.above_kwh:
        room_kw = min(room_kw, battery.taper.charge_kw)
    spare_kw = max(charge_kwh - battery.reserve_kwh, 0) * battery.discharge_efficiency * per_h
    possible_kw = min(max(power_kw, -spare_kw, -battery.discharge_kw), room_kw, battery.charge_kw)
    return float(battery.share_of(possible_kw))


def planned_kw(battery: BatteryDescription, state: State, outlook: Outlook) -> Floats:
    """By merit order. If it began under its reserve, it first refills that as fast as it may."""
    charge_kwh = _charge_kwh(battery, state, outlook.step_s)
    level_kwh = charge_kwh - battery.reserve_kwh
    store = Reservoir(
        max(level_kwh, 0),
        _end_values(battery, outlook),
        *_most_powers_kw(battery, outlook),
        battery.charge_efficiency,
        battery.discharge_efficiency,
        battery.wear_cost_per_kwh,
        outlook.clipped_kw,
        retention=battery.retention(outlook.step_s),
    )
    power_kw = schedule_kw(store, outlook)
    for _ in range(_TAPER_PASSES * battery.tapers):
        steady_kw = _steady_kw(battery, charge_kwh, power_kw, outlook.step_s)
        if not (is_cut := power_kw > steady_kw + TOLERANCE_KW).any():
            break
        store = store._replace(charge_kw=np.where(is_cut, steady_kw, store.charge_kw))
        power_kw = schedule_kw(store, outlook)
    # What self-discharge takes from the reserve is not bought back at any price.
    if level_kwh < 0 and (store.retention == 1 or battery.start_kwh < battery.reserve_kwh):
        short_kw = -level_kwh / battery.charge_efficiency * HOUR_S / outlook.step_s
        most_kw = min(store.charge_kw[0], outlook.room_by_step_kw[0])
        power_kw[0] = max(power_kw[0], min(max(power_kw[0], 0) + short_kw, most_kw), 0)
    return power_kw


def _charge_kwh(battery: BatteryDescription, state: State, step_s: int) -> float:
    """What self-discharge leaves for this step."""
    return state["charge_kwh"] * battery.retention(step_s)


def _most_powers_kw(battery: BatteryDescription, outlook: Outlook) -> tuple[Floats, Floats]:
    """By step, the most that it may take and give. A target counts PV before the inverter."""
    net_kw, clipped_kw = outlook.net_kw, outlook.clipped_kw
    low_kw, high_kw = battery.control.range_kw if battery.control else (-np.inf, np.inf)
    inward_kw, outward_kw = high_kw - (net_kw - clipped_kw), net_kw - clipped_kw - low_kw
    if not battery.charge_from_grid:
        inward_kw = np.minimum(inward_kw, np.maximum(-net_kw, 0) + clipped_kw)
    if not battery.discharge_to_grid:
        outward_kw = np.minimum(outward_kw, net_kw)
    outward_kw = np.minimum(outward_kw, outlook.inverter_room_kw)
    return inward_kw.clip(0, battery.charge_kw), outward_kw.clip(0, battery.discharge_kw)


def _steady_kw(
    battery: BatteryDescription, charge_kwh: float, power_kw: Floats, step_s: int
) -> Floats:
    """By step of a schedule, the highest charging power that the taper does not lower."""
    assert battery.taper
    inward, outward = (
        step_s / HOUR_S * each
        for each in (battery.charge_efficiency, 1 / battery.discharge_efficiency)
    )
    steady_kw = []
    for kw in power_kw.tolist():
        steady_kw.append(
            max((battery.taper.above_kwh - charge_kwh) / inward, battery.taper.charge_kw)
        )
        charge_kwh += min(kw, steady_kw[-1]) * (inward if kw > 0 else outward)
        charge_kwh *= battery.retention(step_s)
    return np.array(steady_kw)


def _end_values(battery: BatteryDescription, outlook: Outlook) -> list[tuple[float, float]]:
    """What is left saves end debt, or if the run goes on, at least the cheapest import."""
    saving = outlook.import_price_per_kwh.min() - battery.wear_cost_per_kwh
    later = 0.0 if outlook.ends_run else max(float(saving), 0.0) * battery.discharge_efficiency
    owed_kwh = max(battery.start_kwh - battery.reserve_kwh, 0)
    rest_kwh = battery.capacity_kwh - battery.reserve_kwh - owed_kwh
    return [(max(battery.end_debt_cost_per_kwh, later), owed_kwh), (later, rest_kwh)]
