"""Finding the groups among a home's devices."""

from collections.abc import Mapping

from drsim.core.errors import InputError, suggest
from drsim.devices.base import Device
from drsim.devices.group import Group


def groups_of(devices: Mapping[str, Device]) -> list[Group]:
    """One group for each set of devices that are coupled, directly or through others."""
    joined: dict[str, set[str]] = {}
    for name, device in devices.items():
        for key, others in device.couplings().items():
            for other in others:
                if other not in devices:
                    problem = f"no such device; {suggest(other, [n for n in devices if n != name])}"
                    raise InputError(problem, (name, key), other)
                if other == name:
                    raise InputError("names the device itself; name another", (name, key), other)
                both = joined.get(name, {name}) | joined.get(other, {other})
                joined.update(dict.fromkeys(both, both))
    groups = []
    for name, device in devices.items():
        if name in joined and device.couplings():
            names = joined[name]
            groups.append(device.group({n: each for n, each in devices.items() if n in names}))
            joined = {n: each for n, each in joined.items() if n not in names}
    return groups
