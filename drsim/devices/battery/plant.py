"""A battery in the plant: it keeps the power that it is given until it is full or empty."""

from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.battery.description import BatteryDescription
from drsim.devices.physics import Arrays, Flow, Physics, Stride

_NUMBERS = (
    "capacity_kwh",
    "charge_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "wear_cost_per_kwh",
    "end_debt_cost_per_kwh",
    "holds_target",
    "charge_from_grid",
    "discharge_to_grid",
)


def steps_by_stretch(device: object) -> bool:
    """Whether this is a battery whose power can change in a step, and so needs `follow`."""
    return isinstance(device, BatteryDescription) and (device.watches_meter or device.tapers)


class BatteryPhysics(Physics):
    feeds = behind_inverter = True

    def inputs(self, device: Any, timeline: Timeline) -> Arrays:
        return {
            **{key: getattr(device, key) for key in _NUMBERS},
            "initial": device.start_kwh,
            "min_kwh": device.reserve_kwh,
            "retention": device.retention(timeline.step_s),
            "taper_kwh": device.taper.above_kwh if device.tapers else device.capacity_kwh,
            "taper_kw": device.taper.charge_kw if device.tapers else device.charge_kw,
            "by_stretch": steps_by_stretch(device),
        }

    def stride(self, given: Arrays, stored: Any, action: Any, step_s: int) -> Stride:
        charging, stored = action > 0, stored * given["retention"]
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

    def follow(
        self,
        given: Arrays,
        stored: Any,
        wanted_kw: Floats,
        caps_kw: tuple[Floats, Floats],
        hours: Floats,
    ) -> Flow:
        """A step in which the battery takes `wanted_kw`, within its caps on charge and discharge.

        The last axis of these three and of `hours` is the stretch.
        """
        inward, outward = given["charge_efficiency"], given["discharge_efficiency"]
        stored = stored * given["retention"]
        energy_kwh, capped_kwh = np.zeros_like(hours), np.zeros(hours.shape[:-1])
        for stretch in range(hours.shape[-1]):
            if not (span_h := hours[..., stretch]).any():
                continue
            asked_kw, most_in_kw, most_out_kw = (kw[..., stretch] for kw in (wanted_kw, *caps_kw))
            in_kw = np.minimum(np.maximum(asked_kw, 0), np.minimum(given["charge_kw"], most_in_kw))
            out_kw = np.minimum(np.maximum(-asked_kw, 0), given["discharge_kw"])
            spare_kwh = np.maximum(stored - given["min_kwh"], 0) * outward
            possible_kwh = np.minimum(out_kw * span_h, spare_kwh)
            out_kwh = np.minimum(np.minimum(out_kw, most_out_kw) * span_h, spare_kwh)
            in_kwh = _taken_kwh(given, stored, in_kw, span_h)
            energy_kwh[..., stretch] = in_kwh - out_kwh
            capped_kwh = capped_kwh + possible_kwh - out_kwh
            after_kwh = stored + in_kwh * inward - out_kwh / outward
            stored = np.clip(after_kwh, np.minimum(given["min_kwh"], stored), given["capacity_kwh"])
        amounts = {
            "charged_kwh": np.maximum(energy_kwh, 0).sum(axis=-1),
            "discharged_kwh": np.maximum(-energy_kwh, 0).sum(axis=-1),
            "capped_kwh": capped_kwh,
        }
        cost = given["wear_cost_per_kwh"] * amounts["discharged_kwh"]
        return Flow(energy_kwh, stored, amounts, cost)

    def state(self, given: Arrays, stored: Any) -> Arrays:
        return {"charge_kwh": stored}

    def state_bounds(self, device: Any, timeline: Timeline) -> dict[str, tuple[float, float]]:
        least_kwh = 0.0 if device.self_discharge_per_day else device.reserve_kwh
        return {"charge_kwh": (min(least_kwh, device.start_kwh), device.capacity_kwh)}

    def figures(self, given: Arrays, stored: Any) -> Arrays:
        return {"final_charge_kwh": stored}

    def end_debt(self, given: Arrays, stored: Any) -> Any:
        return given["end_debt_cost_per_kwh"] * np.maximum(given["initial"] - stored, 0)


def _taken_kwh(given: Arrays, stored: Any, power_kw: Any, span_h: Any) -> Any:
    """The energy taken at `power_kw` up to the taper, and then at the taper's power until full."""
    fast_kwh, room_kwh = (
        np.maximum(given[key] - stored, 0) / given["charge_efficiency"]
        for key in ("taper_kwh", "capacity_kwh")
    )
    fast_h = np.minimum(fast_kwh, power_kw * span_h) / np.maximum(power_kw, 1e-300)
    slow_kwh = np.minimum(power_kw, given["taper_kw"]) * (span_h - fast_h)
    return np.minimum(power_kw * fast_h + slow_kwh, room_kwh)
