"""The description of a car, and what it does without a solver."""

from typing import Literal, Self

import numpy as np
from gymnasium.spaces import Box
from pydantic import model_validator

from drsim.devices.base import Device, Outlook, Simulator, State
from drsim.devices.car.milp import formulate_car
from drsim.devices.car.plant import CarPhysics
from drsim.devices.physics import PhysicsBatch, PhysicsSimulator
from drsim.devices.windows import Window, daily_windows
from drsim.errors import InputError
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Forecast
from drsim.site import Site
from drsim.spec import ClockText, NonNegative, Positive
from drsim.timeline import HOUR_S, Timeline, format_duration


class Car(Device):
    """Each day it takes `energy_due_kwh` at the meter. The action is a share of `charge_kw`."""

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

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return PhysicsSimulator(CarPhysics(), self, timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> PhysicsBatch:
        return PhysicsBatch(CarPhysics(), slots, homes, step_s)

    def formulate(self, request: PartRequest) -> Part:
        return formulate_car(self, request)

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """Full power from arrival."""
        return float(state["owed_kwh"] > 0)

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """The cheapest steps before departure, in the room that the power level leaves."""
        steps, owed_kw = (
            round(state["steps_to_departure"]),
            state["owed_kwh"] * HOUR_S / outlook.step_s,
        )
        if not steps or owed_kw <= 0:
            return 0.0
        room_kw = (outlook.limit_kw - outlook.net_kw[:steps]).clip(0, self.charge_kw)
        room_kw[room_kw < self.min_charge_kw] = 0
        prices = outlook.prices(self.charge_kw)[:steps]
        wanted_kw = room_kw[0] * (room_kw[prices < prices[0] - 1e-9].sum() < owed_kw)
        needed_kw = owed_kw - (steps - 1) * self.charge_kw
        power_kw = max(wanted_kw, max(needed_kw, self.min_charge_kw) * (needed_kw > 0))
        return min(power_kw / self.charge_kw, 1.0)

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        return min(action * self.charge_kw, state["owed_kwh"] * HOUR_S / step_s)
