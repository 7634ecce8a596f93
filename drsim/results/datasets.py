"""The xarray layout that plans and runs share, and the unit of every quantity in it."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.zones import clock_named
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast
from drsim.signals.kinds import Withheld

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

# By a name's ending. "¤" stands for the tariff's currency.
_UNITS = {
    "_kg_per_kwh": "kg/kWh",
    "_per_kwh": "¤/kWh",
    "_kwh": "kWh",
    "_kw": "kW",
    "_w": "W",
    "_w_per_m2": "W/m2",
    "_l_per_min": "L/min",
    "_kh": "K h",
    "_c": "degC",
    "_seconds": "s",
    "bill": "¤",
    "reward": "¤",
    "objective": "¤",
    "bound": "¤",
}
# Names that a run's or a plan's data use for something other than a device's input.
_TAKEN = {"net_kw", "import_kw", "export_kw", "spill_kw", "peak_kw", "bill", "reward", "outdoor_c"}
_TAKEN |= {"time", "boundary", "device", "node", "lead", "home", "status", "method", "gap", "nodes"}
# The dimensions whose labels name nodes.
NODE_DIMS = "node", "estimated_node"


def household_dataset(
    scenario: Scenario, first: int, inputs: Forecast, by_device: Mapping[str, Mapping[str, Floats]]
) -> xr.Dataset:
    """The inputs of the steps from `first`, beside quantities given by name and then by device.

    A quantity lies on `time` (step starts) or, with one more value, on `boundary`. It is NaN
    for a device that does not have it. `node_temperature_c` is given by the nodes' labels.
    """
    timeline, names, steps = scenario.timeline, list(scenario.devices), len(inputs["pv_kw"])
    quantities = {"power_kw": {}, "action": {}, **{key: dict(v) for key, v in by_device.items()}}
    nodes_c = _all_nodes(quantities.pop("node_temperature_c", {}), quantities, names)
    variables: dict[str, Any] = {k: ("time", each) for k, each in inputs.items() if "." not in k}
    if "outdoor_c" not in inputs:
        variables |= {key: ("time", each) for key, each in weather(scenario, first, steps).items()}
    taken = _TAKEN.union(variables, quantities)
    for key, values in inputs.items():
        name, _, quantity = key.rpartition(".")
        if name in names:
            quantities.setdefault("input_" * (quantity in taken) + quantity, {})[name] = values
    for key, columns in quantities.items():
        if not columns and key not in ("power_kw", "action"):
            continue
        length = max(map(len, columns.values()), default=steps)
        table = np.full((length, len(names)), np.nan)
        for name, values in columns.items():
            table[:, names.index(name)] = values
        variables[key] = ("time" if length == steps else "boundary", "device"), table
    devices_kw = np.nansum(variables["power_kw"][1], axis=1)
    variables["net_kw"] = "time", devices_kw + inputs["base_load_kw"] - inputs["pv_kw"]
    coords = {
        "time": timeline.stamps(first, steps),
        "boundary": timeline.stamps(first, steps + 1, "boundary"),
        "device": np.array(names, dtype=object),
    }
    if nodes_c:
        coords["node"] = np.array(list(nodes_c), dtype=object)
        variables["node_temperature_c"] = ("boundary", "node"), np.column_stack([*nodes_c.values()])
    attrs = {"name": scenario.name, "currency": scenario.tariff.currency}
    return xr.Dataset(coords=coords, attrs=attrs).assign(variables)


def weather(scenario: Scenario, first: int, steps: int) -> dict[str, Floats]:
    """The mean outdoor temperature of each step, if the scenario has and shows one."""
    outdoor_c, timeline = scenario.site.outdoor_c, scenario.timeline
    if outdoor_c is None or isinstance(outdoor_c, Withheld):
        return {}
    return {"outdoor_c": outdoor_c.curve(timeline).means(timeline.edges_s(first, steps))}


def device_of(node: str, devices: Collection[str]) -> str:
    """The device that a node such as "slab" or "tank.12" belongs to."""
    return max((name for name in devices if f"{node}.".startswith(f"{name}.")), key=len)


def _all_nodes(
    nodes_c: Mapping[str, Floats], quantities: dict[str, dict[str, Floats]], devices: list[str]
) -> dict[str, Floats]:
    """A device with one node appears both as that node and under `temperature_c`."""
    found: dict[str, Floats] = {}
    for name in devices:
        own_c = {node: each for node, each in nodes_c.items() if device_of(node, devices) == name}
        if name in own_c:
            quantities.setdefault("temperature_c", {}).setdefault(name, own_c[name])
        elif not own_c and name in quantities.get("temperature_c", {}):
            own_c = {name: quantities["temperature_c"][name]}
        found |= own_c
    return found


def labelled(data: xr.Dataset) -> xr.Dataset:
    """Give every numeric variable its unit."""
    for name, variable in data.data_vars.items():
        if variable.dtype.kind in "biuf":
            unit = next((unit for end, unit in _UNITS.items() if str(name).endswith(end)), "1")
            variable.attrs = {"units": unit.replace("¤", data.attrs["currency"])}
    return data


def naive_times(data: Data, clock: str) -> Data:
    """A copy of a run's or a plan's data whose times have no zone.

    xarray needs such times for `.dt`, `groupby("time.hour")`, `interp` and `to_netcdf`.

    Parameters
    ----------
    data
        A Dataset or one of its variables.
    clock
        `"local"` for the scenario's clock, which repeats or skips an hour when it changes.
        `"UTC"` for files and interpolation. Any other zone, or an offset such as `"UTC+1"`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Each time coordinate names its clock in the attribute `timezone`. Attributes that are
        true or false become 1 or 0, because netCDF has no booleans.
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise InputError("must be xarray data, such as a plan or a record's .data", ("data",))
    with located("clock"):
        zone = None if str(clock).lower() == "local" else clock_named(str(clock))
    coordinates = {}
    for name, each in data.coords.items():
        if isinstance(each.dtype, pd.DatetimeTZDtype):
            stamps = each.to_index().tz_convert(zone or each.dtype.tz)
            attributes = {**each.attrs, "timezone": str(stamps.tz)}
            coordinates[name] = each.dims, stamps.tz_localize(None).to_numpy(), attributes
        elif each.dtype.kind == "M" and each.attrs.get("timezone") != clock:
            # xarray turns the time of a single step into UTC without a word.
            problem = f"its {name!r} has lost its zone; convert the data first, and select after"
            raise InputError(problem, ("data",))
    flags = {key: int(v) for key, v in data.attrs.items() if isinstance(v, bool | np.bool_)}
    return data.assign_coords(coordinates).assign_attrs(flags)
