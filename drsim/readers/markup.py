"""XML without entities, and the web pages and XML sheets that portals hand out as .xls."""

import io
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, ParseError

from drsim.core.errors import InputError
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CELLS, CellGrid, numbered
from drsim.readers.limits import MAX_CELLS, MAX_NESTING, check_size, too_deep
from drsim.readers.source import FileKeys, Source
from drsim.readers.table import open_table
from drsim.readers.text import unfenced
from drsim.readers.workbook import Sheets, sheet_grids

_SHEET = "{urn:schemas-microsoft-com:office:spreadsheet}"
_MAX_SPAN = 1000


def start_of_markup(file: DataFile) -> str:
    """Empty unless the file is XML or HTML."""
    head = unfenced(file.text[:5000])
    return head if re.match(r"<[?!]|<[A-Za-z][\w:.-]*(\s[^<>]*)?>\s*(<|$)", head) else ""


def elements(file: DataFile, *names: str) -> Iterator[Element]:
    """Each of these when it is whole, with tags that lack their namespace. It is then emptied."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    depth = 0
    try:
        for event, element in iterparse(io.StringIO(unfenced(file.text)), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > MAX_NESTING:
                raise too_deep()
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
                if element.tag in names:
                    yield element
                    element.clear()
    except DefusedXmlException:
        raise InputError(
            "declares XML entities, which drsim does not expand; remove its DOCTYPE and their uses"
        ) from None
    except ParseError as error:
        raise InputError(f"is not whole XML ({error}); download it again") from None


class Markup(Format):
    """Refused, so that stamps and numbers in it are not mistaken for a table."""

    name = "unknown markup"

    def recognises(self, file: DataFile) -> bool:
        return bool(start_of_markup(file))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        raise InputError(
            "is a web page without a table, or XML other than ENTSO-E's and Green Button; "
            "download the data as CSV, xlsx or JSON"
        )


class XmlWorkbook(Sheets):
    name = "XML spreadsheet"

    def recognises(self, file: DataFile) -> bool:
        return bool(re.search(r"<(\w+:)?Workbook\b", start_of_markup(file)))

    def grids(self, file: DataFile) -> list[CellGrid]:
        sheets = {
            sheet.get(f"{_SHEET}Name", str(number)): [_sheet_row(row) for row in sheet.iter("Row")]
            for number, sheet in enumerate(elements(file, "Worksheet"), 1)
        }
        return sheet_grids(list(sheets), sheets.__getitem__)


def _sheet_row(row: Element) -> list[str]:
    cells: list[str] = []
    for cell in row.iterfind("Cell"):
        cells += [""] * (_count(cell.get(f"{_SHEET}Index"), 0) - 1 - len(cells))
        text = "".join(part for data in cell.iterfind("Data") for part in data.itertext())
        # A time of day is written on the day before the calendar's first.
        cells.append(re.sub(r"^1899-12-3[01]T", "", text))
        cells += [""] * _count(cell.get(f"{_SHEET}MergeAcross"), 0)
    return cells


def _count(text: str | None, default: int) -> int:
    return min(int(text), _MAX_SPAN) if text and re.fullmatch(r"[0-9]{1,9}", text) else default


class WebTable(Format):
    name = "HTML table"

    def recognises(self, file: DataFile) -> bool:
        is_page = re.search(r"(?i)<(html|table|body|meta|!doctype html)\b", start_of_markup(file))
        return bool(is_page and re.search(r"(?i)<t[dh]\b", file.text[:1_000_000]))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        page = _Page()
        page.feed(file.text)
        page.close()
        return open_table(
            [CellGrid(lambda: numbered(page.rows), CELLS, self.name, row_name="row")], keys
        )


class _Page(HTMLParser):
    """A cell that spans rows is repeated in them, as a day beside its hours is."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._cells = 0
        self._open: int | None = None
        # By column: the row that holds the spanning cell, and the last row that it reaches.
        self._spans: dict[int, tuple[int, int]] = {}

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._open = None
        elif tag in ("td", "th") and self.rows:
            row, number = self.rows[-1], len(self.rows) - 1
            before = len(row)
            while (span := self._spans.get(len(row))) and span[1] >= number:
                row.append(self.rows[span[0]][len(row)])
            self._open = len(row)
            for _ in range(_count(dict(attrs).get("colspan"), 1) or 1):
                self._spans[len(row)] = number, number + _count(dict(attrs).get("rowspan"), 1) - 1
                row.append("")
            self._cells += len(row) - before
            if self._cells > MAX_CELLS:
                check_size(self._cells, 1)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._open = None

    def handle_data(self, data: str) -> None:
        if self._open is not None:
            self.rows[-1][self._open] += data
