"""Writing results so that none is ever half there, and text in them stays text."""

import errno
import json
import math
import os
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.errors import InputError

Folder = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@")


class WriteError(OSError):
    """A file could not be written, and what was there before is untouched."""

    def __str__(self) -> str:
        mend = "free some space" if self.errno in (errno.ENOSPC, errno.EDQUOT) else "mend that"
        return (
            f"cannot write {self.filename}: {self.strerror}; {mend}, or choose another folder. "
            "No earlier file was changed."
        )


def writable_folder(folder: str | os.PathLike[str]) -> Path:
    """Make the folder and try it, before any work that it is meant to keep."""
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise InputError(f"cannot write in {path}: {cause}; choose another folder") from None
    return path


def claimed_file(folder: str | os.PathLike[str], name: str, overwrite: bool) -> Path:
    """Where to write `name`, unless that would replace a file without leave."""
    path = writable_folder(folder) / name
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another folder, or pass --overwrite")
    return path


def write_files(contents: Mapping[Path, bytes | None]) -> None:
    """Write all of these files or none of them. None removes a file.

    No file takes its place until every one is on the disk, so a full disk leaves the earlier
    ones whole. The contents are bytes because HDF5 crashes the process if a write of its own fails.
    """
    scratches: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            if content is not None:
                scratches[path] = path.with_name(f".{uuid.uuid4().hex}.part")
                _stage(content, scratches[path], path)
        for path, scratch in scratches.items():
            scratch.replace(path)
        for path in contents.keys() - scratches.keys():
            path.unlink(missing_ok=True)
    finally:
        for scratch in scratches.values():
            with suppress(OSError):
                scratch.unlink()


def _stage(content: bytes, scratch: Path, path: Path) -> None:
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        path.parent.mkdir(exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise WriteError(error.errno, error.strerror, str(path)) from None


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = table.rename(columns=_as_text)
    for key in safe.select_dtypes(exclude=["number", "bool"]):
        safe[key] = safe[key].astype(object).map(_as_text)
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel needs the mark to read anything but ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def json_bytes(value: Any) -> bytes:
    return to_json(value).encode("ascii")


def plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else repr(value)
