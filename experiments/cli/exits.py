"""How a command ends when it cannot finish: one message, and a code that says why."""

import _thread
import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, wraps
from time import monotonic
from typing import Any, NoReturn

from drsim.core.errors import InputError, SolverError
from drsim.core.interrupts import has_abandoned_work, interrupt_behind

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
# `timeout` and other launchers send one request twice, and the second must not spoil the saving.
_SAME_REQUEST_S = 2


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**arguments: Any) -> None:
        with _signals_as_interrupts(), warnings.catch_warnings():
            warnings.showwarning = partial(_warn, set())
            try:
                command(**arguments)
            except (Exception, KeyboardInterrupt) as error:
                if interrupt_behind(error):
                    _fail(error, "interrupted", INTERRUPTED)
                if isinstance(error, InputError):
                    _fail(error, str(error), BAD_INPUT)
                if isinstance(error, SolverError | OSError) and not isinstance(
                    error, BrokenPipeError
                ):
                    _fail(error, str(error), FAILED)
                raise

    return guarded


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """A scheduler's request to end is treated as Ctrl-C, so that the work keeps what it had."""
    deaf_until_s, report_unraisable = 0.0, sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal deaf_until_s
        if monotonic() >= deaf_until_s:
            deaf_until_s = monotonic() + _SAME_REQUEST_S
            raise KeyboardInterrupt

    def repeat_if_lost(unraisable: Any) -> None:
        """Python drops an interrupt that lands in a finaliser, as in imports and numba's work."""
        nonlocal deaf_until_s
        if unraisable.exc_type is not KeyboardInterrupt:
            return report_unraisable(unraisable)
        threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM]).start()
        deaf_until_s = 0.0

    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        numbers.append(signal.SIGINT)
    handlers = {number: signal.signal(number, interrupt) for number in numbers}
    sys.unraisablehook = repeat_if_lost
    try:
        yield
    finally:
        sys.unraisablehook = report_unraisable
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _warn(said: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in said:
        said.add(str(message))
        print(f"drsim: warning: {message}", file=sys.stderr)


def _fail(error: BaseException, message: str, code: int) -> NoReturn:
    print(f"drsim: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    if code == INTERRUPTED:
        _hurry_exit()
    sys.exit(code)


def _hurry_exit() -> None:
    """All is saved, so neither Python's last collections nor a solver are waited for."""
    atexit.register(gc.freeze)
    if has_abandoned_work():
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(INTERRUPTED)
