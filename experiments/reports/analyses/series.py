"""The time series of one case of a study: price, net power and temperatures on one time axis."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.records.study_folder import Series, StudyFolder
from drsim.experiments.reports.canvas import legend, panels, shortened
from drsim.experiments.reports.findings import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_SERIES = "These results hold no time series, so none is drawn."
# So that a line shows through another that covers it.
_DASHES = ((), (5, 2), (2.5, 2.5), (1, 1.5), (4, 2, 1, 2), (1, 3.5))
MAX_LINES, _MAX_DEVICES = len(_DASHES), 5
_STATES = {"temperature_c": ("temperature", "°C"), "charge_kwh": ("charge", "kWh")}


class _Line(NamedTuple):
    name: str
    colour: str
    dashes: tuple[float, ...]
    series: Series


def series_chart(drawn: pd.DataFrame, store: StudyFolder) -> Chart | None:
    """The series are read at once, since the folder may be gone when the chart is drawn."""
    stored = drawn[drawn["key"].isin(store.keys_with_series())]
    if stored.empty:
        return None
    case, alike = _representative(stored)
    rows = stored[stored["_case"] == case].drop_duplicates("_line")
    currency, lines = rows["currency"].iloc[0], list[_Line]()
    for _, row in rows[rows["currency"] == currency].iterrows():
        series = store.series(row["key"])
        if series and (not lines or _span_s(series) == _span_s(lines[0].series)):
            lines.append(_Line(row["_line"], row["_colour"], _DASHES[len(lines)], series))
        if len(lines) == MAX_LINES:
            break
    if not lines:
        return None
    in_case = drawn.loc[drawn["_case"] == case, "_line"].nunique()
    caption = _caption(rows["_about"].iloc[0], alike, lines, in_case)
    return Chart(caption, partial(_draw, lines, currency))


def _representative(stored: pd.DataFrame) -> tuple[Any, int]:
    """Of the cases with the most lines, the one of median objective, and how many there are."""
    cases = stored.astype({"objective": float}).groupby("_case", sort=False)
    sizes = cases["_line"].nunique()
    fullest = cases["objective"].mean()[sizes == sizes.max()].sort_values(kind="stable")
    return fullest.index[(len(fullest) - 1) // 2], len(fullest)


def _span_s(series: Series) -> tuple[float, float]:
    return series.edges_s[0], series.edges_s[-1]


def _states(lines: list[_Line]) -> list[tuple[str, str]]:
    held = (
        (key, name)
        for key in _STATES
        for line in lines
        for name in line.series.by_device.get(key, {})
    )
    return list(dict.fromkeys(held))


def _caption(about: str, alike: int, lines: list[_Line], in_case: int) -> str:
    series, devices = lines[0].series, len(_states(lines))
    shown_s = series.edges_s[-1] - series.edges_s[0]
    median = "median" if alike % 2 else "lower median"
    parts = [
        "The homes' mean price, and the feeder's net power (import is positive) with its limits"
        if series.is_street
        else "Price, net power (import is positive)",
        " and the state of each device" * bool(devices),
        f", for {about}" * bool(about) + ".",
        f" Of {alike} such cases with stored series, it has the {median} objective." * (alike > 1),
        f" Only {format_duration(shown_s)} of the run's {format_duration(series.run_s)} are drawn."
        * (shown_s < series.run_s),
        f" Only {len(lines)} of the results are drawn." * (len(lines) < in_case),
        f" Only the first {_MAX_DEVICES} of {devices} devices are drawn."
        * (devices > _MAX_DEVICES),
    ]
    return "".join(parts)


def _draw(lines: list[_Line], currency: str) -> "Figure":
    import matplotlib.dates as mdates

    states = _states(lines)[:_MAX_DEVICES]
    heights = [0.9, *[0.95] * len(lines), *[1.4] * len(states)]
    layout = {"sharex": True, "height_ratios": heights}
    with panels(len(heights), 1, float(np.mean(heights)) + 0.1, **layout) as (figure, axes):
        _draw_prices(axes[0], lines, currency)
        for panel, line in zip(axes[1:], lines, strict=False):
            # A panel each, because switched power is illegible where lines overlap.
            panel.sharey(axes[1])
            power_kw, days = np.array(line.series.net_kw, float), _days(line.series)
            panel.stairs(power_kw, days, fill=True, color=line.colour, linewidth=0)
            _draw_limits(panel, line.series)
            _name(panel, f"{shortened(line.name, 60)}: net power", "kW")
        for panel, (key, device) in zip(axes[1 + len(lines) :], states, strict=True):
            _draw_state(panel, lines, key, device)
        zone = pd.Timestamp(0, tz=lines[0].series.timezone).tz
        locator = mdates.AutoDateLocator(tz=zone, minticks=4, maxticks=9)
        axes[-1].xaxis.set_major_locator(locator)
        axes[-1].xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=zone))
        axes[-1].set(xlim=_days(lines[0].series)[[0, -1]], xlabel=f"Time ({zone})")
        figure.align_ylabels()
        legend(figure)
    return figure


def _draw_limits(panel: Any, series: Series) -> None:
    from drsim.results.drawing import LIMIT_LINES, level_line

    for way, _, dashes in LIMIT_LINES:
        if way in series.limits_kw:
            limit_kw = np.array(series.limits_kw[way], float)
            level_line(panel, _days(series), limit_kw, "black", dashes).set_label(f"{way} limit")


def _days(series: Series) -> Any:
    import matplotlib.dates as mdates

    return mdates.date2num(np.array(series.edges_s, "int64").astype("datetime64[s]"))


def _name(panel: Any, title: str, unit: str) -> None:
    panel.set_title(title, loc="left", pad=3)
    panel.set_ylabel(unit)


def _agree(lines: list[_Line], by_step: list[Any]) -> bool:
    """Whether each line's values are the same at all times, though their steps may differ."""
    starts_s = np.unique(np.concatenate([line.series.edges_s[:-1] for line in lines]))
    first, *others = (
        np.array(values, float)[np.searchsorted(line.series.edges_s, starts_s, "right") - 1]
        for line, values in zip(lines, by_step, strict=True)
    )
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def _draw_prices(panel: Any, lines: list[_Line], currency: str) -> None:
    prices = [line.series.import_price_per_kwh for line in lines]
    is_shared = _agree(lines, prices)
    for line in lines[:1] if is_shared else lines:
        price = np.array(line.series.import_price_per_kwh, float)
        colour = "black" if is_shared else line.colour
        look = {"color": colour, "linestyle": (0, line.dashes or None), "linewidth": 1.4}
        panel.stairs(price, _days(line.series), baseline=None, **look)
    _name(panel, "Import price", f"{currency}/kWh")


def _draw_state(panel: Any, lines: list[_Line], key: str, device: str) -> None:
    lines = [line for line in lines if device in line.series.by_device.get(key, {})]
    for line in lines:
        values = np.array(line.series.by_device[key][device], float)
        look = {"color": line.colour, "dashes": line.dashes, "linewidth": 1.6}
        panel.plot(_days(line.series), values, label=line.name, **look)
    limits = [
        [line.series.by_device.get(side, {}).get(device) for line in lines]
        for side in ("min_c", "max_c")
    ]
    if all(None not in side and _agree(lines, side) for side in limits):
        low_c, high_c = (np.array(side[0], float).repeat(2) for side in limits)
        corners = _days(lines[0].series).repeat(2)[1:-1]
        panel.fill_between(corners, low_c, high_c, color="0.92", linewidth=0, label="within limits")
    quantity, unit = _STATES[key]
    _name(panel, f"{shortened(device, 60)}: {quantity}", unit)
