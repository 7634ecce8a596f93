"""How a key is headed in words and units, and how its values are rounded.

A key that is not listed is headed by its own words, with the unit that its ending names.
"""

import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_MONEY = {
    "objective": "Objective",
    "total_cost": "Objective with penalties",
    "cost": "Cost",
    "mean_difference": "Difference in cost",
    "difference_low": "95 % interval from",
    "difference_high": "95 % interval to",
    "least_difference": "Least difference in the overlap",
    "greatest_difference": "Greatest difference in the overlap",
    "bill": "Bill",
    "fixed_cost": "Fixed charge",
    "peak_cost": "Peak charge",
    "event_revenue": "Payment for events",
    "co2_cost": "Cost of CO₂",
    "bound": "Proven bound",
    "above_bound": "Above the bound",
    "least_objective": "Least objective",
    "greatest_objective": "Greatest objective",
    "objective_spread": "Spread of objectives",
    "bound_spread": "Spread of bounds",
    "best_objective_spread": "Spread of best objectives",
    "metered_bill": "Metered bill",
    "bill_error": "Error in the bill",
    "planned_objective": "Planned objective",
    "above_planned": "Above the planned objective",
    "extra_cost": "Extra cost of the limits",
    "extra_total_cost": "Extra objective with penalties",
    "most_home_objective": "Highest objective of a home",
    "most_home_extra_cost": "Highest extra cost of a home",
}
# Stored from 0 to 1, and shown in per cent.
_SHARES = {
    "gap": "Gap",
    "self_consumption": "Self-consumption of PV",
    "self_consumption_gain": "Self-consumption gained, of all PV",
}
_TIMED = {"build": "Build time", "solve": "Solve time", "decision": "Decision time"}
_QUANTILES = {"median": "median", "p95": "95th percentile", "worst": "worst"}
_WORDS = {
    **_MONEY,
    **_SHARES,
    **{f"{key}_seconds": words for key, words in _TIMED.items()},
    **{
        f"{key}_{of}_seconds": f"{words}, {quantile}"
        for key, words in _TIMED.items()
        for of, quantile in _QUANTILES.items()
    },
    "above_bound_percent": "Above the bound",
    "backup_kwh": "Energy of backup elements",
    "binaries": "Binary variables",
    "co2_cut_kg": "CO₂ cut",
    "controller_seconds": "Total decision time",
    "cpu_seconds": "CPU time",
    "cutouts": "Safety cut-outs",
    "energy_kwh": "Energy used by devices",
    "event_cut_kwh": "Import cut in events",
    "event_kwh": "Energy paid for in events",
    "extend": "Extension",
    "feeder_export_peak_kw": "Feeder's export peak",
    "feeder_overload_kwh": "Feeder's overload",
    "feeder_peak_kw": "Feeder's peak",
    "forced_starts": "Cycles that started themselves",
    "heat_kwh": "Heat delivered",
    "iterations": "Simplex iterations",
    "missed_kwh": "Charge missed",
    "model": "Formulation",
    "most_home_discomfort_kh": "Highest discomfort of a home",
    "nodes": "Search nodes",
    "nonzeros": "Non-zero coefficients",
    "overruled": "Actions overruled by a minimum time",
    "peak_kw": "Peak import",
    "rebound_kwh": "Rebound after events",
    "shifted_kwh": "Energy shifted",
    "solves_at_limit": "Solves stopped at a limit",
    "starts": "Device starts",
    "steps_proven_percent": "Steps proven",
    "targets_due": "Charging targets due",
    "targets_met": "Charging targets met",
    "ticks": "Deterministic ticks",
    "widened_homes": "Homes with widened limits",
    "widened_k": "Widening of comfort limits",
}
_ACRONYMS = {"co2": "CO₂", "cop": "COP", "cpu": "CPU", "pv": "PV", "rms": "RMS"}
_UNITS = {
    **{"c": "°C", "k": "K", "kh": "K·h", "w": "W", "kw": "kW", "kwh": "kWh", "kj": "kJ"},
    **{"l": "L", "kg": "kg", "m2": "m²", "percent": "%"},
    **{"s": "s", "seconds": "s", "min": "min", "h": "h", "day": "day"},
}
# Anything else has three significant digits.
_DECIMALS = {"%": 1, "K·h": 2, "kW": 2, "kWh": 2}
_MONEY_DECIMALS, _MOST_DIGITS = 3, 5
# Below this, a figure is what rounding left of zero.
ROUNDING = 1e-9
_VALUES = {
    "status": {
        "optimal": "optimal within the gap",
        "time_limit": "time limit",
        "node_limit": "node limit",
    },
    **{key: {"branch_and_bound": "branch and bound"} for key in ("method", "method_used")},
    "effort": {"cpu_seconds": "CPU time"},
}


