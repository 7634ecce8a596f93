"""Limits at the connection, which may be absent for part of a run."""

from dataclasses import dataclass
from math import inf
from typing import Any

from drsim.core.timeline import Timeline
from drsim.signals.curve import Curve
from drsim.signals.kinds import ENDLESS, Composed, Signal, written

# Curves, observations and a MILP's bounds must be finite, so this stands for no limit.
NO_LIMIT_KW = 1000.0


@dataclass(frozen=True)
class CappedSignal(Composed):
    """A signal that may hold `inf`. Its curve is at most `NO_LIMIT_KW`."""

    signal: Signal

    @property
    def inner(self) -> tuple[Signal, ...]:
        return (self.signal,)

    def _lay(self, timeline: Timeline) -> Curve:
        return self.signal.curve(timeline).bounded(-inf, NO_LIMIT_KW)

    def notes(self, timeline: Timeline) -> list[str]:
        values_kw = self.signal.curve(timeline).opening
        large_kw = values_kw[(values_kw > NO_LIMIT_KW) & (values_kw < ENDLESS / 1e6)]
        notes = super().notes(timeline)
        if large_kw.size:
            notes.append(f"a limit of {large_kw[0]:g} kW is taken as no limit; check its unit")
        return notes

    def to_dict(self) -> Any:
        return written(self.signal)
