"""The one place where a user's file becomes text."""

import codecs
import re
import unicodedata
from pathlib import Path

from drsim.core.errors import InputError

ZIP_MARK = b"PK\x03\x04"
NOT_TEXT = "is not a text file; save it as CSV or xlsx"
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
    encoding = _encoding(data)
    if data.startswith(ZIP_MARK) or (encoding == "utf-8" and b"\0" in data):
        return None
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return None
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))


def without_padding(data: bytes) -> bytes:
    """Loggers and fixed-width exports leave a few NULs in what is otherwise text."""
    head = data[:4096].rstrip(b"\0")
    is_text = head.count(0) < len(head) / 20 and not re.search(rb"[\x01-\x08\x0e-\x19]", head)
    return data.replace(b"\0", b"") if is_text and _encoding(data) == "utf-8" else data


def unfenced(text: str) -> str:
    """Without the code fence or opening comments of a text that was copied from a page."""
    text = text.strip()
    if opening := re.match(r"(?:(?:```|//).*\s*)+", text):
        text = text[opening.end() :].removesuffix("```").strip()
    return text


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
