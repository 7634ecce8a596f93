"""A signal that is scaled, shifted and then clipped."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from drsim.core.timeline import Timeline, format_duration
from drsim.signals.curve import Curve, refine
from drsim.signals.kinds import ENDLESS, Composed, Signal, written
from drsim.signals.spans import are_within, needed_spans

_NEUTRAL = {"scale": 1.0, "add": 0.0, "at_least": -inf, "at_most": inf}


@dataclass(frozen=True)
class Adjusted(Composed):
    """`signal` · `scale` + `add`, kept from `at_least` to `at_most`. `unit` is for its notes."""

    signal: Signal
    unit: str
    scale: float = 1.0
    add: float = 0.0
    at_least: float = -inf
    at_most: float = inf

    @property
    def inner(self) -> tuple[Signal, ...]:
        return (self.signal,)

    @property
    def changes(self) -> dict[str, float]:
        """Its keys that have an effect."""
        return {k: getattr(self, k) for k, none in _NEUTRAL.items() if getattr(self, k) != none}

    def _unclipped(self, timeline: Timeline) -> Curve:
        return self.signal.curve(timeline).affine(self.scale, self.add)

    def _lay(self, timeline: Timeline) -> Curve:
        return self._unclipped(timeline).bounded(self.at_least, self.at_most)

    def notes(self, timeline: Timeline) -> list[str]:
        notes, edges_s = super().notes(timeline), np.ravel(needed_spans(timeline))
        grid_s = refine(edges_s, [self.curve(timeline)])
        ends = np.array(self._unclipped(timeline).ends(grid_s))
        sides = ("at_least", "raised", 1, self.at_least), ("at_most", "lowered", -1, self.at_most)
        for key, verb, side, bound in sides:
            beyond = side * (bound - ends)
            clipped = (beyond.mean(axis=0) > 0) & are_within(grid_s[:-1], edges_s)
            if clipped.any():
                most = beyond[:, clipped].max()
                most = most if most < ENDLESS / 1e6 else inf
                notes.append(
                    f"{key} = {bound:g} {verb} it by up to {most:g}"
                    f" {self.unit}, for {format_duration(np.diff(grid_s)[clipped].sum())} in all, "
                    f"first at {timeline.describe(grid_s[clipped.argmax()])}"
                )
        return notes

    def to_dict(self) -> dict[str, Any]:
        table = written(self.signal)
        has_room = isinstance(table, dict) and not isinstance(self.signal, Adjusted)
        return {**(table if has_room else {"value": table}), **self.changes}
