"""The description of a cycle, and its windows on the run's steps."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium.spaces import Discrete
from pydantic import Field, model_validator

from drsim.devices.base import Device, Outlook, Simulator, State
from drsim.devices.cycle.batch import CycleBatch
from drsim.devices.cycle.milp import formulate_cycle
from drsim.devices.cycle.plant import CycleSimulator
from drsim.devices.windows import Window, clock_span_s, daily_windows
from drsim.errors import InputError
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Forecast
from drsim.signals.curve import Curve
from drsim.site import Site
from drsim.spec import ClockText, Duration, NonNegative
from drsim.timeline import Floats, Timeline, format_duration


class Cycle(Device):
    """Stages of equal length that run unbroken, once in each daily window."""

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
        return daily_windows(self.window, self.length_s, timeline)

    def step_means_kw(self, step_s: int) -> Floats:
        """Mean power in each step from the start, which keeps the cycle's energy."""
        steps = -(-self.length_s // step_s)
        knots_s = np.arange(len(self.stages_kw) + 2, dtype=float) * self.stage.total_seconds()
        knots_s[-1] = (steps + 1) * step_s
        power_kw = np.array([*self.stages_kw, 0.0])
        return Curve(knots_s, power_kw, power_kw).means(np.arange(steps + 1.0) * step_s)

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

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return CycleSimulator(self, timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> CycleBatch:
        return CycleBatch(slots, homes, step_s)

    def formulate(self, request: PartRequest) -> Part:
        return formulate_cycle(self, request)

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        return float(state["can_start"])

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """Start now if no later start that fits is cheaper."""
        if not state["can_start"] or not state["steps_to_deadline"]:
            return float(state["can_start"])
        profile_kw = self.step_means_kw(outlook.step_s)
        starts = min(round(state["steps_to_deadline"]), len(outlook.net_kw) - len(profile_kw)) + 1
        costs = np.zeros(max(starts, 1))
        for position, power_kw in enumerate(profile_kw[: len(outlook.net_kw)]):
            fitting = np.where(outlook.net_kw + power_kw <= outlook.limit_kw, 0, np.inf)
            costs += (power_kw * outlook.prices(power_kw) + fitting)[
                position : position + len(costs)
            ]
        return float(
            outlook.fits(profile_kw.max())
            and np.isfinite(costs[0])
            and costs[0] <= costs.min() + 1e-9
        )

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        running = state["steps_done"] or (action and state["can_start"])
        return self.step_means_kw(step_s)[round(state["steps_done"])] if running else 0.0

    def subdivided(
        self, recorded: Mapping[Any, Any], step_s: int, parts: int
    ) -> tuple[Self, Floats]:
        """A run's requests may have been ignored or overruled, so its starts are what counts."""
        return self, np.repeat(np.asarray(recorded.get("starts", recorded["action"])), parts)
