"""What the plant asks of one device in one home."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

from drsim.core.timeline import HOUR_S


class Pulse(NamedTuple):
    """A stretch of constant electrical power."""

    start_s: float
    end_s: float
    power_kw: float


@dataclass(frozen=True)
class Outcome:
    """What a device did in one step.

    `amounts` add up over the run and appear in its summary. `readings` are only recorded.
    `cost` is the device's own term of eq. 1.
    """

    pulses: list[Pulse]
    amounts: dict[str, float] = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)
    cost: float = 0.0

    @property
    def energy_kwh(self) -> float:
        return sum(kw * (end_s - start_s) for start_s, end_s, kw in self.pulses) / HOUR_S


class Simulator(ABC):
    """One device in continuous time. It must pickle, so that an episode can be copied."""

    @abstractmethod
    def advance(self, step: int, action: float) -> Outcome: ...

    @abstractmethod
    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        """What a controller may measure at the start of `step`, with its thermometer's error."""

    @abstractmethod
    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        """The range that each entry of `state` keeps under any actions."""

    def figures(self) -> dict[str, float]:
        """Entries of the summary that are not sums over steps."""
        return {}

    def end_debt(self) -> float:
        """The cost of eq. 16 if the run ended now."""
        return 0.0
