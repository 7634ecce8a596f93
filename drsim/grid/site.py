"""What surrounds the devices: the weather, PV, the load that nobody controls, and penalties."""

from typing import Any

from drsim.core.spec import NonNegative, Positive, Spec
from drsim.grid.levels import LEVEL_TOLERANCE_KW, lowest_level
from drsim.grid.tariff import Tariff
from drsim.signals.fields import OptionalTemperatureSignal, PowerSignal
from drsim.signals.kinds import Constant

__all__ = ["LEVEL_TOLERANCE_KW", "Penalties", "Site", "Tariff", "lowest_level"]


class Site(Spec):
    """The household's inputs that no controller can change.

    Parameters
    ----------
    outdoor_c : signal, default None
        Outdoor temperature, which a room requires. [°C]
    pv_kw : signal, default 0
        PV generation. [kW]
    base_load_kw : signal, default 0
        All demand other than the devices'. [kW]
    curtail : bool, default False
        Cut PV as far as that lowers the meter interval's energy bill.
    inverter_kw : float, default None
        The most that PV and batteries can give together. [kW]
    """

    outdoor_c: OptionalTemperatureSignal = None
    pv_kw: PowerSignal = Constant(0.0)
    base_load_kw: PowerSignal = Constant(0.0)
    curtail: bool = False
    inverter_kw: Positive | None = None


class Penalties(Spec):
    """Prices in the environment's reward. They never enter the bill or the objective.

    Parameters
    ----------
    discomfort_per_k_h : float, default 1
        For a temperature outside its limits. [currency/(K·h)]
    overload_per_kwh : float, default 10
        For import above the top power level. [currency/kWh]
    missed_per_kwh : float, default 1
        For energy that a car still lacks when it leaves. [currency/kWh]
    missed_disinfection : float, default 10
        For each period in which a tank does not reach its `disinfection`. [currency]
    """

    # Far above the few cents that a kelvin-hour of slack saves a typical room or tank.
    discomfort_per_k_h: NonNegative = 1.0
    overload_per_kwh: NonNegative = 10.0
    missed_per_kwh: NonNegative = 1.0
    missed_disinfection: NonNegative = 10.0

    def to_dict(self, keep_none: bool = False) -> dict[str, Any]:
        """Leaves out a default `missed_disinfection`, which most homes have no use for."""
        values = super().to_dict(keep_none)
        if not keep_none and self.missed_disinfection == Penalties().missed_disinfection:
            del values["missed_disinfection"]
        return values
