"""The figure of a plan or a run: prices, stacked power, and each temperature in its band."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
from drsim.results.street_data import one_home
from drsim.results.street_figure import plot_street
from drsim.results.temperature_panel import draw_temperatures, is_layered
from drsim.signals.fields import NO_LIMIT_KW

_EVENT_COLOUR = "#7F6000"
_MAX_DRAWN_STEPS = 3000
_MAX_TEMPERATURE_PANELS = 12


def plot(data: xr.Dataset, title: str | None = None) -> Figure:
    """Draw the prices, the power by device and the temperatures of a run or a plan.

    A device's panel also shows its hidden nodes, and dashed, the controller's estimates of them.

    Parameters
    ----------
    data
        A plan, or a run's `Record.data`. For a street, the figure shows the feeder and the spread
        over homes, and `data.sel(home=3)` gives the figure of one home.
    title
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        It needs no display. Call `savefig` to write it to a file.
    """
    if "home" in data.dims:
        return plot_street(data, title)
    data = _thinned(one_home(data) if "home" in data.coords else data)
    loads = []
    if "temperature_c" in data:
        loads = list(data["device"].values[data["temperature_c"].notnull().any("boundary")])
    shown = loads[:_MAX_TEMPERATURE_PANELS]
    stores = (
        list(data["device"].values[data["charge_kwh"].notnull().any("boundary")])
        if "charge_kwh" in data
        else []
    )
    heights = [1.1, 2.6, *[2.2 if is_layered(data, name) else 1.5 for name in shown]]
    heights += [1.2] * bool(stores)
    with plain_text():
        figure = PrintFigure(figsize=(11, 0.9 + sum(heights)), layout="constrained")
        axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        edges = step_edges(data)
        _prices(axes[0], data, edges)
        _power(axes[1], data, edges)
        for panel, name in zip(axes[2:], shown, strict=False):
            draw_temperatures(panel, data, name, edges, _colour(data, name))
        if stores:
            _charge(axes[-1], data, edges, stores)
        for panel in axes:
            light_frame(panel)
        time_axis(axes[-1], data)
        cut = (
            f" (first {len(shown)} of {len(loads)} temperatures)" if len(shown) < len(loads) else ""
        )
        figure.suptitle((title or data.attrs["name"]) + cut, fontsize=12)
    return figure


def _thinned(data: xr.Dataset) -> xr.Dataset:
    """Means over groups of steps, once there are more steps than a page can show."""
    steps = data.sizes["time"]
    group = -(-steps // _MAX_DRAWN_STEPS)
    if group == 1:
        return data
    drawn = ["import_price_per_kwh", "export_price_per_kwh", "base_load_kw", "pv_kw", "power_kw"]
    picks: dict[str, np.ufunc] = dict.fromkeys([*drawn, "net_kw", "min_c", "max_c"], np.add)
    picks |= {"lowest_c": np.fmin, "highest_c": np.fmax}
    picks |= dict.fromkeys(("import_kw", "export_kw"), np.add)
    picks |= dict.fromkeys(("import_limit_kw", "export_limit_kw"), np.fmin)
    picks |= dict.fromkeys(("event_baseline_kw", "event_payment_per_kwh"), np.fmax)
    firsts = np.arange(0, steps, group)
    kept = data.drop_vars("predicted_c", errors="ignore")
    thin = kept.isel(time=firsts, boundary=np.append(firsts, steps))
    for key, pick in picks.items():
        if key in data:
            values = pick.reduceat(data[key].values, firsts)
            if pick is np.add:
                values = (values.T / np.diff(firsts, append=steps)).T
            thin[key] = thin[key].copy(data=values)
    return thin.assign_attrs(steps_per_mean=group)


def _colour(data: xr.Dataset, name: str) -> Any:
    position = list(data["device"].values).index(name)
    if data.sizes["device"] <= len(COLOURS):
        return COLOURS[position]
    return mpl.colormaps["tab20"](position % 20)


def _prices(panel: Axes, data: xr.Dataset, edges: Floats) -> None:
    handles = [
        step_line(panel, edges, data["import_price_per_kwh"], color="black", linewidth=1.2),
        step_line(panel, edges, data["export_price_per_kwh"], color="grey", linewidth=1.2),
    ]
    panel.set_ylabel(f"Price ({data.attrs['currency']}/kWh)")
    side_legend(panel, handles, ["import", "export"])


def _power(panel: Axes, data: xr.Dataset, edges: Floats) -> None:
    top = data["base_load_kw"].values
    given = 0 * top
    handles, labels = [step_fill(panel, edges, 0 * top, top, color="0.78")], ["base load"]
    for name in data["device"].values:
        power_kw, colour = data["power_kw"].sel(device=name).values, _colour(data, name)
        if data["action"].sel(device=name).isnull().all() and not np.nan_to_num(power_kw).any():
            continue  # a mass, or a room that another device heats
        bottom, top = top, top + power_kw.clip(0)
        handles.insert(0, step_fill(panel, edges, bottom, top, color=colour))
        if (power_kw < 0).any():
            above, given = given, given + np.minimum(power_kw, 0)
            step_fill(panel, edges, given, above, color=colour)
        labels.insert(0, name)
    if data["pv_kw"].any():
        handles.append(step_line(panel, edges, data["pv_kw"], color="black", linewidth=1))
        labels.append("PV")
    if (level_kw := data.attrs.get("power_level_kw", np.nan)) > 0:
        # Demand may pass the level by as much as PV supplies.
        style = {"color": "0.3", "linestyle": ":", "linewidth": 1}
        handles.append(step_line(panel, edges, level_kw + data["pv_kw"], **style))
        labels.append(f"{level_kw:g} kW level" + " + PV" * bool(data["pv_kw"].any()))
    at_meter, lowest_kw = _at_meter(panel, data, edges)
    handles, labels = [*handles, *at_meter.values()], [*labels, *at_meter]
    group = data.attrs.get("steps_per_mean")
    panel.set_ylabel(f"Power, mean of {group} steps (kW)" if group else "Mean power (kW)")
    panel.set_ylim(bottom=1.05 * np.nanmin(np.append(given, lowest_kw)))
    side_legend(panel, handles, labels)


def _at_meter(panel: Axes, data: xr.Dataset, edges: Floats) -> tuple[dict[str, Any], float]:
    """Limits and events by label, with the net power that they apply to, and the lowest drawn."""
    drawn, lowest_kw = {}, 0.0
    for way, sign, dashes in LIMIT_LINES:
        key = f"{way}_limit_kw"
        if key in data and (limited := data[key].values < NO_LIMIT_KW).any():
            limit_kw = sign * np.where(limited, data[key], np.nan)
            drawn[f"{way} limit"] = level_line(panel, edges, limit_kw, LIMIT_COLOUR, dashes)
            lowest_kw = min(lowest_kw, np.nanmin(limit_kw))
    if "event_baseline_kw" in data:
        baseline_kw = data["event_baseline_kw"].values
        if (held := (baseline_kw > 0) | (data["event_payment_per_kwh"].values > 0)).any():
            for start, end in edges[np.diff(held, prepend=False, append=False)].reshape(-1, 2):
                drawn["event"] = panel.axvspan(
                    start, end, color=_EVENT_COLOUR, alpha=0.15, linewidth=0, zorder=0
                )
            baseline_kw = np.where(held, baseline_kw, np.nan)
            drawn["event baseline"] = level_line(panel, edges, baseline_kw, _EVENT_COLOUR, "--")
    if drawn:
        metered = "import_kw" in data and "export_kw" in data
        net_kw = (data["import_kw"] - data["export_kw"] if metered else data["net_kw"]).values
        line = step_line(panel, edges, net_kw, color=NET_COLOUR, linewidth=1.2)
        drawn = {"net at the meter" if metered else "net load": line, **drawn}
        # Clear of the axis, which would hide a line that runs along it.
        lowest_kw = np.nanmin(np.append(net_kw, lowest_kw)) - 0.04 * panel.dataLim.height
    return drawn, lowest_kw


def _charge(panel: Axes, data: xr.Dataset, edges: Floats, names: list[str]) -> None:
    lines = [
        panel.plot(edges, data["charge_kwh"].sel(device=n), color=_colour(data, n))[0]
        for n in names
    ]
    panel.set_ylabel("Charge (kWh)")
    panel.set_ylim(bottom=0)
    side_legend(panel, lines, names)
