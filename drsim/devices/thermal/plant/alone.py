"""A device that nothing is coupled to, as a network of one behind `Simulator` and `Batch`."""

from collections.abc import Mapping
from typing import Any

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import Timeline
from drsim.devices.batch import Batch, BatchOutcome
from drsim.devices.group import GroupBatch, GroupSimulator
from drsim.devices.simulator import Outcome, Simulator
from drsim.grid.site import Site

# The device's name in its network.
NAME = "device"


class LoneSimulator(Simulator):
    def __init__(self, network: GroupSimulator) -> None:
        self._network = network

    def advance(self, step: int, action: float) -> Outcome:
        return self._network.advance(step, {NAME: action})[NAME]

    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        return self._network.states(step, {NAME: error_k}).get(NAME, {})

    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        return self._network.state_bounds(error_k).get(NAME, {})

    def figures(self) -> dict[str, float]:
        return self._network.figures()[NAME]

    def node_c(self) -> dict[str, float]:
        return {label.partition(".")[2]: each for label, each in self._network.node_c().items()}

    def end_debt(self) -> float:
        return self._network.end_debt()


class LoneBatch(Batch):
    def __init__(self, network: GroupBatch) -> None:
        self._network = network

    def prepare(self, slot: int, device: Any, site: Site, timeline: Timeline) -> None:
        self._network.prepare(slot, device.group({NAME: device}), site, timeline)

    def restart(self, homes: Mask, slots: Ints) -> None:
        self._network.restart(homes, slots)

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Floats, cuts_s: Floats
    ) -> BatchOutcome:
        return self._network.advance(slots, steps, active, {NAME: actions}, cuts_s)[NAME]

    def states(self, slots: Ints, steps: Ints, errors_k: Floats) -> Mapping[str, Floats]:
        return self._network.states(slots, steps, {NAME: errors_k}).get(NAME, {})

    def figures(self, slots: Ints) -> Mapping[str, Any]:
        return self._network.figures(slots)[NAME]

    def end_debts(self, slots: Ints) -> Floats:
        return self._network.end_debts(slots)