def heading(key: str, currency: str = "", words: str | None = None, unit: bool = True) -> str:
    """As "Discomfort (K·h)" for discomfort_kh. A device's name in the key is kept as it is."""
    device = ""
    if named := re.fullmatch(r"(?P<key>\w+)\[(?P<device>.*)\]", key, re.S) or re.fullmatch(
        r"devices\.(?P<device>[^.]+)\.(?P<key>.+)", key, re.S
    ):
        key, device = named["key"], f", {named['device']}"
    *tables, last = key.split(".")
    stem, symbol = _split_unit(last, currency) if unit else (last, "")
    path = " ".join([*(_split_unit(table, currency)[0] for table in tables), stem])
    own = " ".join(_ACRONYMS.get(word, word) for word in re.split("[_ ]", path))
    text = words or _WORDS.get(key) or own[:1].upper() + own[1:]
    return f"{text}{device} ({symbol})" if symbol else f"{text}{device}"


def factor_heading(name: str, levels: pd.Series, currency: str) -> str:
    """A factor's levels are shown as they were given, so named ones and shares have no unit."""
    has_unit = any(map(is_number, levels)) and name not in _SHARES
    return heading(name, currency, unit=has_unit)


def _split_unit(key: str, currency: str) -> tuple[str, str]:
    if key in _MONEY or key in _SHARES:
        return key, currency if key in _MONEY else "%"
    quantity, per, divisors = key.partition("_per_")
    stem, _, ending = quantity.rpartition("_")
    stem, unit = (stem, _UNITS[ending]) if stem and ending in _UNITS else (quantity, "")
    if not per:
        return (key, "") if ending in ("min", "day") else (stem, unit)
    if not set(divisors.split("_")) <= _UNITS.keys():
        return key, ""
    below = "·".join(_UNITS[each] for each in divisors.split("_"))
    above = unit or (currency if stem.endswith(("cost", "price")) else "")
    if not above:
        return stem, f"per {below}"
    return stem, f"{above}/({below})" if "·" in below else f"{above}/{below}"


def is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool) and not math.isnan(cell)


def as_given(key: str, cell: Any) -> str:
    """A label, which is never rounded. What does not exist is a dash."""
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, str):
        return _VALUES.get(key, {}).get(cell, cell) or "-"
    if pd.isna(cell) is True:
        return "-"
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def rounded(key: str, cells: Iterable[Any]) -> list[str]:
    """Figures of one quantity, rounded alike so that they can be compared by eye."""
    key = key.partition("[")[0]
    cells = [100 * c if key in _SHARES and is_number(c) else c for c in cells]
    if key == "steps_proven_percent":  # nearly all is never rounded up to all
        cells = [99.9 if is_number(c) and 99.9 < c < 100 else c for c in cells]
    finite = [abs(cell) for cell in cells if is_number(cell) and math.isfinite(cell)]
    unit = _split_unit(key, "")[1]
    decimals = _MONEY_DECIMALS if key in _MONEY else _DECIMALS.get(unit)
    if decimals is not None:
        whole_digits = len(f"{max(finite, default=0):.0f}")
        decimals = max(0, min(decimals, _MOST_DIGITS - whole_digits))
    elif all(float(size).is_integer() for size in finite):
        decimals = 0
    return [number(c, decimals) if is_number(c) else as_given(key, c) for c in cells]


def number(value: float, decimals: int | None = None) -> str:
    """Three significant digits, or `decimals`. Only zero is ever shown as zero."""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if abs(value) < ROUNDING:
        return f"{0:.{decimals or 0}f}"
    if decimals is not None:
        return f"{value:,.{decimals}f}" if round(value, decimals) else f"{value:.1g}"
    if abs(value) < 1e-4:
        return f"{value:.1e}"
    exponent = int(f"{value:.2e}".partition("e")[2])
    return f"{value:,.{max(0, 2 - exponent)}f}"


def amount(key: str, value: float, currency: str = "") -> str:
    """As "0.13 K·h", for a sentence."""
    return f"{rounded(key, [value])[0]} {_split_unit(key, currency)[1]}".rstrip()


def currency_of(rows: pd.DataFrame) -> str:
    return " or ".join(rows.get("currency", pd.Series()).dropna().unique())
