"""Run a script in a process of its own, without importing the large libraries for each."""

import multiprocessing
import os
import runpy
import sys

_LIBRARIES = [
    "drsim",
    "linopy",
    "matplotlib.figure",
    "numba",
    "scipy.signal",
    "scipy.stats",
    "typer",
]


def exit_code_of(script):
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    if forks:
        context.set_forkserver_preload(_LIBRARIES)
    process = context.Process(target=_run, args=(script,))
    process.start()
    process.join()
    return process.exitcode


def _run(script):
    os.chdir(script.parent)
    sys.path.insert(0, str(script.parent))
    sys.argv = [script.name]
    runpy.run_path(str(script), run_name="__main__")
