"""Homes with storage and tariffs from release 74ffc24 keep their spaces, figures and records."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import xarray as xr
from pytest import approx

import drsim

RELEASE = Path(__file__).with_name("74ffc24")
FIGURES = json.loads((RELEASE / "figures.json").read_bytes())


def source(name):
    return RELEASE / name if name.endswith(".toml") else name


@pytest.mark.parametrize("name", FIGURES)
def test_a_policy_sees_what_it_was_trained_on(name):
    env = gymnasium.make("drsim/HouseholdFlat-v0", scenario=source(name), forecast_horizon="1h")
    old = FIGURES[name]
    assert env.unwrapped.observation_names == old["observation_names"]
    for key, bounds in old["scaling"].items():
        assert list(env.observation_space.drsim_scaling[key]) == approx(bounds)
    assert env.reset(seed=1)[0] == approx(old["first_observation"], abs=1e-6)


@pytest.mark.parametrize("name", FIGURES)
def test_a_scenario_means_what_it_did(name):
    summary = drsim.run(source(name), "thermostat", seed=1).summary
    for key, old in FIGURES[name]["thermostat"].items():
        if key not in ("controller_seconds", "options"):
            assert summary[key] == approx(old, abs=1e-5), key


@pytest.mark.parametrize("file", ["run.nc", "plan.nc"])
def test_a_record_opens_whole_and_repeats(file):
    record = drsim.load_record(RELEASE / file)
    written = xr.load_dataset(RELEASE / file, engine="h5netcdf", decode_timedelta=False)
    assert record.summary == json.loads(written.attrs["drsim_summary"])
    for key in written:
        np.testing.assert_array_equal(record.data[key], written[key], key)
    again = drsim.rerun(RELEASE / file)
    assert again.summary.keys() >= record.summary.keys()
    assert again.summary["objective"] == approx(record.summary["objective"], rel=0.02)
