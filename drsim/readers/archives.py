"""Compressed files and zip archives, which pass on what they hold."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from drsim.core.errors import InputError
from drsim.readers.column import Note
from drsim.readers.files import DataFile, Format, open_source
from drsim.readers.limits import MAX_ARCHIVE_DEPTH, MAX_MEMBERS, check_unpacked
from drsim.readers.source import FileKeys, Source, fold
from drsim.readers.text import ZIP_MARK

_GZIP_MARK = b"\x1f\x8b"
_OPENERS: dict[bytes, Any] = {
    _GZIP_MARK: gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_CHUNK = 1 << 20
_HIDDEN = r"(^|/)(__MACOSX/|\.[^/.]|Thumbs\.db|desktop\.ini)"
_ABOUT_THE_DATA = r"(?i)(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|md|docx?|png|jpe?g)$"


class Compressed(Format):
    name = "gzip"

    def recognises(self, file: DataFile) -> bool:
        return file.data.startswith(tuple(_OPENERS))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        opener = next(each for mark, each in _OPENERS.items() if file.data.startswith(mark))
        with _intact(), opener(io.BytesIO(file.data)) as stream:
            inner = _unpacked(file, stream, re.sub(r"\.\w+$", "", file.name), file.folder)
        return open_source(inner, keys)


class Zip(Format):
    name = "zip"

    def recognises(self, file: DataFile) -> bool:
        return file.data.startswith((ZIP_MARK, b"PK\x05\x06"))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        members = {file.folder + each.filename: each for each in zip_members(file.data)}
        if {"mimetype", "content.xml"} <= {each.filename for each in members.values()}:
            raise InputError("is an OpenDocument file; save it as CSV or xlsx")
        name, is_chosen = _chosen(list(members), keys.member)
        if members[name].flag_bits & 1:
            raise InputError("has a password; unpack it first")
        check_unpacked(members[name].file_size)
        with (
            _intact(),
            zipfile.ZipFile(io.BytesIO(file.data)) as archive,
            archive.open(members[name]) as stream,
        ):
            inner = _unpacked(file, stream, name.rpartition("/")[2], f"{name}/")
        source = open_source(inner, keys)
        source.used_keys |= {"member"} if is_chosen else set()
        source.remarks = (Note(f"read from {name!r} in the archive"), *source.remarks)
        return source


def zip_members(data: bytes) -> list[zipfile.ZipInfo]:
    # Counted by their marks first, since listing a million members is itself slow.
    if data.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise InputError(f"holds more than the limit of {MAX_MEMBERS:,} files; unpack it first")
    with _intact(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return [each for each in archive.infolist() if not each.is_dir()]


def _chosen(names: list[str], member: str | None) -> tuple[str, bool]:
    """The member to read, and whether the key named it."""
    names = [name for name in names if not re.search(_HIDDEN, name)]
    if not names:
        raise InputError("is an empty archive; download it again")
    data = [name for name in names if not re.search(_ABOUT_THE_DATA, name)] or names
    matches = data
    if member is not None:
        wanted = fold(member)
        matches = (
            [name for name in names if member == name]
            or [name for name in names if f"{wanted}/".startswith(f"{fold(name)}/")]
            or [name for name in names if fold(name).endswith(f"/{wanted}")]
            or [name for name in names if wanted in fold(name)]
        )
    if len(matches) == 1:
        return matches[0], member is not None
    if not matches and len(data) == 1 and data[0].lower().endswith(".zip"):
        return data[0], False
    fact = "holds several files" if matches else f"holds no file like {member!r}"
    offered = matches or data
    listed = ", ".join(map(repr, offered[:30])) + " and more" * (len(offered) > 30)
    raise InputError(f"{fact}; set member to one of {listed}")


def _unpacked(outer: DataFile, stream: IO[bytes], name: str, folder: str) -> DataFile:
    """The size that an archive states may be false, so the bytes are counted before any is kept."""
    if outer.depth >= MAX_ARCHIVE_DEPTH:
        raise InputError(
            f"is packed more often than the limit of {MAX_ARCHIVE_DEPTH} times; unpack it first"
        )
    size_bytes = 0
    while chunk := stream.read(_CHUNK):
        check_unpacked(size_bytes := size_bytes + len(chunk))
    stream.seek(0)
    return DataFile(name, stream.read(size_bytes), outer.depth + 1, folder)


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("is packed by a method that drsim lacks; unpack it first") from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, ValueError):
        raise InputError("is damaged or cut short; download or save it again") from None
