"""Formats that only split a file into cells, and leave the rest to the general reader."""

from abc import abstractmethod
from collections.abc import Iterable

from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CELLS, CellGrid, numbered
from drsim.readers.source import FileKeys, Source
from drsim.readers.table import open_table


class RowFormat(Format):
    """Headings, times, units and the user's keys are then understood as in a workbook."""

    @abstractmethod
    def rows(self, file: DataFile) -> Iterable[Iterable[object]]:
        """Headings, then rows of text, numbers, datetimes or None. It is called several times.

        A message's "line" counts these rows from 1.
        """

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        return open_table([CellGrid(lambda: numbered(self.rows(file)), CELLS, self.name)], keys)
