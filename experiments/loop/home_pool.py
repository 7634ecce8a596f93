"""A street's homes, spread over workers. Each home stays on its own, with its model.

A home's state follows from the calls that it has had, so results do not depend on where it
lives, and a lost worker's homes are rebuilt exactly by repeating those calls.
"""

import logging
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import cloudpickle

from drsim.core.errors import DataWarning, InputError, SolverError
from drsim.core.user_code import FILE_MODULE_PREFIX
from drsim.core.version import installed_versions
from drsim.experiments.loop.pool import Pool, WorkerLostError, result_of
from drsim.experiments.loop.processes import Placement, default_workers

# Workers take seconds to start, which fewer steps than this, over all homes, do not repay.
_WORTH_WORKERS = 1000
_MOST_LOSSES = 3


class _Reply(NamedTuple):
    """The results of a request's homes, up to the first that raised the `error`."""

    results: dict[int, Any]
    warned: list[Warning]
    error: BaseException | None = None


class _Residents:
    """The homes on one worker. The first request says how to make them."""

    def __init__(self) -> None:
        self._make: Callable[[int], Any] | None = None
        self._homes: dict[int, Any] = {}

    def __call__(self, request: bytes) -> _Reply:
        results, error = {}, None
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                if self._make is None:
                    self._make = pickle.loads(request)
                else:
                    method, by_home = pickle.loads(request)
                    for home, arguments in by_home.items():
                        results[home] = self._call(home, method, arguments)
            except Exception as raised:
                error = raised
        distinct = {(each.category, str(each.message)): each for each in caught}.values()
        return _Reply(results, [each.category(str(each.message)) for each in distinct], error)

    def _call(self, home: int, method: str, arguments: tuple[Any, ...]) -> Any:
        assert self._make is not None
        try:
            if home not in self._homes:
                self._homes[home] = self._make(home)
            return getattr(self._homes[home], method)(*arguments)
        except (InputError, SolverError) as error:
            error.args = (f"home {home}: {error}",)
            raise


class _Shard:
    """One worker, with a journal on disk of the requests that it has served."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._worker = pool, pool.worker(_Residents())
        self._journal = tempfile.TemporaryFile()  # noqa: SIM115
        self._journalled, self.was_rebuilt = 0, False

    def send(self, request: bytes) -> None:
        self._request, self._future = request, self._worker.submit(request)

    def receive(self) -> _Reply:
        for losses in range(_MOST_LOSSES):
            with suppress(WorkerLostError):
                if losses:
                    self._rebuild()
                reply = result_of(self._future)
                if not self._pool.is_this_process:
                    pickle.dump(self._request, self._journal)
                    self._journalled += 1
                return reply
        raise ChildProcessError(
            f"a worker died {_MOST_LOSSES} times at the same point, perhaps for lack of "
            "memory; use fewer homes, or workers=0 to see the fault"
        )

    def _rebuild(self) -> None:
        logging.getLogger("drsim").warning("a worker was lost, so its homes are rebuilt")
        self._worker.close()
        self._worker = self._pool.worker(_Residents())
        self._journal.seek(0)
        for _ in range(self._journalled):
            result_of(self._worker.submit(pickle.load(self._journal)))
        self._future, self.was_rebuilt = self._worker.submit(self._request), True

    def close(self) -> None:
        self._journal.close()


class HomePool:
    """After an interrupt or an error it takes no more requests, since a worker may be busy."""

    def __init__(self, shards: list[_Shard], size: int) -> None:
        self._shards, self.size = shards, size
        self.waited_seconds = 0.0
        self._warned: set[tuple[type, str]] = set()

    def ask(self, method: str, by_home: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Call a method of these homes, each with its arguments."""
        parts: dict[int, dict[int, tuple[Any, ...]]] = {}
        for home, arguments in by_home.items():
            parts.setdefault(home % len(self._shards), {})[home] = arguments
        requests = {number: pickle.dumps((method, part)) for number, part in parts.items()}
        results = self._exchange(requests)
        return {home: results[home] for home in by_home}

    def ask_all(self, method: str, *arguments: Any) -> list[Any]:
        by_home = dict.fromkeys(range(self.size), arguments)
        return list(self.ask(method, by_home).values())

    def newly_rebuilt(self) -> list[int]:
        """The homes that were rebuilt since the last call."""
        homes: list[int] = []
        for number, shard in enumerate(self._shards):
            if shard.was_rebuilt:
                homes += range(number, self.size, len(self._shards))
                shard.was_rebuilt = False
        return homes

    def _exchange(self, requests: dict[int, bytes]) -> dict[int, Any]:
        began = perf_counter()
        for number, request in requests.items():
            self._shards[number].send(request)
        replies = [self._shards[number].receive() for number in requests]
        self.waited_seconds += perf_counter() - began
        # The driver has shown the data's own warnings.
        for warning in (w for r in replies for w in r.warned if not isinstance(w, DataWarning)):
            if (said := (type(warning), str(warning))) not in self._warned:
                self._warned.add(said)
                warnings.warn(warning, stacklevel=1)
        for reply in replies:
            if reply.error is not None:
                raise reply.error
        return {home: result for reply in replies for home, result in reply.results.items()}


@contextmanager
def home_pool(
    make: Callable[[int], Any], homes: int, steps: int, placement: Placement
) -> Iterator[HomePool]:
    """`make` gives the home of each number. It is called on that home's worker."""
    recipe = packed(partial(_checked, make, dict(installed_versions())))
    processes = _local_workers(placement.workers, homes, steps)
    with closing(Pool(processes, placement.scheduler)) as pool, ExitStack() as stack:
        count = min(pool.size(), homes)
        spread = HomePool([stack.enter_context(closing(_Shard(pool))) for _ in range(count)], homes)
        spread._exchange(dict.fromkeys(range(count), recipe))
        yield spread


def _checked(make: Callable[[int], Any], versions: dict[str, str], home: int) -> Any:
    """With other libraries, a home's result would depend on the worker that it lives on."""
    for name, found in installed_versions().items():
        if found != versions.get(name) and name != "python":  # dask checks that itself
            problem = f"its worker has {name} {found}, and this process has {versions.get(name)}"
            raise InputError(f"{problem}; match them")
    return make(home)


def _local_workers(chosen: int | None, homes: int, steps: int) -> int:
    if chosen is not None:
        return chosen
    cores = min(default_workers(), homes)
    return cores if cores > 1 and homes * steps >= _WORTH_WORKERS else 0


def packed(value: Any) -> bytes:
    """Code from a user's file goes by value, since a worker cannot import it by name."""
    for name, module in list(sys.modules.items()):
        if name.startswith(FILE_MODULE_PREFIX):
            cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"each home needs its own copy of your code's objects, and one cannot be copied "
            f"({error}); pass a class or file.py:name in place of an object"
        ) from None
