"""Real worker processes: they keep a large state, and one that hangs holds nothing up."""

import ctypes
import os
import signal
import subprocess
import sys

import psutil
import pytest
from pytest import approx

import drsim
from drsim.experiments.loop import processes
from drsim.planning.street.planner import StreetPlanner

from streets import HEATED, SUNNY, street, three_homes

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")


@pytest.mark.slow
def test_worker_keeps_homes_that_take_over_300_mb(caplog):
    """Task pools replace a worker that has grown so much."""

    class Enough(Exception):
        pass

    def stop(done, total):
        if done == 2:
            raise Enough

    homes = street((drsim.load_scenario("reference"), 16), import_limit_kw=32)
    with pytest.raises(Enough) as caught:
        drsim.run(homes, "mpc", workers=1, progress=stop)
    summary = caught.value.record.summary
    assert (summary["homes"], summary["steps"], summary["fallbacks"]) == (16, 2, 0)
    assert not caplog.messages


@pytest.fixture
def hang(tmp_path):
    """For a worker: press Ctrl-C, then stall in C, deaf to signals and holding the GIL."""
    driver, before, woke = os.getpid(), set(psutil.Process().children()), tmp_path / "woke"

    def stall():
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        os.kill(driver, signal.SIGINT)
        ctypes.PyDLL(None).sleep(300)
        woke.touch()

    yield stall
    assert not woke.exists()
    assert set(psutil.Process().children()) == before


@posix
@pytest.mark.slow
def test_interrupt_keeps_the_record_of_a_street_whose_controller_hangs(hang, tmp_path):
    def act(observation):
        if observation["step"] == 3:
            hang()
        return dict.fromkeys(observation["devices"], 1)

    with pytest.raises(KeyboardInterrupt):
        drsim.run(three_homes(), act, workers=1, out=tmp_path)
    kept = drsim.load_record(tmp_path)
    assert (kept.summary["complete"], kept.summary["steps"]) == (False, 3)
    assert kept.summary["bill"] == approx(0.75 * (2 * 1.5 * 0.2 - 1.5 * 0.1))
    assert kept.data["export_kw"].sel(home=2).values == approx([1.5] * 3)


@posix
@pytest.mark.slow
def test_interrupt_keeps_the_cases_of_a_comparison_whose_controller_hangs(hang, tmp_path):
    class Hanging:
        def reset(self, scenario, seed):
            hang()

        def act(self, observation):
            return {"room": 1}

    with pytest.raises(KeyboardInterrupt, match="The same command resumes"):
        drsim.compare(HEATED, ["thermostat", Hanging], bound=False, workers=1, out=tmp_path)
    assert len(list((tmp_path / "cases").glob("*.json"))) == 1


@posix
@pytest.mark.slow
def test_interrupt_keeps_the_best_plan_of_a_street_whose_extension_hangs(
    hang, tmp_path, monkeypatch
):
    keep_if_best, has_plan = StreetPlanner._keep_if_best, tmp_path / "has_plan"

    def keep_and_ask_again(planner):
        keep_if_best(planner)
        has_plan.touch()
        planner._homes.ask_all("least_worth", planner.price_per_kwh)

    def extension(model, context):
        if has_plan.exists():
            hang()

    monkeypatch.setattr(StreetPlanner, "_keep_if_best", keep_and_ask_again)
    with pytest.raises(KeyboardInterrupt) as caught:
        drsim.plan(street(SUNNY), extend=extension, method="branch_and_bound", workers=1)
    best = caught.value.plan.attrs
    assert (best["status"], best["objective"]) == ("interrupted", approx(-2 * 1.5 * 0.1))


ORPHANING = """
import ctypes, subprocess
from drsim.experiments.loop.pool import Pool

def stall(_):
    print(subprocess.Popen(["sleep", "300"]).pid)
    ctypes.PyDLL(None).sleep(300)

worker = Pool(1, None).worker(stall)
worker.submit(None).result()
"""


@posix
@pytest.mark.slow
def test_hung_worker_and_what_it_started_end_with_a_killed_script(tmp_path):
    (tmp_path / "unguarded.py").write_text(ORPHANING)
    command = [sys.executable, tmp_path / "unguarded.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as script:
        try:
            assert script.stdout.readline()
        finally:
            script.kill()
        # Each of its descendants has this pipe, which therefore ends only when all of them have.
        script.communicate(timeout=100)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 6),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 6),
    ],
)
def test_default_workers_are_the_cores_that_are_granted(files, expected, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(processes, "_CGROUP", tmp_path)
    monkeypatch.setattr(psutil, "cpu_count", lambda logical: 16 if logical else 8)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(6), raising=False)
    assert processes.default_workers() == expected
