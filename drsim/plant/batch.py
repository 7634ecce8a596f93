"""Many households in continuous time, stepped at once, as `Plant` steps one."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.errors import InputError
from drsim.devices.batch import Batch, OneByOne
from drsim.devices.physics import PhysicsBatch
from drsim.grid.meter import Meter
from drsim.plant.costs import run_costs
from drsim.plant.storage import can_cap, has_follower, step_stores
from drsim.scenario.validated import Scenario
from drsim.signals.fast import per_step


class BatchPlant:
    """`scenarios` are by slot, and `slots` gives each home's. They need the same devices
    and charges.
    """

    def __init__(self, scenarios: Sequence[Scenario], slots: Ints) -> None:
        first, homes = scenarios[0], len(slots)
        self.slots, timelines = slots, [each.timeline for each in scenarios]
        self._batches: dict[str, Batch] = {}
        for name, device in first.devices.items():
            shape = len(scenarios), homes, first.timeline.step_s
            alike = all(device.batches_with(each.devices[name]) for each in scenarios)
            self._batches[name] = device.batch(*shape) if alike else OneByOne(homes)
        self._step_s = first.timeline.step_s
        self._stores, self._caps = _stores(self._batches, scenarios)
        self.meter = Meter([each.tariff for each in scenarios], timelines, slots, per_step)
        self._penalties = {
            key: np.array([getattr(each.penalties, key) for each in scenarios])[slots]
            for key, _ in first.penalties
        }
        self.steps = np.zeros(homes, np.int64)
        self.total_steps = np.array([each.steps for each in timelines])[slots]
        self._amounts: dict[str, dict[str, Any]] = {}
        self._device_cost, self._total_cost = np.zeros((2, homes))

    def prepare(self, slot: int, truth: Scenario) -> None:
        timeline = truth.timeline
        self.meter.prepare(slot, truth.tariff, truth.site, timeline)
        for name, batch in self._batches.items():
            batch.prepare(slot, truth.devices[name], truth.site, timeline)

    def restart(self, homes: Mask) -> None:
        self.meter.restart(homes)
        for batch in self._batches.values():
            batch.restart(homes, self.slots)
        amounts = (each for by_device in self._amounts.values() for each in by_device.values())
        for totals in (self.steps, self._device_cost, self._total_cost, *amounts):
            totals[homes] = 0

    @property
    def finished(self) -> Mask:
        return self.steps == self.total_steps

    def states(self, errors_k: Floats) -> dict[str, Mapping[str, Floats]]:
        batches = zip(self._batches.items(), errors_k.T, strict=True)
        return {
            name: batch.states(self.slots, self.steps, errors) for (name, batch), errors in batches
        }

    def advance(
        self, actions: Mapping[str, Floats], active: Mask
    ) -> tuple[Floats, dict[str, Any], Floats]:
        """The rewards, the figures of each run so far, and the step's discomfort.

        The figures are the plant's own arrays, which the next step or restart changes.
        """
        slots, steps = self.slots, self.steps
        cuts_s, discomfort_kh = self.meter.cuts_s(steps), np.zeros(len(slots))
        devices_kwh = np.zeros_like(cuts_s[:, 1:])
        outcomes, stored_kwh = {}, []
        for name, batch in self._batches.items():
            if name not in self._stores:
                outcomes[name] = batch.advance(slots, steps, active, actions[name], cuts_s)
                devices_kwh += outcomes[name].energy_kwh
        if self._stores:
            stores = {n: each.store(slots, steps, actions[n]) for n, each in self._stores.items()}
            conditions = self.meter.conditions(steps)
            flows = step_stores(stores, devices_kwh, conditions, self._step_s, self._caps)
            stored_kwh = list(flows.metered_kwh * active[:, None])
            for name, store in self._stores.items():
                outcomes[name] = store.settle(flows.by_device[name], active)
                devices_kwh += outcomes[name].energy_kwh
        for name in self._batches:
            outcome = outcomes[name]
            self._device_cost += outcome.cost
            discomfort_kh += outcome.amounts.get("discomfort_kh", 0)
            for key, amount in {
                "energy_kwh": outcome.energy_kwh.sum(axis=1),
                **outcome.amounts,
            }.items():
                by_device = self._amounts.setdefault(key, {})
                by_device[name] = by_device.get(name, 0) + amount
        self.meter.advance(steps, devices_kwh, *stored_kwh)
        self.steps = steps + active

        figures = self._costs()
        rewards = self._total_cost - figures["total_cost"]
        self._total_cost = figures["total_cost"]
        return rewards, {**figures, "steps": self.steps}, discomfort_kh

    def _costs(self) -> dict[str, Floats]:
        slots = self.slots
        end_debt = np.zeros(len(slots))
        if (finished := self.finished).any():
            end_debt = (
                sum((b.end_debts(slots) for b in self._batches.values()), end_debt) * finished
            )
        reading = self.meter.reading(self.steps)
        return run_costs(*reading, self._device_cost, end_debt, self._amounts, self._penalties)

    def by_device(self) -> dict[str, dict[str, Any]]:
        """The entries of the summary that are by device."""
        found = {
            key: {name: v.copy() for name, v in each.items()} for key, each in self._amounts.items()
        }
        for name, batch in self._batches.items():
            for key, values in batch.figures(self.slots).items():
                found.setdefault(key, {})[name] = values
        return found

    def summaries(self, currency: str) -> list[dict[str, Any]]:
        """By home, the figures so far in the form of `Plant.summary`."""
        costs = {key: values.tolist() for key, values in self._costs().items()}
        always = "discomfort_kh", "final_temperature_c", "cycles_completed"
        by_device = {key: dict[str, Any]() for key in always} | self.by_device()
        return [
            {
                **{key: None if isnan(each[home]) else each[home] for key, each in costs.items()},
                "currency": currency,
                "steps": steps,
                **{
                    key: {name: values[home].item() for name, values in each.items()}
                    for key, each in by_device.items()
                },
            }
            for home, steps in enumerate(self.steps.tolist())
        ]


def _stores(
    batches: Mapping[str, Batch], scenarios: Sequence[Scenario]
) -> tuple[dict[str, PhysicsBatch], bool]:
    """The batteries and cars that must step together, and whether any home can cap them."""

    def feeds(batch: Batch) -> bool:
        return isinstance(batch, PhysicsBatch) and batch.physics.feeds

    if not any(device.modulates for device in scenarios[0].devices.values()):
        return {}, False
    distinct = {id(each): each for each in scenarios}.values()
    caps = any(map(can_cap, distinct))
    if not caps and not any(map(has_follower, distinct)):
        return {}, False
    for name, batch in batches.items():
        devices = (each.devices[name] for each in distinct if isinstance(batch, OneByOne))
        if any(each.modulates and feeds(each.batch(1, 1, 1)) for each in devices):
            problem = f"its homes' {name!r} must all have the same simulator and control"
            raise InputError(problem, ("scenario",))
    return {n: b for n, b in batches.items() if isinstance(b, PhysicsBatch) and feeds(b)}, caps
