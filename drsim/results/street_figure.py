"""The figure of a street: the feeder against its limits, and how its homes fare."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from drsim.core.arrays import Floats
from drsim.results.drawing import (
    COLOURS,
    LIMIT_COLOUR,
    LIMIT_LINES,
    NET_COLOUR,
    PrintFigure,
    level_line,
    light_frame,
    plain_text,
    side_legend,
    step_edges,
    step_fill,
    step_line,
    time_axis,
)

_BY_HOME = {
    "home_objective": "Objective ({currency})",
    "home_extra_cost": "Extra cost of the limits ({currency})",
    "home_discomfort_kh": "Discomfort (K·h)",
}
# With more homes than this, the gaps between bars would hide the bars.
_MAX_BARS = 64


def plot_street(data: xr.Dataset, title: str | None) -> Figure:
    """Draw a street's run or plan. Steps are never averaged, since that could hide an overload."""
    in_time = [_feeder, *[_price] * ("feeder_price_per_kwh" in data), _homes_power]
    heights = [*({_feeder: 2.6, _price: 1.2}.get(draw, 1.8) for draw in in_time), 2.0]
    by_home = [key for key in _BY_HOME if key in data]
    with plain_text():
        figure = PrintFigure(figsize=(11, 1.2 + sum(heights)), layout="constrained")
        grid = figure.add_gridspec(2, height_ratios=[sum(heights[:-1]), heights[-1]])
        upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        axes = upper.subplots(len(in_time), sharex=True, height_ratios=heights[:-1])
        for panel, draw in zip(axes, in_time, strict=True):
            draw(panel, data, step_edges(data))
        time_axis(axes[-1], data)
        row = lower.subplots(1, len(by_home), squeeze=False)[0]
        for panel, key in zip(row, by_home, strict=True):
            _by_home(panel, data[key], _BY_HOME[key].format(currency=data.attrs["currency"]))
        for panel in (*axes, *row):
            light_frame(panel)
        figure.suptitle(title or data.attrs["name"], fontsize=12)
    return figure


def _feeder(panel: Axes, data: xr.Dataset, edges: Floats) -> None:
    """The feeder's power and limits by meter interval, shaded where it passes a limit."""
    edges, net_kw, limits_kw = _metered(data, edges)
    drawn: dict[str, Any] = {
        "net power": step_line(panel, edges, net_kw, color=NET_COLOUR, linewidth=1.2)
    }
    kept_kw = net_kw
    for way, sign, dashes in LIMIT_LINES:
        if way in limits_kw:
            limit_kw = sign * limits_kw[way]
            drawn[f"{way} limit"] = level_line(panel, edges, limit_kw, LIMIT_COLOUR, dashes)
            kept_kw = sign * np.fmin(sign * kept_kw, limits_kw[way])
    if (data["feeder_overload_kw"] > 0).any():
        drawn["overload"] = step_fill(panel, edges, kept_kw, net_kw, color=LIMIT_COLOUR, alpha=0.35)
    panel.axhline(0, color="0.5", linewidth=0.6, zorder=1)
    panel.set_ylabel("Feeder's import (kW)")
    side_legend(panel, list(drawn.values()), list(drawn))


def _metered(data: xr.Dataset, edges: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
    """The edges of the spans to draw, the feeder's net power in each, and its limits by way."""
    keys = {way: key for way, *_ in LIMIT_LINES if (key := f"feeder_{way}_limit_kw") in data}
    if not data.sizes.get("interval"):
        return edges, data["feeder_kw"].values, {way: data[k].values for way, k in keys.items()}
    starts = date2num(data.indexes["interval"].tz_convert(None).to_numpy())
    # A run that was cut short may end within an interval, which is then not metered.
    longest = np.diff(starts).max() if len(starts) > 1 else np.inf
    spans = np.append(starts, min(starts[-1] + longest, edges[-1]))
    # Earlier records have their limits by step only.
    step = edges.searchsorted((spans[:-1] + spans[1:]) / 2) - 1
    limits_kw = {
        way: data.get(f"metered_{key}", data[key][step]).values for way, key in keys.items()
    }
    return spans, data["metered_feeder_kw"].values, limits_kw


def _price(panel: Axes, data: xr.Dataset, edges: Floats) -> None:
    line = step_line(panel, edges, data["feeder_price_per_kwh"], color="black", linewidth=1.2)
    panel.set_ylabel(f"Price ({data.attrs['currency']}/kWh)")
    side_legend(panel, [line], ["of the limits"])


def _homes_power(panel: Axes, data: xr.Dataset, edges: Floats) -> None:
    net_kw = data["net_kw"].transpose("home", "time").values
    least, low, median, high, most = np.quantile(net_kw, np.linspace(0, 1, 5), axis=0)
    drawn = {
        "all homes": step_fill(panel, edges, least, most, color=COLOURS[0], alpha=0.18),
        "middle half": step_fill(panel, edges, low, high, color=COLOURS[0], alpha=0.4),
        "median": step_line(panel, edges, median, color=NET_COLOUR, linewidth=1),
    }
    panel.set_ylabel("A home's net load (kW)")
    side_legend(panel, list(drawn.values()), list(drawn))


def _by_home(panel: Axes, by_home: xr.DataArray, heading: str) -> None:
    homes, values = by_home["home"].values, by_home.values
    if len(homes) <= _MAX_BARS:
        panel.bar(homes, values, color=COLOURS[0])
    else:
        edges = np.append(homes, homes[-1] + 1) - 0.5
        step_fill(panel, edges, 0 * values, values, color=COLOURS[0])
    panel.axhline(np.median(values), color="black", linewidth=1, linestyle=":")
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    panel.set_title(heading, loc="left", fontsize=9)
    panel.set_xlabel("Home (the dotted line is the median)")
    panel.set_xlim(homes.min() - 0.6, homes.max() + 0.6)
    if not values.round(9).any():
        panel.set_ylim(0, 1)
