"""Joins the description of a network to its plant and its plan, for one device or for several."""

from collections.abc import Mapping

from drsim.core.timeline import Timeline
from drsim.devices.base import Device
from drsim.devices.group import Group, GroupSimulator
from drsim.devices.simulator import Simulator
from drsim.devices.thermal.network import check_network
from drsim.devices.thermal.plan.milp import formulate_network
from drsim.grid.site import Site
from drsim.milp.part import Part, PartRequest


class ThermalGroup(Group):
    """Linked bodies and the sources that serve them."""

    def __init__(self, members: Mapping[str, Device]) -> None:
        self.members = members

    def check(self) -> None:
        check_network(self.members)

    def simulator(self, site: Site, timeline: Timeline, closed_form: bool) -> GroupSimulator:
        raise NotImplementedError

    def formulate(self, requests: Mapping[str, PartRequest]) -> dict[str, Part]:
        return formulate_network(self.members, requests)


class NetworkMember(Device):
    """A thermal device. If nothing is coupled to it, it is a network by itself."""

    def group(self, members: Mapping[str, Device]) -> Group:
        return ThermalGroup(members)

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        raise NotImplementedError

    def formulate(self, request: PartRequest) -> Part:
        return formulate_network({request.name: self}, {request.name: request})[request.name]
