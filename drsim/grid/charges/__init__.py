"""The charges of a tariff. A new charge is one module, and one entry here or one call."""

from collections.abc import Collection
from inspect import get_annotations
from typing import TypeVar

from drsim.core.errors import InputError
from drsim.core.plugins import load_installed
from drsim.grid.charges.base import Charge, CommonKeys
from drsim.grid.charges.carbon import CarbonCharge
from drsim.grid.charges.energy import EnergyCharge
from drsim.grid.charges.events import EventCharge
from drsim.grid.charges.fixed import FixedCharge
from drsim.grid.charges.limits import LimitCharge
from drsim.grid.charges.peak import PeakCharge
from drsim.grid.charges.period_energy import PeriodEnergyCharge
from drsim.grid.charges.power_levels import PowerLevelCharge

# Every tariff has the first two. It has each of the others if it gives one of its keys.
CHARGES: dict[str, type[Charge]] = {
    each.__name__: each
    for each in (
        *(EnergyCharge, PowerLevelCharge),
        *(FixedCharge, PeakCharge, LimitCharge, CarbonCharge, EventCharge, PeriodEnergyCharge),
    )
}
_BUILTIN = frozenset(CHARGES)

Kind = TypeVar("Kind", bound=type[Charge])


def register_charge(charge: Kind) -> Kind:
    """Let tariffs use the keys of a charge of your own. It also serves as a decorator.

    Parameters
    ----------
    charge
        A subclass of `Charge`, with keys that no other charge has. It replaces an earlier class
        of the same name.

    Returns
    -------
    type
        The same class.
    """
    if not (isinstance(charge, type) and issubclass(charge, Charge)):
        raise InputError("a charge must be a subclass of drsim.Charge", value=charge)
    name = charge.__name__
    if name in _BUILTIN:
        raise InputError(f"{name} is the name of a built-in charge; choose another")
    declared = (get_annotations(each) for each in charge.__mro__ if each not in Charge.__mro__)
    keys = set().union(*declared) & charge.__pydantic_fields__.keys()
    if not keys:
        raise InputError(f"{name} needs a key that turns it on, as cost_per_day: float")
    others = (each.model_fields for other, each in CHARGES.items() if other != name)
    for key in sorted(keys & set().union(*others)):
        raise InputError(f"{name} needs keys of its own, and a tariff already has {key}")
    CHARGES[name] = charge
    return charge


def charges_with(keys: Collection[str]) -> tuple[type[Charge], ...]:
    """The charges that own any of these keys. An unknown key loads those that are installed."""
    wanted = set(keys) - CommonKeys.model_fields.keys()
    if wanted.difference(*(each.model_fields for each in CHARGES.values())):
        for charge in load_installed("charge"):
            register_charge(charge)
    return tuple(each for each in CHARGES.values() if wanted & each.model_fields.keys())
