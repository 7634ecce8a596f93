"""A network once its sources and its dynamics are in the MILP."""

from collections.abc import Mapping
from typing import NamedTuple

from drsim.core.arrays import Floats
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.hold import StepModel
from drsim.devices.thermal.plan.supply import Supply
from drsim.devices.thermal.plan.temperatures import Temperatures
from drsim.milp.part import PartRequest


class PlannedNetwork(NamedTuple):
    """What later builders refer to. `requests` are by device, and `supplies` by source."""

    network: Network
    requests: Mapping[str, PartRequest]
    model: StepModel
    start_c: Floats
    supplies: Mapping[str, Supply]
    temperatures: Temperatures

    def one_load(self) -> tuple[LoadDescription, PartRequest, Supply]:
        """The load, its request and its source, if the network `is_one_node`."""
        ((name, load),), (supply,) = self.network.bodies.items(), self.supplies.values()
        assert isinstance(load, LoadDescription)
        return load, self.requests[name], supply
