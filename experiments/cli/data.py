"""The `read` command."""

import json
import re
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from drsim.core.errors import InputError
from drsim.experiments.cli.flags import text

_CHUNK_ROWS = 100_000


Values = list[str] | None


def read(
    file: Annotated[
        Path, typer.Argument(help="CSV, xlsx, JSON, XML, Parquet, EPW, zip, ...", metavar="FILE")
    ],
    column: Annotated[
        Values, text("Part of its heading, or its number. Repeat to join.", "C")
    ] = None,
    unit: Annotated[Values, text("The file's unit, as EUR/MWh or kWh.", "U")] = None,
    timezone: Annotated[Values, text("The file's clock, as Europe/Lisbon or UTC+1.", "Z")] = None,
    stamps: Annotated[Values, text("start, end or changes.", "WHICH")] = None,
    date_order: Annotated[Values, text("dmy, mdy or ymd.", "ORDER")] = None,
    decimal: Annotated[Values, text("The decimal mark: . or ,", "MARK")] = None,
    member: Annotated[Values, text("The file in a zip archive.", "NAME")] = None,
    sheet: Annotated[Values, text("The sheet of a workbook.", "NAME")] = None,
    table: Annotated[Values, text("Which of several tables, from 1.", "N")] = None,
    time_column: Annotated[Values, text("The column of times, if several.", "C")] = None,
    where: Annotated[Values, text("Keep only such rows. May repeat.", "HEADING=VALUE")] = None,
    overlap: Annotated[Values, text("add, to sum joined series that overlap.", "HOW")] = None,
    start: Annotated[Values, text("The first time, in a file with none.", "TIME")] = None,
    interval: Annotated[Values, text("The time between such rows.", "DURATION")] = None,
    max_gap: Annotated[Values, text("The longest gap to fill.", "DURATION")] = None,
) -> None:
    """Print a data file's column as time,value, with notes."""
    import numpy as np

    from drsim.signals import reading

    keys = _keys({key: value for key, value in locals().items() if key in reading.KEYS and value})
    try:
        series = reading.read(file, **keys)
    except InputError as error:
        raise InputError(_with_where_flags(str(error))) from None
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


def _keys(flags: dict[str, list[str]]) -> dict[str, Any]:
    """Every flag is taken as a list, or a repeat would replace the earlier value unseen."""
    keys: dict[str, Any] = {}
    for key, values in flags.items():
        if key == "where":
            keys[key] = {}
            for heading, equals, value in (pair.partition("=") for pair in values):
                if not heading.strip() or not equals:
                    raise InputError(
                        "write it as HEADING=VALUE", ("where",), heading + equals + value
                    )
                keys[key].setdefault(heading.strip(), []).append(value)
        elif key != "column" and len(set(values)) > 1:
            listed = " and ".join(map(repr, dict.fromkeys(values)))
            raise InputError(f"--{key.replace('_', '-')} is given as {listed}; keep one")
        else:
            keys[key] = values if key == "column" else values[0]
    return keys


def _with_where_flags(message: str) -> str:
    """Other keys are spelt as their flags are, but `where` is a table."""
    if not (advice := re.search(r'where = \{ ".*\}$', message)):
        return message
    pairs = [
        f"{heading}={value}"
        for heading, values in tomllib.loads(advice[0])["where"].items()
        for value in (values if isinstance(values, list) else [values])
    ]
    flags = " ".join(f"--where {json.dumps(pair, ensure_ascii=False)}" for pair in pairs)
    return f"{message}, or here {flags}"
