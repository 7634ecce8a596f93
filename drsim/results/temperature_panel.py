"""One device's panel of a figure: its temperature and limits, its hidden nodes, and estimates."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from drsim.core.arrays import Floats
from drsim.results.datasets import device_of
from drsim.results.drawing import level_line, side_legend, step_fill

_HIDDEN_COLOUR = "#8C6D31"
_ESTIMATE: dict[str, Any] = {"color": "black", "dashes": (4, 3), "linewidth": 0.9, "zorder": 4}


def draw_temperatures(panel: Axes, data: xr.Dataset, name: str, edges: Floats, colour: Any) -> None:
    load = data.sel(device=name)
    drawn = _limits(panel, load, edges)
    if "lowest_c" in load and load["lowest_c"].notnull().any():
        low, high = load["lowest_c"], load["highest_c"]
        drawn["range within step"] = step_fill(panel, edges, low, high, color=colour, alpha=0.3)
    label = "planned" if "status" in load.attrs else "plant"
    layered = is_layered(data, name)
    style = {"color": colour, "linewidth": 2 if layered else 1.5, "zorder": 3}
    drawn[label] = panel.plot(edges, load["temperature_c"], **style)[0]

    nodes_c = _own_nodes(data, "node_temperature_c", name)
    estimates_c = list(_own_nodes(data, "estimated_c", name).values())
    if layered:
        drawn |= _layers(panel, edges, nodes_c)
        estimates_c = estimates_c[:: max(len(estimates_c) - 1, 1)]  # the bottom and the top
    else:
        for node, course_c in nodes_c.items():
            if not np.array_equal(course_c, load["temperature_c"], equal_nan=True):
                drawn[node] = panel.plot(edges, course_c, color=_HIDDEN_COLOUR, linewidth=1.5)[0]
    for course_c in estimates_c:
        drawn["estimate"] = panel.plot(edges[:-1], course_c, **_ESTIMATE)[0]
    drawn |= _predictions(panel, load, edges)
    panel.set_ylabel(f"{name} (°C)")
    side_legend(panel, list(drawn.values()), list(drawn))


def is_layered(data: xr.Dataset, name: str) -> bool:
    """Whether its nodes are a tank's layers, which have numbers for labels."""
    labels = list(_own_nodes(data, "node_temperature_c", name))
    return len(labels) > 1 and all(map(_lowest_layer, labels))


def _own_nodes(data: xr.Dataset, key: str, name: str) -> dict[str, Floats]:
    """The columns of `key` that belong to a device, by label, and layers from the bottom."""
    if key not in data:
        return {}
    columns = zip(data.indexes[data[key].dims[1]], data[key].values.T, strict=True)
    own = {
        node.removeprefix(f"{name}."): course_c
        for node, course_c in columns
        if device_of(node, data.indexes["device"]) == name
    }
    # A street lists the nodes of all its homes, so their order need not be this home's.
    return dict(sorted(own.items(), key=lambda item: _lowest_layer(item[0])))


def _lowest_layer(label: str) -> int:
    """Such as 5 for "5" or "5-8", and 0 for a node that is no layer."""
    first = label.partition("-")[0]
    return int(first) if first.isdecimal() else 0


def _limits(panel: Axes, load: xr.Dataset, edges: Floats) -> dict[str, Any]:
    """A band between two limits, or a line for one."""
    keys = [key for key in ("min_c", "max_c") if key in load and load[key].notnull().any()]
    if len(keys) == 2:
        return {"limits": step_fill(panel, edges, load["min_c"], load["max_c"], color="0.92")}
    return {"limit": level_line(panel, edges, load[keys[0]].values, "0.7", "-")} if keys else {}


def _layers(panel: Axes, edges: Floats, layers_c: dict[str, Floats]) -> dict[str, Any]:
    """Thin lines from blue at the bottom to red at the top. The legend names those two."""
    shades = mpl.colors.LinearSegmentedColormap.from_list("", ["#4393C3", "0.7", "#B2182B"])
    lines = [
        panel.plot(edges, course_c, color=shades(height), linewidth=0.8)[0]
        for height, course_c in zip(
            np.linspace(0, 1, len(layers_c)), layers_c.values(), strict=True
        )
    ]
    bottom, *_, top = layers_c
    return {f"top layer ({top})": lines[-1], f"bottom layer ({bottom})": lines[0]}


def _predictions(panel: Axes, load: xr.Dataset, edges: Floats) -> dict[str, Any]:
    drawn = {}
    if "predicted_c" in load and load["predicted_c"].notnull().any():
        predicted = load["predicted_c"].values
        if load.sizes["lead"] > 1:
            first = np.append(load["temperature_c"][0], predicted[0])[: len(edges)]
            style: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1}
            drawn["first plan"] = panel.plot(edges[: len(first)], first, **style)[0]
        size = 2.5 if len(edges) < 400 else 1
        dots = panel.plot(edges[1:], predicted[:, 0], ".", color="black", markersize=size, zorder=3)
        drawn["plan in force"] = dots[0]
    return drawn
