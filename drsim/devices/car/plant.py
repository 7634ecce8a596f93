"""A car in the plant. What it stores is the energy delivered in the current stay."""

from typing import Any

import numpy as np

from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.physics import Arrays, Physics, Stride

ROUNDING_KWH = 1e-6


class CarPhysics(Physics):
    def inputs(self, device: Any, timeline: Timeline) -> Arrays:
        stays, steps_left = device.stays(timeline), np.zeros(timeline.steps + 1)
        for first, last in stays:
            steps_left[first : last + 1] = np.arange(last + 1 - first, 0, -1)
        numbers = {
            key: getattr(device, key) for key in ("charge_kw", "min_charge_kw", "energy_due_kwh")
        }
        return {**numbers, "initial": 0.0, "steps_left": steps_left, "stays": len(stays)}

    def stride(self, given: Arrays, stored: Any, action: Any, step_s: int) -> Stride:
        asked_kw, least_kw, leaves = (
            action * given["charge_kw"],
            given["min_charge_kw"],
            given["steps_left"] == 1,
        )
        # A power under its minimum rounds to the nearer of 0 and that, unless it would finish.
        power_kw = np.maximum(asked_kw, least_kw) * (given["steps_left"] > 0) * (asked_kw > 0)
        owed_kwh = given["energy_due_kwh"] - stored
        asked_kw = np.where(asked_kw >= least_kw / 2, power_kw, 0.0)
        finishes = action * given["charge_kw"] * step_s / HOUR_S >= owed_kwh - ROUNDING_KWH
        taken_kwh = np.minimum(np.where(finishes, power_kw, asked_kw) * step_s / HOUR_S, owed_kwh)
        missed_kwh = np.where(
            leaves & (owed_kwh - taken_kwh > ROUNDING_KWH), owed_kwh - taken_kwh, 0.0
        )
        amounts = {"missed_kwh": missed_kwh, "targets_met": 1 * (leaves & (missed_kwh == 0))}
        on_s = taken_kwh / np.maximum(power_kw, 1e-300) * HOUR_S
        return Stride(power_kw, on_s, np.where(leaves, 0.0, stored + taken_kwh), amounts)

    def state(self, given: Arrays, stored: Any) -> Arrays:
        owed_kwh = np.maximum(given["energy_due_kwh"] - stored, 0) * (given["steps_left"] > 0)
        return {"steps_to_departure": given["steps_left"], "owed_kwh": owed_kwh}

    def state_bounds(self, device: Any, timeline: Timeline) -> dict[str, tuple[float, float]]:
        longest = max((last - first + 2 for first, last in device.stays(timeline)), default=0)
        return {"steps_to_departure": (0, longest), "owed_kwh": (0, device.energy_due_kwh)}

    def figures(self, given: Arrays, stored: Any) -> Arrays:
        return {"targets_due": np.asarray(given["stays"]).astype(int)}
