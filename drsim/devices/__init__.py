"""The kinds of device. A new kind is one module or folder, and one entry here or one call."""

from collections.abc import Mapping
from typing import TypeVar

from drsim.core.errors import InputError
from drsim.core.plugins import load_installed
from drsim.core.spec import choose_kind
from drsim.devices.base import Device
from drsim.devices.battery.device import Battery
from drsim.devices.car.device import Car
from drsim.devices.cycle.device import Cycle
from drsim.devices.thermal.heat_source import HeatSource
from drsim.devices.thermal.kinds import Fridge, Room
from drsim.devices.thermal.mass import ThermalMass
from drsim.devices.thermal.water_heater import WaterHeater

KINDS: dict[str, type[Device]] = {
    "room": Room,
    "water_heater": WaterHeater,
    "fridge": Fridge,
    "mass": ThermalMass,
    "heat_source": HeatSource,
    "cycle": Cycle,
    "battery": Battery,
    "car": Car,
}
_BUILTIN = frozenset(KINDS)

Kind = TypeVar("Kind", bound=type[Device])


def register_device(device: Kind) -> Kind:
    """Register a kind of device, so that scenarios and records can name it. Use as a decorator.

    Parameters
    ----------
    device
        A subclass of `Device`. The default of its field `kind` is the name, which may not be that
        of a built-in kind.

    Returns
    -------
    type
        The same class.
    """
    kind = device.__pydantic_fields__["kind"].default
    if not isinstance(kind, str) or kind in _BUILTIN:
        raise InputError(f'{device.__name__} needs a kind of its own, as kind: str = "pool_pump"')
    KINDS[kind] = device
    return device


def parse_device(value: object) -> Device:
    kind = value.get("kind") if isinstance(value, Mapping) else None
    if isinstance(kind, str) and kind not in KINDS:
        for device in load_installed("device", kind):
            register_device(device)
    return choose_kind(value, KINDS, Device)  # type: ignore[type-abstract]
