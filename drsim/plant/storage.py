"""Batteries and feeding cars, stepped together after the other devices, since only PV is spilt.

The last axis of an array is the stretch. Any axis before it is the home.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S
from drsim.devices.base import Device
from drsim.devices.battery.plant import BatteryPhysics, steps_by_stretch
from drsim.devices.physics import Flow, PhysicsBatch, Store, Stride
from drsim.grid.meter import StepConditions
from drsim.scenario.validated import Scenario

# Less than this is the rounding error of a store that is empty.
_NOTHING_KWH = 1e-12
# A plan may pass a limit by its solver's tolerance.
_ROUNDING_KW = 1e-5


class Flows(NamedTuple):
    """Each store's step, and the three energies that `Meter.advance` takes of the stores."""

    by_device: dict[str, Flow]
    metered_kwh: Floats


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


def coupled_stores(
    scenarios: Sequence[Scenario], homes: int
) -> tuple[dict[str, PhysicsBatch], bool]:
    """The batteries and cars that need `step_stores`, and whether any home can cap their output.

    There are none unless a limit can cap them, or one follows the meter or a taper within a step.
    """
    first, distinct = scenarios[0], {id(each): each for each in scenarios}.values()
    by_name = {name: [each.devices[name] for each in distinct] for name in first.devices}
    by_name = {name: devices for name, devices in by_name.items() if any(map(_feeds, devices))}
    caps = bool(by_name) and any(map(can_cap, distinct))
    if not caps and not any(steps_by_stretch(each) for own in by_name.values() for each in own):
        return {}, False
    stores: dict[str, Any] = {}
    for name, devices in by_name.items():
        if not all(_feeds(each) and devices[0].batches_with(each) for each in devices):
            problem = f"its homes' {name!r} must all have the same simulator and control"
            raise InputError(problem, ("scenario",))
        stores[name] = devices[0].batch(len(scenarios), homes, first.timeline.step_s)
    return stores, caps


def _feeds(device: Device) -> bool:
    """Whether it gives out power by drsim's own physics, and not by a user's simulator."""
    batch = device.modulates and device.batch(1, 1, 1)
    return isinstance(batch, PhysicsBatch) and batch.physics.feeds


class _Home(NamedTuple):
    """What the stores meet in a step. `net_kw` is that of the site and the other devices."""

    conditions: StepConditions
    net_kw: Floats
    inverter_room_kw: Floats
    per_h: Floats
    step_s: int


def step_stores(
    stores: Mapping[str, Store],
    devices_kwh: Floats,
    conditions: StepConditions,
    step_s: int,
    counts_capped: bool,
) -> Flows:
    """`devices_kwh` is what the other devices drew."""
    hours = conditions.hours
    per_h = np.divide(1, hours, out=np.zeros_like(hours), where=hours > 0)
    inverter_room_kw = np.asarray(conditions.inverter_kw)[..., None] - conditions.pv_kw
    net_kw = conditions.fixed_net_kw + devices_kwh * per_h
    home = _Home(conditions, net_kw, inverter_room_kw, per_h, step_s)
    followers = [name for name, store in stores.items() if _follows(store).any()]
    followers.sort(key=lambda name: np.any(stores[name].given["holds_target"]))
    if followers and len(stores) > 1 and np.isfinite(conditions.export_limit_kw).any():
        flows = _feeding_each_other(stores, followers, home)
    else:
        flows = _in_turn(stores, followers, home, [0.0] * (len(followers) + 1))
    output_kwh, battery_kwh, kept_kwh = metered_kwh = np.zeros((3, *hours.shape))
    for name, flow in flows.items():
        output_kwh += np.maximum(-flow.energy_kwh, 0)
        if stores[name].physics.behind_inverter:
            battery_kwh += flow.energy_kwh
        if name in followers:
            from_grid = np.asarray(stores[name].given["charge_from_grid"], bool)[..., None]
            kept_kwh += np.maximum(flow.energy_kwh, 0) * ~from_grid
        if not counts_capped:
            amounts = {key: each for key, each in flow.amounts.items() if key != "capped_kwh"}
            flows[name] = flow._replace(amounts=amounts)
    return Flows(flows, metered_kwh)


def _follows(store: Store) -> Any:
    """By home: whether the store is a battery that steps stretch by stretch."""
    return np.asarray(store.given.get("by_stretch", False), bool)


