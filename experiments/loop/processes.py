"""Worker processes and dask clusters, as studies and streets start them."""

import os
import signal
import threading
import time
import warnings
from typing import Annotated, Any

from pydantic import Field

from drsim.core.errors import InputError
from drsim.core.spec import Count, Spec

MAX_WORKERS = 1024
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_S = 10


class Placement(Spec):
    """`workers` local processes, of which 0 means this one; or a dask `scheduler`."""

    workers: Annotated[Count, Field(le=MAX_WORKERS)] | None = None
    scheduler: str | None = None


def default_workers() -> int:
    import loky

    return loky.cpu_count(only_physical_cores=True)


def one_process() -> Any:
    """An executor of one worker, so that a crash takes only that worker's tasks."""
    # Unlike the standard pool, loky needs no __main__ guard and sends a notebook's classes.
    from loky import ProcessPoolExecutor

    start = {"initializer": _follow_driver, "initargs": (os.getpid(),), "env": _ONE_THREAD}
    return ProcessPoolExecutor(1, **start)


def _follow_driver(driver: int) -> None:
    """Leave Ctrl-C and SIGTERM to the driver, which saves first, and end when it does."""
    import psutil

    def watch() -> None:
        while psutil.pid_exists(driver) and os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    parent = os.getppid()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def dask_client(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs dask; pip install "drsim[dask]"') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        problem = 'no dask scheduler answers there; start one with "dask scheduler"'
        raise InputError(problem, ("scheduler",), address) from None
    if not client.nthreads():
        warnings.warn("the scheduler has no workers yet, so the work waits", stacklevel=1)
    return client
