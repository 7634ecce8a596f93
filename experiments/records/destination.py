"""The folder that receives a record: its netCDF file, a CSV table and a figure."""

from itertools import count
from pathlib import Path

import pandas as pd
import xarray as xr

from drsim.core.errors import InputError
from drsim.experiments.records.contents import Contents
from drsim.experiments.records.files import Folder, csv_bytes, replacing, writable_folder
from drsim.experiments.records.storage import write_record

_SUFFIXES = (".nc", ".csv", ".png")


class Destination:
    """Made before the work begins, so that a folder that cannot be used costs nothing."""

    def __init__(self, folder: Folder, stem: str, overwrite: bool) -> None:
        self._folder, self._stem, self._claimed = writable_folder(folder), stem, overwrite
        if not overwrite and (taken := [path for path in self.paths if path.exists()]):
            raise InputError(
                f"{taken[0]} exists; choose another folder, or pass --overwrite (overwrite=True)"
            )

    @property
    def paths(self) -> list[Path]:
        return [self._folder / f"{self._stem}{suffix}" for suffix in _SUFFIXES]

    def checkpoint(self, record: Contents) -> None:
        self._claim()
        netcdf, *others = self.paths
        write_record(record, netcdf)
        for outdated in others:
            outdated.unlink(missing_ok=True)

    def save(self, record: Contents) -> list[Path]:
        self.checkpoint(record)
        _, table, figure = self.paths
        with replacing(table) as scratch:
            scratch.write_bytes(csv_bytes(step_table(record.data)))
        with replacing(figure) as scratch:
            record.plot().savefig(scratch, dpi=130)
        return self.paths

    def _claim(self) -> None:
        """Another run may have written here meanwhile. Then this one takes run-2, and so on."""
        stem, numbers = self._stem, count(2)
        while not self._claimed:
            try:
                self.paths[0].touch(exist_ok=False)
                self._claimed = True
            except FileExistsError:
                self._stem = f"{stem}-{next(numbers)}"


def step_table(data: xr.Dataset) -> pd.DataFrame:
    """One row for each step. A device's columns are headed "quantity[device]"."""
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
        if "device" not in variable.dims:
            columns[key] = variable.to_numpy()
            continue
        for name, values in zip(data["device"].values, variable.to_numpy().T, strict=True):
            if pd.notna(values).any():
                columns[f"{key}[{name}]"] = values
    return pd.DataFrame(columns)
