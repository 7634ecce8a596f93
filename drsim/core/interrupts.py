"""Letting Ctrl-C through while native code runs.

Python handles a signal only in its main thread, between two of its own instructions. So a long
native call runs in another thread. On an interrupt it is asked to stop and is abandoned, because
a solver may not look at that request for many seconds.
"""

import threading
from collections.abc import Callable
from contextvars import copy_context
from typing import Any, TypeVar

T = TypeVar("T")
_POLL_S = 0.05


class _Worker(threading.Thread):
    """Not a daemon: one that returns from C++ while Python shuts down aborts the process."""

    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(name="drsim-solver", daemon=False)
        self._work, self._variables = work, copy_context()
        self.result: Any = None
        self.error: BaseException | None = None
        # An interrupted `join` takes a running thread for ended, before Python 3.13.
        self.ended = threading.Event()
        self.is_abandoned = False

    def run(self) -> None:
        try:
            self.result = self._variables.run(self._work)
        except BaseException as error:
            self.error = error
        finally:
            self.ended.set()


def interruptibly(
    work: Callable[[], T], stop: Callable[[], object] = lambda: None, patience_s: float = 0
) -> T:
    """The result of `work`, whose native calls must release the GIL.

    An interrupt calls `stop`, and is raised within `patience_s`. `work` may then still be running.
    """
    worker = _Worker(work)
    try:
        worker.start()
        while not worker.ended.wait(_POLL_S):
            raise_if_abandoned()
    except BaseException:
        worker.is_abandoned = True
        stop()
        worker.ended.wait(patience_s)
        raise
    if worker.error is not None:
        raise worker.error
    return worker.result


def raise_if_abandoned() -> None:
    """End the work of this thread if nobody waits for it."""
    if getattr(threading.current_thread(), "is_abandoned", False):
        raise KeyboardInterrupt


def has_abandoned_work() -> bool:
    """Whether Python would have to wait for a solver before it can exit."""
    return any(isinstance(each, _Worker) and each.is_abandoned for each in threading.enumerate())


def interrupt_behind(error: BaseException) -> KeyboardInterrupt | None:
    """The interrupt that `error` is, or that a library has wrapped in it."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, KeyboardInterrupt):
        cause = cause.__cause__
    return cause
