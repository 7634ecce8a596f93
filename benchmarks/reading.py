"""Time and memory to read one year and ten years of one-minute rows.

python benchmarks/reading.py
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd

from drsim import read


def write(path: Path, years: int) -> None:
    """Local time, day first, with a decimal comma: the slowest kind to understand."""
    stamps = pd.date_range("2014-01-01", periods=years * 525_600, freq="min", tz="Europe/Lisbon")
    load_kw = np.random.default_rng(0).gamma(2, 0.3, len(stamps)).round(3)
    table = pd.Series(load_kw, stamps.tz_localize(None).strftime("%d/%m/%Y %H:%M"), name="kW")
    table.to_csv(path, sep=";", decimal=",", index_label="time")


def measure(path: Path) -> tuple[float, float]:
    before_kb, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, perf_counter()
    read(path, timezone="Europe/Lisbon")
    seconds = perf_counter() - began
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1024


def main() -> None:
    results = []
    with TemporaryDirectory() as folder:
        for years in (1, 10):
            path = Path(folder, f"{years}.csv")
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
                fresh.submit(write, path, years).result()
                results.append(fresh.submit(measure, path).result())
            size_mb, (seconds, memory_mb) = path.stat().st_size / 10**6, results[-1]
            print(f"{years:2} years, {size_mb:.0f} MB: {seconds:.1f} s and {memory_mb:.0f} MB")
    time_ratio, memory_ratio = np.divide(results[1], results[0])
    print(f"ten times the rows: {time_ratio:.1f} times the time, {memory_ratio:.1f} the memory")


if __name__ == "__main__":
    main()
