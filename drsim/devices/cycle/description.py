"""The keys of a cycle, and its windows on the run's steps."""

from datetime import timedelta
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from gymnasium.spaces import Discrete
from pydantic import Field, model_validator

from drsim.core.arrays import Floats, Ints
from drsim.core.errors import InputError
from drsim.core.spec import ClockText, Duration, NonNegative
from drsim.core.timeline import Timeline, format_duration
from drsim.devices.announced import Announced, steps_to_announced_end
from drsim.devices.base import State
from drsim.devices.windows import Window, clock_span_s, daily_windows, first_open
from drsim.grid.site import Site
from drsim.signals.curve import Curve


class CycleDescription(Announced):
    kind: Literal["cycle"] = "cycle"
    stage: Duration
    stages_kw: Annotated[tuple[NonNegative, ...], Field(min_length=1)]
    window: Annotated[tuple[ClockText, ...], Field(min_length=2, max_length=2)]

    @model_validator(mode="after")
    def _fits_window(self) -> Self:
        opens_s, closes_s = clock_span_s(self.window)
        if self.length_s > closes_s - opens_s:
            raise InputError(
                f"lasts {format_duration(closes_s - opens_s)}, but the cycle takes "
                f"{format_duration(self.length_s)}; widen the window or shorten the cycle",
                ("window",),
                list(self.window),
            )
        return self

    @property
    def length_s(self) -> int:
        return len(self.stages_kw) * (self.stage // timedelta(seconds=1))

    @property
    def rated_kw(self) -> float:
        return max(self.stages_kw)

    def windows(self, timeline: Timeline) -> tuple[Window, ...]:
        """The allowed start steps of every window that lies wholly inside the run."""
        announced = described.windows(timeline) if (described := self._described) else ()
        return daily_windows(self.window, self.length_s, timeline, announced)

    def windows_ahead(self, timeline: Timeline, now: int, steps: int, state: State) -> list[Window]:
        """Those that still need a start and open in the `steps` from `now`, counted from it.

        The open window is the one in `state`, since the cycle may not keep to its timetable.
        """
        windows, ahead = self.windows(timeline), []
        position = first_open(windows, now)
        if state["can_start"]:
            deadline = round(state["steps_to_deadline"])
            if self._described:  # a bound plans the true cycle, with hindsight
                deadline = windows[position].last - now
            ahead, position = [Window(0, deadline)], first_open(windows, now + deadline + 1)
        for first, last in windows[position:]:
            if first >= now + steps:
                break
            if first > now:
                ahead.append(Window(first - now, last - now))
        return ahead

    def steps_to_deadline(self, timeline: Timeline) -> Ints:
        """By boundary in an open window: the steps to the last start, as that was announced."""
        steps, announced = np.zeros(timeline.steps + 1, np.int64), self.announced.windows(timeline)
        for first, last in self.windows(timeline):
            steps[first : last + 1] = steps_to_announced_end(first, last, announced)
        return steps

    def step_means_kw(self, step_s: int) -> Floats:
        """Mean power in each step from the start, which keeps the cycle's energy."""
        return _step_means_kw(self.stages_kw, self.stage // timedelta(seconds=1), step_s).copy()

    def check(self, site: Site, timeline: Timeline) -> None:
        for window in self.windows(timeline):
            if window.first > window.last:
                raise InputError(
                    f"no step of {format_duration(timeline.step_s)} near "
                    f"{timeline.describe(window.first * timeline.step_s)} leaves the "
                    f"{format_duration(self.length_s)} that the cycle takes; "
                    "widen the window or shorten the step",
                    ("window",),
                    list(self.window),
                )

    def action_space(self) -> Discrete:
        return Discrete(2)


@lru_cache(maxsize=256)
def _step_means_kw(stages_kw: tuple[float, ...], stage_s: int, step_s: int) -> Floats:
    steps = -(-len(stages_kw) * stage_s // step_s)
    knots_s = np.arange(len(stages_kw) + 2, dtype=float) * stage_s
    knots_s[-1] = (steps + 1) * step_s
    power_kw = np.array([*stages_kw, 0.0])
    return Curve(knots_s, power_kw, power_kw).means(np.arange(steps + 1.0) * step_s)
