"""Scenario files, study files and results from release aaebb13 open whole."""

import base64
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import xarray as xr

import drsim

RELEASE = Path(__file__).with_name("aaebb13")
FIGURES = json.loads((RELEASE / "figures.json").read_bytes())
HOME = RELEASE / "household.toml"
RECORDS = {"mpc": "run.nc", "branch-and-bound": "run.nc", "plan": "plan.nc"}
TIMINGS = ("controller_seconds", "decision_")
WITH_DEBT = ("end_debt", "objective", "total_cost")
CODE_HASHES = ("key", "scenario_id", "problem_id")


def assert_kept(old, new, rel=0.0, ignored=(), place=""):
    """`new` has all that `old` has. It may have more keys."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), place
        for key in old:
            if not key.startswith(ignored):
                assert_kept(old[key], new[key], rel, ignored, f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, rel, ignored, f"{place}[{index}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=rel, abs=rel), place
    else:
        assert new == old, place


def less_end_debt(summary):
    """The release left the room's mass out of the end debt. All other costs must be the same."""
    return {
        key: summary[key] - summary["end_debt"] if key in WITH_DEBT else summary[key]
        for key in summary
    }


def as_written(name):
    """A record's file, read without drsim."""
    return xr.load_dataset(
        RELEASE / name / RECORDS[name], engine="h5netcdf", decode_timedelta=False
    )


def assert_same_layout(old, new):
    for name, variable in old.items():
        assert (new[name].dims, new[name].attrs.get("units")) == (
            variable.dims,
            variable.attrs.get("units"),
        ), name


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """Report on a copy of a stored folder. Its figures are built, but rendering them is slow."""

    def save_empty(figure, target, **options):
        if not hasattr(target, "write"):
            Path(target).touch()

    def report(name):
        folder = shutil.copytree(RELEASE / name, tmp_path / name)
        findings = drsim.report(folder)
        assert "<table" in (folder / "report.html").read_text("utf-8")
        return findings

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save_empty)
    return report


def released_home():
    """With the release's forecast errors, which were drawn anew at each step."""
    return drsim.load_scenario(HOME, **{"forecast.error_memory": "0s"})


def flat_env():
    return gymnasium.make("drsim/HouseholdFlat-v0", scenario=released_home(), forecast_horizon="1h")


def test_the_scenario_file_means_what_it_did():
    summary = drsim.run(HOME, "thermostat", seed=1).summary
    assert_kept(less_end_debt(FIGURES["thermostat"]), less_end_debt(summary), 1e-5, TIMINGS)


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_opens_whole(name):
    record, written = drsim.load_record(RELEASE / name), as_written(name)
    assert record.kind == written.attrs["drsim_kind"]
    for part in ("summary", "settings", "versions"):
        assert_kept(json.loads(written.attrs[f"drsim_{part}"]), getattr(record, part))
    assert_same_layout(written, record.data)
    for key in [*written, "device"]:
        np.testing.assert_array_equal(record.data[key], written[key], key)
    for key in ("time", "boundary"):
        local = written.indexes[key].tz_localize("UTC").tz_convert("Europe/Berlin")
        assert list(map(str, record.data.indexes[key])) == list(map(str, local))

    scenario, opened = json.loads(written.attrs["drsim_scenario"]), record.scenario.to_dict()
    # The prices are arrays in the file, and the reruns depend on them.
    del scenario["tariff"]["import_price_per_kwh"]
    assert_kept(scenario, opened)


def test_a_plan_repeats():
    earlier, again = drsim.load_record(RELEASE / "plan"), drsim.rerun(RELEASE / "plan")
    assert again.summary["objective"] == pytest.approx(earlier.summary["objective"], rel=1e-5)
    assert_kept(earlier.settings, again.settings)
    assert_same_layout(earlier.data, again.data)
    assert earlier.data.attrs.keys() <= again.data.attrs.keys()


