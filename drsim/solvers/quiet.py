"""Keeping solvers' chatter off standard output."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

_STDOUT, _STDERR = 1, 2
_lock = threading.Lock()
_restore = ExitStack()
_users = 0


@contextmanager
def _descriptor_to(descriptor: int, target: TextIO) -> Iterator[None]:
    with ExitStack() as stack:
        # A windowed or embedded Python may have no descriptors to redirect.
        with suppress(OSError, AttributeError):
            sys.stdout.flush()
            saved = os.dup(descriptor)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, descriptor)
            os.dup2(target.fileno(), descriptor)
        yield


@contextmanager
def stdout_to(target: TextIO) -> Iterator[None]:
    """Redirect standard output, that of compiled libraries included."""
    with _descriptor_to(_STDOUT, target), redirect_stdout(target):
        yield


@contextmanager
def complaints_to(target: TextIO) -> Iterator[None]:
    """Keep what Python writes to standard error, and drop what SCIP does for every variable."""
    with Path(os.devnull).open("w") as sink, _descriptor_to(_STDERR, sink), redirect_stderr(target):
        yield


@contextmanager
def silenced() -> Iterator[None]:
    """Discard standard output. HiGHS prints a banner before linopy can give it any option."""
    global _users
    # Counted, because threads share the descriptor and may leave in any order.
    with _lock:
        if not _users:
            sink = _restore.enter_context(Path(os.devnull).open("w"))  # noqa: SIM115
            _restore.enter_context(stdout_to(sink))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _restore.close()