def _feeding_each_other(
    stores: Mapping[str, Store], followers: Sequence[str], home: _Home
) -> dict[str, Flow]:
    """Output that a later battery takes up never reaches the meter, so the limit allows it.

    A trial without the export limit shows what each battery would take. In a home whose
    batteries then take less, and so pass the limit, no store counts on them.
    """
    free = _in_turn(stores, followers, home, [np.inf] * (len(followers) + 1))
    taken_kw = [
        np.maximum(free[name].energy_kwh, 0) * home.per_h * _follows(stores[name])[..., None]
        for name in followers
    ]
    later_kw = [sum(taken_kw[first:]) for first in range(len(followers) + 1)]
    flows = _in_turn(stores, followers, home, later_kw)
    powers_kw = np.array([flow.energy_kwh * home.per_h for flow in flows.values()])
    spare_kw = home.conditions.export_limit_kw + home.net_kw + powers_kw.sum(axis=0)
    passes = (np.maximum(spare_kw, powers_kw.min(axis=0)) < -_ROUNDING_KW).any(-1, keepdims=True)
    if not passes.any():
        return flows
    return _in_turn(stores, followers, home, [each * ~passes for each in later_kw])


def _in_turn(
    stores: Mapping[str, Store], followers: Sequence[str], home: _Home, later_kw: Sequence[Any]
) -> dict[str, Flow]:
    """The stores that keep one power act together, and then each follower on what they leave.

    `later_kw` widens the export limit: first for those stores, and then for each follower.
    """
    commanded = {
        name: store._replace(action=store.action * ~_follows(store)) if name in followers else store
        for name, store in stores.items()
        if name not in followers or not _follows(store).all()
    }
    flows = _commanded(commanded, home, later_kw[0])
    acted = [(stores[name], flow.energy_kwh * home.per_h) for name, flow in flows.items()]
    for name, allowance_kw in zip(followers, later_kw[1:], strict=True):
        store = stores[name]
        flow, follows = _follow(store, acted, home, allowance_kw), _follows(store)
        acted.append((store, flow.energy_kwh * home.per_h * follows[..., None]))
        flows[name] = _merged(follows, flow, flows[name]) if name in flows else flow
    return flows


def _follow(
    store: Store, acted: Sequence[tuple[Store, Floats]], home: _Home, later_kw: Any
) -> Flow:
    """One battery's step, after the stores that have `acted` at these powers."""
    physics, given, stored, action = store
    assert isinstance(physics, BatteryPhysics)

    def where(key: str, if_set: Any, otherwise: Any) -> Floats:
        return np.where(np.asarray(given[key], bool)[..., None], if_set, otherwise)

    batteries_kw = [kw for each, kw in acted if each.physics.behind_inverter]
    net_kw = home.net_kw + sum(kw for _, kw in acted)
    surplus_kw = -home.net_kw - sum(kw.clip(min=0) for _, kw in acted)
    lost_kw = np.where(home.conditions.cuts_pv, home.conditions.pv_kw, -home.inverter_room_kw)
    lost_kw = lost_kw - sum(kw.clip(min=0) for kw in batteries_kw)
    most_in_kw = where("charge_from_grid", np.inf, np.maximum(surplus_kw, lost_kw).clip(min=0))
    export_kw = where("discharge_to_grid", home.conditions.export_limit_kw + later_kw, 0.0)
    inverter_room_kw = home.inverter_room_kw + sum(kw.clip(max=0) for kw in batteries_kw)
    most_out_kw = np.minimum(export_kw + net_kw, inverter_room_kw).clip(min=0)
    asked_kw = action * np.where(action > 0, given["charge_kw"], given["discharge_kw"])
    wanted_kw = where("holds_target", np.asarray(action)[..., None] - net_kw, asked_kw[..., None])
    caps_kw = most_in_kw, most_out_kw
    return physics.follow(given, stored, wanted_kw, caps_kw, home.conditions.hours)


def _merged(homes: Mask, theirs: Flow, others: Flow) -> Flow:
    """For a battery that is a follower in only some `homes` of a batch."""
    return Flow(
        np.where(homes[..., None], theirs.energy_kwh, others.energy_kwh),
        np.where(homes, theirs.stored, others.stored),
        {key: np.where(homes, each, others.amounts[key]) for key, each in theirs.amounts.items()},
        np.where(homes, theirs.cost, others.cost),
    )


def _commanded(stores: Mapping[str, Store], home: _Home, later_kw: Any) -> dict[str, Flow]:
    """Stores that are told a power. They share each cap in proportion to what they ask."""
    if not stores:
        return {}
    conditions, net_kw, inverter_room_kw, per_h, step_s = home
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
        caps_kw = inverter_room_kw, conditions.export_limit_kw + later_kw + rest_kw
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
