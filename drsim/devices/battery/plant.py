"""A battery in the plant: it keeps the power that it is given until it is full or empty."""

from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.physics import Arrays, Flow, Physics, Stride


class BatteryPhysics(Physics):
    feeds = behind_inverter = True

    def inputs(self, device: Any, timeline: Timeline) -> Arrays:
        numbers = {key: value for key, value in device if key not in ("kind", "control")}
        return {**numbers, "initial": device.initial_kwh}

    def stride(self, given: Arrays, stored: Any, action: Any, step_s: int) -> Stride:
        charging = action > 0
        power_kw = action * np.where(charging, given["charge_kw"], given["discharge_kw"])
        rate_kw = power_kw * np.where(
            charging, given["charge_efficiency"], 1 / given["discharge_efficiency"]
        )
        floor_kwh = np.minimum(given["min_kwh"], stored)  # under its reserve it gives nothing
        after_kwh = np.clip(stored + rate_kw * step_s / HOUR_S, floor_kwh, given["capacity_kwh"])
        on_s = np.minimum(
            np.abs(after_kwh - stored) / np.maximum(np.abs(rate_kw), 1e-300) * HOUR_S, step_s
        )
        moved_kwh = np.abs(power_kw) * on_s / HOUR_S
        amounts = {"charged_kwh": moved_kwh * charging, "discharged_kwh": moved_kwh * (action < 0)}
        return Stride(
            power_kw,
            on_s,
            after_kwh,
            amounts,
            given["wear_cost_per_kwh"] * amounts["discharged_kwh"],
        )

    def state(self, given: Arrays, stored: Any) -> Arrays:
        return {"charge_kwh": stored}

    def state_bounds(self, device: Any, timeline: Timeline) -> dict[str, tuple[float, float]]:
        return {"charge_kwh": (min(device.min_kwh, device.initial_kwh), device.capacity_kwh)}

    def figures(self, given: Arrays, stored: Any) -> Arrays:
        return {"final_charge_kwh": stored}

    def end_debt(self, given: Arrays, stored: Any) -> Any:
        return given["end_debt_cost_per_kwh"] * np.maximum(given["initial"] - stored, 0)


class TargetPhysics(BatteryPhysics):
    """A battery that holds a net power at the meter, and so changes its power within a step."""

    def follow(
        self, given: Arrays, stored: Any, wanted_kw: Floats, cap_kw: Floats, hours: Floats
    ) -> Flow:
        """Take `wanted_kw`, or give out up to `cap_kw`. The last axis of these is the stretch."""
        inward, outward = given["charge_efficiency"], given["discharge_efficiency"]
        energy_kwh, capped_kwh = np.zeros_like(hours), np.zeros(hours.shape[:-1])
        for stretch in range(hours.shape[-1]):
            if not (span_h := hours[..., stretch]).any():
                continue
            room_kwh = np.maximum(given["capacity_kwh"] - stored, 0) / inward
            spare_kwh = np.maximum(stored - given["min_kwh"], 0) * outward
            possible_kwh = np.clip(
                wanted_kw[..., stretch] * span_h,
                -np.minimum(given["discharge_kw"] * span_h, spare_kwh),
                np.minimum(given["charge_kw"] * span_h, room_kwh),
            )
            cap_kwh = np.minimum(cap_kw[..., stretch], given["discharge_kw"]) * span_h
            energy_kwh[..., stretch] = moved_kwh = np.maximum(possible_kwh, -cap_kwh)
            capped_kwh = capped_kwh + moved_kwh - possible_kwh
            after_kwh = stored + moved_kwh * np.where(moved_kwh > 0, inward, 1 / outward)
            stored = np.clip(after_kwh, np.minimum(given["min_kwh"], stored), given["capacity_kwh"])
        amounts = {
            "charged_kwh": np.maximum(energy_kwh, 0).sum(axis=-1),
            "discharged_kwh": np.maximum(-energy_kwh, 0).sum(axis=-1),
            "capped_kwh": capped_kwh,
        }
        cost = given["wear_cost_per_kwh"] * amounts["discharged_kwh"]
        return Flow(energy_kwh, stored, amounts, cost)
