"""What a feeding car's charge above its target is worth at the end of a horizon."""

from drsim.devices.car.description import Feeding
from drsim.devices.car.stays import Stay
from drsim.milp.builder import Terms
from drsim.milp.part import PartRequest


def kept_for_later(feeding: Feeding, request: PartRequest, stay: Stay, number: int) -> Terms:
    """Minus the charge that the home can use in the rest of a stay that outlasts the horizon.

    That is its mean base load until the car leaves. Each kWh earns the least that it will save.
    """
    horizon, later_steps = request.horizon, stay.last + 1 - request.horizon.steps
    if horizon.beyond is None or later_steps <= 0 or not feeding.above_kwh:
        return []
    hours = min(later_steps * horizon.timeline.step_h, horizon.beyond.hours)
    load_kw = min(max(float(horizon.forecast["base_load_kw"].mean()), 0.0), feeding.discharge_kw)
    most_kwh = min(hours * load_kw / feeding.round_trip, feeding.above_kwh)
    kept = request.draft.scalar(request.named(f"kept_kwh_{number}"), 0, most_kwh)
    worth, _ = horizon.beyond.worth_per_kwh(feeding.round_trip, feeding.wear_cost_per_kwh)
    # Above the cost of energy put off, the plan would count both for one kWh.
    request.draft.cost(-min(worth, request.later_cost_per_kwh), kept)
    return [(-1, kept)]
