"""Where a network's MILP only approximates its plant. Each becomes a note of the plan or run."""

from collections.abc import Iterator

from drsim.devices.thermal.controls import Modulating, Proportional, Pulsed, Setpoint
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.safe import INSTANTS
from drsim.devices.thermal.plan.switching import has_phases
from drsim.milp.part import PartRequest

_NO_BOUND = (
    "the bound and the status are those of the linearised model, and do not hold for the plant"
)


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
    yield from _of_compressor(network, request)
    if isinstance(source.control, Pulsed) and request.formulation.discretisation != "mean":
        if network.is_one_load:
            yield "it slightly overestimates the power of a pulse"
        else:
            yield "it spreads the heat of a pulse over the step, whatever the discretisation"


def _of_compressor(network: Network, request: PartRequest) -> Iterator[str]:
    source = network.sources[request.name]
    actuators = source.actuators.values()
    if any(each.follows_sink for each in actuators):
        yield f"its COP follows the sink and is linearised along a plan, so {_NO_BOUND}"
    if any(each.up_to_c is not None for each in actuators):
        yield (
            "its compressor reaches up_to_c at the rate of an earlier plan, and does not restart "
            f"within a step, so {_NO_BOUND}"
        )
        if has_phases(source):
            yield "its starts and minimum times are those of the order, even past up_to_c"
    if request.formulation.discretisation == "mean" and any(
        each.min_source_c is not None for each in actuators
    ):
        yield "it judges min_source_c by each step's mean"
    if isinstance(source.control, Modulating) and any(each.part_load_gain for each in actuators):
        yield "it takes part_load_gain as linear between a few shares"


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
