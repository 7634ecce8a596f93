"""Households that differ in season, prices, PV, step and storage, and statistics over them."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import drsim
from drsim.experiments.reports.analyses.statistics import shifted_geometric_mean
from drsim.scenario.draws import realise

NETWORK_CHARGE_PER_KWH = 0.0607
HEATING = {"power_kw": 1.2, "cop": 3.2, "at_c": 7, "cop_per_k": 0.08}


class Household(NamedTuple):
    """One that is `held_out` was not looked at while the search was tuned."""

    season: str
    real_prices: bool
    pv_scale: float
    step: str
    held_out: bool = False
    storage: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        prices = "spot" if self.real_prices else "tariff"
        parts = [self.season, prices, f"PV {self.pv_scale:g}", *self.storage, self.step]
        return ", ".join(parts) + " *" * self.held_out


HOUSEHOLDS = [
    Household("summer", False, 1, "15min"),
    Household("summer", True, 2.5, "30min"),
    Household("summer", False, 0, "10min", held_out=True),
    Household("winter", False, 0.4, "15min"),
    Household("winter", True, 0, "30min"),
    Household("winter", True, 1, "5min", held_out=True),
    Household("spring", True, 3, "15min"),
    Household("spring", False, 1, "5min"),
    Household("spring", False, 2, "30min", held_out=True),
    Household("autumn", True, 1, "10min"),
    Household("summer", True, 1, "5min"),
    Household("autumn", True, 2.5, "15min", held_out=True),
    Household("summer", False, 3, "15min", storage=("battery", "car")),
    Household("winter", True, 1, "15min", held_out=True, storage=("battery",)),
    Household("autumn", False, 0, "15min", held_out=True, storage=("car",)),
    Household("spring", True, 2, "15min", held_out=True, storage=("battery", "car")),
]
# The first day, and the outdoor temperature at 06:00 and 15:00. Summer is the reference's.
_SEASONS = {
    "winter": ("2024-01-16", 3, 12),
    "spring": ("2024-04-13", 9, 26),
    "summer": ("2024-07-15", None, None),
    "autumn": ("2024-10-15", 10, 19),
}


def scenario_of(household: Household, prices: Path) -> drsim.Scenario:
    """The first is the built-in household itself. The others each have their own drawn day."""
    if household == HOUSEHOLDS[0]:
        return drsim.load_scenario(name=household.name)
    day, cold_c, warm_c = _SEASONS[household.season]
    changes: dict[str, Any] = {
        "start": day,
        "step": household.step,
        "site.pv_kw.scale": household.pv_scale,
    }
    if household.step == "30min":  # so that the plan nets power as its meter does
        changes["tariff.meter_interval"] = "30min"
    if cold_c is not None:
        outdoor = {"daily": {"06:00": cold_c, "15:00": warm_c}, "between": "linear"}
        room = {"heating": HEATING, "min_c": {"daily": {"07:00": 20, "23:00": 18}}, "initial_c": 21}
        room |= (
            {"heat_gain_w.scale": 0.6}
            if household.season == "spring"
            else {"cooling": None, "heat_gain_w.scale": 0.5}
        )
        changes |= {"site.outdoor_c": outdoor} | {f"devices.room.{k}": v for k, v in room.items()}
    if household.real_prices:
        changes["tariff.import_price_per_kwh"] = {"file": prices, "add": NETWORK_CHARGE_PER_KWH}
        changes["tariff.export_price_per_kwh"] = {"file": prices}
    base = "prosumer" if household.storage else "reference"
    if household.storage:
        changes |= {f"devices.{name}": None for name in {"battery", "car"} - {*household.storage}}
    varied = drsim.load_scenario(base, name=household.name, variation="typical", **changes)
    return realise(varied, HOUSEHOLDS.index(household))


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("prices", type=Path, help="Portugal's day-ahead prices of 2024")
    arguments.add_argument(
        "--only", type=int, nargs="+", default=range(len(HOUSEHOLDS)), metavar="N"
    )
    return arguments


def print_ratios(
    label: str, slow_s: dict[int, float], fast_s: dict[int, float], shift_s: float
) -> None:
    groups = {
        "all": list(slow_s),
        "held out": [n for n in slow_s if HOUSEHOLDS[n].held_out],
        "with storage": [n for n in slow_s if HOUSEHOLDS[n].storage],
    }
    for group, numbers in groups.items():
        if numbers:
            slow, fast = (
                shifted_geometric_mean([s[n] for n in numbers], shift_s) for s in (slow_s, fast_s)
            )
            worst = min(slow_s[n] / fast_s[n] for n in numbers)
            print(
                f"{label}, {group}: {slow:.3g} s against {fast:.3g} s, "
                f"{slow / fast:.2f} times; worst {worst:.2f}"
            )
