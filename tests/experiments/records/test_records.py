import csv

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import drsim
from drsim.experiments.loop import keeping

from homes import EVENING, EVENING_OPTIMUM, home, room

TIMINGS = ["decision_seconds", "build_seconds", "solve_seconds"]


def test_record_opens_whole_and_runs_again_without_its_data_file(tmp_path):
    stamps = pd.date_range("2026-10-24", periods=72, freq="h", tz="UTC", name="time")
    pd.Series(np.arange(72) % 7, stamps, name="outdoor_c").to_csv(tmp_path / "weather.csv")
    scenario = home(
        {"room": room()},
        site={"outdoor_c": {"file": tmp_path / "weather.csv", "between": "linear"}},
        timezone="Europe/Lisbon",
        start="2026-10-25T00:30",
        step="30min",
        duration="3h",
    )
    record = drsim.run(scenario, horizon="1h", seed=3, out=tmp_path / "out")
    (tmp_path / "weather.csv").unlink()

    stored = drsim.load_record(tmp_path / "out")
    xr.testing.assert_identical(stored.data, record.data)
    assert (stored.summary, stored.settings) == (record.summary, record.settings)
    assert stored.versions["drsim"] == drsim.__version__
    again = drsim.rerun(tmp_path / "out")
    xr.testing.assert_identical(again.data.drop_vars(TIMINGS), record.data.drop_vars(TIMINGS))


def test_plan_record(tmp_path):
    plan = drsim.plan(EVENING, gap=0, eliminate_temperatures=True, out=tmp_path)
    xr.testing.assert_identical(drsim.load_record(tmp_path).data, plan)
    assert drsim.rerun(tmp_path).summary["objective"] == approx(EVENING_OPTIMUM, abs=1e-6)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plan.csv", "plan.nc", "plan.png"]


def test_plain_xarray_reads_units_and_utc_times(tmp_path):
    drsim.run(EVENING, "thermostat", out=tmp_path)
    data = xr.load_dataset(tmp_path / "run.nc")
    assert str(data.indexes["time"][0]) == "2026-07-15 18:00:00"
    units = [data[key].units for key in ("temperature_c", "power_kw", "import_price_per_kwh")]
    assert units == ["degC", "kW", "EUR/kWh"]


def test_names_stay_text_in_the_table_and_figure(tmp_path):
    name = '=HYPERLINK("x"), $_é\\frac$'

    def act(observation):
        return drsim.Decision({name: 1}, status="=1+1")

    drsim.run(home({name: room()}, name=name), act, out=tmp_path)
    with (tmp_path / "run.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert not any(heading.startswith("=") for heading in row)
    assert (row[f"power_kw[{name}]"], row["status"]) == ("1.0", "'=1+1")
    assert list(drsim.load_record(tmp_path).scenario.devices) == [name]


def test_results_are_replaced_only_on_request(tmp_path):
    drsim.run(home(name="first"), "thermostat", out=tmp_path)
    with pytest.raises(drsim.InputError, match="--overwrite"):
        drsim.run(home(name="second"), "thermostat", out=tmp_path)
    assert drsim.load_record(tmp_path).scenario.name == "first"
    drsim.run(home(name="second"), "thermostat", out=tmp_path, overwrite=True)
    assert drsim.load_record(tmp_path).scenario.name == "second"


def test_two_runs_at_once_keep_both_results(tmp_path):
    def other_run_ends(done, total):
        if done == 1:
            drsim.run(home(name="quick"), "thermostat", out=tmp_path)

    drsim.run(home(name="slow"), "thermostat", out=tmp_path, progress=other_run_ends)
    names = [drsim.load_record(tmp_path / file).scenario.name for file in ("run.nc", "run-2.nc")]
    assert names == ["quick", "slow"]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_run_that_ends_early_keeps_its_steps(tmp_path, error):
    def act(observation):
        if observation["step"] == 3:
            raise error
        return {"room": 1}

    with pytest.raises((KeyboardInterrupt, drsim.ControllerError)) as caught:
        drsim.run(home({"room": room()}), act, out=tmp_path)
    for record in (caught.value.record, drsim.load_record(tmp_path)):
        assert (record.summary["complete"], record.data.sizes["time"]) == (False, 3)
        assert record.summary["bill"] == approx(0.75 * 0.2)


def test_checkpoints_survive_a_run_that_cannot_clean_up(tmp_path, monkeypatch):
    monkeypatch.setattr(keeping, "CHECKPOINT_S", -1)
    on_disk = []

    def look(done, total):
        if done > 1:
            on_disk.append(drsim.load_record(tmp_path).summary["steps"])

    drsim.run(home(duration="1h"), "thermostat", out=tmp_path, progress=look)
    assert on_disk == [1, 2, 3]


def test_record_of_a_users_controller_needs_its_code(tmp_path):
    drsim.run(home({"room": room()}), lambda observation: {"room": 1}, out=tmp_path)
    with pytest.raises(drsim.InputError, match="pass that controller again"):
        drsim.rerun(tmp_path)
    assert drsim.rerun(tmp_path, lambda observation: {"room": 1}).summary["bill"] == approx(0.4)


def test_foreign_cut_and_newer_files_are_refused(tmp_path):
    path = drsim.run(home(), "thermostat", out=tmp_path).files[0]
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    for name in ("cut.nc", "run.csv"):
        with pytest.raises(drsim.InputError, match="not a whole drsim record"):
            drsim.load_record(tmp_path / name)
    with h5py.File(path, "r+") as file:
        file.attrs["drsim_format"] = 99
    with pytest.raises(drsim.InputError, match="format 99"):
        drsim.load_record(path)
