"""The keys of a car, and its stays on the run's steps."""

from typing import Literal, Self

import numpy as np
from gymnasium.spaces import Box
from pydantic import model_validator

from drsim.core.errors import InputError
from drsim.core.spec import ClockText, NonNegative, Positive
from drsim.core.timeline import Timeline, format_duration
from drsim.devices.base import Device
from drsim.devices.windows import Window, daily_windows
from drsim.grid.site import Site


class CarDescription(Device):
    kind: Literal["car"] = "car"
    arrival: ClockText
    departure: ClockText
    energy_due_kwh: Positive
    charge_kw: Positive
    min_charge_kw: NonNegative = 0.0

    @model_validator(mode="after")
    def _minimum_is_possible(self) -> Self:
        if self.min_charge_kw > self.charge_kw:
            raise InputError("is above charge_kw; lower it", ("min_charge_kw",), self.min_charge_kw)
        return self

    @property
    def rated_kw(self) -> float:
        return self.charge_kw

    def stays(self, timeline: Timeline) -> tuple[Window, ...]:
        """The first and last whole step of every stay that lies wholly inside the run."""
        return daily_windows((self.arrival, self.departure), timeline.step_s, timeline)

    def check(self, site: Site, timeline: Timeline) -> None:
        if any(first > last for first, last in self.stays(timeline)):
            problem = f"leaves no whole step of {format_duration(timeline.step_s)}; shorten it"
            raise InputError(problem, ("departure",), self.departure)

    def action_space(self) -> Box:
        return Box(0.0, 1.0, (1,), np.float64)
