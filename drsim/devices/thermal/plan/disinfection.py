"""A tank's disinfection in the MILP."""

from collections.abc import Mapping
from typing import Any

from drsim.devices.thermal.source import Source


def heating_time_s(name: str, tank: Any, sources: Mapping[str, Source], from_c: float) -> float:
    """A generous time for a disinfection: that of the tank's weakest heater, at a COP of 1."""
    heaters = [s.heating for n, s in sources.items() if s.heating and name in s.served(n)]
    least_kw = min((min(h.power_kw, h.backup_kw or h.power_kw) for h in heaters), default=1.0)
    rise_k = max(tank.disinfection.reach_c - from_c, 0) + tank.thermostat_margins_k[0]
    return tank.capacity_j_per_k * rise_k / (1000 * least_kw)
