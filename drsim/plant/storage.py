"""Batteries and feeding cars, stepped together after the other devices, since only PV is spilt.

The last axis of an array is the stretch. Any axis before it is the home.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.battery.plant import TargetPhysics
from drsim.devices.physics import Flow, Store, Stride
from drsim.grid.meter import StepConditions
from drsim.scenario.validated import Scenario

# Less than this is the rounding error of a store that is empty.
_NOTHING_KWH = 1e-12


class Flows(NamedTuple):
    """Each store's step, the output of all (positive), and the batteries' signed energy."""

    by_device: dict[str, Flow]
    output_kwh: Floats
    battery_kwh: Floats


def can_cap(scenario: Scenario) -> bool:
    """Whether anything in this home can hold back a store's output."""
    tariff, site = scenario.tariff, scenario.site
    if site.curtail or site.inverter_kw or np.isfinite(tariff.levels().export_limit_kw[-1]):
        return True
    # Zero is among the inputs, since a limit that this run lacks may bind on another start date.
    channels = tariff.channels(scenario.timeline)
    inputs = {key: np.array([0, *each.bounds]) for key, each in channels.items()}
    limits_kw = (charge.limits_kw(charge.rates(), inputs) for charge in tariff.charges)
    return any(each is not None and np.isfinite(each[1]).any() for each in limits_kw)


def holds_target(scenario: Scenario) -> bool:
    return any(getattr(each, "holds_target", False) for each in scenario.devices.values())


def step_stores(
    stores: Mapping[str, Store],
    devices_kwh: Floats,
    conditions: StepConditions,
    step_s: int,
    counts_capped: bool,
) -> Flows:
    """`devices_kwh` is what the other devices drew. Batteries that hold a target come last."""
    hours = conditions.hours
    per_h = np.divide(1, hours, out=np.zeros_like(hours), where=hours > 0)
    inverter_room_kw = np.asarray(conditions.inverter_kw)[..., None] - conditions.pv_kw
    net_kw = conditions.fixed_net_kw + devices_kwh * per_h
    commanded = {n: s for n, s in stores.items() if not isinstance(s.physics, TargetPhysics)}
    flows = _commanded(commanded, net_kw, inverter_room_kw, conditions, per_h, step_s)
    output_kwh, battery_kwh = np.zeros_like(hours), np.zeros_like(hours)
    for name in (*commanded, *(name for name in stores if name not in commanded)):
        physics, given, stored, action = stores[name]
        if isinstance(physics, TargetPhysics):
            cap_kw = np.minimum(conditions.export_limit_kw + net_kw, inverter_room_kw).clip(0)
            wanted_kw = np.asarray(action)[..., None] - net_kw
            flows[name] = physics.follow(given, stored, wanted_kw, cap_kw, hours)
        energy_kwh = flows[name].energy_kwh
        given_kwh = np.maximum(-energy_kwh, 0)
        net_kw = net_kw + energy_kwh * per_h
        output_kwh += given_kwh
        if physics.behind_inverter:
            battery_kwh += energy_kwh
            inverter_room_kw = inverter_room_kw - given_kwh * per_h
        if not counts_capped:
            amounts = {k: each for k, each in flows[name].amounts.items() if k != "capped_kwh"}
            flows[name] = flows[name]._replace(amounts=amounts)
    return Flows(flows, output_kwh, battery_kwh)


def _commanded(
    stores: Mapping[str, Store],
    net_kw: Floats,
    inverter_room_kw: Floats,
    conditions: StepConditions,
    per_h: Floats,
    step_s: int,
) -> dict[str, Flow]:
    """Stores that are told a power. They share each cap in proportion to what they ask."""
    if not stores:
        return {}
    edges_s = HOUR_S * conditions.hours.cumsum(axis=-1)
    starts_s = edges_s - HOUR_S * conditions.hours

    def by_stretch_kwh(stride: Stride) -> Floats:
        on_s = np.maximum(np.minimum(edges_s, np.asarray(stride.on_s)[..., None]) - starts_s, 0)
        return np.asarray(stride.power_kw)[..., None] * on_s / HOUR_S

    asked = {n: s.physics.stride(s.given, s.stored, s.action, step_s) for n, s in stores.items()}
    energy_kwh = {name: by_stretch_kwh(stride) for name, stride in asked.items()}
    output_kw = {
        name: -stride.power_kw * (stride.amounts["discharged_kwh"] > _NOTHING_KWH)
        for name, stride in asked.items()
    }
    shares: dict[str, Any] = dict.fromkeys(stores, 1.0)
    if any(np.count_nonzero(each) for each in output_kw.values()):
        rest_kw = net_kw + sum(np.maximum(each, 0) for each in energy_kwh.values()) * per_h
        batteries = [name for name, store in stores.items() if store.physics.behind_inverter]
        caps_kw = inverter_room_kw, conditions.export_limit_kw + rest_kw
        for names, cap_kw in zip((batteries, list(stores)), caps_kw, strict=True):
            total_kw = sum(shares[name] * output_kw[name] for name in names)
            allowed_kw = np.minimum(np.maximum(cap_kw.min(axis=-1), 0), total_kw)
            share = allowed_kw / np.maximum(total_kw, 1e-300)
            for name in names:
                shares[name] = shares[name] * np.where(output_kw[name] > 0, share, 1.0)
    flows = {}
    for name, (physics, given, stored, action) in stores.items():
        stride = asked[name]
        if np.count_nonzero(shares[name] < 1):
            stride = physics.stride(given, stored, action * shares[name], step_s)
            energy_kwh[name] = by_stretch_kwh(stride)
        capped_kwh = asked[name].amounts["discharged_kwh"] - stride.amounts["discharged_kwh"]
        amounts = {**stride.amounts, "capped_kwh": np.maximum(capped_kwh, 0)}
        flows[name] = Flow(energy_kwh[name], stride.stored, amounts, stride.cost)
    return flows
