"""The plant: any number of homes in continuous time, with their meter and their costs."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.devices.batch import Batch, BatchOutcome
from drsim.devices.group import GroupBatch
from drsim.grid.meter import Meter
from drsim.plant.sensors import SensorModel
from drsim.plant.simulators import InTurn
from drsim.plant.storage import coupled_stores, step_stores
from drsim.scenario.validated import Scenario
from drsim.signals import fast
from drsim.signals.channel import Channel

# Every summary has these tables by device, even if they are empty.
_ALWAYS = "discomfort_kh", "final_temperature_c", "cycles_completed"


class BatchPlant:
    """Homes with the same devices and charges, stepped at once. Arrays are by home.

    Homes with identical inputs share a slot. `scenarios` are by slot, and `slots` gives each
    home's. Call `prepare` for each slot, and then `restart`.

    With the `stepper` "arrays", a device steps all homes at once if it has a `Batch`. With
    "solve_ivp" or "closed_form", it steps through its `Simulator`, which also gives readings.
    """

    def __init__(self, scenarios: Sequence[Scenario], slots: Ints, stepper: str = "arrays") -> None:
        first, homes = scenarios[0], len(slots)
        self.slots, timelines = slots, [each.timeline for each in scenarios]
        self._names, self._step_s = list(first.devices), first.timeline.step_s
        self.action_spaces, self.sensors = first.action_spaces, SensorModel(first)
        self._idle = {n: np.zeros(homes) for n in self._names if n not in self.action_spaces}

        self.stores, self._caps = coupled_stores(scenarios, homes)
        self._alone: dict[str, Batch] = {**self.stores}
        self._grouped: dict[tuple[str, ...], GroupBatch] = {}
        if stepper == "arrays":
            self._add_batches(scenarios)
        batched = set(self._alone).union(*self._grouped)
        rest = [name for name in self._names if name not in batched]
        self._in_turn = InTurn(rest, homes, closed_form=stepper != "solve_ivp")
        self._groups: list[GroupBatch | InTurn] = [*self._grouped.values()]
        self._groups += [self._in_turn] * bool(rest)

        reduction = fast.per_step if stepper == "arrays" else Channel.per_step
        self.meter = Meter([each.tariff for each in scenarios], timelines, slots, reduction)
        self._penalties = {
            key: np.array([getattr(each.penalties, key) for each in scenarios])[slots]
            for key, _ in first.penalties
        }
        self.steps = np.zeros(homes, np.int64)
        self.total_steps = np.array([each.steps for each in timelines])[slots]
        # What each device did in the last step, and the instants that cut that step.
        self.outcomes: dict[str, BatchOutcome] = {}
        self.cuts_s: Floats = np.zeros((homes, 1))
        self._amounts: dict[str, dict[str, Any]] = {}
        self._device_cost, self._total_cost = np.zeros((2, homes))
        self._costs: dict[str, Floats] | None = None

    def _add_batches(self, scenarios: Sequence[Scenario]) -> None:
        first, homes = scenarios[0], len(self.slots)
        groups = first.groups()
        by_slot = [each.groups() for each in scenarios] if groups else []
        for place, group in enumerate(groups):
            if together := group.batch([each[place] for each in by_slot], homes, self._step_s):
                self._grouped[tuple(group.members)] = together
        for name, device in first.devices.items():
            if name in self.stores or any(name in group.members for group in groups):
                continue
            alike = all(device.batches_with(each.devices[name]) for each in scenarios)
            if alike and (batch := device.batch(len(scenarios), homes, self._step_s)):
                self._alone[name] = batch

    def prepare(self, slot: int, truth: Scenario) -> None:
        """Set the inputs that the slot's homes meet from their next restart."""
        site, timeline = truth.site, truth.timeline
        self.meter.prepare(slot, truth.tariff, site, timeline)
        for name, batch in self._alone.items():
            batch.prepare(slot, truth.devices[name], site, timeline)
        for group in truth.groups() if self._grouped else ():
            if together := self._grouped.get(tuple(group.members)):
                together.prepare(slot, group, site, timeline)
        self._in_turn.prepare(slot, truth)

    def restart(self, homes: Mask) -> None:
        self.meter.restart(homes)
        for batch in self._batches():
            batch.restart(homes, self.slots)
        amounts = (each for by_device in self._amounts.values() for each in by_device.values())
        for totals in (self.steps, self._device_cost, self._total_cost, *amounts):
            totals[homes] = 0
        self._costs = None
        # A user's device may keep a penalised total itself, and give it among its `figures`.
        own = first.figures().values() if (first := self._in_turn.simulators[0]) else ()
        self._prices_figures = any("discomfort_kh" in each or "missed_kwh" in each for each in own)

    def _batches(self) -> list[Batch | GroupBatch | InTurn]:
        return [*self._alone.values(), *self._groups]

    @property
    def finished(self) -> Mask:
        return self.steps == self.total_steps

    def states(self, errors_k: Floats) -> dict[str, Mapping[str, Floats]]:
        """What the sensors read. `errors_k` is their noise, by home and column of `sensors`."""
        slots, steps, own_k = self.slots, self.steps, self.sensors.by_device(errors_k)
        found = {name: each.states(slots, steps, own_k[name]) for name, each in self._alone.items()}
        for group in self._groups:
            found |= group.states(slots, steps, own_k)
        return self.sensors.measured(found, errors_k)

    def advance(
        self, actions: Mapping[str, Floats], active: Mask
    ) -> tuple[Floats, dict[str, Any], Floats]:
        """Step the `active` homes. Returns the rewards, the costs so far, and the discomfort.

        The costs are the plant's own arrays, which the next step or restart changes.
        """
        self.outcomes = self._step({**self._idle, **actions}, active)
        discomfort_kh = np.zeros(len(active))
        for name in self._names:
            outcome = self.outcomes[name]
            self._device_cost += outcome.cost
            if "discomfort_kh" in outcome.amounts:
                discomfort_kh += outcome.amounts["discomfort_kh"]
            energy_kwh = np.add.reduce(outcome.energy_kwh, 1)
            for key, amount in {"energy_kwh": energy_kwh, **outcome.amounts}.items():
                by_device = self._amounts.setdefault(key, {})
                by_device[name] = by_device.get(name, 0) + amount
        self.steps = self.steps + active

        costs = self._costs = self._costs_so_far()
        rewards = self._total_cost - costs["total_cost"]
        self._total_cost = costs["total_cost"]
        return rewards, costs, discomfort_kh

    def _step(self, actions: Mapping[str, Floats], active: Mask) -> dict[str, BatchOutcome]:
        """Advance the devices and the meter. Coupled stores go last: they answer to the rest."""
        slots, steps = self.slots, self.steps
        cuts_s = self.cuts_s = self.meter.cuts_s(steps)
        outcomes = {
            name: batch.advance(slots, steps, active, actions[name], cuts_s)
            for name, batch in self._alone.items()
            if name not in self.stores
        }
        for group in self._groups:
            outcomes |= group.advance(slots, steps, active, actions, cuts_s)
        devices_kwh, stored_kwh = np.zeros(cuts_s[:, 1:].shape), []
        for outcome in outcomes.values():
            devices_kwh += outcome.energy_kwh
        if self.stores:
            stores = {n: each.store(slots, steps, actions[n]) for n, each in self.stores.items()}
            conditions = self.meter.conditions(steps)
            flows = step_stores(stores, devices_kwh, conditions, self._step_s, self._caps)
            stored_kwh = list(flows.metered_kwh * active[:, None])
            for name, store in self.stores.items():
                outcomes[name] = store.settle(flows.by_device[name], active)
                devices_kwh += outcomes[name].energy_kwh
        self.meter.advance(steps, devices_kwh, *stored_kwh)
        return outcomes

    def _costs_so_far(self) -> dict[str, Floats]:
        """The objective is eq. 1 of the paper. The total cost adds the scenario's `[penalties]`.

        The end debt falls due at a home's last step.
        """
        end_debt = np.zeros(len(self.slots))
        if np.count_nonzero(finished := self.finished):
            end_debt = finished * sum((b.end_debts(self.slots) for b in self._batches()), end_debt)
        metered, unbilled_cost = self.meter.reading(self.steps)
        objective = metered["bill"] + unbilled_cost + self._device_cost + end_debt
        totals = self._by_device() if self._prices_figures else self._amounts
        total_cost = (
            objective
            + self._penalties["discomfort_per_k_h"] * sum(totals.get("discomfort_kh", {}).values())
            + self._penalties["overload_per_kwh"] * metered["overload_kwh"]
            + self._penalties["missed_per_kwh"] * sum(totals.get("missed_kwh", {}).values())
        )
        if missed := totals.get("missed_disinfections"):
            total_cost += self._penalties["missed_disinfection"] * sum(missed.values())
        return {
            "objective": objective,
            **metered,
            "device_cost": self._device_cost,
            "end_debt": end_debt,
            "total_cost": total_cost,
        }

    def figures(self) -> dict[str, Any]:
        """The summary so far as the plant's own arrays, of which some are in dicts by device."""
        return {**(self._costs or self._costs_so_far()), "steps": self.steps, **self._by_device()}

    def _by_device(self) -> dict[str, dict[str, Any]]:
        figures = {name: batch.figures(self.slots) for name, batch in self._alone.items()}
        for group in self._groups:
            figures |= group.figures(self.slots)
        found = {key: dict(each) for key, each in self._amounts.items()}
        for name in self._names:
            for key, values in figures.get(name, {}).items():
                found.setdefault(key, {})[name] = values
        return found

    def summaries(self, currency: str) -> list[dict[str, Any]]:
        """Each home's summary so far, in plain numbers. A figure that is NaN becomes None."""
        figures = self.figures()
        whole = {k: each.tolist() for k, each in figures.items() if not isinstance(each, dict)}
        steps = whole.pop("steps")
        by_device: dict[str, Any] = {key: {} for key in _ALWAYS}
        by_device |= {key: each for key, each in figures.items() if isinstance(each, dict)}
        return [
            {
                **{key: _or_none(each[home]) for key, each in whole.items()},
                "currency": currency,
                "steps": steps[home],
                **{
                    key: {name: _or_none(values.item(home)) for name, values in each.items()}
                    for key, each in by_device.items()
                },
            }
            for home in range(len(steps))
        ]


def _or_none(figure: Any) -> Any:
    return None if isinstance(figure, float) and isnan(figure) else figure
