"""What xarray cannot do with zoned times works on `naive_times`, across a clock change."""

import numpy as np
import pytest
import xarray as xr

import drsim

from homes import daily, home, room

NIGHT = home(
    {"room": room(min_c=0)},
    tariff={"import_price_per_kwh": daily({"00:00": 1, "02:00": 2, "03:00": 3})},
    timezone="Europe/Berlin",
    start="2026-10-25T01:00",
    duration="4h",
    step="1h",
)


@pytest.fixture(scope="module", params=["run", "plan", "stored"])
def data(request, tmp_path_factory):
    if request.param == "plan":
        return drsim.plan(NIGHT)
    if request.param == "run":
        return drsim.run(NIGHT, "mpc").data
    drsim.run(NIGHT.replace(devices={}), "thermostat", out=(folder := tmp_path_factory.mktemp("r")))
    return drsim.load_record(folder).data


def test_hours_are_those_of_the_chosen_clock(data):
    for clock, hours in {
        "local": [1, 2, 2, 3],
        "UTC": [23, 0, 1, 2],
        "UTC+1": [0, 1, 2, 3],
    }.items():
        assert list(drsim.naive_times(data, clock).time.dt.hour) == hours
    for each in (data[["import_price_per_kwh"]], data["import_price_per_kwh"]):
        by_hour = drsim.naive_times(each, "local").groupby("time.hour").sum()
        assert by_hour.to_dataframe()["import_price_per_kwh"].to_dict() == {1: 1, 2: 4, 3: 3}
    assert str(data.indexes["time"].tz) == "Europe/Berlin"


def test_netcdf_holds_the_same_instants(data, tmp_path):
    drsim.naive_times(data, "UTC").to_netcdf(tmp_path / "mine.nc")
    stored = xr.load_dataset(tmp_path / "mine.nc")
    assert stored["boundary"].values[0] == np.datetime64("2026-10-24T23:00")
    assert stored["time"].attrs["timezone"] == "UTC"
    assert list(stored["import_price_per_kwh"]) == [1, 2, 2, 3]
    assert stored.attrs.keys() == data.attrs.keys()


def test_times_whose_zone_is_lost_are_refused(data):
    for lost in (data.isel(time=0), drsim.naive_times(data, "UTC")):
        with pytest.raises(drsim.InputError, match="has lost its zone"):
            drsim.naive_times(lost, "local")
    with pytest.raises(drsim.InputError, match="clock = 'Berlin': unknown time zone"):
        drsim.naive_times(data, "Berlin")
