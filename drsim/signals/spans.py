"""A run as one signal sees it: on its own clock, and only where a calendar chooses it."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.core.zones import clock_named

Span = tuple[float, float]


@dataclass(frozen=True)
class PartialTimeline(Timeline):
    """A run of which only `spans_s` count. A curve covers it all, but may hold anything between."""

    spans_s: tuple[Span, ...]

    @classmethod
    def of(cls, timeline: Timeline, spans_s: Floats) -> "PartialTimeline":
        spans = tuple((first_s, last_s) for first_s, last_s in spans_s.tolist())
        partial = cls(timeline.start, timeline.step_s, timeline.steps, spans)
        vars(partial)["clock_spans"] = timeline.clock_spans  # slow to find again
        return partial


def on_clock(timeline: Timeline, timezone: str | None) -> Timeline:
    """The same instants, as a signal's own clock reads them. None is the timeline's clock."""
    if timezone is None:
        return timeline
    moved = _timeline_in(timezone, timeline.start.timestamp(), timeline.step_s, timeline.steps)
    if isinstance(timeline, PartialTimeline):
        return PartialTimeline.of(moved, np.array(timeline.spans_s))
    return moved


@lru_cache(maxsize=128)  # a timeline keeps its clock changes, which are slow to find
def _timeline_in(timezone: str, start_s: float, step_s: int, steps: int) -> Timeline:
    return Timeline(datetime.fromtimestamp(start_s, clock_named(timezone)), step_s, steps)


def needed_spans(timeline: Timeline) -> tuple[Span, ...]:
    return timeline.spans_s if isinstance(timeline, PartialTimeline) else ((0, timeline.end_s),)


def are_within(times_s: Floats, edges_s: Floats) -> np.ndarray:
    """`edges_s` holds the start and the end of each span in turn. An end is not within."""
    return edges_s.searchsorted(times_s, "right") % 2 == 1


def run_key(timeline: Timeline) -> object:
    """Equal for runs on which every signal has the same curve."""
    start = timeline.start
    return start.timestamp(), start.tzinfo, timeline.end_s, needed_spans(timeline)
