"""Excel workbooks, through openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial

from drsim.core.errors import InputError, suggest
from drsim.readers.files import MAX_FILE_MB, DataFile, Format
from drsim.readers.grid import CELLS, Grid, Row, cell_text, trimmed
from drsim.readers.source import FileKeys, Source, fold
from drsim.readers.table import open_table
from drsim.readers.text import ZIP_MARK


class Workbook(Format):
    name = "xlsx"

    def recognises(self, file: DataFile) -> bool:
        return file.data.startswith(ZIP_MARK)

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        return open_table(_grids(file.data, keys.sheet), keys)


def _grids(data: bytes, sheet: str | None) -> list[Grid]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, OSError, ValueError):
        raise InputError("is damaged; download or save it again") from None
    if (unpacked_mb := sum(part.file_size for part in parts) / 10**6) > MAX_FILE_MB:
        raise InputError(
            f"unpacks to {unpacked_mb:,.0f} MB, and the limit is {MAX_FILE_MB} MB; "
            "cut it down, or save it as CSV"
        )
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError("is an archive but not an xlsx workbook; unpack it, or save it as CSV")
    names = [cells[0] for _, cells in _sheet_rows(data, None)]
    chosen = [name for name in names if sheet is None or fold(name) == fold(sheet)]
    if not chosen:
        raise InputError(f"has no sheet {sheet!r}; {suggest(sheet, names)}")
    return [
        Grid(partial(_sheet_rows, data, name), CELLS, f"sheet {name!r}", name) for name in chosen
    ]


def _sheet_rows(data: bytes, sheet: str | None) -> Iterator[Row]:
    """A sheet's rows, or without one the names of the sheets."""
    import openpyxl

    with io.BytesIO(data) as file:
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
                if cells := trimmed([cell_text(value) for value in values]):
                    yield line, cells
        except Exception as error:  # a damaged workbook fails in many ways
            raise InputError(
                f"is not a workbook that can be read ({error}); save it again"
            ) from None
