"""One timestamped column of a delimited text file."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import pandas as pd

from drsim.errors import InputError
from drsim.readers.cells import DATE, parse_numbers, parse_stamps
from drsim.readers.text import read_text
from drsim.spec import Spec
from drsim.zones import ZoneName

MAX_FILE_MB = 256
_SEPARATORS = ("\t", ";", "|", ",")
_MAX_TITLE_LINES = 200

Rows = dict[int, list[str]]


class TableLayout(Spec):
    """What a user may say about a file where it does not speak for itself."""

    column: str | None = None
    timezone: ZoneName | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None


def read_column(path: Path, layout: TableLayout) -> pd.Series:
    """Values by UTC instant, named after their heading."""
    text = read_text(path, MAX_FILE_MB)
    try:
        return _parse(text, layout)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path.name}: {error}") from None


def _parse(text: str, layout: TableLayout) -> pd.Series:
    separator, first_line, stamp_field = _find_first_row(text)
    rows = _split(text, separator)
    first_line = _before_valueless_rows(rows, first_line, stamp_field)
    above = [cells for line, cells in rows.items() if line < first_line]
    body = _body(rows, first_line, stamp_field)
    width = max(map(len, body.values()))
    padded = [cells + [""] * (width - len(cells)) for cells in body.values()]
    table = pd.DataFrame(padded, index=list(body), dtype=str)
    headings = _headings(above, body)

    stamps, stamp_fields = table[stamp_field], {stamp_field}
    if _is_clock_column(table, stamp_field + 1) and ":" not in stamps.iloc[0]:
        stamps = stamps + " " + table[stamp_field + 1]
        stamp_fields.add(stamp_field + 1)
    candidates = {
        field: headings[field] if field < len(headings) else ""
        for field in table.columns
        if field not in stamp_fields and table[field].ne("").any()
    }
    field = _choose(candidates, layout.column)

    zone = ZoneInfo(layout.timezone) if layout.timezone else None
    if zone is None and headings and re.search(r"(?i)(?<![a-z])utc\W*$", headings[stamp_field]):
        zone = ZoneInfo("UTC")
    index = pd.DatetimeIndex(parse_stamps(stamps, zone, layout.date_order))
    values = parse_numbers(table[field], layout.decimal, separator)
    return pd.Series(values.to_numpy(), index, name=candidates[field])


def _split(text: str, separator: str) -> Rows:
    """The rows that hold anything, by line number, without their empty last cells."""
    reader = csv.reader(
        io.StringIO(unicodedata.normalize("NFKC", text)), delimiter=separator, skipinitialspace=True
    )
    rows = {}
    for row in reader:
        cells = [" ".join(cell.replace("\u200b", "").split()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("#"):
            rows[reader.line_num] = cells
    return rows


def _find_first_row(text: str) -> tuple[str, int, int]:
    """The separator, and the line and field of the first date that has a number beside it."""
    head = "\n".join(text[: 10**6].split("\n")[:_MAX_TITLE_LINES])
    for separator in _SEPARATORS:
        rows = _split(head, separator)
        for line, cells in rows.items():
            dated = [field for field, cell in enumerate(cells) if re.match(DATE, cell)]
            if dated and any(
                re.fullmatch(r"[-+−]?[\d.,'’ eE+-]+", cell)
                for cell in cells
                if not re.match(DATE, cell)
            ):
                return separator, line, dated[0]
    raise InputError(
        "found no row with a timestamp and a number; "
        "rows should look like 2024-07-15 13:00,0.25 under one line of headings"
    )


def _before_valueless_rows(rows: Rows, first_line: int, stamp_field: int) -> int:
    """The data may begin with rows whose value is missing or mistyped."""
    for line in reversed([line for line in rows if line < first_line]):
        if len(rows[line]) <= stamp_field or not re.match(DATE, rows[line][stamp_field]):
            break
        first_line = line
    return first_line


def _body(rows: Rows, first_line: int, stamp_field: int) -> Rows:
    """The rows from the first to the last that has a date, which leaves out any footer."""
    last_line = max(
        line
        for line, cells in rows.items()
        if len(cells) > stamp_field and re.match(DATE, cells[stamp_field])
    )
    return {line: cells for line, cells in rows.items() if first_line <= line <= last_line}


def _headings(above: list[list[str]], body: Rows) -> list[str]:
    """The last row of words above the data, joined with any row of units under it."""
    named = [
        cells for cells in above if len(cells) > 1 and not any(re.match(DATE, c) for c in cells)
    ]
    if not named:
        return []
    headings = named[-1]
    if len(named) > 1 and len(named[-2]) == len(headings):
        headings = [" ".join(pair).strip() for pair in zip(named[-2], headings, strict=True)]
    for line, cells in body.items():
        if len(cells) > len(headings):
            raise InputError(
                f"line {line} has {len(cells)} fields under {len(headings)} headings; "
                "put quotes around numbers that hold a comma"
            )
    return headings


def _is_clock_column(table: pd.DataFrame, field: int) -> bool:
    return field in table and bool(re.match(r"\d{1,2}:\d\d", table[field].iloc[0]))


def _choose(headings: dict[int, str], column: str | None) -> int:
    wanted = unicodedata.normalize("NFKC", column or "").strip().casefold()
    exact = [field for field, name in headings.items() if wanted and name.casefold() == wanted]
    matches = exact or [field for field, name in headings.items() if wanted in name.casefold()]
    if len(matches) == 1:
        return matches[0]
    if not any(headings.values()):
        raise InputError("its columns have no headings to choose by; add a line of headings")
    listed = ", ".join(repr(headings[field]) for field in matches or headings)
    if column is None:
        raise InputError(f"it has several columns; set column to one of {listed}")
    count = "several headings" if matches else "no heading"
    raise InputError(f"column = {column!r} matches {count}; choose from {listed}")
