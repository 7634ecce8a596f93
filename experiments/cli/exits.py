"""How a command ends when it cannot finish: one message, and a code that says why."""

import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, NoReturn

from drsim.core.errors import InputError, SolverError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**arguments: Any) -> None:
        # A scheduler's request to end is treated as Ctrl-C, so that the run keeps what it had.
        handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = partial(_warn, set())
                command(**arguments)
        except InputError as error:
            _fail(error, str(error), BAD_INPUT)
        except BrokenPipeError:
            raise
        except (SolverError, OSError) as error:
            _fail(error, str(error), FAILED)
        except KeyboardInterrupt as error:
            _fail(error, "interrupted", INTERRUPTED)
        finally:
            signal.signal(signal.SIGTERM, handler)

    return guarded


def _warn(said: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in said:
        said.add(str(message))
        print(f"drsim: warning: {message}", file=sys.stderr)


def _fail(error: BaseException, message: str, code: int) -> NoReturn:
    print(f"drsim: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    sys.exit(code)
