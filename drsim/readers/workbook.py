"""Excel workbooks: xlsx through openpyxl, and the older xls through xlrd."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from drsim.core.errors import InputError
from drsim.readers.archives import zip_members
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CELLS, CellGrid, numbered
from drsim.readers.layout import find_layout
from drsim.readers.limits import check_unpacked
from drsim.readers.source import FileKeys, Source, fold
from drsim.readers.table import open_table
from drsim.readers.text import ZIP_MARK

Cells = Iterable[Iterable[object]]


def sheet_grids(names: Sequence[str], cells: Callable[[str], Cells]) -> list[CellGrid]:
    return [
        CellGrid(partial(lambda name: numbered(cells(name)), name), CELLS, f"sheet {name!r}", name)
        for name in names
    ]


class Sheets(Format):
    """A format whose `grids` are named sheets."""

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        grids = self.grids(file)
        chosen = [g for g in grids if keys.sheet is None or fold(g.sheet or "") == fold(keys.sheet)]
        if keys.sheet is not None and not chosen:
            offered = [grid for grid in grids if find_layout(grid, stamped=False)] or grids
            listed = ", ".join(repr(grid.sheet) for grid in offered)
            raise InputError(f"has no sheet {keys.sheet!r}; set sheet to one of {listed}")
        return open_table(chosen, keys, notes=grids)


class Workbook(Sheets):
    name = "xlsx"

    def recognises(self, file: DataFile) -> bool:
        try:
            parts = zip_members(file.data) if file.data.startswith(ZIP_MARK) else []
        except InputError:
            return False
        return any(part.filename.startswith("xl/") for part in parts)

    def grids(self, file: DataFile) -> list[CellGrid]:
        import openpyxl

        check_unpacked(sum(part.file_size for part in zip_members(file.data)))
        with _intact(), warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(
                io.BytesIO(file.data), read_only=True, data_only=True, keep_links=False
            )

        def cells(name: str) -> Cells:
            with _intact():
                book[name].reset_dimensions()  # exporters often state them wrongly
                yield from book[name].iter_rows(values_only=True)

        return sheet_grids([each.title for each in book.worksheets], cells)


class OldWorkbook(Sheets):
    name = "xls"

    def recognises(self, file: DataFile) -> bool:
        """A compound document, or a bare stream of records as some loggers write."""
        return file.data.startswith((b"\xd0\xcf\x11\xe0", b"\x09\x08\x10\0", b"\x09\0\x04\0"))

    def grids(self, file: DataFile) -> list[CellGrid]:
        import xlrd

        with _intact():
            book = xlrd.open_workbook(
                file_contents=file.data, logfile=io.StringIO(), on_demand=True, ragged_rows=True
            )

        def value(cell: Any) -> object:
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value)
            if cell.ctype != xlrd.XL_CELL_DATE:
                return cell.value
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            # A time of day is a date of no days, and 24:00 one of a single day.
            return moment if cell.value > 1 else moment - xlrd.xldate_as_datetime(0, book.datemode)

        def cells(name: str) -> Cells:
            with _intact():
                for row in book.sheet_by_name(name).get_rows():
                    yield [value(cell) for cell in row]

        return sheet_grids(book.sheet_names(), cells)


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged workbook fails in many ways
        cause = str(error).partition("\n")[0][:120]
        raise InputError(
            f"is not a workbook that can be read ({cause}); save it again, without a password"
        ) from None
