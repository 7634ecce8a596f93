"""A record's data as tables for a spreadsheet."""

import pandas as pd
import xarray as xr

from drsim.results.street_data import home_totals

_SUMMED_OVER_HOMES = ("base_load_kw", "pv_kw", "power_kw", "spill_kw", "discomfort_kh")


def step_table(data: xr.Dataset) -> pd.DataFrame:
    """One row for each step. Columns are headed "quantity[device]" or "quantity[node]"."""
    if "home" in data.dims:
        return _street_step_table(data)
    if "node" in data.dims:  # a device's only node would repeat its `temperature_c`
        data = data.isel(node=~data.indexes["node"].isin(data.indexes["device"]))
    quantities = {}
    for key, variable in data.data_vars.items():
        if "boundary" in variable.dims:
            quantities[f"start_{key}"], quantities[f"end_{key}"] = variable[:-1], variable[1:]
        elif "lead" in variable.dims:
            quantities["predicted_end_temperature_c"] = variable.isel(lead=0)
        else:
            quantities[str(key)] = variable
    columns: dict[str, object] = {"time": [stamp.isoformat() for stamp in data.indexes["time"]]}
    for key, variable in quantities.items():
        if variable.ndim == 1:
            columns[key] = variable.to_numpy()
            continue
        names = data.indexes[variable.dims[1]]
        for name, values in zip(names, variable.to_numpy().T, strict=True):
            if pd.notna(values).any():
                columns[f"{key}[{name}]"] = values
    return pd.DataFrame(columns)


def _street_step_table(data: xr.Dataset) -> pd.DataFrame:
    """A row for each home and step could be millions, more than a spreadsheet opens."""
    of_feeder = [key for key, each in data.data_vars.items() if each.dims == ("time",)]
    summed = {k: data[k].sum("home", min_count=1) for k in _SUMMED_OVER_HOMES if k in data}
    homes_kw = pd.DataFrame(
        data["net_kw"].transpose("time", "home").to_numpy(),
        columns=[f"net_kw[home {home}]" for home in data["home"].values],
    )
    return step_table(data[of_feeder].assign(summed)).join(homes_kw)


def home_table(data: xr.Dataset) -> pd.DataFrame:
    """One row for each home of a street, with its totals."""
    names = {key: data[key].to_numpy() for key in ("home", "household")}
    return pd.DataFrame(names | home_totals(data))
