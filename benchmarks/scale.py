"""Time per step and memory from 1 to 100 days, and the time to build a model by its horizon.

python benchmarks/scale.py
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter

import psutil

import drsim
from drsim.core.timeline import DAY_S
from drsim.experiments.records.storage import netcdf_bytes


def closed_loop(days: int) -> str:
    """One more day is run and not timed, because the MPC's horizon shrinks in it."""
    scenario, process, marks = drsim.load_scenario(duration=f"{days + 1}d"), psutil.Process(), []
    steps = days * DAY_S // scenario.timeline.step_s

    def mark(done: int, total: int) -> None:
        if done in (1, 1 + steps):
            marks.append((perf_counter(), process.memory_info().rss / 10**6))

    record = drsim.run(scenario, progress=mark)
    file_mb = len(netcdf_bytes(record)) / 10**6
    (began, first_mb), (ended, last_mb) = marks
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{days:3} days: {1000 * (ended - began) / steps:.1f} ms a step; "
        f"{first_mb:.0f} MB at the first and {last_mb:.0f} MB at the last, "
        f"{peak_mb:.0f} MB at most; "
        f"record {record.data.nbytes / 10**6:.1f} MB, file {file_mb:.1f} MB"
    )


def build_seconds(days: int, formulation: str) -> float:
    scenario, times = drsim.load_scenario(duration=f"{days}d"), []
    for _ in range(3):
        began = perf_counter()
        _ = drsim.Problem(scenario, formulation=formulation).model
        times.append(perf_counter() - began)
    return min(times)


def main() -> None:
    # These come first, as a child process starts with its parent's peak memory.
    for days in (1, 10, 100):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print(fresh.submit(closed_loop, days).result(), flush=True)
    for formulation in ("std", "spc1", "spc2", "tight"):
        times = ", ".join(
            f"{days} d {build_seconds(days, formulation):.2f} s" for days in (1, 10, 100)
        )
        print(f"building {formulation} in linopy: {times}", flush=True)


if __name__ == "__main__":
    main()
