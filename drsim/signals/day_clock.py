"""The same time of day on earlier days, which is not 24 hours back across a clock change."""

from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from drsim.core.arrays import Ints
from drsim.core.timeline import DAY_S, Timeline
from drsim.core.zones import clock_named


def steps_a_day(step_s: int) -> int:
    return max(round(DAY_S / step_s), 1)


class DayClock:
    """One clock, from `before` steps before a run to `after` steps after it.

    `timezone` None is the run's. Steps count from the run's start, and times are rounded to them.
    """

    def __init__(self, run: Timeline, timezone: str | None, before: int, after: int = 0) -> None:
        self.day, self._step_s = steps_a_day(run.step_s), run.step_s
        zone = clock_named(timezone) if timezone else run.start.tzinfo
        start_s = run.start.timestamp() - before * run.step_s
        starts_s, self._shifts_s = _spans(start_s, zone, (before + run.steps + after) * run.step_s)
        self._changes = starts_s[1:] / run.step_s - before
        self.is_steady = not self._changes.size
        # By how many steps a day on which the clock goes back is longer.
        self.extra_steps = round(-np.diff(self._shifts_s).min(initial=0) / run.step_s)

    def earlier(self, steps: Any, days: Any) -> Ints:
        """The steps at the same clock time, `days` before. A skipped hour borrows the next."""
        elapsed = steps - days * self.day
        if self.is_steady:
            return elapsed
        now_s, then_s = (
            self._shifts_s[self._changes.searchsorted(each, "right")] for each in (steps, elapsed)
        )
        return elapsed + np.rint((now_s - then_s) / self._step_s).astype(np.int64)

    def latest(self, steps: Ints, stop: int, skipped_days: Any = 0) -> Ints:
        """The last steps before `stop` at the same clock time, or those `skipped_days` earlier."""
        days = (steps - stop) // self.day + 1
        if not self.is_steady:
            days = np.maximum(days - 1, 1)
            for _ in range(2):
                days = days + (self.earlier(steps, days) >= stop)
        return self.earlier(steps, days + skipped_days)


@lru_cache(maxsize=128)  # clock changes are slow to find, and every episode asks again
def _spans(start_s: float, zone: tzinfo, length_s: int) -> Ints:
    """The start and the shift of each span between clock changes."""
    spans = Timeline(datetime.fromtimestamp(start_s, zone), length_s, 1).clock_spans
    return np.array([(span.start_s, span.shift_s) for span in spans]).T
