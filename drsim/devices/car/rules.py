"""What a car does under the controller "rule"."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.base import State
from drsim.devices.booking import TOLERANCE_KW, Charging
from drsim.devices.car.description import CarDescription
from drsim.devices.car.stays import Stay
from drsim.devices.merit import DUE_PER_KWH, Reservoir, schedule_kw
from drsim.devices.outlook import Outlook


def charging(car: CarDescription, stay: Stay, outlook: Outlook) -> Charging:
    """A stay that outlasts the outlook books its share for the steps within it.

    That is the lowest steady power which, within the room that is left later, gives its energy.
    """
    last = min(stay.last, len(outlook.net_kw) - 1)
    owed_kw_steps = stay.due_kwh * HOUR_S / outlook.step_s
    inside, later = last + 1 - stay.first, stay.last - last
    each_kw = min(owed_kw_steps / (inside + later), car.charge_kw)
    if later and outlook.later_room_kw is not None:
        room_kw = outlook.later_room_kw[:later].clip(max=car.charge_kw)
        steady_kw = np.unique([0, *room_kw, car.charge_kw])
        given = inside * steady_kw + np.minimum(steady_kw[:, None], room_kw).sum(axis=1)
        each_kw = float(np.interp(owed_kw_steps, given, steady_kw))
    kw_steps = each_kw * inside
    powers_kw, stops = (car.min_charge_kw, car.charge_kw), not (later or car.max_above_target_kwh)
    return Charging(stay.first, last, kw_steps, *powers_kw, stops, outlook.stretches)


def peak_kw(car: CarDescription, mean_kw: float, outlook: Outlook) -> float:
    """The most that the meter sees of a step's charge. Under the minimum, it ends early."""
    return max(mean_kw, min(car.min_charge_kw, mean_kw * outlook.stretches))


def planned_kw(car: CarDescription, state: State, outlook: Outlook) -> Floats:
    """By merit order, for the steps of this stay, in the room that it is left."""
    steps = min(round(state["steps_to_departure"]), len(outlook.net_kw))
    feeding, least_kw = car.feeding, car.min_charge_kw
    if not steps or (state["owed_kwh"] <= 0 and not feeding.discharge_kw):
        return np.zeros(1)
    room_kw = outlook.room_by_step_kw[:steps]
    most_kw = np.clip(room_kw, 0, car.charge_kw) * (room_kw >= least_kw - TOLERANCE_KW)
    owed_kw = state["owed_kwh"] * HOUR_S / outlook.step_s
    fill_kw = owed_kw + feeding.above_kwh * HOUR_S / outlook.step_s
    if 0 < fill_kw < least_kw:  # the rest of a charge needs less room than the minimum power
        fits = room_kw >= peak_kw(car, fill_kw, outlook) - TOLERANCE_KW
        most_kw = np.maximum(most_kw, fill_kw * fits)
    level_kwh = state.get("spare_kwh", 0.0) / feeding.round_trip
    store = Reservoir(
        level_kwh,
        [(DUE_PER_KWH, max(level_kwh + state["owed_kwh"], 0)), (0.0, feeding.above_kwh)],
        most_kw,
        np.full(steps, feeding.discharge_kw),
        1.0,
        feeding.round_trip,
        feeding.wear_cost_per_kwh,
        is_eager=True,
    )
    power_kw = schedule_kw(store, outlook)
    if 0 < power_kw[0] < min(least_kw, fill_kw - TOLERANCE_KW):
        # A little surplus is not worth the import that its minimum power would add.
        is_surplus = power_kw[0] < min(least_kw / 2, TOLERANCE_KW - outlook.net_kw[0])
        can_wait = owed_kw <= most_kw[1:].sum() + TOLERANCE_KW
        waits = can_wait and (is_surplus or power_kw[0] < TOLERANCE_KW)
        power_kw[0] = 0.0 if waits else min(least_kw, fill_kw)
    return power_kw
