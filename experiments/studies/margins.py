"""A margin: the controller is told a stricter comfort limit, and the true one is scored."""

from collections.abc import Mapping
from math import inf
from typing import Any

from drsim.controllers.circuits import DEFENDED_LIMIT
from drsim.core.dotted import leaves
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Number, Spec
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.network import Network
from drsim.experiments.studies.description import dotted
from drsim.scenario.validated import Scenario
from drsim.scenario.views import all_starts, true_plant
from drsim.signals.adjusted import Adjusted

# A margin that was not chosen for one load may take at most this share of its narrowest band.
_MOST_OF_BAND = 0.75


class _Margin(Spec):
    value: Number


def defended_limits(scenario: Scenario) -> dict[str, dict[str, int]]:
    """By device, the comfort limits that a margin moves, and the direction in which it does.

    Heating defends `min_c` and cooling `max_c`. A user's device defends every limit that it has.
    """
    groups = {name: group.members for group in scenario.groups() for name in group.members}
    found = {}
    for name, device in scenario.devices.items():
        network, ways = Network(groups.get(name, {name: device})), list(DEFENDED_LIMIT)
        if name in network.bodies:
            is_steered = isinstance(device, LoadDescription) and network.feeds
            ways = network.debt_directions(name) if is_steered else []
        found[name] = {
            DEFENDED_LIMIT[way]: way for way in ways if DEFENDED_LIMIT[way] in device.comfort_limits
        }
    return {name: limits for name, limits in found.items() if limits}


def widest_margins_k(scenario: Scenario) -> dict[str, float]:
    whole, widest_k = all_starts(scenario), {}
    for name, defended in defended_limits(whole).items():
        limits = {k: v.curve(whole.timeline) for k, v in whole.devices[name].comfort_limits.items()}
        band_k = limits["max_c"].minus(limits["min_c"]).lowest if len(limits) == 2 else inf
        widest_k[name] = round(_MOST_OF_BAND * band_k / len(defended), 6)
    return widest_k


def parse_margins_k(value: Any, scenario: Scenario) -> dict[str, float]:
    """The margins by load. A table leaves the loads that it does not name without a margin."""
    loads = defended_limits(scenario)
    margins_k = dict.fromkeys(loads, 0.0)
    for name, each in (
        value if isinstance(value, Mapping) else dict.fromkeys(loads, value)
    ).items():
        if name not in loads:
            raise InputError(f"no such thermal load; {suggest(name, loads)}", (name,))
        try:
            margins_k[name] = _Margin(value=each).value
        except InputError as error:
            raise InputError(f"a margin {error.problem}", value=value) from None
    return margins_k


def with_margins(scenario: Scenario, margins_k: Mapping[str, float]) -> Scenario:
    """Heating is told a higher `min_c`, and cooling a lower `max_c`."""
    if not any(margins_k.values()):
        return scenario
    for key in scenario.variation.keys() & DEFENDED_LIMIT.values():
        raise InputError(f"a margin needs limits that do not vary; remove variation.{key}")
    devices, plant = dict(scenario.devices), leaves(scenario.plant)
    true_devices = true_plant(scenario).devices
    for name, defended in defended_limits(scenario).items():
        if not margins_k[name]:
            continue
        load, shifts_k = (
            devices[name],
            {key: way * margins_k[name] for key, way in defended.items()},
        )
        devices[name] = load.replace(
            **{key: Adjusted(getattr(load, key), "°C", add=k) for key, k in shifts_k.items()}
        )
        for key in shifts_k:
            plant = {path: value for path, value in plant.items() if path[:2] != (name, key)}
            plant[name, key] = true_devices[name].to_dict()[key]
    with located("margin_k"):
        return scenario.replace(devices=devices, plant={dotted(p): v for p, v in plant.items()})
