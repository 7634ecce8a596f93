"""Joins the description of a network to its plant and its plan, for one device or for several."""

from collections.abc import Mapping

from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.devices.base import Device
from drsim.devices.batch import Batch
from drsim.devices.group import Group, GroupBatch, GroupSimulator
from drsim.devices.simulator import Simulator
from drsim.devices.thermal.network import Network, check_network
from drsim.devices.thermal.plan.milp import formulate_network
from drsim.devices.thermal.plant.alone import NAME, LoneBatch, LoneSimulator
from drsim.devices.thermal.plant.lay_out import has_own_disturbance
from drsim.devices.thermal.plant.readout import Readout
from drsim.devices.thermal.plant.simulator import NetworkSimulator
from drsim.grid.site import Site
from drsim.milp.part import Part, PartRequest


class ThermalGroup(Group):
    """Linked bodies and the sources that serve them."""

    def __init__(self, members: Mapping[str, Device]) -> None:
        self.members = members

    def check(self) -> None:
        check_network(self.members)
        for name, member in self.members.items():
            for method in ("simulator", "formulate", "baseline_action", "rule_action"):
                if not getattr(member, method).__module__.startswith("drsim."):
                    problem = f"has a {method} of its own, so it cannot be linked or served"
                    raise InputError(f"{problem}; only disturbance_w may be overridden", (name,))

    @property
    def compiles(self) -> bool:
        """Whether the fast stepper knows all of its physics."""
        return not any(map(has_own_disturbance, Network(self.members).bodies.values()))

    def batches_with(self, other: Group) -> bool:
        """Whether one compiled batch can hold both."""
        return (
            isinstance(other, ThermalGroup)
            and self.compiles
            and other.compiles
            and Readout(Network(self.members)).layout() == Readout(Network(other.members)).layout()
        )

    def simulator(self, site: Site, timeline: Timeline, closed_form: bool) -> GroupSimulator:
        if not (closed_form and self.compiles):
            return NetworkSimulator(Network(self.members), site, timeline)
        from drsim.devices.thermal.plant.fast import FastSimulator  # numba is slow to import

        return FastSimulator(Network(self.members), site, timeline)

    def batch(self, others: list[Group], homes: int, step_s: int) -> GroupBatch | None:
        from drsim.devices.thermal.plant.fast import NetworkBatch

        if not all(map(self.batches_with, set(others))):
            return None
        return NetworkBatch(Network(self.members), len(others), homes, step_s)

    def formulate(self, requests: Mapping[str, PartRequest]) -> dict[str, Part]:
        return formulate_network(self.members, requests)


class NetworkMember(Device):
    """A thermal device. If nothing is coupled to it, it is a network by itself."""

    def group(self, members: Mapping[str, Device]) -> Group:
        return ThermalGroup(members)

    def _alone(self) -> ThermalGroup:
        if self.couplings():
            raise InputError(
                "is coupled to other devices; simulate its group, from Scenario.groups"
            )
        return ThermalGroup({NAME: self})

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return LoneSimulator(self._alone().simulator(site, timeline, closed_form=False))

    def fast_simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return LoneSimulator(self._alone().simulator(site, timeline, closed_form=True))

    def batch(self, slots: int, homes: int, step_s: int) -> Batch | None:
        batch = self._alone().batch([self._alone()] * slots, homes, step_s)
        return LoneBatch(batch) if batch else None

    def batches_with(self, other: Device) -> bool:
        ours, theirs = ThermalGroup({NAME: self}), ThermalGroup({NAME: other})
        return isinstance(other, type(self)) and ours.batches_with(theirs)

    def formulate(self, request: PartRequest) -> Part:
        return formulate_network({request.name: self}, {request.name: request})[request.name]
