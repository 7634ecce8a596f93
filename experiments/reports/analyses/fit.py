"""A fit as tables and figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.core.timeline import HOUR_S, format_duration
from drsim.experiments.reports import canvas
from drsim.experiments.reports.analyses.statistics import INTERVAL_WORDS
from drsim.experiments.reports.findings import Chart, Findings
from drsim.experiments.reports.quantities import amount, heading, number
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import listed, sentence
from drsim.fitting.load import shortfall
from drsim.fitting.parameters import (
    FITTED,
    NET,
    SCALED,
    SINK_SLOPE,
    TOTAL_LOSS,
    UNKNOWN,
    LoadFit,
    Parameter,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_WINDOWS = 7
_WORDS = {
    **INTERVAL_WORDS,
    **{f"{way}.cop_per_k": f"Slope of the {way} COP" for way in ("heating", "cooling")},
    **{f"{way}.{SINK_SLOPE}": f"Slope of the {way} COP by sink" for way in ("heating", "cooling")},
    "capacity_kj_per_k": "Heat capacity",
    "loss_w_per_k": "Heat loss",
    TOTAL_LOSS: "Steady loss by all paths",
    "window_m2": "Effective window area",
    "part": "Part of the log",
    "max_error_k": "Largest error",
    "rms_change_k": "RMS error of assuming no change",
    "rms_one_node_k": "RMS error of the one-node plan",
    "mean_lead_h": "Mean time ahead",
}
_TWO_NODE_WORDS = {
    "time_constant_h": "Slower time constant",
    "capacity_kj_per_k": "Heat capacity of the air",
    "loss_w_per_k": "Loss from the air",
    "mass.capacity_kj_per_k": "Heat capacity of the mass",
    "mass.coupling_w_per_k": "Coupling of air and mass",
    "mass.loss_w_per_k": "Loss from the mass",
}
_MAY_BE_NEGATIVE = ("cop_per_k", SINK_SLOPE, "heat_gain_w")
_DRAWN_INPUTS = {
    "power_kw": None,
    "ambient_c": None,
    "irradiance_w_per_m2": "Sun",
    "draw_l_per_min": None,
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Findings):
    """The `Findings` of `fit`, with the tables "parameters" and "errors".

    A heat source has "cop" in place of "parameters". A load's COP table is "heating_cop" or
    "cooling_cop".

    Attributes
    ----------
    usable
        Whether the log identifies every parameter, each is physically plausible, the model
        predicts well and its errors are near white noise. If not, the first note says why.
    toml
        The fitted device, as a block for a scenario file.
    changes
        The fitted keys by dotted name, for `load_scenario(scenario, **changes)`. Those that are
        not identified or unreliable are left out.
    """

    toml: str = ""
    changes: dict[str, Any] = field(default_factory=dict)
    usable: bool = False


def fit_findings(name: str, found: LoadFit, toml: str, changes: dict[str, Any]) -> Fit:
    stretches, timeline = found.stretches, found.log.timeline
    window, has_mass = format_duration(stretches.window_s), found.one_node_c is not None
    parameters, errors = _parameters(found), _errors(found)
    tables = {
        "parameters": Table(
            "Parameters",
            parameters,
            "The intervals measure noise, not how far the plant is from "
            + ("two nodes." if has_mass else "one node."),
            view=parameters[["parameter", "estimate", "low", "high", "status"]],
            labels=["status"],
            words=_WORDS | _TWO_NODE_WORDS if has_mass else _WORDS,
            keys_in="parameter",
        ),
        "errors": Table(
            "Error of the simulated temperature",
            errors,
            f"Open loop for up to {window} from one reading, whose noise it includes.",
            words=_WORDS,
        ),
    }
    tables |= {
        f"{way}_cop": cop_table(f"COP in {way}", each) for way, each in found.cop_tables.items()
    }
    causes = found.faults or [f"the log does not identify {listed(found.unknown or [''])}"]
    notes = [
        *[f"This fit is not usable: {'; '.join(causes)}"] * (not found.usable),
        f"{len(stretches.times_s):,} readings from {timeline.describe(0)} to "
        f"{timeline.describe(timeline.end_s)}",
        *found.notes,
    ]
    return Fit(
        f"{'Air and mass' if has_mass else 'Eq. 12'} fitted to {name}",
        parameters,
        [f"{note}." for note in notes],
        "fit",
        tables,
        {"held-out": _chart(name, found, True), "fitted": _chart(name, found, False)},
        {"usable": found.usable, "toml": toml, "changes": changes},
        toml=toml,
        changes=changes,
        usable=found.usable,
        _finding=fit_finding(name, window, errors.iloc[-1], found.parameters, found.faults),
    )


def cop_table(title: str, rows: pd.DataFrame) -> Table:
    note = "It spans the temperatures at which the power was on, and is held beyond them."
    words = {**INTERVAL_WORDS, "source_c": "Source", "sink_c": "Sink", "cop": "COP"}
    return Table(title, rows, note, labels=["source_c", "sink_c"], words=words)


def fit_finding(
    name: str,
    window: str,
    held_out: Mapping[str, float],
    parameters: Mapping[str, Parameter],
    faults: Sequence[str] = (),
) -> str:
    error_k, unmodelled_k = held_out["rms_error_k"], held_out["rms_change_k"]
    words = shortfall(error_k / unmodelled_k if unmodelled_k else np.inf)
    against = f"which is {words} than the" if words else "against"
    unknown = sum(each.status == UNKNOWN for each in parameters.values())
    return "Do not use this fit. " * bool(faults or unknown) + sentence(
        f"On held-out readings, the model of {name} predicts up to {window} ahead with an RMS "
        f"error of {amount('error_k', error_k)}, {against} {amount('error_k', unmodelled_k)} "
        "for assuming no change",
        _estimate("total loss", parameters.get(TOTAL_LOSS), "W/K"),
        _estimate("time constant", parameters["time_constant_h"], "h") * (not unknown),
        f"the log does not identify {unknown} of the {len(parameters)} parameters" * bool(unknown),
        "the COP is assumed, so capacity and loss are only in proportion to it"
        * any(each.status == SCALED for each in parameters.values()),
    )


def _estimate(what: str, found: Parameter | None, unit: str) -> str:
    if found is None or found.status not in (FITTED, NET):
        return ""
    figures = [found.value + sign * found.half_width for sign in (0, -1, 1)]
    value, low, high = map(number, figures)
    if low == high:
        value, low, high = (f"{each:,.5g}" for each in figures)
    what += f", {NET}," * (found.status == NET)
    return f"its {what} is {value} {unit} (95 % interval {low} to {high} {unit})"


def _parameters(found: LoadFit) -> pd.DataFrame:
    rows = []
    for key, (value, half_width, status) in found.parameters.items():
        low = value - half_width
        low = low if key.endswith(_MAY_BE_NEGATIVE) else np.maximum(low, 0)
        rows.append((key, status, value, low, value + half_width))
    return pd.DataFrame(rows, columns=["parameter", "status", "estimate", "low", "high"])


def _errors(found: LoadFit) -> pd.DataFrame:
    stretches, rows = found.stretches, []
    for part, held_out in (("fitted", False), ("held out", True)):
        chosen = stretches.held_out == held_out
        row = {
            "part": part,
            "windows": len(np.unique(stretches.window[chosen])),
            "mean_lead_h": stretches.ages_s[chosen & (stretches.ages_s > 0)].mean() / HOUR_S,
            "rms_error_k": stretches.rms_k(found.predicted_c, held_out),
            "max_error_k": np.abs(stretches.errors_k(found.predicted_c, held_out)).max(),
            "rms_change_k": stretches.rms_k(stretches.unchanged_c, held_out),
        }
        if found.one_node_c is not None:
            row["rms_one_node_k"] = stretches.rms_k(found.one_node_c, held_out)
        rows.append(row)
    return pd.DataFrame(rows)


def _chart(name: str, found: LoadFit, held_out: bool) -> Chart:
    stretches = found.stretches
    windows = np.unique(stretches.window[stretches.held_out == held_out])
    return Chart(
        f"Readings that the fit {'did not see' if held_out else 'saw'}, the predictions, and the "
        f"inputs that drove them. Each prediction starts again from a reading every "
        f"{format_duration(stretches.window_s)}, and after a gap."
        + f" These are the first {_DRAWN_WINDOWS} of {len(windows)} windows."
        * (len(windows) > _DRAWN_WINDOWS),
        partial(_draw, name, found, windows[:_DRAWN_WINDOWS].tolist()),
    )


def _draw(name: str, found: LoadFit, windows: Sequence[int]) -> "Figure":
    stretches, log = found.stretches, found.log
    shown = np.isin(stretches.window, windows)
    began_s = stretches.times_s[shown][0]
    hours = (stretches.times_s[shown] - began_s) / HOUR_S
    breaks = np.flatnonzero(stretches.ages_s[shown] == 0)
    first, stop = log.edges_s.searchsorted(stretches.times_s[shown][[0, -1]])
    edges_h = (log.edges_s[first : stop + 1] - began_s) / HOUR_S
    courses = {
        "fitted model": (found.predicted_c, canvas.style(0)["color"], "-"),
        "one-node plan": (found.one_node_c, canvas.style(1)["color"], "--"),
        "no change": (stretches.unchanged_c, "0.3", ":"),
    }
    keys = [key for key in _DRAWN_INPUTS if key in log.inputs]
    layout = {"sharex": True, "height_ratios": [2.8] + [1] * len(keys)}
    with canvas.panels(1 + len(keys), 1, 1.5, **layout) as (figure, [load, *inputs]):
        load.plot(hours, stretches.temperature_c[shown], ".", c="0.6", ms=4, label="logged")
        for label, (course_c, colour, dashes) in courses.items():
            if course_c is not None:
                lines = (np.insert(each, breaks, np.nan) for each in (hours, course_c[shown]))
                load.plot(*lines, dashes, color=colour, linewidth=1.2, label=label)
        load.set_title(
            canvas.shortened(name, 60) + " (not usable)" * (not found.usable), loc="left"
        )
        load.set_ylabel("Temperature (°C)")
        for panel, key in zip(inputs, keys, strict=True):
            panel.stairs(log.inputs[key][first:stop], edges_h, baseline=None, color="0.2")
            panel.set_ylabel(heading(key, words=_DRAWN_INPUTS[key]))
        inputs[-1].set_xlabel(f"Time from {log.timeline.describe(began_s)} (h)")
        figure.align_ylabels()
        canvas.legend(figure)
    return figure
