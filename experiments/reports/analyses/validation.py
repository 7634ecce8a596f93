"""The tables and figures of a validation."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S, format_duration
from drsim.experiments.reports.analyses.statistics import convergence_order
from drsim.experiments.reports.canvas import legend, logarithmic, panels, style
from drsim.experiments.reports.findings import Chart, Findings, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAUSES = ("inputs", "pulse", "valve", "structure", "other")
FORMAT = 1
VALIDATION = "validation.json"
# Below this, an error may be the integrator's.
NOISE_K = 1e-7
# `exact` and `safe` take inputs in parts of 30 s, which leaves an error that no step changes.
EXACT_NOISE_K = 1e-4
_CAUSE_KEYS = [f"{cause}_max_k" for cause in CAUSES]
_CURVES = {
    "max_error_k": "open-loop drift",
    "one_step_max_k": "one step",
    "excursion_max_k": "between boundaries",
    **{f"{cause}_max_k": f"drift from {cause}" for cause in CAUSES[:-1]},
}


def load_validation(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        stated, _ = stored["format"], stored["netting"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a whole drsim validation; run it again") from None
    if stated != FORMAT:
        raise InputError(f"{path} has format {stated}, and this drsim reads {FORMAT}; upgrade it")
    return stored


def validation_findings(stored: dict[str, Any]) -> Findings:
    full, netting, costs = (pd.DataFrame(stored[key]) for key in ("rows", "netting", "closed_loop"))
    rows = full.drop(columns=["drift_k", "drift_every"], errors="ignore")
    notes = [
        f"Actions are from {stored['actions']}, and the discretisation is "
        f"{stored['discretisation']}. Errors are model minus plant. "
        f"Money is in {stored['currency']}."
    ]
    noise_k = NOISE_K if stored["discretisation"] == "mean" else EXACT_NOISE_K
    tables, charts = _load_sections(full, noise_k) if len(rows) else ({}, {})
    tables["netting"] = Table(
        "Power netted over a step, against the meter",
        _by_step(netting),
        "The plant's own power, billed with each step's means as the plan bills it.",
    )
    if len(costs):
        note = "What the plant realises. Only the part above the planned objective is hold error."
        tables["closed_loop"] = Table("Cost in closed loop", _by_step(costs), note)
    if "objective" in costs:
        caption = "What the replayed plan and the MPC realise in the plant, by step."
        charts["closed_loop"] = Chart(caption, partial(_draw_costs, costs))
    if skipped := sorted(set(netting["step_seconds"]) - set(costs.get("step_seconds", []))):
        steps = ", ".join(map(format_duration, skipped))
        notes.append(f"No closed loop was run at {steps}; --closed-loop runs it at every step.")
    return Findings(f"Hold error: {stored['scenario']}", rows, notes, "validation", tables, charts)


def _load_sections(rows: pd.DataFrame, noise_k: float) -> tuple[dict[str, Table], dict[str, Chart]]:
    devices = rows.groupby("device", sort=False)
    by_device = _by_step(pd.concat(part for _, part in devices))
    errors = ["one_step_max_k", "one_step_rms_k", "max_error_k", "rms_error_k", "final_error_k"]
    tables = {
        "errors": Table(
            "Temperature error",
            by_device[["device", "step", *errors, "excursion_max_k", "unseen_discomfort_kh"]],
            "One-step errors start from the plant's temperature; the next three are the open-loop "
            "drift. An excursion is how far the plant goes beyond both ends of a step, and unseen "
            "discomfort falls in steps whose ends are both inside the limits.",
        ),
        "causes": Table(
            "Largest drift by cause",
            by_device[["device", "step", *_CAUSE_KEYS]],
            "Inputs that vary within a step; a pulse taken as its mean; the tank's valve opening; "
            "a plant that is richer than the model, or differs from it; and the rest, which is a "
            "cut-out or numerical error. The first two are hold error.",
        ),
    }
    if rows["step_seconds"].nunique() > 1:
        orders = [
            {"device": name}
            | {
                key.removesuffix("_k"): convergence_order(part["step_seconds"], part[key], noise_k)
                for key in _CURVES
            }
            for name, part in devices
        ]
        note = (
            f"The median log-log slope between neighbouring steps, for errors above {noise_k:g} K."
        )
        tables["orders"] = Table("Observed order of convergence", pd.DataFrame(orders), note)
    shown = list(devices)[:12]
    charts = {
        "convergence": Chart(
            f"The largest errors by step. Those below {noise_k:g} K are left out.",
            partial(_draw_convergence, shown, noise_k),
        ),
        "drift": Chart("The model's open-loop error along the run.", partial(_draw_drift, shown)),
    }
    return tables, charts


def _by_step(frame: pd.DataFrame) -> pd.DataFrame:
    named = frame.assign(step_seconds=frame["step_seconds"].map(format_duration))
    return named.rename(columns={"step_seconds": "step"}).reset_index(drop=True)


def _draw_convergence(devices: list[tuple[str, pd.DataFrame]], noise_k: float) -> "Figure":
    with panels(len(devices), sharey=True) as (figure, axes):
        for panel, (name, part) in zip(axes, devices, strict=True):
            minutes = part["step_seconds"] / 60
            for position, (key, label) in enumerate(_CURVES.items()):
                if (real := part[key] > noise_k).any():
                    look = {"linestyle": ":", "fillstyle": "none"} if key in _CAUSE_KEYS else {}
                    panel.plot(
                        minutes, part[key].where(real), label=label, **look, **style(position)
                    )
            order = convergence_order(minutes, part["max_error_k"], noise_k)
            title = name if np.isnan(order) else f"{name}: drift of order {order:.1f}"
            panel.set(
                title=title, xlabel="Step (min)", xlim=(minutes.min() / 1.3, minutes.max() * 1.3)
            )
            logarithmic(panel, "x", minutes)
        highest_k = max(part[list(_CURVES)].max().max() for _, part in devices)
        axes[0].set(ylabel="Error (K)", ylim=(noise_k, max(3 * highest_k, 1e4 * noise_k)))
        logarithmic(axes[0], "y")
        legend(figure)
    return figure


def _draw_drift(devices: list[tuple[str, pd.DataFrame]]) -> "Figure":
    with panels(len(devices)) as (figure, axes):
        for panel, (name, part) in zip(axes, devices, strict=True):
            for position, row in enumerate(part.itertuples()):
                hours = (
                    np.arange(len(row.drift_k) + 1) * row.drift_every * row.step_seconds / HOUR_S
                )
                label, colour = format_duration(row.step_seconds), style(position)["color"]
                panel.plot(hours, [0, *row.drift_k], color=colour, linewidth=1, label=label)
            panel.set(title=name, xlabel="Hours into the run", ylabel="Model minus plant (K)")
        legend(figure)
    return figure


def _draw_costs(costs: pd.DataFrame) -> "Figure":
    with panels(2) as (figure, (money, comfort)):
        for position, (name, part) in enumerate(costs.groupby("controller", sort=False)):
            minutes, look = part["step_seconds"] / 60, style(position)
            money.plot(minutes, part["objective"], label=name, **look)
            comfort.plot(minutes, part["discomfort_kh"], **look)
            if "planned_objective" in part and part["planned_objective"].notna().any():
                hollow = {"linestyle": ":", "fillstyle": "none", **look}
                money.plot(minutes, part["planned_objective"], label="as planned", **hollow)
        for panel, label in ((money, "Objective"), (comfort, "Discomfort (K·h)")):
            panel.set(xlabel="Step (min)", ylabel=label)
            logarithmic(panel, "x", costs["step_seconds"] / 60)
        legend(figure)
    return figure
