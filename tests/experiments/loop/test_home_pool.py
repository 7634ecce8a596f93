"""Where a street's homes live changes no result, and no mishap loses the steps that were done."""

import os
import sys

import psutil
import pytest
import xarray as xr
from pytest import approx

import drsim
from drsim.experiments.loop import home_pool, pool

from homes import daily, home, levels
from streets import HEATED, drawn_homes, street, three_homes

COUNTING = """
import os
import numpy as np

class Counting:
    '''Its action depends on every call that it has had.'''

    def reset(self, scenario, seed):
        self.random, self.devices = np.random.default_rng(seed), list(scenario.devices)

    def act(self, observation):
        import drsim
        action = {name: int(self.random.integers(2)) for name in self.devices}
        return drsim.Decision(action, nodes=os.getpid())
"""


def results(record):
    return record.data.drop_vars(["decision_seconds", "nodes"], errors="ignore")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_two_workers_one_of_them_killed_give_the_results_of_none(tmp_path, caplog):
    (tmp_path / "counting.py").write_text(COUNTING)
    controller, before = f"{tmp_path / 'counting.py'}:Counting", set(psutil.Process().children())

    def kill_a_worker(done, total):
        started = set(psutil.Process().children()) - before
        workers = [each for each in started if "import serve" in " ".join(each.cmdline())]
        if done == 3:
            workers[0].kill()
            workers[1].terminate()  # as a batch system does before the driver has saved

    alone = drsim.run(drawn_homes(), controller, workers=0)
    spread = drsim.run(drawn_homes(), controller, workers=2, progress=kill_a_worker)
    xr.testing.assert_identical(results(spread), results(alone))
    assert caplog.messages == ["a worker was lost, so its homes are rebuilt"]
    processes = spread.data["nodes"]
    assert (processes == processes[:, 0]).all()
    assert len(set(processes.values.flat) - {os.getpid()}) == 2
    assert set(psutil.Process().children()) == before


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_run_that_ends_in_its_last_home_keeps_the_steps_that_all_have_done(tmp_path, error):
    class Failing:
        def reset(self, scenario, seed):
            self.is_heated = bool(scenario.devices)

        def act(self, observation):
            if not self.is_heated and observation["step"] == 3:
                raise error
            return {"room": 1} if self.is_heated else {}

    with pytest.raises((KeyboardInterrupt, drsim.ControllerError)) as caught:
        drsim.run(three_homes(), Failing, workers=0, out=tmp_path)
    assert error is KeyboardInterrupt or str(caught.value).startswith("home 2: ")
    kept = drsim.load_record(tmp_path).summary
    assert (kept["complete"], kept["steps"]) == (False, 3)
    assert kept["bill"] == approx(0.75 * (2 * 1.5 * 0.2 - 1.5 * 0.1))
    assert kept["feeder_overload_kwh"] == approx(0.75 * 0.5)


def test_record_has_the_export_that_a_later_power_level_allows():
    """Each month's last hour sets its level: 2 kW in January, and 6 kW in February."""
    site = {
        "pv_kw": daily({"00:00": 5, "01:00": 0, "22:00": 5, "23:00": 0}),
        "base_load_kw": daily({"00:00": 0, "01:00": 4, "02:00": 0, "23:00": 1}),
    }
    tariff = {**levels([2, 6], [1, 24]), "billing_period": "month", "meter_interval": "1h"}
    sunny = home(site=site, tariff=tariff, start="2026-01-31T22:00", duration="4h", step="30min")
    data = drsim.run(street(sunny), "thermostat").data
    assert data["export_kw"].values[0] == approx([2, 2, 0, 0, 5, 5, 0, 0])


class Fragile(pool.Worker):
    """A worker in this process, which is lost at a request whenever `is_fatal` says so."""

    def __init__(self, function, is_fatal):
        super().__init__(function)
        self._is_fatal, self._served = is_fatal, 0

    def _call(self, request):
        if self._is_fatal(self._served):
            raise pool.WorkerLostError
        self._served += 1
        return super()._call(request)


