"""Where some of a street's homes live: in this process, in a local one, or on a dask worker."""

import pickle
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from drsim.core.errors import InputError, SolverError
from drsim.experiments.loop.processes import one_process

_POLL_S = 1
_NO_SCHEDULER = "the dask scheduler went away"


class Reply(NamedTuple):
    """The results of a request's homes, up to the first that raised the `error`."""

    results: dict[int, Any]
    warned: list[Warning]
    error: BaseException | None = None


class HostLostError(Exception):
    """The worker is gone, and its homes with it."""


class Residents:
    """The homes on one worker. The first request says how to make them."""

    def __init__(self) -> None:
        self.served = 0
        self._make: Callable[[int], Any] | None = None
        self._homes: dict[int, Any] = {}

    def serve(self, request: bytes) -> Reply:
        self.served += 1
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
        return Reply(results, [each.category(str(each.message)) for each in distinct], error)

    def _call(self, home: int, method: str, arguments: tuple[Any, ...]) -> Any:
        assert self._make is not None
        try:
            if home not in self._homes:
                self._homes[home] = self._make(home)
            return getattr(self._homes[home], method)(*arguments)
        except (InputError, SolverError) as error:
            error.args = (f"home {home}: {error}",)
            raise


class Host(Protocol):
    def send(self, request: bytes) -> None: ...
    def receive(self) -> Reply: ...
    def close(self) -> None: ...


class ThisProcess:
    def __init__(self) -> None:
        self._residents = Residents()

    def send(self, request: bytes) -> None:
        self._reply = Reply({}, [])  # what is left of an interrupted request
        self._reply = self._residents.serve(request)

    def receive(self) -> Reply:
        return self._reply

    def close(self) -> None:
        self._residents = Residents()


class LocalProcess:
    def __init__(self) -> None:
        self._executor, self._token, self._sent = one_process(), uuid.uuid4().hex, 0

    def send(self, request: bytes) -> None:
        try:
            self._future = self._executor.submit(_serve, self._token, self._sent, request)
        except RuntimeError:  # it died while it was idle
            self._future = None
        self._sent += 1

    def receive(self) -> Reply:
        from loky import BrokenProcessPool

        if self._future is None:
            raise HostLostError
        try:
            return self._future.result()
        except BrokenProcessPool:
            raise HostLostError from None

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


class DaskWorker:
    """It takes the worker whose address is rarest in `taken`, and enters it there."""

    def __init__(self, client: Any, taken: dict[str, str]) -> None:
        self._client, self._taken, self._token, self._sent = client, taken, uuid.uuid4().hex, 0
        while not (addresses := self._addresses()):
            time.sleep(_POLL_S)
        self._address = min(sorted(addresses), key=list(taken.values()).count)
        taken[self._token] = self._address

    def _addresses(self) -> list[str]:
        if self._client.status == "running":
            with suppress(OSError, RuntimeError):
                return list(self._client.nthreads())
        raise ConnectionError(_NO_SCHEDULER)

    def send(self, request: bytes) -> None:
        self._future = self._submit(_serve, self._token, self._sent, request)
        self._sent += 1

    def _submit(self, *call: Any) -> Any:
        if self._client.status != "running":
            raise ConnectionError(_NO_SCHEDULER)
        return self._client.submit(*call, workers=[self._address], pure=False)

    def receive(self) -> Reply:
        from distributed import KilledWorker

        patience_s = _POLL_S
        while True:
            try:
                return self._future.result(timeout=patience_s)
            except TimeoutError:
                # A task that is tied to a worker would wait for ever for it to come back.
                if self._address not in self._addresses():
                    raise HostLostError from None
                if self._future.done():  # a large reply needs longer to arrive
                    patience_s *= 2
            except KilledWorker:
                raise HostLostError from None
            except CancelledError:
                raise ConnectionError(_NO_SCHEDULER) from None

    def close(self) -> None:
        from distributed import fire_and_forget

        self._taken.pop(self._token, None)
        with suppress(ConnectionError):
            if self._address in self._addresses():
                fire_and_forget(self._submit(_release, self._token))


_RESIDENTS: dict[str, Residents] = {}


def _serve(token: str, sent_before: int, request: bytes) -> Reply:
    """A worker that was started anew at the same address has missed the earlier requests."""
    residents = _RESIDENTS.setdefault(token, Residents())
    if residents.served != sent_before:
        raise HostLostError
    return residents.serve(request)


def _release(token: str) -> None:
    _RESIDENTS.pop(token, None)
