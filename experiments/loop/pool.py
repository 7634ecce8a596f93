"""The workers of streets and studies: this process, local processes, or a dask cluster.

A worker is given one function, which it keeps with all its state until the worker is closed.
"""

import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

from drsim.core.errors import InputError
from drsim.experiments.loop.child_process import ChildProcess

Function = Callable[[Any], Any]

_POLL_S, _EXIT_S, _CONNECT_S = 1, 2, 10


class WorkerLostError(Exception):
    """The worker is gone, and its state with it."""


class SchedulerLostError(ConnectionError):
    def __init__(self, message: str = "the dask scheduler went away") -> None:
        super().__init__(message)


class Worker:
    """A worker in this process. Its subclasses are elsewhere."""

    def __init__(self, function: Function) -> None:
        self._function, self.is_closed = function, False

    def submit(self, argument: Any) -> Future[Any]:
        """Call the function. The call before this one must have ended."""
        future: Future[Any] = Future()
        self._settle(future, argument)
        return future

    def _settle(self, future: Future[Any], argument: Any) -> None:
        try:
            future.set_result(self._call(argument))
        except Exception as error:
            future.set_exception(error)

    def _call(self, argument: Any) -> Any:
        return self._function(argument)

    def dismiss(self) -> None:
        """Begin to close, without waiting."""

    def close(self) -> None:
        """Drop the state, and any call that is under way."""
        self.is_closed = True


class _Remote(Worker):
    """A thread waits for each reply, so that Ctrl-C never cuts a message in two."""

    _thread: threading.Thread | None = None
    _future: Future[Any] | None = None

    def submit(self, argument: Any) -> Future[Any]:
        self._future = Future()
        thread = threading.Thread(target=self._settle, args=(self._future, argument), daemon=True)
        thread.start()
        self._thread = thread
        return self._future


class _Local(_Remote):
    def __init__(self, function: Function) -> None:
        super().__init__(function)
        self._process, self._unsent = ChildProcess(), [cloudpickle.dumps(function)]
        self._deadline_s = 0.0

    def _call(self, argument: Any) -> Any:
        self._unsent.append(cloudpickle.dumps(argument))
        try:
            while self._unsent:
                self._process.send(self._unsent.pop(0))
            reply = self._process.receive()
        except (EOFError, OSError):
            raise WorkerLostError from None
        result, error = pickle.loads(reply)
        if error is not None:
            raise error
        return result

    def dismiss(self) -> None:
        if self._future is None or self._future.done():
            self._process.hang_up()
            self._deadline_s = time.monotonic() + _EXIT_S

    def close(self) -> None:
        super().close()
        self._process.kill(max(self._deadline_s - time.monotonic(), 0))
        if self._thread:
            self._thread.join()
        self._process.hang_up()


class _OnDask(_Remote):
    """Without an `address` it has no state, and dask runs each call where it likes."""

    def __init__(self, function: Function, client: Any, address: str | None) -> None:
        super().__init__(function)
        self._client, self.address, self._token, self._calls = client, address, uuid.uuid4().hex, 0

    def _call(self, argument: Any) -> Any:
        from distributed import KilledWorker

        if self.address is None:
            future = self._submit(self._function, argument)
        else:
            future = self._submit(_call_held, self._token, self._calls, self._function, argument)
            self._calls += 1
        patience_s = _POLL_S
        while not self.is_closed:
            try:
                return future.result(timeout=patience_s)
            except TimeoutError:
                # A task that is tied to a worker would wait for ever for it to come back.
                if self.address and self.address not in _addresses(self._client):
                    break
                if future.done():  # a large reply needs longer to arrive
                    patience_s *= 2
            except KilledWorker:
                break
            except CancelledError:
                raise SchedulerLostError from None
        raise WorkerLostError

    def _submit(self, *call: Any) -> Any:
        if self._client.status != "running":
            raise SchedulerLostError
        return self._client.submit(*call, workers=self.address and [self.address], pure=False)

    def close(self) -> None:
        from distributed import fire_and_forget

        super().close()
        with suppress(SchedulerLostError):
            if self.address and self.address in _addresses(self._client):
                fire_and_forget(self._submit(_release, self._token))


# On a dask worker, by token: each function that it holds, and how often that was called.
_HELD: dict[str, tuple[Function, int]] = {}


def _call_held(token: str, calls_before: int, function: Function, argument: Any) -> Any:
    function, calls = _HELD.get(token, (function, 0))
    if calls != calls_before:  # the worker was started anew at the same address
        raise WorkerLostError
    _HELD[token] = function, calls + 1
    return function(argument)


def _release(token: str) -> None:
    _HELD.pop(token, None)


class Pool:
    """So many local `processes`, of which 0 means this one; or the workers of a `scheduler`."""

    def __init__(self, processes: int, scheduler: str | None) -> None:
        self._processes = processes
        self._client = None if scheduler is None else _dask_client(scheduler)
        self._workers: list[Any] = []

    @property
    def is_this_process(self) -> bool:
        return self._client is None and not self._processes

    def size(self) -> int:
        """How many workers can be busy at once. A cluster's workers come and go."""
        return max(len(_addresses(self._client)) if self._client else self._processes, 1)

    def worker(self, function: Function, has_state: bool = True) -> Worker:
        self._workers = [each for each in self._workers if not each.is_closed]
        if self._client:
            address = self._least_used_address() if has_state else None
            self._workers.append(_OnDask(function, self._client, address))
        else:
            self._workers.append(_Local(function) if self._processes else Worker(function))
        return self._workers[-1]

    def _least_used_address(self) -> str:
        while not (addresses := _addresses(self._client)):
            time.sleep(_POLL_S)
        return min(sorted(addresses), key=[each.address for each in self._workers].count)

    def close(self) -> None:
        with ExitStack() as closers:
            if self._client:
                closers.callback(self._client.close)
            for worker in self._workers:
                if not worker.is_closed:
                    closers.callback(worker.close)
                    worker.dismiss()


def result_of(future: Future[Any]) -> Any:
    """Wait in short spells, because Ctrl-C cannot break an endless wait on Windows."""
    while not wait([future], _POLL_S).done:
        pass
    return future.result()


def _addresses(client: Any) -> list[str]:
    if client.status == "running":
        with suppress(OSError, RuntimeError):
            return list(client.nthreads())
    raise SchedulerLostError


def _dask_client(address: str) -> Any:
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
