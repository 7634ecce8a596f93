"""Parquet files, through polars."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from drsim.core.errors import InputError
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CELLS, CellGrid, Row, cell_text
from drsim.readers.layout import known_layout
from drsim.readers.limits import check_size, check_unpacked
from drsim.readers.source import FileKeys, Source
from drsim.readers.table import open_layout

if TYPE_CHECKING:
    import polars as pl

_BATCH_ROWS = 10_000
_PANDAS_INDEX = "__index_level_0__"


class Parquet(Format):
    name = "Parquet"

    def recognises(self, file: DataFile) -> bool:
        return file.data.startswith(b"PAR1") and not file.is_text

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        import polars as pl

        with _intact():
            scan = pl.scan_parquet(io.BytesIO(file.data))
            schema, count = scan.collect_schema(), scan.select(pl.len()).collect().item()
        check_size(count, len(schema))
        flat = {name: kind for name, kind in schema.items() if not _is_opaque(kind)}
        with _intact():
            frame = scan.select(pl.nth(schema.names().index(name)) for name in flat).collect()
        texts = (column for column in frame if column.dtype == pl.String)
        check_unpacked(sum(int(column.str.len_bytes().cast(pl.Int64).sum()) for column in texts))

        def rows() -> Iterator[Row]:
            for first in range(0, frame.height, _BATCH_ROWS):
                with _intact():
                    columns = [_as_text(column) for column in frame.slice(first, _BATCH_ROWS)]
                for line, cells in enumerate(zip(*columns, strict=True), first + 1):
                    if any(cells):
                        yield line, list(cells)

        headings = ["" if name == _PANDAS_INDEX else cell_text(name) for name in flat]
        grid = CellGrid(rows, CELLS, self.name, row_name="row")
        index = [field for field, name in enumerate(flat) if name == _PANDAS_INDEX]
        return open_layout(known_layout(grid, headings, {}, index), keys)


def _is_opaque(kind: "pl.DataType") -> bool:
    import polars as pl

    return kind.is_nested() or kind == pl.Binary


def _as_text(column: "pl.Series") -> list[str]:
    import polars as pl

    if isinstance(kind := column.dtype, pl.Datetime):
        column = column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + "%:z" * bool(kind.time_zone))
    elif kind == pl.Duration:
        column = column.dt.total_milliseconds() / 1000
    elif kind == pl.Boolean:
        column = column.cast(pl.Int8)
    texts = column.cast(pl.String).fill_null("").to_list()
    return list(map(cell_text, texts)) if kind == pl.String else texts


@contextmanager
def _intact() -> Iterator[None]:
    from polars.exceptions import PanicException, PolarsError

    try:
        yield
    except (PolarsError, PanicException, OSError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise InputError(
            f"is not a Parquet file that can be read ({cause}); "
            "save it again, with its times in UTC"
        ) from None
