"""How much a file may hold. A small file can unpack to far more than memory has room for."""

from drsim.core.errors import InputError

MAX_FILE_MB = 256
MAX_ARCHIVE_DEPTH = 3
MAX_MEMBERS = 10_000
MAX_NESTING = 32
MAX_ROWS = 12_000_000
MAX_CELLS = 64_000_000


def check_unpacked(size_bytes: int) -> None:
    if size_bytes > MAX_FILE_MB * 10**6:
        raise InputError(
            f"unpacks to {-(-size_bytes // 10**6):,} MB or more, and the limit is "
            f"{MAX_FILE_MB} MB; cut it down"
        )


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"has {rows:,} rows of {columns:,} columns, and the limits are {MAX_ROWS:,} rows "
            f"and {MAX_CELLS:,} cells; cut it down"
        )


def too_deep() -> InputError:
    return InputError(f"is nested deeper than the limit of {MAX_NESTING} levels; save it as CSV")
