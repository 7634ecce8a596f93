"""A battery: its description, joined to its plant, its plan and its rules."""

import numpy as np

from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.base import Outlook, State
from drsim.devices.battery.description import BatteryDescription
from drsim.devices.battery.milp import formulate_battery
from drsim.devices.battery.plant import BatteryPhysics
from drsim.devices.physics import PhysicsBatch, PhysicsSimulator
from drsim.devices.simulator import Simulator
from drsim.grid.site import Site
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Forecast


class Battery(BatteryDescription):
    """A battery. Its action is a share of `charge_kw`, or of `discharge_kw` if negative.

    Parameters
    ----------
    capacity_kwh : float
        The most energy that it stores. [kWh]
    initial_kwh : float
        Stored energy at the start. [kWh]
    min_kwh : float, default 0
        The least energy that it keeps. [kWh]
    charge_kw, discharge_kw : float
        Highest powers, as the meter sees them. [kW]
    charge_efficiency, discharge_efficiency : float, default 0.95
        One-way efficiencies.
    wear_cost_per_kwh : float, default 0
        Cost of the energy discharged. [currency/kWh]
    end_debt_cost_per_kwh : float, default 0
        Terminal cost for ending emptier than at the start. [currency/kWh]
    """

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
            max(state["charge_kwh"] - self.min_kwh, 0) * self.discharge_efficiency * HOUR_S / step_s
        )
        possible_kw = min(max(power_kw, -spare_kw, -self.discharge_kw), room_kw, self.charge_kw)
        return possible_kw / (self.charge_kw if possible_kw > 0 else self.discharge_kw)

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        return action * (self.charge_kw if action > 0 else self.discharge_kw)
