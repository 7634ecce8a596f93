"""The one place where a user's file becomes text."""

import codecs
import unicodedata
from pathlib import Path

from drsim.core.errors import InputError

ZIP_MARK = b"PK\x03\x04"
NOT_TEXT = "is not a text file; unpack it, or save it as text or xlsx"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > max_mb * 10**6
            data = b"" if too_large else file.read(max_mb * 10**6)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if too_large:
        raise InputError(f"{path} is larger than the limit of {max_mb} MB; cut it down")
    return data


def decode(data: bytes, path: Path) -> str:
    if (text := as_text(data)) is None:
        raise InputError(f"{path} {NOT_TEXT}")
    return text


def as_text(data: bytes) -> str | None:
    """Unicode in any usual form, or else Windows-1252, with `\\n` for line ends. None if binary."""
    if data.startswith(ZIP_MARK):
        return None
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return None
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero beside each ASCII character.
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
