"""Time and memory to read one-minute rows, up to ten years of them.

python benchmarks/reading.py [YEARS]

The cost of a row should not grow with the file. CSV, Parquet and NEM12 are read at up to
YEARS, and the other formats at a tenth of that or less, to keep the run short.
"""

import gzip
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import pandas as pd
import polars as pl

from drsim import read

ZONE = "Europe/Lisbon"


def minutes(days: int) -> pl.DataFrame:
    stamps = pd.date_range("2014-01-01", periods=days * 1440, freq="min").to_numpy()
    load_kw = np.random.default_rng(0).gamma(2, 0.3, len(stamps)).round(3)
    local = pl.Series(stamps).dt.replace_time_zone("UTC").dt.convert_time_zone(ZONE)
    return pl.DataFrame({"time": local, "kW": load_kw})


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Local time, day first, with a decimal comma: the most to understand."""
    table.write_csv(path, separator=";", decimal_comma=True, datetime_format="%d/%m/%Y %H:%M")


def write_gzip(table: pl.DataFrame, path: Path) -> None:
    write_csv(table, path)
    path.write_bytes(gzip.compress(path.read_bytes(), 1))


def write_nem12(table: pl.DataFrame, path: Path) -> None:
    days = table["kW"].cast(pl.String).to_numpy().reshape(-1, 1440)
    dates = pd.date_range("2014-01-01", periods=len(days)).strftime("%Y%m%d")
    rows = (f"300,{date},{','.join(day)},A" for date, day in zip(dates, days, strict=True))
    path.write_text("\n".join(["200,0,E1,E1,E1,,0,KWH,1,", *rows, "900"]))


def write_entsoe(table: pl.DataFrame, path: Path) -> None:
    with path.open("w") as file:
        file.write("<GL_MarketDocument>")
        for number, values in enumerate(table["kW"].to_numpy().reshape(-1, 1440)):
            start, end = (np.datetime64("2014-01-01T00:00") + 1440 * (number + n) for n in (0, 1))
            file.write(f"<TimeSeries><Period><timeInterval><start>{start}Z</start><end>{end}Z")
            file.write("</end></timeInterval><resolution>PT1M</resolution>")
            file.writelines(
                f"<Point><position>{position}</position><quantity>{value}</quantity></Point>"
                for position, value in enumerate(values.tolist(), 1)
            )
            file.write("</Period></TimeSeries>")
        file.write("</GL_MarketDocument>")


# How to write each format, and the shares of YEARS at which it is read.
FORMATS: dict[str, tuple[Callable[[pl.DataFrame, Path], object], tuple[float, ...]]] = {
    "CSV": (write_csv, (0.1, 0.3, 1)),
    "Parquet": (pl.DataFrame.write_parquet, (0.1, 1)),
    "NEM12": (write_nem12, (0.1, 1)),
    "CSV in gzip": (write_gzip, (0.025, 0.1)),
    "JSON": (pl.DataFrame.write_json, (0.025, 0.1)),
    "ENTSO-E": (write_entsoe, (0.0125, 0.05)),
}


def write(form: str, days: int, path: Path) -> None:
    FORMATS[form][0](minutes(days), path)


def peak_mb() -> float:
    per_mb = 10**6 if sys.platform == "darwin" else 10**3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_mb


def measure(path: Path) -> tuple[int, float, float]:
    before_mb, began_s = peak_mb(), process_time()
    rows = len(read(path, timezone=ZONE, date_order="dmy"))
    return rows, process_time() - began_s, peak_mb() - before_mb


def main(years: float) -> None:
    print("| Format | Years | File (MB) | Time (s) | Memory (MB) | µs a row | Bytes a row |")
    print("| --- " * 7 + "|")
    # A new process for each reading, so that its peak of memory is its own.
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    writer = ProcessPoolExecutor(1, get_context("spawn"))
    with fresh, writer, TemporaryDirectory() as folder:
        path = Path(folder, "data")
        for form, (_, shares) in FORMATS.items():
            for share in shares:
                days = max(round(365 * years * share), 1)
                writer.submit(write, form, days, path).result()
                rows, seconds, memory_mb = fresh.submit(measure, path).result()
                if rows != days * 1440:
                    sys.exit(f"{form}: read {rows:,} of {days * 1440:,} rows")
                print(
                    f"| {form} | {years * share:.3g} | {path.stat().st_size / 10**6:.0f} "
                    f"| {seconds:.1f} | {memory_mb:.0f} "
                    f"| {seconds / rows * 10**6:.1f} | {memory_mb / rows * 10**6:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 10)
