"""From a meter interval's net load to what crosses the meter, and the PV that is spilt."""

from typing import Any

import numpy as np

from drsim.core.arrays import Floats

# A cut must save more than rounding can, in currency per hour.
_LEAST_SAVING = 1e-12


def split_net_power(net_kw: Any, export_limit_kw: Any) -> tuple[Any, Any, Any]:
    """Import, export and spill (kW). Only the surplus that the limit turns away is spilt."""
    import_kw = np.maximum(net_kw, 0)
    surplus_kw = import_kw - net_kw
    export_kw = np.minimum(surplus_kw, export_limit_kw)
    return import_kw, export_kw, surplus_kw - export_kw


def clipped_kw(pv_kw: Any, battery_kw: Any, inverter_kw: Any) -> Floats:
    """The PV that neither passes the inverter nor charges a battery. Charging is positive."""
    return np.minimum(np.maximum(pv_kw - battery_kw - inverter_kw, 0), pv_kw)


def curtailed_kw(
    net_kw: Floats, pv_kw: Floats, prices_per_kwh: tuple[Any, Any], limits_kw: tuple[Any, Any]
) -> Floats:
    """The least cut in PV that makes the energy bill least, and keeps the import limit.

    Prices and limits are for import and for export. The bill is piecewise linear in the cut, so
    the best is no cut, the cut that just ends export, or the largest.
    """

    def cost_per_h(cut_kw: Floats) -> Floats:
        import_kw, export_kw, _ = split_net_power(net_kw + cut_kw, limits_kw[1])
        return import_kw * prices_per_kwh[0] - export_kw * prices_per_kwh[1]

    best_kw = np.zeros_like(net_kw)
    for target_kw in (0, limits_kw[0]):
        cut_kw = np.minimum(np.maximum(target_kw - net_kw, 0), pv_kw)
        saves = cost_per_h(cut_kw) < cost_per_h(best_kw) - _LEAST_SAVING
        best_kw = np.where(saves, cut_kw, best_kw)
    return best_kw
