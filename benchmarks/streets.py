"""Streets under one limit: how plans scale, and how the closed loop does against their bound.

python benchmarks/streets.py PRICES [plans] [loops] [large] [learned] [price]

Every job has the default workers, one for each core. The method was tuned on seed 0, and this
reports seed 1.
"""

import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import psutil
from households import NETWORK_CHARGE_PER_KWH

import drsim

SEED, GAP = 1, 0.02


def street(kw_per_home: float, counts: dict[str, int], **changes: Any) -> drsim.Street:
    homes = [
        {"scenario": drsim.load_scenario(name, variation="typical", **changes), "count": count}
        for name, count in counts.items()
    ]
    return drsim.Street(homes=homes, feeder={"import_limit_kw": kw_per_home * sum(counts.values())})


class Usage:
    """What this process and its workers use from now on. Pass it as a job's `progress`."""

    def __init__(self) -> None:
        self._began, self._began_s, self._peak_mb = os.times(), perf_counter(), 0.0

    def __call__(self, done: int, total: int) -> None:
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        self._peak_mb = max(self._peak_mb, sum(p.memory_info().rss for p in processes) / 2**20)

    def cpu_s(self) -> float:
        """A worker counts once it has ended."""
        return sum(os.times()[:4]) - sum(self._began[:4])

    def __str__(self) -> str:
        seconds = perf_counter() - self._began_s
        return f"{seconds:.1f} s, {self.cpu_s():.1f} s of CPU, {self._peak_mb:.0f} MB in all"


def planned(homes: drsim.Street, usage: Usage | None = None) -> Any:
    return drsim.plan(homes, seed=SEED, gap=GAP, progress=usage)


def timed_plan(size: int) -> None:
    homes = street(2.0, {"reference": size})
    planned(street(2.0, {"reference": 2}, duration="2h"))  # compiles the search, if need be
    usage = Usage()
    found = planned(homes, usage).attrs
    used, street_s, alone = str(usage), usage.cpu_s(), Usage()
    for home, seed in zip(homes.scenarios, homes.seeds(SEED), strict=True):
        with suppress(drsim.InfeasibleError):
            drsim.plan(home, seed=seed, gap=GAP)
    print(
        f"{size} homes: {used}, {street_s / size:.3f} s of CPU a home, "
        f"{street_s / alone.cpu_s():.1f} times alone, "
        f"gap {found['gap']:.2%}, overload {found['feeder_overload_kwh']} kWh, "
        f"{found['widened_homes']} homes widened",
        flush=True,
    )


def closed_loops(name: str, homes: drsim.Street, with_bound: bool = True) -> None:
    try:
        bound = planned(homes).attrs["bound"] if with_bound else float("nan")
    except drsim.InfeasibleError as error:
        print(f"{name}: {error}")
        bound = float("nan")
    for controller in ("mpc", "coordinated"):
        usage = Usage()
        record = drsim.run(homes, controller, seed=SEED, progress=usage)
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
            f"deciding {found['controller_seconds']:.1f} s, {found['fallbacks']} fallbacks, "
            f"{usage}",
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
    parts = sys.argv[2:] or ("plans", "loops", "large", "learned", "price")
    for size in (64, 256, 1024) if "plans" in parts else ():
        timed_plan(size)
    if "loops" in parts:
        loops(Path(sys.argv[1]))
    if "large" in parts:
        closed_loops("256 reference, 2 kW", street(2.0, {"reference": 256}))
    for kw in (2.0, 1.75) if "learned" in parts else ():
        homes = street(kw, {"reference": 16}, forecast="learned")
        closed_loops(f"16 reference, learned, {kw} kW", homes)
    if "price" in parts:
        price()


if __name__ == "__main__":
    main()
