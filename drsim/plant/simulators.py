"""Stepping devices through their `Simulator`s, one home after another."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import HOUR_S
from drsim.devices.batch import BatchOutcome
from drsim.devices.group import GroupSimulator
from drsim.devices.simulator import Outcome
from drsim.scenario.validated import Scenario


class HomeSimulator(GroupSimulator):
    """The simulators of a home's devices, as one. Coupled devices share their group's.

    `names` chooses some of the devices. It must hold all members of a group, or none.
    """

    def __init__(
        self, scenario: Scenario, closed_form: bool = False, names: Collection[str] | None = None
    ) -> None:
        site, timeline = scenario.site, scenario.timeline
        alone = {n: each for n, each in scenario.devices.items() if names is None or n in names}
        self._groups = []
        for group in scenario.groups():
            if group.members.keys() <= alone.keys():
                self._groups.append(group.simulator(site, timeline, closed_form))
                alone = {name: each for name, each in alone.items() if name not in group.members}
        self._alone = {
            name: device.scored_simulator(site, timeline, closed_form)
            for name, device in alone.items()
        }

    def _with_groups(self, found: dict[str, Any], method: str, *arguments: Any) -> dict[str, Any]:
        for group in self._groups:
            found |= getattr(group, method)(*arguments)
        return found

    def advance(self, step: int, actions: Mapping[str, float]) -> dict[str, Outcome]:
        found = {name: each.advance(step, actions[name]) for name, each in self._alone.items()}
        return self._with_groups(found, "advance", step, actions)

    def states(self, step: int, errors_k: Mapping[str, float]) -> dict[str, dict[str, float]]:
        found = {name: each.state(step, errors_k[name]) for name, each in self._alone.items()}
        return self._with_groups(found, "states", step, errors_k)

    def state_bounds(self, error_k: float = 0.0) -> dict[str, dict[str, tuple[float, float]]]:
        found = {name: each.state_bounds(error_k) for name, each in self._alone.items()}
        return self._with_groups(found, "state_bounds", error_k)

    def figures(self) -> dict[str, dict[str, float]]:
        return self._with_groups({n: each.figures() for n, each in self._alone.items()}, "figures")

    def end_debt(self) -> float:
        return sum((each.end_debt() for each in self._alone.values()), 0.0) + sum(
            group.end_debt() for group in self._groups
        )

    def node_c(self) -> dict[str, float]:
        found = {
            f"{name}.{label}" if label else name: value_c
            for name, each in self._alone.items()
            for label, value_c in each.node_c().items()
        }
        return self._with_groups(found, "node_c")


class InTurn:
    """A `GroupBatch` of the devices `names`, which steps each home's `HomeSimulator` in turn."""

    def __init__(self, names: Sequence[str], homes: int, closed_form: bool) -> None:
        self._names, self._closed_form = names, closed_form
        self._by_slot: dict[int, Scenario] = {}
        self.simulators: list[Any] = [None] * homes

    def prepare(self, slot: int, truth: Scenario) -> None:
        self._by_slot[slot] = truth

    def restart(self, homes: Mask, slots: Ints) -> None:
        for home in np.flatnonzero(homes).tolist():
            truth = self._by_slot[slots[home]]
            self.simulators[home] = HomeSimulator(truth, self._closed_form, self._names)

    def _by_home(self, by_name: Mapping[str, Floats]) -> list[dict[str, float]]:
        rows = zip(*(by_name[name].tolist() for name in self._names), strict=True)
        return [dict(zip(self._names, row, strict=True)) for row in rows]

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Mapping[str, Floats], cuts_s: Floats
    ) -> dict[str, BatchOutcome]:
        idle = dict.fromkeys(self._names, Outcome([]))
        homes = zip(self.simulators, steps.tolist(), self._by_home(actions), active, strict=True)
        by_home = [each.advance(step, own) if acts else idle for each, step, own, acts in homes]
        by_device = [[each[name] for each in by_home] for name in self._names]
        return {
            name: BatchOutcome(
                energy_kwh,
                _stacked([each.amounts for each in outcomes]),
                np.array([each.cost for each in outcomes]),
                _stacked([each.readings for each in outcomes]),
            )
            for name, outcomes, energy_kwh in zip(
                self._names, by_device, _energy_kwh(by_device, cuts_s), strict=True
            )
        }

    def states(
        self, slots: Ints, steps: Ints, errors_k: Mapping[str, Floats]
    ) -> dict[str, Mapping[str, Floats]]:
        homes = zip(self.simulators, steps.tolist(), self._by_home(errors_k), strict=True)
        by_home = [each.states(step, own_k) for each, step, own_k in homes]
        return {name: _stacked([each[name] for each in by_home], float) for name in by_home[0]}

    def figures(self, slots: Ints) -> dict[str, Mapping[str, Any]]:
        by_home = [each.figures() for each in self.simulators]
        return {name: _stacked([each[name] for each in by_home]) for name in by_home[0]}

    def end_debts(self, slots: Ints) -> Floats:
        return np.array([each.end_debt() for each in self.simulators])


def _stacked(by_home: Sequence[Mapping[str, float]], dtype: type | None = None) -> dict[str, Any]:
    """One array by home for each key. A home without the key has 0."""
    if len(by_home) == 1:  # the same, but quicker for the environment of one home
        return {key: np.array((value,), dtype) for key, value in by_home[0].items()}
    keys = dict.fromkeys(key for each in by_home for key in each)
    return {key: np.array([each.get(key, 0) for each in by_home], dtype) for key in keys}


def _energy_kwh(outcomes: Sequence[Sequence[Outcome]], cuts_s: Floats) -> Floats:
    """From pulses by device and home to energy by device, home and stretch between `cuts_s`."""
    energy_kj = np.zeros((len(outcomes), len(cuts_s), cuts_s.shape[1] - 1))
    rows = [
        (device, home, *pulse)
        for device, by_home in enumerate(outcomes)
        for home, outcome in enumerate(by_home)
        for pulse in outcome.pulses
    ]
    if rows:
        table = np.array(rows, float)
        devices, homes = table[:, :2].T.astype(int)
        within_s = np.minimum(np.maximum(cuts_s[homes], table[:, 2:3]), table[:, 3:4])
        np.add.at(energy_kj, (devices, homes), table[:, 4:] * (within_s[:, 1:] - within_s[:, :-1]))
    return energy_kj / HOUR_S
