"""Homes, sorted into batches that can each step as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drsim.envs.flattening import leaf_paths
from drsim.plant.simulators import HomeSimulator
from drsim.plant.storage import can_cap
from drsim.scenario.validated import Scenario
from drsim.scenario.views import true_plant


@dataclass
class _Batch:
    first: Scenario
    layout: list[Any]
    homes: list[int]


def batched_homes(
    scenarios: Sequence[Scenario], observation_spaces: Sequence[Any], on_feeder: bool = False
) -> list[list[int]]:
    """The homes of each batch. `scenarios` and their spaces are by home.

    Batches `on_feeder` also share their meter interval and billing period, to log their flows.
    """
    batches: list[_Batch] = []
    batch_of: dict[int, _Batch] = {}
    for home, (scenario, space) in enumerate(zip(scenarios, observation_spaces, strict=True)):
        if id(scenario) not in batch_of:
            plant = true_plant(scenario)
            layout: list[Any] = [leaf_paths(space), _charge_layout(plant), _device_layout(plant)]
            if on_feeder:
                layout += [plant.tariff.meter_interval, plant.tariff.billing_period, can_cap(plant)]
            alike = (b for b in batches if b.layout == layout and _share_steppers(b.first, plant))
            if (batch := next(alike, None)) is None:
                batches.append(batch := _Batch(plant, layout, []))
            batch_of[id(scenario)] = batch
        batch_of[id(scenario)].homes.append(home)
    return [batch.homes for batch in batches]


def _charge_layout(home: Scenario) -> list[Any]:
    """Prices, rates and power levels may differ within a batch, but not which of them exist."""
    return [
        (
            type(charge),
            list(charge.rates()),
            [
                (key, np.shape(total), np.asarray(total, float).tobytes())
                for key, total in charge.opening_totals(1).items()
            ],
        )
        for charge in home.tariff.charges
    ]


def _device_layout(home: Scenario) -> list[Any]:
    """What homes of one batch share: groups, kinds of device, actions and keys of the summary."""
    figures = HomeSimulator(home).figures()
    groups: list[Any] = [(type(group), list(group.members)) for group in home.groups()]
    return groups + [
        (
            name,
            type(device),
            device.action_space(),
            getattr(device, "safety_limit_c", None) is None,
            list(figures.get(name, ())),
        )
        for name, device in home.devices.items()
    ]


def _share_steppers(first: Scenario, other: Scenario) -> bool:
    """Whether both homes fit in one batch without a device losing its fast `Batch`."""
    grouped = {name for group in first.groups() for name in group.members}
    return all(
        ours.batches_with(theirs) or not (ours.batches_with(ours) or theirs.batches_with(theirs))
        for (name, ours), theirs in zip(first.devices.items(), other.devices.values(), strict=True)
        if name not in grouped
    )
