"""A thermal load: its description, joined to its plant, its plan and its rules."""

from typing import Any, ClassVar

from drsim.core.timeline import Timeline
from drsim.devices.base import Device, Outlook, State
from drsim.devices.batch import Batch
from drsim.devices.outlook import Demand
from drsim.devices.simulator import Simulator
from drsim.devices.thermal.controls import Setpoint
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.member import NetworkMember
from drsim.devices.thermal.network import check_layers
from drsim.devices.thermal.plant.bodies import Body, body_of
from drsim.devices.thermal.plant.simulator import LoadSimulator
from drsim.devices.thermal.rules import limits
from drsim.devices.thermal.rules.price import rule_action
from drsim.devices.thermal.rules.thermostat import thermostat_action
from drsim.grid.site import Site
from drsim.signals.channel import Forecast


class ThermalLoad(NetworkMember, LoadDescription):
    """A load with one temperature: a room, a water heater or a fridge."""

    # Whether the closed-form stepper knows this class's `disturbance_w`. A subclass that changes
    # the method is integrated numerically, unless it sets this too.
    closed_form_disturbance: ClassVar[bool] = True

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        if "closed_form_disturbance" not in vars(cls):
            known = next(c for c in cls.__mro__ if "closed_form_disturbance" in vars(c))
            same = cls.disturbance_w is getattr(known, "disturbance_w", None)
            cls.closed_form_disturbance = same and cls.closed_form_disturbance

    def body(self) -> Body:
        return body_of(self)

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return LoadSimulator(self, self.body(), self.curves(site, timeline), timeline)

    @property
    def has_hidden_nodes(self) -> bool:
        """Whether its plant has a mass or layers, which the plan's single node lacks."""
        return type(self.body()) is not Body

    @property
    def has_closed_form(self) -> bool:
        """Whether it is one node with a heat gain or a draw, as the closed form takes it to be."""
        return self.closed_form_disturbance and not self.has_hidden_nodes

    def fast_simulator(self, site: Site, timeline: Timeline) -> Simulator:
        from drsim.devices.thermal.plant.fast import FastLoadSimulator  # numba is slow to import

        if not self.has_closed_form:
            return self.simulator(site, timeline)
        return FastLoadSimulator(self, self.body(), self.curves(site, timeline), timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> Batch:
        from drsim.devices.thermal.plant.fast import LoadBatch

        return LoadBatch(self, slots, homes, step_s)

    def batches_with(self, other: Device) -> bool:
        return isinstance(other, type(self)) and all(
            each.has_closed_form
            and not isinstance(each.control, Setpoint)
            and (each.actuators.keys(), each.has_locks) == (self.actuators.keys(), self.has_locks)
            for each in (self, other)
        )

    def check(self, site: Site, timeline: Timeline) -> None:
        super().check(site, timeline)
        check_layers(None, self, {"": self})

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        return thermostat_action(self, state, forecast, outlook.step_s)

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        return rule_action(self, state, forecast, outlook)

    def demand(self, action: float, state: State, forecast: Forecast, outlook: Outlook) -> Demand:
        return limits.demand(self, action, state, forecast, outlook)

    def urgency(self, action: float, state: State) -> float:
        return limits.urgency(self, action, state)

    def reduced_action(
        self, action: float, state: State, most_kw: float, outlook: Outlook
    ) -> float:
        return limits.reduced_action(self, action, state, most_kw, outlook)
