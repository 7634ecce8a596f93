"""A file as rows of text cells, whether it is delimited text or a workbook."""

import csv
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from drsim.core.errors import InputError, suggest
from drsim.core.timeline import format_clock
from drsim.readers.source import fold

MAX_FILE_MB = 256
SPACES, WORKBOOK = " ", "xlsx"
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_CHUNK = 1 << 20
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\u00ad]")

# A line's number and its cells, without the empty ones at its end. Blank lines are left out.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """`rows` starts from the top each time, so that a large file is never held as cells."""

    rows: Callable[[], Iterator[Row]]
    separator: str
    sheet: str | None = None


def text_grids(text: str) -> list[Grid]:
    """One for each separator that the text might use, the least ambiguous first."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text.replace("º", "°")))
    used = [mark for mark in _SEPARATORS if mark in text[:_CHUNK] or mark == SPACES]
    return [Grid(partial(_text_rows, text, mark), mark) for mark in used]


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
            if cells := _trimmed([cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a field does not end; close its quotes") from None


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def workbook_grids(path: Path, sheet: str | None) -> list[Grid]:
    try:
        with zipfile.ZipFile(path) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, OSError):
        raise InputError("is damaged; download or save it again") from None
    if (unpacked_mb := sum(part.file_size for part in parts) / 10**6) > MAX_FILE_MB:
        raise InputError(
            f"unpacks to {unpacked_mb:,.0f} MB, and the limit is {MAX_FILE_MB} MB; "
            "cut it down, or save it as CSV"
        )
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError("is an archive but not an xlsx workbook; unpack it, or save it as CSV")
    names = [cells[0] for _, cells in _sheet_rows(path, None)]
    chosen = [name for name in names if sheet is None or fold(name) == fold(sheet)]
    if not chosen:
        raise InputError(f"has no sheet {sheet!r}; {suggest(sheet, names)}")
    return [Grid(partial(_sheet_rows, path, name), WORKBOOK, name) for name in chosen]


def _sheet_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    """A sheet's rows, or without one the names of the sheets."""
    import openpyxl

    with path.open("rb") as file:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles
                book = openpyxl.load_workbook(
                    file, read_only=True, data_only=True, keep_links=False
                )
            if sheet is None:
                yield from ((0, [each.title]) for each in book.worksheets)
                return
            book[sheet].reset_dimensions()  # exporters often state them wrongly
            for line, values in enumerate(book[sheet].iter_rows(values_only=True), 1):
                if cells := _trimmed([_as_text(value) for value in values]):
                    yield line, cells
        except Exception as error:  # a damaged workbook fails in many ways
            raise InputError(
                f"is not a workbook that can be read ({error}); save it again"
            ) from None


def _as_text(value: Any) -> str:
    if isinstance(value, datetime):
        # A spreadsheet keeps days as floats, so 13:00 may come back as 12:59:59.997.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        return format_clock(round(value.total_seconds()))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(unicodedata.normalize("NFKC", str(value)).split())
