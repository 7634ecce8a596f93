"""Where a network's MILP only approximates its plant. Each becomes a note of the plan or run."""

from collections.abc import Iterator

from drsim.devices.thermal.controls import Proportional, Pulsed, Setpoint
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.safe import INSTANTS
from drsim.milp.part import PartRequest


def approximations(network: Network, request: PartRequest) -> Iterator[str]:
    """Those of the device that `request` is for."""
    if request.name in network.sources:
        yield from _of_source(network, request)
    if request.name in network.bodies:
        yield from _of_body(network, request)


def _of_source(network: Network, request: PartRequest) -> Iterator[str]:
    source = network.sources[request.name]
    if isinstance(source.control, Proportional) and source.start_cost:
        yield "it pays for a start in each step that it runs, even after a full duty"
    if isinstance(source.control, Setpoint):
        yield "it plans a duty, not the thermostat's deadband, starts or minimum times"
    if isinstance(source.control, Pulsed) and request.formulation.discretisation != "mean":
        if network.is_one_load:
            yield "it slightly overestimates the power of a pulse"
        else:
            yield "it spreads the heat of a pulse over the step, whatever the discretisation"


def _of_body(network: Network, request: PartRequest) -> Iterator[str]:
    body, planned = network.bodies[request.name], network.nodes[request.name]
    discretisation = request.formulation.discretisation
    if planned.is_layered:
        yield (
            "its layers are linearised along a schedule from a search, so the bound and the status "
            "are those of that linear model, and do not hold for the plant"
        )
    elif (tap_c := vars(body).get("tap_c")) and request.forecast["min_c"].min() < tap_c:
        yield "it takes the tank to be at least at tap_c, but min_c lets it be colder"
    if planned.size < (count := body.true_nodes().size):
        has = "one node" if planned.size == 1 else f"{planned.size} nodes"
        yield (
            f"it has {has} where the plant has {count}, so its bound does not hold for the plant; "
            f"set planned_nodes = {count} to plan them all"
        )
    if not network.is_linear and discretisation != "mean":
        yield f'with a layered tank it is discretised by "mean", not by "{discretisation}"'
    elif discretisation == "safe" and not network.is_one_load:
        yield f"safe keeps its limits at {INSTANTS} instants of each step, and not between them"