def run_on_fragile_workers(monkeypatch, is_fatal, workers=1):
    monkeypatch.setattr(pool, "_Local", lambda function: Fragile(function, is_fatal))
    return drsim.run(drawn_homes(), "random", workers=workers)


def test_homes_that_are_shared_out_and_rebuilt_give_the_same_results(monkeypatch):
    losses = [4]

    def is_fatal(served):
        return served in losses and losses.pop()

    spread = run_on_fragile_workers(monkeypatch, is_fatal, workers=2)
    assert not losses
    alone = drsim.run(drawn_homes(), "random", workers=0)
    xr.testing.assert_identical(results(spread), results(alone))


def test_rebuilt_home_whose_controller_does_not_repeat_itself_has_one_past(monkeypatch, tmp_path):
    losses = [4]

    class Fickle:
        def reset(self, scenario, seed):
            self.level = int((tmp_path / "lived").exists())
            (tmp_path / "lived").touch()

        def act(self, observation):
            return {"room": self.level}

    monkeypatch.setattr(
        pool, "_Local", lambda f: Fragile(f, lambda n: n in losses and losses.pop())
    )
    record = drsim.run(street(HEATED), Fickle, workers=1)
    assert (record.data["action"] == 1).all()
    assert record.summary["energy_kwh"]["room"] == approx(2)


def test_worker_that_always_dies_at_one_step_leaves_the_steps_before(monkeypatch):
    def is_fatal(served):
        return served >= 6

    with pytest.raises(ChildProcessError, match="died 3 times") as caught:
        run_on_fragile_workers(monkeypatch, is_fatal)
    # The first three requests make the homes.
    whole = drsim.run(drawn_homes(), "random", workers=0).data
    xr.testing.assert_identical(caught.value.record.data["action"], whole["action"][:, :3])


def test_interrupt_while_homes_are_rebuilt_keeps_the_record(monkeypatch):
    mishaps = [(7, pool.WorkerLostError), (3, KeyboardInterrupt)]

    def is_fatal(served):
        if mishaps and served == mishaps[0][0]:
            raise mishaps.pop(0)[1]

    with pytest.raises(KeyboardInterrupt) as caught:
        run_on_fragile_workers(monkeypatch, is_fatal)
    whole = drsim.run(drawn_homes(), "random", workers=0).data
    xr.testing.assert_identical(caught.value.record.data["action"], whole["action"][:, :4])


def test_worker_with_other_libraries_is_refused(monkeypatch):
    versions = iter([{"numpy": "2.0"}, {"numpy": "2.1"}])
    monkeypatch.setattr(home_pool, "installed_versions", lambda: next(versions))
    with pytest.raises(drsim.InputError, match=r"worker has numpy 2\.1, and this process has 2\.0"):
        drsim.run(three_homes(), "thermostat", workers=0)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    local["scheduler_kwargs"] = {"dashboard": False}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, silence_logs=60, **local
    ) as started:
        yield started


@pytest.mark.slow
def test_dask_cluster_that_loses_a_worker_gives_the_results_of_none(cluster, caplog):
    def lose_a_worker(done, total):
        if done == 3:
            assert len(pool._HELD) == 2
            cluster.sync(cluster.workers[0].close)

    address = cluster.scheduler_address
    spread = drsim.run(drawn_homes(), "random", scheduler=address, progress=lose_a_worker)
    alone = drsim.run(drawn_homes(), "random", workers=0)
    xr.testing.assert_identical(results(spread), results(alone))
    assert caplog.messages.count("a worker was lost, so its homes are rebuilt") == 1
    # The workers share this process's memory, in which only the lost one's homes are left.
    assert len(pool._HELD) == 1
    pool._HELD.clear()


@pytest.mark.slow
def test_lost_scheduler_leaves_the_steps_that_were_done(cluster, tmp_path):
    def lose_it(done, total):
        if done == 2:
            cluster.close()

    address = cluster.scheduler_address
    with pytest.raises(ConnectionError, match=r"(?s)went away.*The first 2 steps are in"):
        drsim.run(three_homes(), "thermostat", scheduler=address, progress=lose_it, out=tmp_path)
    assert drsim.load_record(tmp_path).summary["steps"] == 2
    pool._HELD.clear()
