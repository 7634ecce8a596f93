"""A Python process that answers requests over a pipe, and never outlives its parent.

It starts afresh, so it needs no `__main__` guard. Unlike the processes of a task pool, it is
never replaced, whatever memory it holds.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from multiprocessing import connection
from typing import Any

import cloudpickle

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_S = 1
# Ctrl-C and SIGTERM are left to the parent, which saves its results first.
_DEAF = """
import signal, sys
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
"""
_CHILD = f"""{_DEAF}
import json
handle, sys.path[:], sys.argv[:] = json.loads(sys.argv[1])
from {__name__} import serve
serve(handle)
"""
# Its input ends when the parent does. A thread of the child could not do this job, because it
# does not run while native code holds the GIL.
_WATCHDOG = f"""{_DEAF}
import os
sys.stdin.read()
try:
    os.kill(int(sys.argv[1]), 9)
except OSError:
    pass
"""


class ChildProcess:
    """The first thing sent is a function. Each later one is its argument, and gets a reply.

    Except on Windows, the child leads a process group, so what it starts is killed with it.
    """

    def __init__(self) -> None:
        self._pipe, theirs = connection.Pipe()
        handle = theirs.fileno()
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, True)
            handles = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
            inherited = {"startupinfo": handles}
        else:
            inherited = {"pass_fds": [handle]}
        setting = json.dumps([handle, sys.path, sys.argv], default=str)
        with theirs:
            self._child = _python(
                ["-P", "-c", _CHILD, setting], stdin=subprocess.DEVNULL, **inherited
            )
        target = self._child.pid if sys.platform == "win32" else -self._child.pid
        self._watchdog = _python(["-I", "-S", "-c", _WATCHDOG, str(target)], stdin=subprocess.PIPE)

    def send(self, pickled: bytes) -> None:
        """Raises OSError if the child is gone."""
        self._pipe.send_bytes(pickled)

    def receive(self) -> bytes:
        """A pickled result and error. Raises EOFError or OSError if the child is gone."""
        while not self._pipe.poll(_POLL_S):
            if self._child.poll() is not None:  # a fork of the child can keep the pipe open
                raise EOFError
        return self._pipe.recv_bytes()

    def hang_up(self) -> None:
        """An idle child then exits as Python usually does, and flushes its files."""
        self._pipe.close()

    def kill(self, patience_s: float = 0) -> None:
        try:
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(patience_s)
        finally:
            self._watchdog.kill()
            if sys.platform == "win32":
                self._child.kill()
            else:
                with suppress(ProcessLookupError, PermissionError):  # the group has ended
                    os.killpg(self._child.pid, signal.SIGKILL)
            self._watchdog.communicate()
            self._child.wait()


def _python(arguments: list[str], **options: Any) -> subprocess.Popen[bytes]:
    """Python in a process group of its own, which a terminal's Ctrl-C does not reach."""
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["process_group"] = 0
    return subprocess.Popen([sys.executable, *arguments], env=os.environ | _ONE_THREAD, **options)


def serve(handle: int) -> None:
    """The child's main loop."""
    if sys.platform == "win32":
        pipe = connection.PipeConnection(handle)
    else:
        pipe = connection.Connection(handle)
    with suppress(AttributeError):  # so that what a hung controller printed is not lost
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    with pipe, suppress(EOFError, ConnectionError):
        function = pipe.recv()
        while True:
            request = pipe.recv_bytes()
            try:
                reply = cloudpickle.dumps((function(pickle.loads(request)), None))
            except Exception as error:
                reply = cloudpickle.dumps((None, error))
            pipe.send_bytes(reply)
