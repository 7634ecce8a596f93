"""Handing a study's tasks to workers as they fall free."""

from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing

from drsim.experiments.loop.pool import Pool, SchedulerLostError, Worker, WorkerLostError
from drsim.experiments.records.study_folder import Result
from drsim.experiments.studies.measure import execute
from drsim.experiments.studies.task import Task

_DIED = Result(error="the worker process died, perhaps for lack of memory", final=False)


def execute_all(
    tasks: Iterable[tuple[str, Task]], workers: int, scheduler: str | None
) -> Generator[tuple[str, Result], None, None]:
    """Results by key, as they end. A worker that dies takes only its own case."""
    running: dict[Future[Result], tuple[str, Worker]] = {}
    idle: list[Worker] = []

    def ended() -> Iterator[tuple[str, Result]]:
        for future in wait(running, 1, FIRST_COMPLETED).done:
            key, worker = running.pop(future)
            if isinstance(future.exception(), WorkerLostError):
                worker.close()
            else:
                idle.append(worker)
            yield key, _result(future)

    try:
        with closing(Pool(workers, scheduler)) as pool:
            for key, task in tasks:
                worker = idle.pop() if idle else pool.worker(execute, has_state=False)
                running[worker.submit(task)] = key, worker
                while len(running) >= pool.size():
                    yield from ended()
            while running:
                yield from ended()
    except SchedulerLostError as error:
        raise ConnectionError(f"{error}; run the same command to resume") from None


def _result(future: Future[Result]) -> Result:
    try:
        return future.result()
    except SchedulerLostError:
        raise
    except WorkerLostError:
        return _DIED
    except Exception as error:  # as when the task cannot be pickled, or imported by the worker
        return Result(error=f"{type(error).__name__}: {error}", final=False)
