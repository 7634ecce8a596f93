"""Compiled code where it cannot be cached, where its cache is stale, and under Ctrl-C."""

import _thread
import errno
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from drsim.core.compiled import compiled

SOURCE = "from drsim.core.compiled import compiled\n{}\n@compiled\ndef {}():\n    return {}\n"
PROGRAM = "from outer import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.fixture
def read_only(tmp_path):
    """Call `outer`, which returns what `inner` does, in a process that can write only to TMPDIR."""
    if sys.platform == "win32":
        pytest.skip("the folders are those of POSIX")
    (tmp_path / "outer.py").write_text(SOURCE.format("from inner import inner", "outer", "inner()"))
    # A file in a folder's place stops the superuser too.
    (blocked := tmp_path / "__pycache__").touch()
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))

    def call(value):
        (tmp_path / "inner.py").write_text(SOURCE.format("", "inner", value))
        os.utime(tmp_path / "inner.py", (value, value))  # as old as in a container's image
        variables = {**os.environ, **folders, "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    return call


@pytest.mark.slow
def test_read_only_install_keeps_a_cache_and_drops_it_when_a_called_function_changes(read_only):
    printed = [(ended.stdout, ended.stderr) for ended in map(read_only, (7, 7, 8))]
    assert printed == [("7 0\n", ""), ("7 1\n", ""), ("8 0\n", "")]


@pytest.mark.slow
def test_temporary_cache_that_others_can_write_is_not_used(read_only, tmp_path):
    (folder := tmp_path / f"drsim-numba-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    ended = read_only(7)
    assert (ended.stdout, ended.stderr.count("set NUMBA_CACHE_DIR")) == ("7 0\n", 1)
    assert not list(folder.iterdir())


def test_ctrl_c_in_a_loop_that_returns_arrays_is_a_keyboard_interrupt():
    @compiled
    def spin(flags):
        flags[0] = 1
        for _ in range(10**8):
            if flags.copy()[1]:  # a copy, so that the compiler reads it each time
                break
        return np.zeros(1), np.zeros(1)

    def press():
        while not flags[0]:
            time.sleep(0.001)
        _thread.interrupt_main()
        flags[1] = 1

    spin(np.ones(2))
    flags = np.zeros(2)
    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        spin(flags)


def test_compiled_code_runs_though_the_disk_is_too_full_to_cache_it(monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    @compiled
    def twice(number):
        return 2 * number

    monkeypatch.setattr(twice._cache, "_load_overload", lambda *arguments: None)
    monkeypatch.setattr(os, "replace", full)
    assert twice(21) == 42
