"""A file as rows of text cells, and how delimited text is split into them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from drsim.core.errors import InputError
from drsim.core.timeline import format_clock

SPACES = " "
# The separator of a file that holds its cells apart itself, as a workbook does.
CELLS = "cells"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
_CHUNK = 1 << 20
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\u00ad]")
_AS_FORMULA = re.compile(r'(?m)(?:^|(?<=[,;\t]))=(?="[^"\n]*"(?:[,;\t]|$))')

# A line's number and its cells, without the empty ones at its end. Blank lines are left out.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class CellGrid:
    """A file's cells. Each call of `rows` reads them anew, so a large file is never held whole."""

    rows: Callable[[], Iterator[Row]]
    separator: str
    # Where the rows come from, for a note, as "text split at commas".
    origin: str
    sheet: str | None = None
    # What a message calls a row.
    row_name: str = "line"


def text_grids(text: str) -> list[CellGrid]:
    """One for each separator that the text might use, the least ambiguous first."""
    if not text.isascii():
        text = _plain(text)
    if '="' in text:  # how exporters keep a spreadsheet from changing a cell
        text = _AS_FORMULA.sub("", text)
    used = [mark for mark in _SEPARATORS if mark in text[:_CHUNK] or mark == SPACES]
    return [
        CellGrid(partial(_text_rows, text, mark), mark, f"text split at {_SEPARATORS[mark]}")
        for mark in used
    ]


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _CHUNK)
        stop = len(text) if stop < 0 else stop
        yield from text[start:stop].split("\n")
        start = stop + 1


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    lines = _lines(text)
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if len(row) == 1 and separator != SPACES and separator in row[0]:
                # A spreadsheet that did not split the line has put quotes around all of it.
                row = next(csv.reader(row, delimiter=separator))
            if cells := trimmed([cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a field does not end; close its quotes") from None


def numbered(rows: Iterable[Iterable[object]]) -> Iterator[Row]:
    for line, values in enumerate(rows, 1):
        if cells := trimmed([cell_text(value) for value in values]):
            yield line, cells


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def cell_text(value: Any) -> str:
    if type(value) is str and value.isascii():
        return " ".join(value.split())
    if isinstance(value, datetime):
        # A spreadsheet keeps days as floats, so 13:00 may come back as 12:59:59.997.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        return format_clock(round(value.total_seconds()))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(_plain(str(value)).split())


def _plain(text: str) -> str:
    return _INVISIBLE.sub("", unicodedata.normalize("NFKC", text.replace("º", "°")))
