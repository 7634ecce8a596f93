"""Delimited text, which is what a text file of no other format is taken for."""

from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CellGrid, text_grids
from drsim.readers.source import FileKeys, Source
from drsim.readers.table import open_table


class DelimitedText(Format):
    name = "CSV"

    def recognises(self, file: DataFile) -> bool:
        return file.is_text

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        return open_table(self.grids(file), keys)

    def grids(self, file: DataFile) -> list[CellGrid]:
        return text_grids(file.text)
