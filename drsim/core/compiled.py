"""The one setting for compiled code. It is cached on disk, so only the first use waits."""

from contextlib import suppress
from pathlib import Path

from numba import njit

compiled = njit(cache=True, error_model="numpy")


def _drop_stale_cache() -> None:
    """numba notices a change to a function's own file, but not to the files of what it calls."""
    package = Path(__file__).parents[1]
    for folder in {cache.parents[1] for cache in package.rglob("__pycache__/*.nbi")}:
        with suppress(OSError, ValueError):
            changed_ns = max(source.stat().st_mtime_ns for source in folder.glob("*.py"))
            for index in folder.glob("__pycache__/*.nbi"):
                if index.stat().st_mtime_ns < changed_ns:
                    index.unlink()


_drop_stale_cache()
