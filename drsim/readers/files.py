"""Opening any data file, by the format that recognises it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import ClassVar

from drsim.core.errors import InputError
from drsim.core.plugins import load_installed
from drsim.readers.grid import CellGrid
from drsim.readers.limits import MAX_FILE_MB
from drsim.readers.source import FileKeys, Note, Source
from drsim.readers.text import NOT_TEXT, as_text, read_bytes, without_padding

_CHOOSE_DATA = ("member", "sheet", "table", "where", "start", "interval")


@dataclass
class DataFile:
    """A file's name and contents. It has no path, because it may come out of an archive."""

    name: str
    data: bytes = field(repr=False)
    # The number of archives around it, and the path that its own members would have.
    depth: int = 0
    folder: str = ""

    @property
    def is_text(self) -> bool:
        return self._decoded is not None

    @property
    def text(self) -> str:
        """Decoded once, with `\\n` for line ends. A binary file's is empty."""
        return self._decoded or ""

    @cached_property
    def _decoded(self) -> str | None:
        return as_text(without_padding(self.data))


class Format(ABC):
    """One way in which files are written."""

    name: ClassVar[str]

    @abstractmethod
    def recognises(self, file: DataFile) -> bool:
        """Any file may be asked about, so look only at its start, and raise nothing."""

    @abstractmethod
    def open(self, file: DataFile, keys: FileKeys) -> Source:
        """The file's columns. An InputError need not name the file."""

    def grids(self, file: DataFile) -> list[CellGrid]:
        """Its cells, for a table that is no time series: each sheet, or each split of a text."""
        raise InputError(
            "is in a format that this table cannot be read from; save it as CSV or xlsx"
        )


# Filled by drsim.readers.register_format.
FORMATS: dict[str, Format] = {}


def format_of(file: DataFile) -> Format:
    """The latest format that recognises it."""
    for form in reversed(FORMATS.values()):
        if form.recognises(file):
            return form
    raise InputError(NOT_TEXT)


def open_source(file: DataFile, keys: FileKeys) -> Source:
    """A container, such as an archive, passes what it holds on to this."""
    return format_of(file).open(file, keys)


@contextmanager
def opened(path: Path, keys: FileKeys) -> Iterator[Source]:
    """Any InputError raised inside gets the file's name."""
    _load_installed_formats()
    file = DataFile(path.name, read_bytes(path, MAX_FILE_MB))
    try:
        source = open_source(file, keys)
        del file  # or a large text would be held twice while it is read
        source.remarks += tuple(_unused(source, keys))
        yield source
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _unused(source: Source, keys: FileKeys) -> Iterator[Note]:
    for key in FileKeys.model_fields:
        if getattr(keys, key) and key not in source.used_keys:
            text = f"{key} is not used for this kind of file; leave it out"
            yield Note(text, doubt=key in _CHOOSE_DATA)


@cache
def _load_installed_formats() -> None:
    """Once in a process. Each format's module registers it."""
    load_installed("format")
