"""A sweep's speed on two workers against one, and its driver's memory at ten times the cases.

python benchmarks/sweep_scaling.py
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import drsim
from drsim.experiments.loop.processes import Placement
from drsim.experiments.studies.description import Study
from drsim.experiments.studies.runner import sweep

SPEED_CASES, MEMORY_CASES = (6, 60), 200


def seconds_on(workers: int, cases: int) -> float:
    """The whole call, with the start of its workers."""
    changes = {"variation": "typical"}
    began = perf_counter()
    drsim.study({"set": changes, "factors": {"seed": list(range(cases))}}, workers=workers)
    return perf_counter() - began


def driver_peaks_mb(cases: int) -> tuple[float, float]:
    """After the sweep, and after the report, which holds one row for each case."""
    settings: dict[str, Any] = {"controller": "thermostat", "set": {"duration": "1h"}}
    with TemporaryDirectory() as folder:
        study = Study(factors={"seed": list(range(cases))}, **settings)
        sweep(study, Path(folder), Placement(workers=2))
        swept_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        drsim.report(folder)
    return swept_mb, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    for cases in (MEMORY_CASES, 10 * MEMORY_CASES):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            swept_mb, reported_mb = fresh.submit(driver_peaks_mb, cases).result()
        print(
            f"{cases} cases: {swept_mb:.0f} MB for the sweep, {reported_mb:.0f} MB with its report"
        )
    seconds_on(1, 1)  # so that the driver's imports count against neither
    for cases in SPEED_CASES:
        one, two = seconds_on(1, cases), seconds_on(2, cases)
        print(f"{cases} runs: {one:.0f} s on one worker, {two:.0f} s on two: {one / two:.2f} times")


if __name__ == "__main__":
    main()
