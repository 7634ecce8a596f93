"""A car: its description, joined to its plant, its plan and its rules."""

from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.base import Outlook, State
from drsim.devices.car.description import CarDescription
from drsim.devices.car.milp import formulate_car
from drsim.devices.car.plant import CarPhysics
from drsim.devices.physics import PhysicsBatch, PhysicsSimulator
from drsim.devices.simulator import Simulator
from drsim.grid.site import Site
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Forecast


class Car(CarDescription):
    """An electric car that must be charged in each daily stay. Its action is a share of power.

    Parameters
    ----------
    arrival, departure : str
        Local clock times, such as "18:30". It charges in the whole steps between them. A stay
        that does not lie wholly inside the run is skipped.
    energy_due_kwh : float
        The energy that it needs in each stay, as the meter sees it. [kWh]
    charge_kw : float
        Highest charging power. [kW]
    min_charge_kw : float, default 0
        Lowest charging power, other than off. [kW]
    """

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
