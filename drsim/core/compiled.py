"""The one setting for compiled code. It is cached on disk, so only the first use waits."""

import hashlib
import inspect
import os
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from drsim.core.interrupts import interrupt_behind, raise_if_abandoned

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_config: Any = numba.config


class _Interruptible(CPUDispatcher):
    """numba turns Ctrl-C into a SystemError if the function returns several arrays."""

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        raise_if_abandoned()
        try:
            return CPUDispatcher.__call__(self, *arguments, **named)
        except SystemError as error:
            raise interrupt_behind(error) or error from None


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    if _config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    dispatcher.__class__ = _Interruptible
    if _enable_cache(dispatcher) or _enable_temporary_cache(dispatcher):
        # On a full disk, the code that was just compiled is used though it cannot be kept.
        dispatcher._cache._guard_against_spurious_io_errors = partial(suppress, OSError)
        _drop_stale_cache(Path(dispatcher.stats.cache_path), Path(inspect.getfile(function)).parent)
    else:
        _warn_of_no_cache()
    return dispatcher


def _enable_cache(dispatcher: CPUDispatcher) -> bool:
    """numba tries NUMBA_CACHE_DIR, the source's folder and the user's cache folder."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        return False
    return True


def _enable_temporary_cache(dispatcher: CPUDispatcher) -> bool:
    """For a read-only install without a home folder, as in a container or on a cluster."""
    chosen = _config.CACHE_DIR
    try:
        folder = Path(tempfile.gettempdir(), f"drsim-numba-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        # The cache holds code, so nobody else may have written it.
        if folder.lstat().st_uid != os.getuid() or folder.lstat().st_mode & 0o077:
            return False
        _config.CACHE_DIR = str(folder)
        return _enable_cache(dispatcher)
    except (OSError, AttributeError):  # Windows has no getuid
        return False
    finally:
        _config.CACHE_DIR = chosen


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "no folder can keep compiled code, so every process compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that you can write to",
        stacklevel=1,
    )


@cache
def _drop_stale_cache(cached: Path, sources: Path) -> None:
    """numba notices a change to a function's own file, but not to its options or what it calls.

    Contents are compared, since an installed file may be dated before an older release's cache.
    """
    texts = [source.read_bytes() for source in sorted(sources.glob("[!.]*.py"))]
    digest = hashlib.sha256(b"".join([repr(_OPTIONS).encode(), *texts])).hexdigest()
    stamp = cached / "sources.sha256"
    with suppress(OSError):
        if not stamp.exists() or stamp.read_text("ascii") != digest:
            for index in cached.glob("*.nbi"):
                index.unlink(missing_ok=True)
            stamp.write_text(digest, "ascii")
