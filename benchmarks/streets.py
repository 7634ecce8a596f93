"""Streets under one limit: how plans scale, and how the closed loop does against their bound.

python benchmarks/streets.py PRICES [plans] [loops] [learned] [price]

All runs in one process, so that times are those of one core. The method was tuned on seed 0, and
this reports seed 1.
"""

import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from time import process_time
from typing import Any

from households import NETWORK_CHARGE_PER_KWH

import drsim

SEED, GAP = 1, 0.02


def street(kw_per_home: float, counts: dict[str, int], **changes: Any) -> drsim.Street:
    homes = [
        {"scenario": drsim.load_scenario(name, variation="typical", **changes), "count": count}
        for name, count in counts.items()
    ]
    return drsim.Street(homes=homes, feeder={"import_limit_kw": kw_per_home * sum(counts.values())})


def planned(homes: drsim.Street) -> Any:
    return drsim.plan(homes, seed=SEED, gap=GAP, workers=0)


def timed_plan(size: int) -> str:
    """In a process of its own, for its memory."""
    warnings.simplefilter("ignore", drsim.DataWarning)
    homes = street(2.0, {"reference": size})
    planned(street(2.0, {"reference": 2}, duration="2h"))  # loads the compiled search
    idle_mb, began = _peak_mb(), process_time()
    found = planned(homes).attrs
    street_s, added_mb, began = process_time() - began, _peak_mb() - idle_mb, process_time()
    for home, seed in zip(homes.scenarios, homes.seeds(SEED), strict=True):
        with suppress(drsim.InfeasibleError):
            drsim.plan(home, seed=seed, gap=GAP)
    alone_s = process_time() - began
    return (
        f"{size} homes: {street_s:.1f} s, {street_s / size:.3f} s a home, "
        f"{street_s / alone_s:.1f} times alone, {added_mb / size:.2f} MB a home, "
        f"gap {found['gap']:.2%}, overload {found['feeder_overload_kwh']} kWh, "
        f"{found['widened_homes']} homes widened"
    )


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def closed_loops(name: str, homes: drsim.Street, with_bound: bool = True) -> None:
    try:
        bound = planned(homes).attrs["bound"] if with_bound else float("nan")
    except drsim.InfeasibleError as error:
        print(f"{name}: {error}")
        bound = float("nan")
    for controller in ("mpc", "coordinated"):
        record = drsim.run(homes, controller, seed=SEED, workers=0)
        found, data = record.summary, record.data
        unavoidable_kw = (data["base_load_kw"] - data["pv_kw"]).sum("home") - data[
            "feeder_import_limit_kw"
        ]
        print(
            f"{name}, {controller}: objective {found['objective']:.2f}, "
            f"{found['objective'] / bound - 1:.1%} above the bound, "
            f"peak {found['feeder_peak_kw'] / homes.size:.2f} kW a home, "
            f"overload {found['feeder_overload_kwh']:.3f} kWh (base load alone "
            f"{float(unavoidable_kw.clip(min=0).sum()) * homes.timeline.step_h:.3f}), discomfort "
            f"{float(data['home_discomfort_kh'].mean()):.2f} K·h a home and "
            f"{float(data['home_discomfort_kh'].max()):.2f} at most, "
            f"deciding {found['controller_seconds']:.1f} s, {found['fallbacks']} fallbacks",
            flush=True,
        )


def loops(prices: Path) -> None:
    spot = {"file": prices, "add": NETWORK_CHARGE_PER_KWH}
    on_spot = {"tariff.import_price_per_kwh": spot, "start": "2024-07-15T00:00:00"}
    mixed = {"reference": 8, "prosumer": 4}
    closed_loops("64 reference, 2 kW", street(2.0, {"reference": 64}))
    closed_loops("16 reference, 1.75 kW", street(1.75, {"reference": 16}))
    closed_loops("mixed, 1.75 kW", street(1.75, mixed))
    closed_loops("mixed on spot prices, 1.75 kW", street(1.75, mixed, **on_spot))
    closed_loops("8 winter, 2 kW", street(2.0, {"winter": 8}))
    both = {"import_limit_kw": 14, "export_limit_kw": 8}
    closed_loops(
        "4 and 4, export 1 kW", street(0, {"reference": 4, "prosumer": 4}).replace(feeder=both)
    )
    closed_loops("8 reference, 1 kW", street(1.0, {"reference": 8}))


def price() -> None:
    """What a kW more of the limit is worth: by its prices, and by two plans on either side."""
    plans = {kw: planned(street(kw, {"reference": 64})) for kw in (1.6, 1.7, 1.8)}
    slope = (plans[1.6].attrs["objective"] - plans[1.8].attrs["objective"]) / (0.2 * 64)
    worth = float(plans[1.7]["feeder_price_per_kwh"].sum()) / 4
    print(f"a kW at 1.7 kW a home is worth {worth:.3f} by its prices, and {slope:.3f} by plans")


def main() -> None:
    warnings.simplefilter("ignore", drsim.DataWarning)
    parts = sys.argv[2:] or ("plans", "loops", "learned", "price")
    for size in (64, 256, 1024) if "plans" in parts else ():
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(timed_plan, size).result(), flush=True)
    if "loops" in parts:
        loops(Path(sys.argv[1]))
    for kw in (2.0, 1.75) if "learned" in parts else ():
        homes = street(kw, {"reference": 16}, forecast="learned")
        closed_loops(f"16 reference, learned, {kw} kW", homes)
    if "price" in parts:
        price()


if __name__ == "__main__":
    main()
