"""Whether fitted parameters could be those of a real room, tank or fridge.

The limits are wide. They catch a wrong unit or a meaningless optimum, not an unusual house.
"""

import numpy as np

from drsim.fitting.balance import SUN, WINDOW
from drsim.fitting.parameters import FITTED, NET, SCALED, TOTAL_LOSS, Kind, LoadFit

_COPS = {"heating.cop": (0.2, 12.0), "cooling.cop": (0.2, 12.0)}
# By kind and key, the least and the most. A room spans a test cell to a block of flats.
_RANGES: dict[Kind, dict[str, tuple[float, float]]] = {
    "room": {TOTAL_LOSS: (2, 20_000), "capacity_kj_per_k": (5, 1e7), **_COPS},
    "water_heater": {"loss_w_per_k": (0.05, 200), "volume_l": (2, 20_000), **_COPS},
    "fridge": {"loss_w_per_k": (0.02, 200), "capacity_kj_per_k": (0.2, 20_000), **_COPS},
}
# The best triple glazing loses this much, so a window cannot be large in a room that loses little.
_LEAST_GLAZING_W_PER_M2_K = 0.5
# A heat gain may be a little below 0, as over a cold cellar: as if it were this much colder out.
_COLDER_K = 5
_DIM_W_PER_M2 = 5


def implausible(fit: LoadFit, kind: Kind) -> list[str]:
    """A clause for each estimate that no real load has, with the likely cause."""
    found = {k: p for k, p in fit.parameters.items() if p.status in (FITTED, NET, SCALED)}
    outside = [
        f"{key} is {_figure(found[key].value)}, outside {_figure(least)} to {_figure(most)}"
        for key, (least, most) in _RANGES[kind].items()
        if key in found and not least <= found[key].value <= most
    ]
    faults = []
    if outside:
        faults.append(
            f"its {' and '.join(outside)}, which is not plausible for a {kind}; check the unit of "
            "power_kw, and any COP or size that you gave"
        )
    if TOTAL_LOSS not in found:
        return faults
    loss_w_per_k = found[TOTAL_LOSS].value
    if WINDOW in found and found[WINDOW].value * _LEAST_GLAZING_W_PER_M2_K > loss_w_per_k:
        is_dim = np.nanmax(fit.log.inputs[SUN]) < _DIM_W_PER_M2
        faults.append(
            f"a window of {_figure(found[WINDOW].value)} m² would by itself lose more than the "
            f"room's {_figure(loss_w_per_k)} W/K; check the unit of {SUN}"
            + f', which looks like kW/m²: set {SUN}.unit = "kW/m2"'
            * bool(is_dim)
        )
    gain = found.get("mean_heat_gain_w")
    if gain and gain.value + gain.half_width < -_COLDER_K * loss_w_per_k:
        faults.append(
            f"its heat gain is {_figure(gain.value)} W, far below 0; check that ambient_c is the "
            "temperature to which the room loses heat"
        )
    return faults


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2g}"
