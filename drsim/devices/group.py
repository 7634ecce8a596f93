"""Devices whose physics are coupled, and which are therefore simulated and planned together."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import Timeline
from drsim.devices.batch import BatchOutcome
from drsim.devices.simulator import Outcome
from drsim.grid.site import Site
from drsim.milp.part import Part, PartRequest


class GroupSimulator(ABC):
    """A `Simulator` of several devices. Arguments and results are by device name."""

    @abstractmethod
    def advance(self, step: int, actions: Mapping[str, float]) -> dict[str, Outcome]:
        """Every member's outcome. `actions` has the members that take one, and may have more."""

    @abstractmethod
    def states(self, step: int, errors_k: Mapping[str, float]) -> dict[str, dict[str, float]]:
        """What a controller measures. A member without a sensor is left out."""

    @abstractmethod
    def state_bounds(self, error_k: float = 0.0) -> dict[str, dict[str, tuple[float, float]]]:
        """The range that each entry of `states` keeps under any actions."""

    @abstractmethod
    def figures(self) -> dict[str, dict[str, float]]:
        """Entries of the summary that are not sums over steps."""

    @abstractmethod
    def end_debt(self) -> float:
        """The terminal cost of all members if the run ends now. [currency]"""

    @abstractmethod
    def node_c(self) -> dict[str, float]:
        """Every node's true temperature, by label. It is for the record, never for a controller."""


class GroupBatch(ABC):
    """A `Batch` of several devices. Arguments and results are by device name, and then by home."""

    @abstractmethod
    def prepare(self, slot: int, group: "Group", site: Site, timeline: Timeline) -> None: ...

    @abstractmethod
    def restart(self, homes: Mask, slots: Ints) -> None: ...

    @abstractmethod
    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Mapping[str, Floats], cuts_s: Floats
    ) -> dict[str, BatchOutcome]: ...

    @abstractmethod
    def states(
        self, slots: Ints, steps: Ints, errors_k: Mapping[str, Floats]
    ) -> dict[str, Mapping[str, Floats]]: ...

    @abstractmethod
    def figures(self, slots: Ints) -> dict[str, Mapping[str, Any]]: ...

    @abstractmethod
    def end_debts(self, slots: Ints) -> Floats: ...


class Group(ABC):
    """It takes the place of its members' own `simulator`, `batch` and `formulate`."""

    members: Mapping[str, Any]

    @abstractmethod
    def check(self) -> None:
        """Raise InputError, placed under a member's name, if the members do not fit together."""

    @abstractmethod
    def simulator(self, site: Site, timeline: Timeline, closed_form: bool) -> GroupSimulator: ...

    @abstractmethod
    def formulate(self, requests: Mapping[str, PartRequest]) -> dict[str, Part]:
        """Add the members' variables, constraints and costs to the MILP."""

    def batch(self, others: "list[Group]", homes: int, step_s: int) -> GroupBatch | None:
        """One stepper for these groups, which are by slot. None steps each home's simulator."""
        return None
