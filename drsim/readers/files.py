"""Opening any data file: a small adapter where its layout needs one, else the general reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drsim.core.errors import InputError
from drsim.readers.grid import MAX_FILE_MB, text_grids, workbook_grids
from drsim.readers.omie import Omie, is_omie
from drsim.readers.source import FileKeys, Source
from drsim.readers.table import open_table
from drsim.readers.text import decode, read_bytes
from drsim.readers.weather import TypicalYear, as_pvgis, is_pvgis, typical_year_format


@contextmanager
def opened(path: Path, keys: FileKeys) -> Iterator[Source]:
    """Any InputError raised inside gets the file's name."""
    data = read_bytes(path, MAX_FILE_MB)
    text = None if data.startswith(b"PK\x03\x04") else decode(data, path)
    del data
    try:
        yield (
            open_table(workbook_grids(path, keys.sheet), keys)
            if text is None
            else _source(text, keys)
        )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _source(text: str, keys: FileKeys) -> Source:
    if text[:1000].lstrip().startswith(("{", "[{", "<")):
        raise InputError("holds JSON, XML or a web page; download the data as CSV or xlsx")
    if form := typical_year_format(text):
        return TypicalYear(text, form)
    grids = text_grids(text)
    if is_omie(text):
        return Omie(next((grid for grid in grids if grid.separator == ";"), grids[0]), keys)
    if is_pvgis(text):
        return as_pvgis(open_table(grids, keys.replace(timezone="UTC")), text)
    return open_table(grids, keys)
