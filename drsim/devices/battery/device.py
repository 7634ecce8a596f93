"""The description of a battery, and what it does without a solver."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from gymnasium.spaces import Box
from pydantic import Field, model_validator

from drsim.devices.base import Device, Outlook, Simulator, State
from drsim.devices.battery.milp import formulate_battery
from drsim.devices.battery.plant import BatteryPhysics
from drsim.devices.physics import PhysicsBatch, PhysicsSimulator
from drsim.errors import InputError
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Forecast
from drsim.site import Site
from drsim.spec import NonNegative, Positive
from drsim.timeline import HOUR_S, Timeline

Efficiency = Annotated[Positive, Field(le=1)]


class Battery(Device):
    """Powers are at the meter's side. The action is a share of them, negative to discharge."""

    kind: Literal["battery"] = "battery"
    capacity_kwh: Positive
    initial_kwh: NonNegative
    min_kwh: NonNegative = 0.0
    charge_kw: Positive
    discharge_kw: Positive
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_cost_per_kwh: NonNegative = 0.0
    end_debt_cost_per_kwh: NonNegative = 0.0

    follows_load: ClassVar[bool] = True

    @model_validator(mode="after")
    def _starts_in_range(self) -> Self:
        if not self.min_kwh <= self.initial_kwh <= self.capacity_kwh:
            problem = (
                f"must lie from min_kwh to capacity_kwh, {self.min_kwh:g} to {self.capacity_kwh:g}"
            )
            raise InputError(problem, ("initial_kwh",), self.initial_kwh)
        return self

    @property
    def rated_kw(self) -> float:
        return self.charge_kw

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (1,), np.float64)

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return PhysicsSimulator(BatteryPhysics(), self, timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> PhysicsBatch:
        return PhysicsBatch(BatteryPhysics(), slots, homes, step_s)

    def formulate(self, request: PartRequest) -> Part:
        return formulate_battery(self, request)

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """Self-consumption: take any surplus, and cover any demand."""
        return self._action_for(-outlook.net_kw[0], state, outlook.step_s)

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """Self-consumption, but at the day's lowest prices it saves, or buys, for dearer hours."""
        prices, net_kw, step_h = (
            outlook.import_price_per_kwh,
            outlook.net_kw,
            outlook.step_s / HOUR_S,
        )
        round_trip = self.charge_efficiency * self.discharge_efficiency
        dear = prices > prices[0] / round_trip + self.wear_cost_per_kwh + 1e-9
        if (
            net_kw[0] < 0
            or not dear.any()
            or prices[0] > prices[: dear.argmax()].min(initial=np.inf)
        ):
            return self.baseline_action(state, forecast, outlook)
        # The most that it will be short of, if it covers dear hours and takes all surplus.
        flows_kw = np.where(
            net_kw < 0,
            np.maximum(net_kw, -self.charge_kw) * round_trip,
            np.minimum(net_kw, self.discharge_kw) * dear,
        )
        needed_kwh = (
            self.min_kwh + max(flows_kw.cumsum().max(), 0) * step_h / self.discharge_efficiency
        )
        short_kw = (needed_kwh - state["charge_kwh"]) / step_h
        wanted_kw = (
            short_kw / self.charge_efficiency
            if short_kw > 0
            else short_kw * self.discharge_efficiency
        )
        return self._action_for(
            min(max(wanted_kw, -net_kw[0]), max(outlook.limit_kw - net_kw[0], -net_kw[0])),
            state,
            outlook.step_s,
        )

    def _action_for(self, power_kw: float, state: State, step_s: int) -> float:
        room_kw = (
            (self.capacity_kwh - state["charge_kwh"]) / self.charge_efficiency * HOUR_S / step_s
        )
        spare_kw = (
            (state["charge_kwh"] - self.min_kwh) * self.discharge_efficiency * HOUR_S / step_s
        )
        possible_kw = min(max(power_kw, -spare_kw, -self.discharge_kw), room_kw, self.charge_kw)
        return possible_kw / (self.charge_kw if possible_kw > 0 else self.discharge_kw)

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        return action * (self.charge_kw if action > 0 else self.discharge_kw)
