"""Where tasks run: in this process, in local processes, or on a dask cluster."""

from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing
from typing import Any, Protocol

from drsim.experiments.loop.processes import dask_client, one_process
from drsim.experiments.records.study_folder import Result
from drsim.experiments.studies.measure import execute
from drsim.experiments.studies.task import Task

_DIED = Result(error="the worker process died, perhaps for lack of memory", final=False)


class _Pool(Protocol):
    def capacity(self) -> int: ...
    def submit(self, task: Task) -> Future[Result]: ...
    def result(self, future: Future[Result]) -> Result: ...
    def close(self) -> None: ...


def execute_all(
    tasks: Iterable[tuple[str, Task]], workers: int, scheduler: str | None
) -> Generator[tuple[str, Result], None, None]:
    """Results by key, as they end. Tasks are taken only as workers fall free."""
    if not workers and scheduler is None:
        yield from ((key, execute(task)) for key, task in tasks)
        return
    running: dict[Future[Result], str] = {}
    pool: _Pool = _Local(workers) if scheduler is None else _Cluster(scheduler)

    def ended() -> Iterator[tuple[str, Result]]:
        for future in wait(running, 1, FIRST_COMPLETED).done:
            yield running.pop(future), pool.result(future)

    with closing(pool):
        for key, task in tasks:
            while len(running) >= pool.capacity():
                yield from ended()
            running[pool.submit(task)] = key
        while running:
            yield from ended()


class _Local:
    """One pool for each worker, so that a crash takes only its own case."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._idle: list[Any] = []
        self._busy: dict[Future[Result], Any] = {}

    def capacity(self) -> int:
        return self._workers

    def submit(self, task: Task) -> Future[Result]:
        if not self._idle:
            self._idle.append(one_process())
        future = self._idle[-1].submit(execute, task)
        self._busy[future] = self._idle.pop()
        return future

    def result(self, future: Future[Result]) -> Result:
        executor = self._busy.pop(future)
        if (error := future.exception()) is None:
            self._idle.append(executor)
            return future.result()
        executor.shutdown(kill_workers=True)
        died = type(error).__name__ == "TerminatedWorkerError"
        return _DIED if died else Result(error=f"{type(error).__name__}: {error}", final=False)

    def close(self) -> None:
        for executor in self._idle:
            executor.shutdown()
        for executor in self._busy.values():
            executor.shutdown(kill_workers=True)


class _Cluster:
    def __init__(self, address: str) -> None:
        self._client = dask_client(address)
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        """Asked again and again, because workers come and go."""
        try:
            return max(len(self._client.nthreads()), 1)
        except (OSError, RuntimeError):
            raise _lost_scheduler() from None

    def submit(self, task: Task) -> Future[Result]:
        return self._executor.submit(execute, task)

    def result(self, future: Future[Result]) -> Result:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return _DIED
        except CancelledError:
            raise _lost_scheduler() from None
        except Exception as error:  # as when a worker cannot import the task
            return Result(error=f"{type(error).__name__}: {error}", final=False)

    def close(self) -> None:
        self._client.close()


def _lost_scheduler() -> ConnectionError:
    return ConnectionError("the dask scheduler went away; run the same command to resume")
