"""Ctrl-C and SIGTERM end a command with code 130, though its solver never returns."""

import os
import signal
import subprocess
import sys

import pytest

import drsim

from homes import EVENING, EVENING_OPTIMUM, ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal"),
]

COMMAND = """
import os, signal, sys, threading, time
from drsim.experiments import cli
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without

def announce():
    os.write(int(os.environ["READY"]), b".")

def stall():
    announce()
    threading.Event().wait()

{setup}
cli.main()
"""
IN_CPLEX = """
import cplex
class Slow(cplex.callbacks.MIPInfoCallback):
    def __call__(self):
        if self.has_incumbent():
            announce()
            time.sleep(0.3)
read = cplex.Cplex.read
cplex.Cplex.read = lambda self, name: (read(self, name), self.register_callback(Slow))
"""
IN_A_FINALISER = """
from drsim.experiments.loop import jobs
class Slow:
    def __del__(self):
        announce()
        time.sleep(60)
def work(*_):
    Slow()
    while True:
        time.sleep(0.01)
jobs.plan_record = work
"""


def signalled(number, setup, *arguments):
    """The exit code and messages of a command that gets a signal once it has announced itself."""
    reading, writing = os.pipe()
    paths = os.pathsep.join([str(ROOT / "tests" / "support"), os.environ.get("PYTHONPATH", "")])
    with subprocess.Popen(
        [sys.executable, "-c", COMMAND.format(setup=setup), *map(str, arguments)],
        env={**os.environ, "READY": str(writing), "PYTHONPATH": paths},
        pass_fds=[writing],
        stderr=subprocess.PIPE,
        text=True,
    ) as job:
        try:
            os.close(writing)
            os.read(reading, 1)
            job.send_signal(number)
            messages = job.communicate(timeout=120)[1]
        finally:
            os.close(reading)
            job.kill()
    return job.returncode, messages


@pytest.mark.parametrize(
    ("number", "solver", "setup"),
    [
        (signal.SIGTERM, "highs", "stalling.in_branching_after_search(setattr, stall)"),
        (signal.SIGINT, "scip", "stalling.in_branching(setattr, stall)"),
        (signal.SIGINT, "cplex", IN_CPLEX),
        (signal.SIGTERM, "cplex", IN_CPLEX),
    ],
    ids=["highs-term", "scip-int", "cplex-int", "cplex-term"],
)
def test_plan_keeps_its_best(number, solver, setup, tmp_path):
    pytest.importorskip({"highs": "highspy", "scip": "pyscipopt"}.get(solver, solver))
    flags = ["--gap", 0, "--solver", solver, "--out", tmp_path]
    flags += ["--formulation", "std"] * (solver != "highs")
    code, messages = signalled(number, f"import stalling\n{setup}", "plan", EVENING, *flags)
    assert code == 130, messages
    kept = drsim.load_record(tmp_path).summary
    assert kept["status"] == "interrupted"
    assert kept["objective"] >= EVENING_OPTIMUM - 1e-6
    assert f"objective of {kept['objective']:.4f}" in messages


def test_study_stops_and_counts_no_failure(tmp_path):
    pytest.importorskip("pyscipopt")
    setup = "import stalling; stalling.in_branching(setattr, stall)"
    flags = ["--controller", "plan,solver=scip,formulation=std,gap=0", "--workers", 0]
    warm = "from drsim.experiments.studies import measure; measure._warm_up()"
    code, messages = signalled(
        signal.SIGINT, f"{warm}\n{setup}", "compare", EVENING, *flags, "--out", tmp_path
    )
    assert code == 130, messages
    assert "The same command resumes" in messages


def test_interrupt_that_python_drops_is_repeated():
    assert signalled(signal.SIGINT, IN_A_FINALISER, "plan") == (130, "drsim: interrupted\n")
