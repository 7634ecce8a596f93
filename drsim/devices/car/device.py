"""A car: its description, joined to its plant, its plan and its rules."""

from typing import ClassVar

import numpy as np

from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.base import Device, Outlook, State
from drsim.devices.booking import TOLERANCE_KW, Task
from drsim.devices.car.description import CarDescription
from drsim.devices.car.feeding_milp import formulate_feeding_car
from drsim.devices.car.milp import formulate_car
from drsim.devices.car.plant import ROUNDING_KWH, CarPhysics, FeedingCarPhysics
from drsim.devices.car.rules import charging, peak_kw, planned_kw
from drsim.devices.outlook import Demand
from drsim.devices.physics import PhysicsBatch, PhysicsSimulator
from drsim.devices.simulator import Simulator
from drsim.grid.site import Site
from drsim.milp.beyond import Claim
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Forecast


class Car(CarDescription):
    """An electric car that must be charged in each stay, and may also feed the home and the grid.

    Its action is a share of `charge_kw`, or of `discharge_kw` if negative.

    Parameters
    ----------
    arrival, departure : str
        Local clock times of a daily stay, such as "18:30". It is there for the whole steps
        between them.
    energy_due_kwh : float
        The energy that it needs in each daily stay, as the meter sees it. [kWh]
    charge_kw : float
        Highest charging power. [kW]
    min_charge_kw : float, default 0
        Lowest charging power, other than off. [kW]
    partial_stays : "skip" or "include", default None
        Whether daily stays that cross an end of the run count. None skips them, with a note.
    stays : sequence of dict, or dict, default None
        In place of the daily keys: dated stays, each with `arrival`, `departure` and
        `energy_due_kwh`, or `{"file": path}`.
    discharge_kw : float, default None
        Highest power that it gives out. The keys below need it. [kW]
    charge_efficiency, discharge_efficiency : float, default 0.95
        One-way efficiencies.
    wear_cost_per_kwh : float, default 0
        Cost of the energy given out. [currency/kWh]
    max_below_arrival_kwh, max_above_target_kwh : float, default 0
        How far its stored energy may fall below that at arrival, and rise above its target. [kWh]
    """

    modulates: ClassVar[bool] = True

    def _physics(self) -> CarPhysics:
        return FeedingCarPhysics() if self.discharge_kw else CarPhysics()

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return PhysicsSimulator(self._physics(), self, timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> PhysicsBatch:
        return PhysicsBatch(self._physics(), slots, homes, step_s)

    def batches_with(self, other: Device) -> bool:
        return type(other).batch is type(self).batch

    def formulate(self, request: PartRequest) -> Part:
        return (formulate_feeding_car if self.discharge_kw else formulate_car)(self, request)

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """Full power from arrival, up to its target."""
        if state["owed_kwh"] <= 0 or not self.max_above_target_kwh:
            return float(state["owed_kwh"] > 0)
        owed_kw = state["owed_kwh"] * HOUR_S / outlook.step_s
        least_kw = self.min_charge_kw * (state["owed_kwh"] > ROUNDING_KWH)
        return min(max(owed_kw, least_kw) / self.charge_kw, 1.0)

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """The cheapest steps before departure, in the room that it is left."""
        power_kw = planned_kw(self, state, outlook)[0]
        return min(power_kw / (self.charge_kw if power_kw >= 0 else self.feeding.discharge_kw), 1.0)

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        feeding, per_h = self.feeding, HOUR_S / step_s
        if action < 0:
            return max(action * feeding.discharge_kw, -state["spare_kwh"] * per_h)
        room_kwh = (state["owed_kwh"] + feeding.above_kwh) * (state["steps_to_departure"] > 0)
        return min(action * self.charge_kw, room_kwh * per_h)

    @property
    def least_running_kw(self) -> float:
        return self.min_charge_kw

    def demand(self, action: float, state: State, forecast: Forecast, outlook: Outlook) -> Demand:
        mean_kw = outlook.padded(planned_kw(self, state, outlook))
        mean_kw[0] = self.mean_kw(action, state, outlook.step_s)
        most_kw = np.where(mean_kw > TOLERANCE_KW, np.maximum(mean_kw, self.min_charge_kw), mean_kw)
        most_kw[0] = peak_kw(self, mean_kw[0], outlook)
        return Demand(mean_kw, most_kw)

    def tasks(self, state: State, timeline: Timeline, step: int, outlook: Outlook) -> list[Task]:
        stays = self.stays_ahead(timeline, step, len(outlook.net_kw), state)
        return [charging(self, stay, outlook) for stay in stays if stay.due_kwh > ROUNDING_KWH]

    def claims(self, timeline: Timeline, now: int, steps: int, state: State) -> list[Claim]:
        stays = self.stays_ahead(timeline, now, steps, state)
        return [Claim(*stay, self.min_charge_kw, self.charge_kw) for stay in stays]

    def urgency(self, action: float, state: State) -> float:
        return 1.0

    def reduced_action(
        self, action: float, state: State, most_kw: float, outlook: Outlook
    ) -> float:
        if peak_kw(self, self.mean_kw(action, state, outlook.step_s), outlook) <= most_kw:
            return action
        return min(action, most_kw / self.charge_kw) * (most_kw >= self.min_charge_kw)
