"""The parts of a run for which a signal is needed, when a calendar chooses it for some only."""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline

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


def needed_spans(timeline: Timeline) -> tuple[Span, ...]:
    return timeline.spans_s if isinstance(timeline, PartialTimeline) else ((0, timeline.end_s),)


def are_within(times_s: Floats, edges_s: Floats) -> np.ndarray:
    """`edges_s` holds the start and the end of each span in turn. An end is not within."""
    return edges_s.searchsorted(times_s, "right") % 2 == 1


def run_key(timeline: Timeline) -> object:
    """Equal for runs on which every signal has the same curve."""
    start = timeline.start
    return start.timestamp(), start.tzinfo, timeline.end_s, needed_spans(timeline)
