"""The kinds of device. A new kind is one module or folder, and one entry here."""

from drsim.devices.base import Device
from drsim.devices.cycle.device import Cycle
from drsim.devices.thermal.kinds import Fridge, Room, WaterHeater
from drsim.spec import choose_kind

KINDS: dict[str, type[Device]] = {
    "room": Room,
    "water_heater": WaterHeater,
    "fridge": Fridge,
    "cycle": Cycle,
}


def parse_device(value: object) -> Device:
    return choose_kind(value, KINDS, Device)  # type: ignore[type-abstract]
