"""What the plant asks of one device in one home."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from drsim.core.timeline import HOUR_S


class Pulse(NamedTuple):
    """A period of constant electrical power.

    Attributes
    ----------
    start_s, end_s : float
        Its start and end, counted from the run's start. [s]
    power_kw : float
        The power drawn. It is negative if the device supplies power. [kW]
    """

    start_s: float
    end_s: float
    power_kw: float


@dataclass(frozen=True)
class Outcome:
    """What a device did in one step.

    Parameters
    ----------
    pulses
        The power that it drew.
    amounts
        Quantities by name, which are recorded, and added up over the run for its summary.
    readings
        Quantities by name, which are only recorded.
    cost
        The device's own cost in this step, which joins the objective. [currency]
    course_c
        For a device with comfort limits: its temperature at evenly spaced instants, from the
        step's start to its end. Without it, discomfort is scored on a line between the two. [°C]
    """

    pulses: list[Pulse]
    amounts: dict[str, float] = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)
    cost: float = 0.0
    course_c: Sequence[float] = ()

    @property
    def energy_kwh(self) -> float:
        return sum(kw * (end_s - start_s) for start_s, end_s, kw in self.pulses) / HOUR_S


class Simulator(ABC):
    """The base class of one device in the plant, in continuous time.

    It must be picklable, so that an episode can be copied. A subclass defines `advance`, `state`
    and `state_bounds`.
    """

    @abstractmethod
    def advance(self, step: int, action: float) -> Outcome:
        """Apply `action` during step number `step`, counted from 0, and return the `Outcome`."""

    @abstractmethod
    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        """What a controller measures at the start of `step`. Add `error_k` [K] to a temperature."""

    @abstractmethod
    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        """The range that each entry of `state` keeps under any actions."""

    def figures(self) -> dict[str, float]:
        """Entries of the summary that are not sums over steps."""
        return {}

    def node_c(self) -> dict[str, float]:
        """The true temperature of each of its nodes, by label, for the record alone. [°C]"""
        return {}

    def end_debt(self) -> float:
        """The terminal cost that joins the objective if the run ends now. [currency]"""
        return 0.0
