"""A thermal load: its description, joined to its plant, its plan and its rules."""

from drsim.core.timeline import Timeline
from drsim.devices.base import Outlook, State
from drsim.devices.outlook import Demand
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.member import NetworkMember
from drsim.devices.thermal.network import check_layers
from drsim.devices.thermal.rules import limits
from drsim.devices.thermal.rules.price import rule_action
from drsim.devices.thermal.rules.thermostat import thermostat_action
from drsim.grid.site import Site
from drsim.signals.channel import Forecast


class ThermalLoad(NetworkMember, LoadDescription):
    """A room, a water heater or a fridge."""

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
