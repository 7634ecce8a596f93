"""A battery: its description, joined to its plant, its plan and its rules."""

from typing import ClassVar

import numpy as np

from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.devices.base import Device, Outlook, State
from drsim.devices.battery.description import WIDE_RANGE_KW, BatteryDescription
from drsim.devices.battery.milp import formulate_battery
from drsim.devices.battery.plant import BatteryPhysics
from drsim.devices.battery.rules import planned_kw, share_for
from drsim.devices.outlook import Demand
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
        The most energy that it stores. With 0 the home has in effect no battery. [kWh]
    initial_kwh : float
        Stored energy at the start, which may be under `min_kwh`. [kWh]
    min_kwh : float, default 0
        The reserve, under which it gives nothing. [kWh]
    charge_kw, discharge_kw : float
        Highest powers, as the meter sees them. [kW]
    charge_efficiency, discharge_efficiency : float, default 0.95
        One-way efficiencies.
    wear_cost_per_kwh : float, default 0
        Cost of the energy discharged. [currency/kWh]
    end_debt_cost_per_kwh : float, default 0
        Terminal cost for ending emptier than at the start. [currency/kWh]
    control : dict, default None
        With `{"kind": "grid_target"}`, its action is a net power at the meter, which it holds
        within the step as far as it can. Its `range_kw`, by default ±100, bounds the action. [kW]
    charge_from_grid : bool, default True
        If false, it takes only PV that the home would otherwise export or spill.
    discharge_to_grid : bool, default True
        If false, it covers only the load that PV leaves.
    taper : dict, default None
        With more than its `above_kwh` stored, the battery takes at most its `charge_kw`.
    self_discharge_per_day : float, default 0
        The share of the stored energy that is lost in a day, also under the reserve.
    """

    modulates: ClassVar[bool] = True

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return PhysicsSimulator(BatteryPhysics(), self, timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> PhysicsBatch:
        return PhysicsBatch(BatteryPhysics(), slots, homes, step_s)

    def batches_with(self, other: Device) -> bool:
        same_control = getattr(other, "holds_target", None) == self.holds_target
        return type(other).batch is type(self).batch and same_control

    def check(self, site: Site, timeline: Timeline) -> None:
        if type(self).batch is Battery.batch:
            return
        for key in ("control", "charge_from_grid", "discharge_to_grid", "taper"):
            if getattr(self, key) != Battery.model_fields[key].default:
                problem = "needs the built-in simulator, which sees the meter; leave it out"
                raise InputError(problem, (key,))

    def notes(self, site: Site, timeline: Timeline) -> list[str]:
        if not self.capacity_kwh:
            unused = [key for key in ("initial_kwh", "min_kwh") if getattr(self, key)]
            return [f"it has no capacity, so its {key} is taken as 0" for key in unused]
        if not self.control or self.control.range_kw != WIDE_RANGE_KW:
            return []
        inward_kw = site.base_load_kw.curve(timeline).highest + self.charge_kw
        outward_kw = site.pv_kw.curve(timeline).highest + self.discharge_kw
        if (most_kw := max(inward_kw, outward_kw)) <= WIDE_RANGE_KW[1]:
            return []
        return [
            f"its target is limited to ±{WIDE_RANGE_KW[1]:g} kW, but the meter may see "
            f"{most_kw:g} kW; set control.range_kw"
        ]

    def formulate(self, request: PartRequest) -> Part:
        return formulate_battery(self, request)

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """Self-consumption: take any surplus, and cover any demand."""
        if self.holds_target:
            return 0.0
        return share_for(self, -outlook.net_kw[0], state, outlook.step_s)

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """It buys or keeps energy for the dearest steps ahead, and covers any overload."""
        power_kw = planned_kw(self, state, outlook)[0]
        if not self.holds_target:
            return share_for(self, power_kw, state, outlook.step_s)
        clipped_kw = np.maximum(-outlook.inverter_room_kw, 0)  # a target counts PV before that
        return float((outlook.net_kw - clipped_kw)[0] + power_kw)

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        """That of a target depends on the rest of the home, and is given as 0."""
        return action * (self.charge_kw if action > 0 else self.discharge_kw) * (not self.control)

    @property
    def least_running_kw(self) -> float:
        return 0.0

    def demand(self, action: float, state: State, forecast: Forecast, outlook: Outlook) -> Demand:
        power_kw = planned_kw(self, state, outlook)
        if not self.holds_target:
            power_kw[0] = self.mean_kw(action, state, outlook.step_s)
        return Demand(power_kw, power_kw)
