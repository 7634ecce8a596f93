"""A street's figures: its feeder's, its homes' summed, and how they are spread over homes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.scenario.street import FeederLimits

Summary = Mapping[str, Any]
_SHARED = ("currency", "steps")
# A sum over homes of these would mean nothing, so a street has the highest.
_HIGHEST = ("peak_kw", "power_level_kw")
_NOT_ADDITIVE = ("final_temperature_c",)
SPREAD_KEYS = ("objective", "bill", "total_cost", "discomfort_kh")


def street_summary(
    summaries: Sequence[Summary], limits: FeederLimits, net_kw: Floats
) -> dict[str, Any]:
    """`summaries` are by home. `net_kw` is the feeder's, in the intervals that have closed."""
    combined: dict[str, Any] = {"homes": len(summaries), **limits.figures(net_kw)}
    for key in dict.fromkeys(key for summary in summaries for key in summary):
        if key == "seasonal_cop":
            combined[key] = _seasonal_cops(summaries)
        elif key not in _NOT_ADDITIVE:
            combined[key] = _combined(key, [each[key] for each in summaries if key in each])
    by_home = {key: totals_by_home(summaries, key) for key in SPREAD_KEYS if key in combined}
    return combined | {"spread": {key: spread(values) for key, values in by_home.items()}}


def totals_by_home(summaries: Sequence[Summary], key: str) -> Floats:
    """A figure that is by device is summed over them."""
    figures = (summary.get(key, 0.0) for summary in summaries)
    return np.array([sum(f.values()) if isinstance(f, Mapping) else f for f in figures], float)


def spread(by_home: Floats) -> dict[str, Any]:
    return {
        "least": float(by_home.min()),
        "median": float(np.median(by_home)),
        "most": float(by_home.max()),
        "home_with_most": int(by_home.argmax()),
    }


def _seasonal_cops(summaries: Sequence[Summary]) -> dict[str, float | None]:
    """By source, the heat of all homes that report it over their electricity."""
    totals: dict[str, Floats] = {}
    for each in summaries:
        for name in each.get("seasonal_cop", ()):
            own_kwh = np.array([each.get(k, {}).get(name, 0) for k in ("heat_kwh", "energy_kwh")])
            totals[name] = totals.get(name, 0) + own_kwh
    return {name: float(heat / used) if used else None for name, (heat, used) in totals.items()}


def _combined(key: str, figures: list[Any]) -> Any:
    if not (figures := [each for each in figures if each is not None]):
        return None
    if isinstance(figures[0], Mapping):
        names = dict.fromkeys(name for each in figures for name in each)
        return {name: sum(each.get(name, 0) for each in figures) for name in names}
    if isinstance(figures[0], str):
        return figures[0] if len(set(figures)) == 1 else "mixed"
    return figures[0] if key in _SHARED else max(figures) if key in _HIGHEST else sum(figures)
