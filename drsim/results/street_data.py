"""A street's data: its homes' Datasets along a `home` dimension, with the feeder's beside them."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.results.datasets import NODE_DIMS, labelled
from drsim.scenario.street import Street
from drsim.signals.curve import Curve

_BLANKS = {"O": "", "b": False}


def street_dataset(
    street: Street,
    homes: Sequence[xr.Dataset],
    net_kw: Floats,
    by_home: Mapping[str, Floats],
    by_interval: Mapping[str, Floats],
) -> xr.Dataset:
    """`net_kw` is the feeder's, in the meter intervals that have closed.

    A device or a node that only other homes have is NaN.
    """
    first, labels = homes[0], {"device": street.device_names}
    for dim in NODE_DIMS:
        if nodes := [node for own in homes if dim in own.dims for node in own.indexes[dim]]:
            labels[dim] = list(dict.fromkeys(nodes))
    data = xr.Dataset(
        coords={
            "home": np.arange(len(homes)),
            "time": first.indexes["time"],
            "boundary": first.indexes["boundary"],
            **{dim: np.array(each, dtype=object) for dim, each in labels.items()},
            "household": ("home", np.array([s.name for s in street.scenarios], dtype=object)),
        },
        attrs={"name": street.name, "currency": street.currency},
    )
    stacked: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for home, own in enumerate(homes):
        columns = {
            dim: [each.index(label) for label in own.indexes[dim]]
            for dim, each in labels.items()
            if dim in own.dims
        }
        for key in map(str, own.data_vars):
            variable = own.variables[key]
            if key not in stacked:
                dims = "home", *map(str, variable.dims)
                shape = [{**own.sizes, **data.sizes}[each] for each in dims]
                blank = _BLANKS.get(variable.dtype.kind, np.nan)
                stacked[key] = dims, np.full(shape, blank, variable.dtype)
            stacked[key][1][home][..., columns.get(str(variable.dims[-1]), slice(None))] = (
                variable.to_numpy()
            )
    data = data.assign(stacked).assign({f"home_{k}": ("home", v) for k, v in by_home.items()})
    if "lead" in data.dims:
        data.coords["lead"] = np.arange(1, data.sizes["lead"] + 1)
    data = labelled(_with_feeder(data, street, net_kw, by_interval))
    for key in by_home:
        if unit := {"cost": street.currency, "k": "K"}.get(key.rpartition("_")[2]):
            data[f"home_{key}"].attrs["units"] = unit
    return data


def home_totals(data: xr.Dataset) -> dict[str, Floats]:
    """Each figure that has one value for each home, under its key in a summary."""
    return {
        str(key).removeprefix("home_"): each.to_numpy()
        for key, each in data.data_vars.items()
        if each.dims == ("home",)
    }


def one_home(selected: xr.Dataset) -> xr.Dataset:
    """A street's data at one `home`, with only its own devices, nodes and attributes."""
    own = selected.isel(device=selected["power_kw"].notnull().any("time").to_numpy())
    for key, dim in zip(("node_temperature_c", "estimated_c"), NODE_DIMS, strict=True):
        if key in own:
            own = own.isel({dim: ~np.isnan(own[key].to_numpy()).all(axis=0)})
    own.attrs = {key: own.attrs[key] for key in ("currency", "status") if key in own.attrs}
    return own.assign_attrs(name=f"{selected.attrs['name']}, home {selected['home'].item()}")


def _with_feeder(
    data: xr.Dataset, street: Street, net_kw: Floats, by_interval: Mapping[str, Floats]
) -> xr.Dataset:
    """By step, and by meter interval too where those are not the steps."""
    limits, timeline = street.limits(), street.timeline
    steps_s, padded_kw = timeline.edges_s(0, data.sizes["time"]), np.zeros(len(limits.hours))
    padded_kw[: len(net_kw)] = net_kw
    is_closed = steps_s[1:] <= limits.edges_s[len(net_kw)]
    columns = {"feeder_kw": padded_kw, "feeder_overload_kw": limits.excess_kw(padded_kw)}
    for key, values in {**columns, **by_interval}.items():
        means = Curve(limits.edges_s, values, values).means(steps_s)
        data[key] = "time", np.where(is_closed, means, np.nan)
    if has_intervals := not np.array_equal(limits.edges_s, timeline.edges_s(0, timeline.steps)):
        data.coords["interval"] = timeline.stamps_at(limits.edges_s[: len(net_kw)], "interval")
        data["metered_feeder_kw"] = "interval", net_kw
    first = limits.edges_s.searchsorted(steps_s[:-1], "right") - 1
    last = limits.edges_s.searchsorted(steps_s[1:], "left")
    for way, limit_kw in (("import", limits.import_kw), ("export", limits.export_kw)):
        if np.isfinite(limit_kw).any():
            least_kw = np.array([limit_kw[a:z].min() for a, z in zip(first, last, strict=True)])
            least_kw[np.isinf(least_kw)] = np.nan
            data[f"feeder_{way}_limit_kw"] = "time", least_kw
            if has_intervals:
                metered_kw = np.where(np.isinf(limit_kw), np.nan, limit_kw)[: len(net_kw)]
                data[f"metered_feeder_{way}_limit_kw"] = "interval", metered_kw
    return data
