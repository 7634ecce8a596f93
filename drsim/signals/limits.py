"""Limits at the connection, which may be absent for part of a run."""

from dataclasses import dataclass
from typing import Any

from drsim.core.timeline import Timeline
from drsim.signals.curve import Curve
from drsim.signals.kinds import Signal

# Curves, observations and a MILP's bounds must be finite, so this stands for no limit.
NO_LIMIT_KW = 1000.0


@dataclass(frozen=True)
class Limit(Signal):
    """A signal that may hold `inf`. Its curve is at most `NO_LIMIT_KW`."""

    signal: Signal

    @property
    def inner(self) -> tuple[Signal, ...]:
        return (self.signal,)

    def curve(self, timeline: Timeline) -> Curve:
        return self.signal.curve(timeline).clipped(-float("inf"), NO_LIMIT_KW)

    def to_dict(self) -> Any:
        return self.signal.to_dict() if hasattr(self.signal, "to_dict") else self.signal
