"""Daily windows in local time, laid on a run's steps."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from drsim.core.timeline import DAY_S, Timeline, parse_clock


class Window(NamedTuple):
    """The first and last step at which something may start and still end in time."""

    first: int
    last: int


def clock_span_s(clocks: Sequence[str]) -> tuple[int, int]:
    """Seconds after midnight. A window that closes before it opens closes the next day."""
    opens_s, closes_s = (parse_clock(clock) % DAY_S for clock in clocks)
    return opens_s, closes_s if closes_s > opens_s else closes_s + DAY_S


def daily_windows(
    clocks: tuple[str, ...], length_s: int, timeline: Timeline, announced: tuple[Window, ...] = ()
) -> tuple[Window, ...]:
    """Every window that lies wholly inside the run, or overlaps one that was `announced` there."""
    return _windows(clocks, length_s, timeline, announced, timeline.clock_spans)


# Cached because the MPC asks at every step. The spans are in the key because timelines that
# start at the same instant in different zones compare equal.
@lru_cache(maxsize=256)
def _windows(
    clocks: tuple[str, ...],
    length_s: int,
    timeline: Timeline,
    announced: tuple[Window, ...],
    spans: object,
) -> tuple[Window, ...]:
    windows = []
    for day in range(-1, timeline.end_s // DAY_S + 3):
        opened_s, closed_s = (
            timeline.when_clock_reads(day * DAY_S + s) for s in clock_span_s(clocks)
        )
        first = -(-max(opened_s, 0) // timeline.step_s)
        last = (min(closed_s, timeline.end_s) - length_s) // timeline.step_s
        if (0 <= opened_s < timeline.end_s and closed_s <= timeline.end_s) or any(
            max(first, each.first) <= min(last, each.last) for each in announced
        ):
            windows.append(Window(first, last))
    return tuple(windows)


def first_open(windows: Sequence[Window], step: int) -> int:
    """The position of the first window whose last start is not before `step`."""
    return bisect_left(windows, step, key=lambda window: window.last)
