"""A car in the plant. What it stores is the metered charge that it has gained in this stay."""

from typing import Any

import numpy as np

from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.announced import longest_countdown, steps_to_announced_end
from drsim.devices.physics import Arrays, Physics, Stride

ROUNDING_KWH = 1e-6


class CarPhysics(Physics):
    def inputs(self, device: Any, timeline: Timeline) -> Arrays:
        """`steps_left` counts to the announced departure, and stays at 1 while it is overdue."""
        stays, announced = device.stays_in(timeline), device.announced.stays_in(timeline)
        steps_left, leaves, due_kwh = np.zeros((3, timeline.steps + 1))
        for first, last, kwh in stays:
            steps_left[first : last + 1] = 1 + steps_to_announced_end(first, last, announced)
            leaves[last], due_kwh[first : last + 1] = 1, kwh
        numbers = {key: getattr(device, key) for key in ("charge_kw", "min_charge_kw")}
        by_step = {"steps_left": steps_left, "leaves": leaves, "due_kwh": due_kwh}
        return {**numbers, **by_step, "initial": 0.0, "stays": len(stays)}

    def stride(self, given: Arrays, stored: Any, action: Any, step_s: int) -> Stride:
        power_kw, taken_kwh = _charging(given, given["due_kwh"] - stored, action, step_s)
        on_s = taken_kwh / np.maximum(power_kw, 1e-300) * HOUR_S
        return Stride(power_kw, on_s, *_at_step_end(given, stored + taken_kwh))

    def state(self, given: Arrays, stored: Any) -> Arrays:
        owed_kwh = np.maximum(given["due_kwh"] - stored, 0)
        return {"steps_to_departure": given["steps_left"], "owed_kwh": owed_kwh}

    def state_bounds(self, device: Any, timeline: Timeline) -> dict[str, tuple[float, float]]:
        stays, announced = device.stays_in(timeline), device.announced.stays_in(timeline)
        longest = longest_countdown(stays, announced) + 2 if stays or announced else 0
        cars = device, device.announced
        dues_kwh = [span.energy_due_kwh for car in cars for span in car.timetable.spans(timeline)]
        most_kwh = max(dues_kwh, default=device.energy_due_kwh or 0.0)
        return {"steps_to_departure": (0, longest), "owed_kwh": (0, most_kwh)}

    def figures(self, given: Arrays, stored: Any) -> Arrays:
        return {"targets_due": np.asarray(given["stays"]).astype(int)}


class FeedingCarPhysics(CarPhysics):
    """It stops giving at its lower bound, or where full power could only just meet its target."""

    feeds = True

    def inputs(self, device: Any, timeline: Timeline) -> Arrays:
        return {**super().inputs(device, timeline), **device.feeding._asdict()}

    def stride(self, given: Arrays, stored: Any, action: Any, step_s: int) -> Stride:
        room_kwh = np.maximum(given["due_kwh"] + given["above_kwh"] - stored, 0)
        inward_kw, taken_kwh = _charging(given, room_kwh, np.maximum(action, 0), step_s)
        later_kwh = (given["steps_left"] - 1) * given["charge_kw"] * step_s / HOUR_S
        floor_kwh = np.maximum(-given["below_kwh"], given["due_kwh"] - later_kwh)
        outward_kw = np.maximum(-action, 0) * given["discharge_kw"] * (given["steps_left"] > 0)
        fed_kwh = np.minimum(
            outward_kw * step_s / HOUR_S, np.maximum(stored - floor_kwh, 0) * given["round_trip"]
        )
        after, amounts = _at_step_end(given, stored + taken_kwh - fed_kwh / given["round_trip"])
        return Stride(
            inward_kw - outward_kw,
            (taken_kwh + fed_kwh) / np.maximum(inward_kw + outward_kw, 1e-300) * HOUR_S,
            after,
            {**amounts, "charged_kwh": taken_kwh, "discharged_kwh": fed_kwh},
            given["wear_cost_per_kwh"] * fed_kwh,
        )

    def state(self, given: Arrays, stored: Any) -> Arrays:
        spare_kwh = np.maximum(stored + given["below_kwh"], 0) * given["round_trip"]
        return {
            "steps_to_departure": given["steps_left"],
            "owed_kwh": given["due_kwh"] - stored,
            "spare_kwh": spare_kwh * (given["steps_left"] > 0),
        }

    def state_bounds(self, device: Any, timeline: Timeline) -> dict[str, tuple[float, float]]:
        bounds, feeding = super().state_bounds(device, timeline), device.feeding
        most_kwh = bounds["owed_kwh"][1] + feeding.below_kwh
        spare_kwh = (most_kwh + feeding.above_kwh) * feeding.round_trip
        return {**bounds, "owed_kwh": (-feeding.above_kwh, most_kwh), "spare_kwh": (0, spare_kwh)}


def _charging(given: Arrays, room_kwh: Any, action: Any, step_s: int) -> tuple[Any, Any]:
    """The power (kW) while it charges, and the energy (kWh) that it takes."""
    asked_kw, least_kw = action * given["charge_kw"], given["min_charge_kw"]
    # A power under its minimum rounds to the nearer of 0 and that, unless it would finish.
    power_kw = np.maximum(asked_kw, least_kw) * (given["steps_left"] > 0) * (asked_kw > 0)
    runs = (asked_kw >= least_kw / 2) | (asked_kw * step_s / HOUR_S >= room_kwh - ROUNDING_KWH)
    return power_kw, np.minimum(power_kw * runs * step_s / HOUR_S, room_kwh)


def _at_step_end(given: Arrays, gained_kwh: Any) -> tuple[Any, Arrays]:
    """What it stores next, and the amounts of a stay that ends."""
    leaves, owed_kwh = given["leaves"] > 0, given["due_kwh"] - gained_kwh
    missed_kwh = np.where(leaves & (owed_kwh > ROUNDING_KWH), owed_kwh, 0.0)
    amounts = {"missed_kwh": missed_kwh, "targets_met": 1 * (leaves & (missed_kwh == 0))}
    return np.where(leaves, 0.0, gained_kwh), amounts
