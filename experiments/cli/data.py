"""The `read` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from drsim.core.dotted import assignments
from drsim.experiments.cli import flags
from drsim.experiments.cli.flags import text

_CHUNK_ROWS = 100_000


def read(
    file: Annotated[Path, typer.Argument(help="CSV, text, xlsx, EPW or TMY3.", metavar="FILE")],
    column: Annotated[str | None, text("A unique part of its heading, or its number.", "C")] = None,
    unit: Annotated[str | None, text("The file's unit, as EUR/MWh or kWh.", "U")] = None,
    timezone: Annotated[
        str | None, text("The file's clock, as Europe/Lisbon or UTC+1.", "Z")
    ] = None,
    stamps: Annotated[str | None, text("start, end or changes.", "WHICH")] = None,
    date_order: Annotated[str | None, text("dmy, mdy or ymd.", "ORDER")] = None,
    decimal: Annotated[str | None, text("The decimal mark: . or ,", "MARK")] = None,
    sheet: Annotated[str | None, text("The sheet of a workbook.", "NAME")] = None,
    time_column: Annotated[str | None, text("The column of times, if several.", "C")] = None,
    where: Annotated[list[str] | None, text("Keep only such rows.", "HEADING=VALUE")] = None,
    start: Annotated[str | None, text("The first time, in a file with none.", "TIME")] = None,
    interval: Annotated[str | None, text("The time between such rows.", "DURATION")] = None,
    max_gap: Annotated[str | None, text("The longest gap to fill.", "DURATION")] = None,
) -> None:
    """Print a data file's column as time,value, with notes."""
    import numpy as np

    from drsim.signals import reading

    keys = {key: value for key, value in locals().items() if key in reading.KEYS}
    keys["where"] = where and {
        key: pair.partition("=")[2] for pair in where for key in assignments([pair])
    }
    series = reading.read(file, **flags.given(**keys))
    for note in series.attrs["notes"]:
        print(f"{file.name}: {note}", file=sys.stderr)
    stamps_us, values = series.index.tz_convert(None).to_numpy(), series.to_numpy()
    whole_seconds = not (stamps_us.astype(np.int64) % 10**6).any()
    print("time,value")
    for first in range(0, len(values), _CHUNK_ROWS):
        rows = slice(first, first + _CHUNK_ROWS)
        times = np.datetime_as_string(stamps_us[rows], "s" if whole_seconds else "us").tolist()
        pairs = zip(times, (values[rows] + 0.0).tolist(), strict=True)
        sys.stdout.write("".join(f"{time}Z,{value:.15g}\n" for time, value in pairs))
