"""A street's homes, sorted into batches that can each step as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drsim.envs.flattening import leaf_paths
from drsim.plant.storage import can_cap
from drsim.scenario.street import Street
from drsim.scenario.validated import Scenario
from drsim.scenario.views import true_plant


@dataclass
class _Batch:
    first: Scenario
    layout: list[Any]
    homes: list[int]


def batched_homes(street: Street, observation_spaces: Sequence[Any]) -> list[list[int]]:
    """The homes of each batch. The spaces are those of the street's `[[homes]]`."""
    batches: list[_Batch] = []
    start = 0
    for group, space in zip(street.homes, observation_spaces, strict=True):
        plant = true_plant(group.scenario)
        layout = [leaf_paths(space), _meter_layout(plant), _device_layout(plant)]
        alike = (b for b in batches if b.layout == layout and _share_steppers(b.first, plant))
        if (batch := next(alike, None)) is None:
            batches.append(batch := _Batch(plant, layout, []))
        batch.homes += range(start, start + group.count)
        start += group.count
    return [batch.homes for batch in batches]


def _meter_layout(home: Scenario) -> list[Any]:
    """Prices, rates and power levels may differ within a batch, but not what is totalled when."""
    tariff = home.tariff
    totals = [
        (key, np.shape(total), np.asarray(total, float).tobytes())
        for charge in tariff.charges
        for key, total in charge.opening_totals(1).items()
    ]
    periods = tariff.meter_interval, tariff.billing_period
    return [periods, tariff.added_charges, totals, can_cap(home)]


def _device_layout(home: Scenario) -> list[Any]:
    """Their actions, and what decides the keys that they add to a summary."""
    return [
        (
            name,
            type(device),
            device.action_space(),
            getattr(device, "safety_limit_c", None) is None,
            list(device.simulator(home.site, home.timeline).figures()),
        )
        for name, device in home.devices.items()
    ]


def _share_steppers(first: Scenario, other: Scenario) -> bool:
    """A device that steps home by home would make a batch's others do so too."""
    return all(
        ours.batches_with(theirs) or not (ours.batches_with(ours) or theirs.batches_with(theirs))
        for ours, theirs in zip(first.devices.values(), other.devices.values(), strict=True)
    )
