"""`coordinated` against the plan, in random streets of 2 to 4 homes under very tight limits.

Each street gets the least limit, in tenths of its unlimited peak, for which a plan is found.

    python benchmarks/tight_streets.py 100 140    # seeds 100 to 139
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

import drsim

HOURS = 3
SHARES = np.arange(2, 10) / 10


def random_home(rng: np.random.Generator, step: str, is_sunny: bool) -> drsim.Scenario:
    def hourly(low: float, high: float) -> dict[str, Any]:
        return {"daily": {f"{hour:02}:00": rng.uniform(low, high) for hour in range(HOURS)}}

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    devices = {
        "room": {
            **{"kind": "room", "capacity_kj_per_k": 1500, "loss_w_per_k": 100, "min_c": 19},
            **{"max_c": 23, "initial_c": rng.uniform(19.5, 21)},
            "heating": {"power_kw": pick(1, 1.5), "cop": 2},
            "control": pick({"kind": "on_off"}, {"kind": "levels", "count": 3}),
        },
        "tank": {
            **{"kind": "water_heater", "volume_l": 100, "loss_w_per_k": 2, "ambient_c": 20},
            **{"inlet_c": 15, "tap_c": 45, "min_c": 50, "max_c": 75, "heating": {"power_kw": 2}},
            **{"initial_c": rng.uniform(54, 60), "draw_l_per_min": hourly(0, 0.6)},
        },
        "washer": {
            **{"kind": "cycle", "stage": "30min", "window": ["00:00", pick("02:00", "03:00")]},
            "stages_kw": pick([2], [2, 0.4], [1.2, 2], [2, 0.3, 1.5]),
        },
        "car": {
            **{"kind": "car", "arrival": pick("00:00", "00:30"), "departure": "03:00"},
            **{"charge_kw": 3.7, "min_charge_kw": pick(0, 1.4)},
            "energy_due_kwh": rng.uniform(1.5, 4),
        },
        "battery": {
            **{"kind": "battery", "capacity_kwh": 3, "initial_kwh": rng.uniform(0, 2)},
            **{"charge_kw": 2, "discharge_kw": 2},
            **{"charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        },
    }
    return drsim.Scenario(
        timezone="UTC",
        start="2026-01-05T00:00:00",
        duration=f"{HOURS}h",
        step=step,
        tariff={"import_price_per_kwh": hourly(0.1, 0.4), "export_price_per_kwh": hourly(0, 0.1)},
        site={"outdoor_c": 8, "base_load_kw": hourly(0, 0.5), "pv_kw": hourly(0, 4 * is_sunny)},
        devices={name: devices[name] for name in rng.choice([*devices], pick(1, 2, 3), False)},
    )


def tight_street(seed: int) -> tuple[drsim.Street, dict[str, Any]] | None:
    """With its plan's figures. Seeds take turns to limit import, export and both."""
    rng = np.random.default_rng(seed)
    step, ways = str(rng.choice(["15min", "30min"])), (["import"], ["export"], ["import", "export"])
    homes = [{"scenario": random_home(rng, step, seed % 3 > 0)} for _ in range(rng.integers(2, 5))]
    free = drsim.plan(drsim.Street(homes=homes), workers=0).attrs
    peaks_kw = {"import": free["feeder_peak_kw"], "export": free["feeder_export_peak_kw"]}
    for share in SHARES:
        limits = {f"{way}_limit_kw": share * peaks_kw[way] for way in ways[seed % 3]}
        street = drsim.Street(homes=homes, feeder=limits)
        try:
            return street, drsim.plan(street, workers=0, gap=0.002).attrs
        except (drsim.InfeasibleError, drsim.SolverError):
            continue
    return None


def trial(street: drsim.Street, plan: dict[str, Any]) -> dict[str, float]:
    began = time.process_time()
    summary = drsim.run(street, "coordinated", workers=0).summary
    return {
        "overload_kwh": summary["feeder_overload_kwh"],
        "discomfort_kh": sum(summary["discomfort_kh"].values()),
        "missed_kwh": sum(summary.get("missed_kwh", {}).values()),
        "plan": plan["objective"],
        "above_plan": summary["objective"] - plan["objective"],
        "cpu_s": time.process_time() - began,
    }


def main(first: int, stop: int) -> None:
    warnings.simplefilter("ignore", drsim.DataWarning)
    for seed in range(first, stop):
        if found := tight_street(seed):
            figures = trial(*found).items()
            print(seed, *(f"{key}={value:.3f}" for key, value in figures), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
