"""Asking every device for its own rule, each with the others' power in view."""

from collections.abc import Mapping, Sequence
from typing import Literal

from drsim.controllers.base import states_in
from drsim.controllers.protocol import Observation
from drsim.devices.base import Device, Outlook
from drsim.signals.channel import of_device


def ask_devices(
    devices: Mapping[str, Device],
    observation: Observation,
    rule: Literal["baseline_action", "rule_action"],
    limits_kw: Sequence[float],
    step_s: int,
) -> dict[str, float]:
    """One round for each power limit. Devices that follow the load come last, and once."""
    states, left = states_in(observation), int(observation["steps_left"])
    forecast = {key: values[:left] for key, values in observation["forecast"].items()}
    prices = forecast["import_price_per_kwh"], forecast["export_price_per_kwh"]
    fixed_kw, power_kw = forecast["base_load_kw"] - forecast["pv_kw"], dict.fromkeys(devices, 0.0)
    turns = [(name, kw) for kw in limits_kw for name in devices if not devices[name].follows_load]
    turns += [(name, limits_kw[-1]) for name in devices if devices[name].follows_load]
    numbers = {}
    for name, limit_kw in turns:
        net_kw = fixed_kw.copy()
        net_kw[0] += sum(power_kw.values()) - power_kw[name]
        outlook = Outlook(*prices, net_kw, limit_kw, step_s)
        numbers[name] = getattr(devices[name], rule)(
            states[name], of_device(forecast, name), outlook
        )
        power_kw[name] = devices[name].mean_kw(numbers[name], states[name], step_s)
    return numbers
