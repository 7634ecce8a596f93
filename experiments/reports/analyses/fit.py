"""A fit as tables, a figure and a scenario block."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import ceil, floor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.core.timeline import HOUR_S, format_duration
from drsim.experiments.reports import canvas
from drsim.experiments.reports.analyses.statistics import INTERVAL_WORDS
from drsim.experiments.reports.findings import Chart, Findings
from drsim.experiments.reports.quantities import amount, heading, number
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import sentence
from drsim.fitting.load import ASSUMED, SCALED, UNKNOWN, Given, LoadFit, Parameter
from drsim.fitting.log import Log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_WINDOWS = 7
_WORDS = {
    **INTERVAL_WORDS,
    **{f"{way}.cop_per_k": f"Slope of the {way} COP" for way in ("heating", "cooling")},
    "capacity_kj_per_k": "Heat capacity",
    "loss_w_per_k": "Heat loss",
    "part": "Part of the log",
    "max_error_k": "Largest error",
    "rms_change_k": "RMS error of assuming no change",
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Findings):
    """The `Findings` of `fit`, with the tables "parameters" and "errors".

    Attributes
    ----------
    toml
        The fitted device, as a block for a scenario file.
    changes
        The fitted keys by dotted name, for `load_scenario(scenario, **changes)`.
    """

    toml: str = ""
    changes: dict[str, Any] = field(default_factory=dict)


def fit_findings(name: str, given: Given, log: Log, found: LoadFit, whole: bool) -> Fit:
    """A `whole` block also has the keys that a scenario needs and a log does not give."""
    stretches, window = found.stretches, format_duration(found.stretches.window_s)
    parameters = pd.DataFrame(
        (key, each.status, each.value, each.value - each.half_width, each.value + each.half_width)
        for key, each in found.parameters.items()
    ).set_axis(["parameter", "status", "estimate", "low", "high"], axis=1)
    tables = {
        "parameters": Table(
            "Parameters",
            parameters,
            "The intervals measure noise, not how far the plant is from one node.",
            view=parameters[["parameter", "estimate", "low", "high", "status"]],
            labels=["status"],
            words=_WORDS,
            keys_in="parameter",
        ),
        "errors": Table(
            "Error of the simulated temperature",
            _errors(found),
            f"Open loop for up to {window} from one reading, whose noise it includes.",
            words=_WORDS,
        ),
    }
    notes = [
        f"{len(stretches.times_s):,} readings from {log.timeline.describe(0)} to "
        f"{log.timeline.describe(log.timeline.end_s)}",
        *found.notes,
    ]
    table = f"devices.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else _quoted(name)}"
    values = _scenario_values(found)
    changes = {f"{table}.{key}": value for key, value in values.items() if value is not None}
    toml = "\n".join([f"[{table}]", *_block(given, log, found, values, whole), ""])
    held_out = len(np.unique(stretches.window[stretches.held_out]))
    chart = Chart(
        "Readings that the fit did not see, the fitted model, and the inputs that drove it. "
        f"The model starts again from a reading every {window}."
        + f" These are the first {_DRAWN_WINDOWS} of {held_out} windows."
        * (held_out > _DRAWN_WINDOWS),
        lambda: _draw(name, log, found),
    )
    return Fit(
        f"Eq. 12 fitted to {name}",
        parameters,
        [f"{note}." for note in notes],
        "fit",
        tables,
        {"held-out": chart},
        {"toml": toml, "changes": changes},
        toml=toml,
        changes=changes,
        _finding=fit_finding(name, window, tables["errors"].frame.iloc[-1], found.parameters),
    )


def fit_finding(
    name: str, window: str, held_out: Mapping[str, float], parameters: Mapping[str, Parameter]
) -> str:
    error_k, unmodelled_k = held_out["rms_error_k"], held_out["rms_change_k"]
    against = "against" if error_k < unmodelled_k else "which is no better than the"
    unknown = sum(each.status == UNKNOWN for each in parameters.values())
    return sentence(
        f"On held-out readings, the model of {name} predicts up to {window} ahead with an RMS "
        f"error of {amount('error_k', error_k)}, {against} {amount('error_k', unmodelled_k)} "
        "for assuming no change",
        _time_constant(parameters["time_constant_h"]),
        f"the log does not identify {unknown} of the {len(parameters)} parameters" * bool(unknown),
        "the COP is assumed, so capacity and loss are only in proportion to it"
        * any(each.status == SCALED for each in parameters.values()),
    )


def _time_constant(lag: Parameter) -> str:
    if lag.status == UNKNOWN:
        return ""
    value, low, high = (number(lag.value + sign * lag.half_width) for sign in (0, -1, 1))
    return f"its time constant is {value} h (95 % interval {low} to {high} h)"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _errors(found: LoadFit) -> pd.DataFrame:
    stretches, rows = found.stretches, []
    errors_k = found.predicted_c - stretches.temperature_c
    moved_k = stretches.temperature_c - stretches.at_first(stretches.temperature_c)
    for part, chosen in (("fitted", ~stretches.held_out), ("held out", stretches.held_out)):
        later = chosen & (stretches.ages_s > 0)
        rows.append(
            {
                "part": part,
                "windows": len(np.unique(stretches.window[chosen])),
                "rms_error_k": np.sqrt(np.square(errors_k[later]).mean()),
                "max_error_k": np.abs(errors_k[later]).max(),
                "rms_change_k": np.sqrt(np.square(moved_k[later]).mean()),
            }
        )
    return pd.DataFrame(rows)


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")


def _scenario_values(found: LoadFit) -> dict[str, Any]:
    """By dotted key. None is not identified."""
    values: dict[str, Any] = {
        key: None if each.status == UNKNOWN else _rounded(each.value)
        for key, each in found.parameters.items()
    }
    del values["time_constant_h"]
    values |= {f"{way}.at_c": at_c for way, at_c in found.at_c.items()}
    if found.heat_gain_w:
        daily = {clock: round(gain_w, 1) for clock, gain_w in found.heat_gain_w.items()}
        known = values.pop("mean_heat_gain_w") is not None
        values["heat_gain_w"] = {"daily": daily, "between": "linear"} if known else None
    return values


def _block(
    given: Given, log: Log, found: LoadFit, values: dict[str, Any], whole: bool
) -> list[str]:
    lines = [f'kind = "{given.kind}"']
    for key, value in values.items():
        status = found.parameters[key].status if key in found.parameters else None
        if value is None:
            lines.append(f"# {key} is not identified")
        elif isinstance(value, dict):
            entries = ", ".join(f'"{clock}" = {gain_w}' for clock, gain_w in value["daily"].items())
            lines.append(
                f"# By the clock in {log.timeline.start.tzinfo}, which home_timezone sets."
            )
            lines.append(f'{key} = {{ daily = {{ {entries} }}, between = "linear" }}')
        else:
            lines.append(f"{key} = {value}" + f"  # {status}" * (status in (ASSUMED, SCALED)))
    if not whole:
        return [*lines, "# Its other keys stay as they are."]
    others = {f"{way}.power_kw": _rounded(kw) for way, kw in found.rated_kw.items()}
    others["initial_c"] = _rounded(log.temperature_c[0])
    others |= {"min_c": floor(log.temperature_c.min()), "max_c": ceil(log.temperature_c.max())}
    means = [key for key in ("ambient_c", "inlet_c") if key in log.inputs and given.kind != "room"]
    others |= {key: round(float(np.nanmean(log.inputs[key])), 1) for key in means}
    others |= {} if given.tap_c is None else {"tap_c": given.tap_c}
    lines.append("# Not fitted: the log's extremes, first reading and means. Set your own.")
    lines += [f"{key} = {value}" for key, value in others.items()]
    if given.kind == "water_heater":
        needed = [key for key in ("inlet_c", "tap_c", "draw_l_per_min") if key not in others]
        lines.append(f"# Add {', '.join(needed)}.")
    elif "heat_gain_w" in log.inputs:
        lines.append("# Add the heat_gain_w that was logged.")
    return lines


def _draw(name: str, log: Log, found: LoadFit) -> "Figure":
    stretches = found.stretches
    shown = stretches.held_out & (stretches.window < stretches.fitted_windows + _DRAWN_WINDOWS)
    began_s = stretches.times_s[shown][0]
    hours = (stretches.times_s[shown] - began_s) / HOUR_S
    breaks = np.flatnonzero(stretches.ages_s[shown] == 0)
    first, stop = log.edges_s.searchsorted(stretches.times_s[shown][[0, -1]])
    edges_h = (log.edges_s[first : stop + 1] - began_s) / HOUR_S
    layout = {"sharex": True, "height_ratios": [2.4, 1, 1]}
    with canvas.panels(3, 1, 1.6, **layout) as (figure, [load, *inputs]):
        load.plot(hours, stretches.temperature_c[shown], ".", c="0.5", ms=3, label="logged")
        lines = (np.insert(each, breaks, np.nan) for each in (hours, found.predicted_c[shown]))
        load.plot(*lines, color=canvas.style(0)["color"], linewidth=1.2, label="fitted model")
        load.set_title(canvas.shortened(name, 60), loc="left")
        load.set_ylabel("Temperature (°C)")
        for panel, key in zip(inputs, ("power_kw", "ambient_c"), strict=True):
            panel.stairs(log.inputs[key][first:stop], edges_h, baseline=None, color="0.2")
            panel.set_ylabel(heading(key))
        inputs[-1].set_xlabel(f"Time from {log.timeline.describe(began_s)} (h)")
        figure.align_ylabels()
        canvas.legend(figure)
    return figure
