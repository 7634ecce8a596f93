"""Many households in continuous time, stepped at once, as `Plant` steps one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.devices.batch import OneByOne
from drsim.plant.batch_meter import BatchMeter
from drsim.scenario.validated import Scenario


class BatchPlant:
    """`scenarios` are by slot, and `slots` gives each home's. They must have the same devices."""

    def __init__(self, scenarios: Sequence[Scenario], slots: Ints) -> None:
        first, homes = scenarios[0], len(slots)
        self.slots, self._step_s = slots, first.timeline.step_s
        self._batches = {}
        for name, device in first.devices.items():
            shape = len(scenarios), homes, self._step_s
            alike = all(device.batches_with(each.devices[name]) for each in scenarios)
            self._batches[name] = device.batch(*shape) if alike else OneByOne(homes)
        stretches = 1 + max(-(-each.step // each.tariff.meter_interval) for each in scenarios)
        levels = 1 + max(len(each.tariff.power_levels_kw) for each in scenarios)
        self.meter = BatchMeter(len(scenarios), homes, stretches, levels)
        self._penalties = np.array([list(dict(each.penalties).values()) for each in scenarios])[
            slots
        ]
        self.steps, self.total_steps = (
            np.zeros(homes, np.int64),
            np.array([s.timeline.steps for s in scenarios])[slots],
        )
        self._amounts: dict[str, dict[str, Any]] = {}
        self._device_cost, self._discomfort_kh, self._total_cost = np.zeros((3, homes))

    def prepare(self, slot: int, truth: Scenario) -> None:
        timeline = truth.timeline
        self.meter.prepare(slot, truth)
        for name, batch in self._batches.items():
            batch.prepare(slot, truth.devices[name], truth.site, timeline)

    def restart(self, homes: Mask) -> None:
        self.meter.restart(homes)
        for batch in self._batches.values():
            batch.restart(homes, self.slots)
        amounts = (each for by_device in self._amounts.values() for each in by_device.values())
        for totals in (
            self.steps,
            self._device_cost,
            self._discomfort_kh,
            self._total_cost,
            *amounts,
        ):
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
    ) -> tuple[Floats, dict[str, Floats], Floats]:
        """The rewards, the figures of each run so far, and the step's discomfort."""
        slots, steps = self.slots, self.steps
        cuts_s, discomfort_kh = self.meter.cuts_s(slots, steps), np.zeros(len(slots))
        devices_kwh = np.zeros_like(cuts_s[:, 1:])
        for name, batch in self._batches.items():
            outcome = batch.advance(slots, steps, active, actions[name], cuts_s)
            devices_kwh += outcome.energy_kwh
            self._device_cost += outcome.cost
            discomfort_kh += outcome.amounts.get("discomfort_kh", 0)
            for key, amount in {
                "energy_kwh": outcome.energy_kwh.sum(axis=1),
                **outcome.amounts,
            }.items():
                by_device = self._amounts.setdefault(key, {})
                by_device[name] = by_device.get(name, 0) + amount
        self.meter.advance(slots, steps, active, devices_kwh)
        self.steps, self._discomfort_kh = steps + active, self._discomfort_kh + discomfort_kh

        figures, end_debt = (
            self.meter.figures(slots, self.steps.astype(float) * self._step_s),
            np.zeros(len(slots)),
        )
        if self.finished.any():
            end_debt = (
                sum((b.end_debts(slots) for b in self._batches.values()), end_debt) * self.finished
            )
        objective = figures["bill"] + self._device_cost + end_debt
        priced = (
            self._penalties[:, 0] * self._discomfort_kh
            + self._penalties[:, 1] * figures["overload_kwh"]
        )
        total_cost = (
            objective
            + priced
            + self._penalties[:, 2] * sum(self._amounts.get("missed_kwh", {}).values())
        )
        rewards, self._total_cost = self._total_cost - total_cost, total_cost.copy()
        figures.update(objective=objective, device_cost=self._device_cost.copy(), end_debt=end_debt)
        return (
            rewards,
            {**figures, "total_cost": total_cost, "steps": self.steps.copy()},
            discomfort_kh,
        )

    def by_device(self) -> dict[str, dict[str, Any]]:
        """The entries of the summary that are by device."""
        found = {
            key: {name: v.copy() for name, v in each.items()} for key, each in self._amounts.items()
        }
        for name, batch in self._batches.items():
            for key, values in batch.figures(self.slots).items():
                found.setdefault(key, {})[name] = values
        return found
