"""A margin: the controller is told a stricter comfort limit, and the true one is scored."""

from collections.abc import Mapping
from typing import Any

from drsim.controllers.setpoint import thermal_loads
from drsim.core.dotted import leaves
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Number, Spec
from drsim.devices.thermal.controls import COOLING, HEATING
from drsim.experiments.studies.description import dotted
from drsim.scenario.validated import Scenario
from drsim.scenario.views import all_starts, true_plant
from drsim.signals.adjusted import Adjusted

_DEFENDED = {HEATING: "min_c", COOLING: "max_c"}
# Of a load's narrowest band, what margins that were not chosen for that load may take.
_MOST_OF_BAND = 0.75


class _Margin(Spec):
    value: Number


def widest_margins_k(scenario: Scenario) -> dict[str, float]:
    whole, widest_k = all_starts(scenario), {}
    for name, load in thermal_loads(whole).items():
        band = load.max_c.curve(whole.timeline).minus(load.min_c.curve(whole.timeline))
        widest_k[name] = round(_MOST_OF_BAND * band.lowest / len(load.actuators), 6)
    return widest_k


def parse_margins_k(value: Any, scenario: Scenario) -> dict[str, float]:
    """By load. A table leaves the loads that it does not name without a margin."""
    loads = thermal_loads(scenario)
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
    for key in scenario.variation.keys() & _DEFENDED.values():
        raise InputError(f"a margin needs limits that do not vary; remove variation.{key}")
    devices, plant = dict(scenario.devices), leaves(scenario.plant)
    true_devices = true_plant(scenario).devices
    for name, load in thermal_loads(scenario).items():
        if not margins_k[name]:
            continue
        shifts_k = {_DEFENDED[way]: way * margins_k[name] for way in load.actuators}
        devices[name] = load.replace(
            **{key: Adjusted(getattr(load, key), "°C", add=k) for key, k in shifts_k.items()}
        )
        for key in shifts_k:
            plant = {path: value for path, value in plant.items() if path[:2] != (name, key)}
            plant[name, key] = true_devices[name].to_dict()[key]
    with located("margin_k"):
        return scenario.replace(devices=devices, plant={dotted(p): v for p, v in plant.items()})
