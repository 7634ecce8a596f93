"""A stored street and its records, of format 2, open whole and repeat.

Three homes take 0.5 kW each, at 0.1, 0.2, 0.3 and 0.3 EUR/kWh: 0.45 EUR a home. Two of them run a
washer of 2 kW for an hour. The feeder allows 4, 3, 5 and 5 kW, so one washer fits in the first
hour and none in the second.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import drsim

STORED = Path(__file__).with_name("street")


def test_scenario_file():
    street = drsim.load_scenario(STORED / "street.toml")
    assert [list(home.devices) for home in street.scenarios] == [["washer"], ["washer"], []]
    assert street.limits().import_kw.tolist() == np.repeat([4, 3, 5, 5], 4).tolist()


@pytest.mark.parametrize("opened", [drsim.load_record, drsim.rerun])
def test_run(opened):
    record = opened(STORED / "run.nc")
    summary, data = record.summary, record.data
    assert (summary["homes"], summary["cycles_completed"]) == (3, {"washer": 2})
    assert (summary["feeder_peak_kw"], summary["feeder_overload_kwh"]) == approx((5.5, 1.5))
    assert summary["spread"]["bill"] == approx(
        {"least": 0.45, "median": 0.65, "most": 0.65, "home_with_most": 0}
    )
    assert data["household"].values.tolist() == ["washing", "washing", "idle"]
    assert data["feeder_kw"].values == approx([5.5, 1.5, 1.5, 1.5])
    assert str(data.indexes["interval"][1]) == "2026-01-05 00:15:00+01:00"
    assert data["power_kw"].sel(home=2).isnull().all()


@pytest.mark.parametrize("opened", [drsim.load_record, drsim.rerun])
def test_plan(opened):
    record = opened(STORED / "plan.nc")
    assert record.summary["objective"] == approx(3 * 0.45 + 2 * 0.1 + 2 * 0.3)
    assert sorted(record.data["home_extra_cost"].values) == approx([0, 0, 2 * (0.3 - 0.1)])
    assert record.summary["spread"]["extra_cost"]["most"] == approx(0.4)


def test_plain_xarray_reads_it():
    data = xr.load_dataset(STORED / "run.nc")
    assert (data.attrs["drsim_format"], data["power_kw"].dims) == (2, ("home", "time", "device"))
    assert (data["feeder_kw"].units, data["home_total_cost"].units) == ("kW", "EUR")
