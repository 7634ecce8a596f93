"""The charges of a tariff. A new charge is one module, and one entry here or one call."""

from typing import TypeVar

from drsim.core.errors import InputError
from drsim.grid.charges.base import Charge
from drsim.grid.charges.energy import EnergyCharge
from drsim.grid.charges.power_levels import PowerLevelCharge

# Every tariff has the first two. It has each of the others if it gives one of its keys.
CHARGES: dict[str, type[Charge]] = {
    "EnergyCharge": EnergyCharge,
    "PowerLevelCharge": PowerLevelCharge,
}
_BUILTIN = frozenset(CHARGES)
_TARIFF_KEYS = ("currency", "meter_interval", "billing_period")

Kind = TypeVar("Kind", bound=type[Charge])


def register_charge(charge: Kind) -> Kind:
    """Let tariffs use this class's keys. It replaces an earlier class of the same name."""
    name, keys = charge.__name__, charge.__pydantic_fields__
    if name in _BUILTIN:
        raise InputError(f"{name} is the name of a built-in charge; choose another")
    if not keys:
        raise InputError(f"{name} needs a key that turns it on, as cost_per_day: float")
    others = (each.model_fields for other, each in CHARGES.items() if other != name)
    for key in sorted(keys.keys() & set(_TARIFF_KEYS).union(*others)):
        raise InputError(f"{name} needs keys of its own, and a tariff already has {key}")
    CHARGES[name] = charge
    return charge
