"""A record as a netCDF file. docs/results.md describes the format."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.experiments.records.contents import Contents
from drsim.experiments.records.corrections import as_it_ran
from drsim.experiments.records.files import Folder, to_json
from drsim.results.datasets import NODE_DIMS
from drsim.scenario.street import Street
from drsim.scenario.validated import Scenario
from drsim.scenario.views import data_timeline
from drsim.signals.sampled import Sampled

# A street's record has the later format, so that a drsim without streets says what it lacks.
HOME_FORMAT, STREET_FORMAT = 1, 2
_TIMES = ("time", "boundary", "interval")
_TEXTS = ("status", "method", "household", *NODE_DIMS)
_SIGNAL_FACTS = ("linear", "source", "currency", "align", "offset_s", "doubts", "filled_s")
_PARTS = ("settings", "summary", "versions")


def pack_scenario(scenario: Scenario | Street) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The scenario as plain values, and the arrays of its data that the run needs."""
    arrays: dict[str, Floats] = {}

    def pack(value: Any, owner: Scenario | Street) -> Any:
        if isinstance(value, dict):
            return {key: pack(item, owner) for key, item in value.items()}
        if isinstance(value, list):
            return [pack(item, owner) for item in value]
        if not isinstance(value, Sampled):
            return value
        timeline = owner.data_timeline if isinstance(owner, Street) else data_timeline(owner)
        name, needed = f"signal_{len(arrays) // 2}", value.during(timeline)
        arrays.update({f"{name}_edges_s": needed.edges_s, f"{name}_values": needed.values})
        return {"stored": name, **{key: getattr(needed, key) for key in _SIGNAL_FACTS}}

    values = scenario.to_dict()
    if isinstance(scenario, Scenario):
        return pack(values, scenario), arrays
    groups = zip(values.pop("homes"), scenario.homes, strict=True)
    homes = [pack(table, group.scenario) for table, group in groups]
    return {**pack(values, scenario), "homes": homes}, arrays


def unpack_scenario(values: dict[str, Any], arrays: dict[str, Floats]) -> Scenario | Street:
    def unpack(value: Any) -> Any:
        if not isinstance(value, dict):
            return [unpack(item) for item in value] if isinstance(value, list) else value
        if not isinstance(name := value.get("stored"), str):
            return {key: unpack(item) for key, item in value.items()}
        edges_s, samples = arrays[f"{name}_edges_s"], arrays[f"{name}_values"]
        facts = {key: value[key] for key in _SIGNAL_FACTS}
        facts.update(doubts=tuple(value["doubts"]), filled_s=np.reshape(value["filled_s"], (-1, 2)))
        return Sampled(edges_s, samples, **facts)

    return (Street if "homes" in values else Scenario)(**unpack(values))


def netcdf_bytes(record: Contents) -> bytes:
    scenario, arrays = pack_scenario(record.scenario)
    # netCDF has no zones: its times are UTC, and the scenario says where they happened.
    times = [key for key in _TIMES if key in record.data.coords]
    data = record.data.assign_coords(
        {key: record.data.indexes[key].tz_convert(None) for key in times}
    )
    data = data.assign_coords(device=data["device"].astype(str))
    tables = {key: to_json(v) for key, v in record.data.attrs.items() if isinstance(v, dict)}
    data.attrs = {
        **{key: int(v) if isinstance(v, bool) else v for key, v in record.data.attrs.items()},
        **tables,
        "drsim_format": STREET_FORMAT if isinstance(record.scenario, Street) else HOME_FORMAT,
        "drsim_kind": record.kind,
        "drsim_scenario": to_json(scenario),
        **{f"drsim_{part}": to_json(getattr(record, part)) for part in _PARTS},
    }
    encoding: dict[Any, dict[str, Any]] = {
        key: {"zlib": True, "complevel": 1}
        for key, variable in data.data_vars.items()
        if variable.dtype.kind == "f" and variable.size > 1000
    }
    encoding |= {key: {"units": "seconds since 1970-01-01T00:00:00Z"} for key in times}
    signals = xr.Dataset({name: (f"{name}_index", values) for name, values in arrays.items()})
    file = io.BytesIO()
    data.to_netcdf(file, engine="h5netcdf", encoding=encoding)
    signals.to_netcdf(file, "a", group="signals", engine="h5netcdf")
    return file.getvalue()


def read_record(source: Folder) -> Contents:
    path = _find(Path(source).expanduser())
    try:
        data = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        stated = data.attrs.pop("drsim_format")
        if stated not in (HOME_FORMAT, STREET_FORMAT):
            problem = f"has format {stated}, and this drsim reads up to {STREET_FORMAT}"
            raise InputError(f"{problem}; upgrade drsim")
        signals = xr.load_dataset(path, engine="h5netcdf", group="signals")
        arrays = {str(name): array.to_numpy() for name, array in signals.items()}
        scenario = unpack_scenario(as_it_ran(json.loads(data.attrs.pop("drsim_scenario"))), arrays)
        parts = {part: json.loads(data.attrs.pop(f"drsim_{part}")) for part in _PARTS}
        kind = data.attrs.pop("drsim_kind")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError(f"{path} is not a whole drsim record; give a run.nc or plan.nc") from None
    return Contents(kind, scenario, data=_as_in_memory(data, scenario, parts["summary"]), **parts)


def _as_in_memory(
    data: xr.Dataset, scenario: Scenario | Street, summary: dict[str, Any]
) -> xr.Dataset:
    zone, times = scenario.start.tzinfo, [key for key in _TIMES if key in data.coords]
    local = {key: data.indexes[key].tz_localize("UTC").tz_convert(zone) for key in times}
    data = data.drop_encoding().assign_coords({key: i.as_unit("us") for key, i in local.items()})
    names = scenario.device_names if isinstance(scenario, Street) else list(scenario.devices)
    data = data.assign_coords(device=np.array(names, dtype=object))
    for key in set(_TEXTS) & set(data.variables):
        data[key] = data[key].astype(object)
    for key, value in data.attrs.items():
        if isinstance(value, np.generic):
            data.attrs[key] = bool(value) if isinstance(summary.get(key), bool) else value.item()
        elif isinstance(summary.get(key), dict):
            data.attrs[key] = summary[key]
    return data


def _find(path: Path) -> Path:
    if not path.is_dir():
        if not path.is_file():
            raise InputError(f"no record at {path}; give the folder that --out wrote")
        return path
    found = [file for kind in ("run", "plan") if (file := path / f"{kind}.nc").is_file()]
    if len(found) != 1:
        held = "both run.nc and plan.nc" if found else "no run.nc or plan.nc"
        raise InputError(f"{path} holds {held}; give the path of one record")
    return found[0]
