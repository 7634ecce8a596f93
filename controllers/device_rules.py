"""Asking every device for its baseline, each with the others' power in view."""

from collections.abc import Mapping
from math import inf

from drsim.controllers.base import states_in
from drsim.controllers.protocol import Observation
from drsim.devices.base import Device, Outlook
from drsim.devices.battery.plant import steps_by_stretch
from drsim.signals.channel import of_device


def followers_in_turn(devices: Mapping[str, Device]) -> list[str]:
    """Those that follow the load, in the plant's order. Batteries that hold a target are last."""

    def turn(name: str) -> tuple[bool, bool]:
        return getattr(devices[name], "holds_target", False), steps_by_stretch(devices[name])

    return sorted((name for name, device in devices.items() if device.follows_load), key=turn)


def baseline_actions(
    devices: Mapping[str, Device],
    observation: Observation,
    step_s: int,
    given: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Devices that follow the load come last. Those with a `given` action keep it."""
    states, left = states_in(observation), int(observation["steps_left"])
    forecast = {key: values[:left] for key, values in observation["forecast"].items()}
    prices = forecast["import_price_per_kwh"], forecast["export_price_per_kwh"]
    fixed_kw, drawn_kw = forecast["base_load_kw"] - forecast["pv_kw"], 0.0
    numbers = dict(given or {})
    leaders = [name for name, device in devices.items() if not device.follows_load]
    for name in (*leaders, *followers_in_turn(devices)):
        device, state = devices[name], states[name]
        if name not in numbers:
            net_kw = fixed_kw.copy()
            net_kw[0] += drawn_kw
            outlook = Outlook(*prices, net_kw, inf, step_s)
            numbers[name] = device.baseline_action(state, of_device(forecast, name), outlook)
        drawn_kw += device.mean_kw(numbers[name], state, step_s)
    return numbers
