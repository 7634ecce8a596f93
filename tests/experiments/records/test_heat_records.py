"""What a record keeps of the weather, the devices' inputs and the nodes, and how it is drawn."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import drsim
from drsim.experiments.records.storage import netcdf_bytes
from drsim.experiments.records.tables import step_table
from drsim.results.street_data import one_home

from heated_floor import LAYERS_C, floor_home
from homes import home, room

NODES = ["house.air", "house.mass", "annex", "slab", "tank.1", "tank.2", "tank.3", "tank.4"]


@pytest.fixture(scope="module")
def record():
    scenario = floor_home(plant={"slab": {"initial_c": 25}}, sensors={"temperature_sd_k": 1})
    return drsim.run(scenario, lambda seen: {"house": 1, "pump": 1, "tank": 0})


def reopened(record, folder):
    (folder / "run.nc").write_bytes(netcdf_bytes(record))
    return drsim.load_record(folder).data


def test_a_run_has_every_nodes_true_temperature(record):
    nodes_c = record.data["node_temperature_c"]
    assert list(nodes_c["node"].values) == NODES
    assert nodes_c.isel(boundary=0).values == approx([20, 19, 20, 25, *LAYERS_C])
    assert record.data["temperature_c"].sel(device="slab").values == approx(nodes_c[:, 3].values)


def test_a_run_has_the_inputs_and_the_heat_with_their_units(record):
    assert record.data["outdoor_c"].values == approx(10)
    for key, device, value, unit in [
        ("ambient_c", "annex", 10, "degC"),
        ("heat_gain_w", "house", 150, "W"),
        ("draw_l_per_min", "tank", 0.5, "L/min"),
        ("heat_kw", "pump", 6, "kW"),
        ("cop", "house", 2, "1"),
    ]:
        assert record.data[key].sel(device=device).values == approx(value)
        assert record.data[key].attrs["units"] == unit
    assert record.data["action"].sel(device=["annex", "slab"]).isnull().all()


def test_nodes_survive_the_file_and_reach_the_table(record, tmp_path):
    xr.testing.assert_identical(reopened(record, tmp_path), record.data)
    table = step_table(record.data)
    assert table["start_node_temperature_c[tank.2]"][0] == 40
    assert table["start_temperature_c[slab]"][0] == 25


def test_a_plan_has_the_nodes_that_it_planned():
    house = floor_home().devices["house"].replace(planned_nodes=2)
    plan = drsim.plan(home({"house": house, "room": room()}, duration="30min"))
    first_c = plan["node_temperature_c"].isel(boundary=0).to_series().to_dict()
    assert first_c == approx({"house.air": 20, "house.mass": 19, "room": 20})


@pytest.mark.slow
def test_a_streets_homes_keep_their_own_nodes(tmp_path):
    homes = home({"tank": room(initial_c=21)}, duration="45min"), floor_home()
    street = drsim.run(drsim.Street(homes=[{"scenario": each} for each in homes]), "thermostat")
    data = reopened(street, tmp_path)
    xr.testing.assert_identical(data, street.data)
    plain, floor = (one_home(data.sel(home=n))["node_temperature_c"][0] for n in (0, 1))
    assert plain.to_series().to_dict() == {"tank": 21}
    assert floor.sel(node=NODES).values == approx([20, 19, 20, 23, *LAYERS_C])


def test_the_figure_shows_hidden_nodes_and_their_estimates(record):
    estimates_c = xr.DataArray(
        np.full((3, 1), 17.0),
        {"time": record.data.indexes["time"], "estimated_node": ["house.mass"]},
    )
    _, power, house, _, slab, tank = drsim.plot(record.data.assign(estimated_c=estimates_c)).axes

    def starts_c(panel):
        return {line.get_ydata()[0] for line in panel.lines}

    assert starts_c(house) == {20, 19, 17}
    assert starts_c(slab) == {25, 27}
    assert starts_c(tank) == set(LAYERS_C)
    labels = {text.get_text().strip() for text in power.get_legend().get_texts()}
    assert labels == {"house", "pump", "tank", "base load"}