def test_a_run_without_a_solver_repeats():
    earlier, again = drsim.load_record(RELEASE / "log"), drsim.rerun(RELEASE / "log")
    assert_kept(earlier.summary, again.summary, 1e-5, TIMINGS)
    xr.testing.assert_allclose(again.data["temperature_c"], earlier.data["temperature_c"])


@pytest.mark.parametrize("name", ["mpc", "branch-and-bound"])
def test_an_mpc_run_repeats_roughly(name):
    """Its result depends on the processor and may improve with the search. Its inputs do not."""
    earlier, again = drsim.load_record(RELEASE / name), drsim.rerun(RELEASE / name)
    assert again.summary["fallbacks"] == 0
    assert 0.8 < again.summary["total_cost"] / earlier.summary["total_cost"] < 1.1
    assert_kept(earlier.settings, again.settings)
    assert_same_layout(earlier.data, again.data)
    for key in ("import_price_per_kwh", "base_load_kw", "pv_kw"):
        xr.testing.assert_allclose(again.data[key], earlier.data[key])


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_is_reported(name, reported):
    objective = json.loads(as_written(name).attrs["drsim_summary"])["objective"]
    table = reported(name).tables["summary"]
    shown = table.loc[table["figure"].str.startswith("Objective"), "value"].iloc[0]
    assert float(shown) == pytest.approx(objective, abs=1e-3)


@pytest.mark.parametrize("name", ["study", "validation"])
def test_a_folder_is_reported_with_the_same_figures(name, reported):
    found = reported(name).to_dict()
    assert_kept(FIGURES[name], found, 1e-9, ignored=("title", "notes"))


@pytest.mark.filterwarnings("ignore:.*stays that cross an end of the run")
@pytest.mark.slow
def test_the_study_file_runs_in_its_old_folder(cli, tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    as_released = HOME.read_text("utf-8").replace("[forecast]", '[forecast]\nerror_memory = "0s"')
    (tmp_path / HOME.name).write_text(as_released, "utf-8")
    ended = cli("study", "study.toml", "--out", "study", "--workers", 0, "--json")
    assert ended.code == 0, ended.err
    old, rows = (
        [*map(less_end_debt, each["rows"])] for each in (FIGURES["study"], json.loads(ended.out))
    )
    # The release left out, without a word, a stay that these short runs cut.
    assert_kept(old, rows, 1e-5, (*TIMINGS, *CODE_HASHES, "notes"))


def test_the_spaces_of_a_policy_unpickle_and_match_the_environment():
    with zipfile.ZipFile(RELEASE / "policy.zip") as saved:
        data = json.loads(saved.read("data"))
    observations, actions = (
        pickle.loads(base64.b64decode(data[key][":serialized:"]))
        for key in ("observation_space", "action_space")
    )
    env = flat_env()
    assert (env.observation_space, env.action_space) == (observations, actions)
    assert env.action_space.drsim_devices == actions.drsim_devices
    old, new = observations.drsim_scaling, env.observation_space.drsim_scaling
    assert (new["shapes"], new["step_s"]) == (old["shapes"], old["step_s"])
    np.testing.assert_allclose([new["low"], new["high"]], [old["low"], old["high"]])


def test_a_policy_sees_what_it_was_trained_on():
    env = flat_env()
    assert env.unwrapped.observation_names == FIGURES["observation_names"]
    np.testing.assert_allclose(env.reset(seed=1)[0], FIGURES["first_observation"], atol=1e-6)


def test_a_policy_acts_as_it_did():
    pytest.importorskip("stable_baselines3")
    policy = drsim.SB3Policy(RELEASE / "policy.zip", algorithm="PPO", deterministic=True)
    by_name = drsim.run(released_home(), "sb3", model=str(RELEASE / "policy.zip"), seed=1).summary
    assert_kept(less_end_debt(FIGURES["policy"]), less_end_debt(by_name), 1e-3, TIMINGS)
    assert drsim.run(released_home(), policy, seed=1).summary["objective"] == by_name["objective"]
