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
from drsim.experiments.reports.canvas import legend, logarithmic, panels, shortened, style
from drsim.experiments.reports.findings import Chart, Findings
from drsim.experiments.reports.quantities import ROUNDING, amount, heading
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import counted, sentence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAUSES = ("inputs", "pulse", "valve", "structure", "other")
# A further cause, only of a network in which some heat depends on a temperature.
LINEARISATION = "linearisation"
FORMAT = 1
VALIDATION = "validation.json"
# Below this, an error may be the integrator's.
NOISE_K = 1e-7
# `exact` and `safe` take inputs in parts of 30 s, which leaves an error that no step changes.
EXACT_NOISE_K = 1e-4
_CURVES = {
    "max_error_k": "open-loop drift",
    "one_step_max_k": "one step",
    "excursion_max_k": "between boundaries",
    **{f"{cause}_max_k": f"drift from {cause}" for cause in (*CAUSES[:-1], LINEARISATION)},
}
_CAUSE_WORDS = {
    "inputs": "inputs that vary within a step",
    "pulse": "a pulse taken as its mean",
    "valve": "the tank's valve opening",
    "structure": "a plant that differs from the model",
    LINEARISATION: "the linearisation of a heat pump's COP and limit",
    "other": "a cut-out or numerical error",
}
_WORDS = {
    "one_step_max_k": "Largest one-step error",
    "one_step_rms_k": "RMS one-step error",
    "max_error_k": "Largest drift",
    "rms_error_k": "RMS drift",
    "final_error_k": "Final drift",
    "excursion_max_k": "Largest excursion",
    **{f"{cause}_max_k": f"From {words}" for cause, words in _CAUSE_WORDS.items()},
    "peak_error_kw": "Error in the peak",
}
_ORDER_WORDS = {key.removesuffix("_k"): words for key, words in _WORDS.items()}
_MAX_DRAWN_DEVICES = 8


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
    full = full.fillna({f"{LINEARISATION}_max_k": 0.0})
    rows = full.drop(columns=["drift_k", "drift_every"], errors="ignore")
    notes = [
        f"Actions are from {stored['actions']}, and the discretisation is "
        f"{stored['discretisation']}. Errors are model minus plant. "
        f"Money is in {stored['currency']}."
    ]
    noise_k = NOISE_K if stored["discretisation"] == "mean" else EXACT_NOISE_K
    tables, charts = _load_sections(full, noise_k) if len(rows) else ({}, {})
    if len(nodes := pd.DataFrame(stored.get("nodes"))):  # older validations have none
        tables["nodes"], charts["nodes"] = _nodes_section(nodes, noise_k)
    tables["netting"] = Table(
        "Power netted over a step, against the meter",
        _by_step(netting),
        "The plant's own power, billed with each step's means as the paper's model bills it. "
        'Plans avoid this error, unless they have netting = "step".',
        words=_WORDS,
    )
    if len(costs):
        note = "What the plant realises. Only the part above the planned objective is hold error."
        tables["closed_loop"] = Table("Cost in closed loop", _by_step(costs), note)
    if "objective" in costs:
        caption = "What the replayed plan and the MPC realise in the plant, by step."
        charts["closed_loop"] = Chart(caption, partial(_draw_costs, costs, stored["currency"]))
    if skipped := sorted(set(netting["step_seconds"]) - set(costs.get("step_seconds", []))):
        steps = ", ".join(map(format_duration, skipped))
        notes.append(f"No closed loop was run at {steps}; --closed-loop runs it at every step.")
    failed = costs["error"].count() if "error" in costs else 0
    return Findings(
        f"Hold error: {stored['scenario']}",
        rows,
        notes,
        "validation",
        tables,
        charts,
        _finding=sentence(
            *(_drift_clauses(rows, noise_k) if len(rows) else ["The home has no thermal load"]),
            _nodes_clause(nodes) if len(nodes) else "",
            _netting_clause(netting, stored["currency"]),
            f"{counted(failed, 'closed loop')} failed" * bool(failed),
        ),
        _currency=stored["currency"],
        _why_no_series="There is no temperature, so no time series is drawn." * rows.empty,
    )


def _causes(rows: pd.DataFrame) -> list[str]:
    return [cause for cause in (*CAUSES, LINEARISATION) if f"{cause}_max_k" in rows]


def _drift_clauses(rows: pd.DataFrame, noise_k: float) -> list[str]:
    worst = rows.loc[rows["max_error_k"].idxmax()]
    if worst["max_error_k"] <= noise_k:
        drift = f"The plan's model stays within {noise_k:g} K of the plant at every step tried"
    else:
        cause = max(_causes(rows), key=lambda cause: worst[f"{cause}_max_k"])
        drift = (
            f"The plan's model drifts up to {amount('drift_k', worst['max_error_k'])} from the "
            f"plant ({worst['device']} in steps of {format_duration(worst['step_seconds'])}, where "
            f"the largest cause is {_CAUSE_WORDS[cause]})"
        )
        if (finest_s := rows["step_seconds"].min()) < worst["step_seconds"]:
            finest_k = rows.loc[rows["step_seconds"] == finest_s, "max_error_k"].max()
            drift += (
                f", and up to {amount('drift_k', finest_k)} in steps of {format_duration(finest_s)}"
            )
    excursion_k = rows["excursion_max_k"].max()
    unseen = f"within a step the plant goes up to {amount('drift_k', excursion_k)} beyond both ends"
    return [drift, unseen * bool(excursion_k > max(noise_k, worst["max_error_k"]))]


def _nodes_clause(nodes: pd.DataFrame) -> str:
    """About the load and step at which a single node is furthest from the plant."""
    single = nodes.loc[nodes.loc[nodes["planned_nodes"] == 1, "max_error_k"].idxmax()]
    same = nodes[["device", "step_seconds"]].eq(single[["device", "step_seconds"]]).all(axis=1)
    full = nodes[same].iloc[-1]
    return (
        f"{single['device']} drifts {amount('drift_k', single['max_error_k'])} as one node, and "
        f"{amount('drift_k', full['max_error_k'])} with planned_nodes = {full['planned_nodes']}"
    )


def _netting_clause(netting: pd.DataFrame, currency: str) -> str:
    error = netting["bill_error"].abs().max()
    if error < ROUNDING:
        return "netting over a step would leave the bill as metered"
    return f"netting over a step would misstate the bill by up to {amount('bill', error, currency)}"


def _load_sections(rows: pd.DataFrame, noise_k: float) -> tuple[dict[str, Table], dict[str, Chart]]:
    devices = rows.groupby("device", sort=False)
    by_device = _by_step(pd.concat(part for _, part in devices))
    errors = ["one_step_max_k", "one_step_rms_k", "max_error_k", "rms_error_k", "final_error_k"]
    tables = {
        "errors": Table(
            "Temperature error",
            by_device[["device", "step", *errors, "excursion_max_k", "unseen_discomfort_kh"]],
            "The plan's model minus the plant, under the same actions.",
            "One-step errors start from the plant's temperature, and drift is the open-loop error. "
            "An excursion is how far the plant goes beyond both ends of a step, and unseen "
            "discomfort falls in steps whose ends are both inside the limits.",
            words=_WORDS,
        ),
        "causes": Table(
            "Largest drift by cause",
            by_device[["device", "step", *(f"{cause}_max_k" for cause in _causes(rows))]],
            "The drift that each cause would give alone. The first two are hold error.",
            words=_WORDS,
        ),
    }
    if rows["step_seconds"].nunique() > 1:
        orders = [
            {"device": name}
            | {
                key.removesuffix("_k"): convergence_order(part["step_seconds"], part[key], noise_k)
                for key in _CURVES
                if key in part
            }
            for name, part in devices
        ]
        tables["orders"] = Table(
            "Observed order of convergence",
            pd.DataFrame(orders),
            "An error of order 2 falls to a quarter when the step is halved. Orders have no unit.",
            f"The median log-log slope between neighbouring steps, for errors above {noise_k:g} K.",
            words=_ORDER_WORDS,
        )
    shown = list(devices)[:_MAX_DRAWN_DEVICES]
    cut = f" These are the first {len(shown)} of {len(devices)} loads." * (
        len(shown) < len(devices)
    )
    charts = {
        "drift": Chart(
            f"The model's temperature minus the plant's along the run, for each step.{cut}",
            partial(_draw_drift, shown),
        ),
        "convergence": Chart(
            f"The largest errors by step. Those below {noise_k:g} K are left out.",
            partial(_draw_convergence, shown, noise_k),
        ),
    }
    return tables, charts


def _nodes_section(nodes: pd.DataFrame, noise_k: float) -> tuple[Table, Chart]:
    devices = list(nodes.groupby("device", sort=False))
    ordered = pd.concat(part.sort_values("planned_nodes", kind="stable") for _, part in devices)
    keys = ["device", "planned_nodes"]
    wide = ordered.pivot_table("max_error_k", keys, "step_seconds", sort=False)
    steps = {step_s: f"step_{step_s}_k" for step_s in wide}
    table = Table(
        "Largest drift by planned nodes and step",
        _by_step(ordered),
        "The drift at a load's first sensor, if the plan has so many of its nodes.",
        "The actions are the same for each number. Other loads are planned with all their nodes.",
        view=wide.rename(columns=steps).reset_index(),
        labels=keys,
        words={key: format_duration(step_s) for step_s, key in steps.items()},
    )
    caption = "The largest drift by step, for each number of planned nodes."
    return table, Chart(caption, partial(_draw_nodes, devices[:_MAX_DRAWN_DEVICES], noise_k))


def _by_step(frame: pd.DataFrame) -> pd.DataFrame:
    named = frame.assign(step_seconds=frame["step_seconds"].map(format_duration))
    return named.rename(columns={"step_seconds": "step"}).reset_index(drop=True)


def _draw_convergence(devices: list[tuple[str, pd.DataFrame]], noise_k: float) -> "Figure":
    with panels(len(devices), sharey=True) as (figure, axes):
        for panel, (name, part) in zip(axes, devices, strict=True):
            minutes = part["step_seconds"] / 60
            for position, (key, label) in enumerate(_CURVES.items()):
                if key in part and (real := part[key] > noise_k).any():
                    is_cause = key.removesuffix("_max_k") in _CAUSE_WORDS
                    look = {"linestyle": ":", "fillstyle": "none"} if is_cause else {}
                    panel.plot(
                        minutes, part[key].where(real), label=label, **look, **style(position)
                    )
            order = convergence_order(minutes, part["max_error_k"], noise_k)
            title = shortened(name, 20) + f": drift of order {order:.1f}" * bool(np.isfinite(order))
            panel.set(title=title, xlabel="Step (min)", ylabel="Error (K)")
            panel.set_xlim(minutes.min() / 1.3, minutes.max() * 1.3)
            logarithmic(panel, "x", minutes)
        highest_k = max(part.filter(list(_CURVES)).max().max() for _, part in devices)
        axes[0].set_ylim(noise_k, max(3 * highest_k, 1e4 * noise_k))
        logarithmic(axes[0], "y")
        legend(figure)
    return figure


def _draw_nodes(devices: list[tuple[str, pd.DataFrame]], noise_k: float) -> "Figure":
    counts = sorted({count for _, part in devices for count in part["planned_nodes"]})
    with panels(len(devices), sharey=True) as (figure, axes):
        for panel, (name, part) in zip(axes, devices, strict=True):
            for position, count in enumerate(counts):
                if len(own := part[part["planned_nodes"] == count]):
                    points = own["step_seconds"] / 60, own["max_error_k"].clip(noise_k)
                    panel.plot(*points, label=counted(count, "node"), **style(position))
            panel.set(title=shortened(name), xlabel="Step (min)", ylabel="Largest drift (K)")
            logarithmic(panel, "x", part["step_seconds"] / 60)
        logarithmic(axes[0], "y")
        legend(figure)
    return figure


def _draw_drift(devices: list[tuple[str, pd.DataFrame]]) -> "Figure":
    with panels(len(devices), 1, 1.7, sharex=True) as (figure, axes):
        for panel, (name, part) in zip(axes, devices, strict=True):
            for position, row in enumerate(part.itertuples()):
                hours = (
                    np.arange(len(row.drift_k) + 1) * row.drift_every * row.step_seconds / HOUR_S
                )
                label, colour = format_duration(row.step_seconds), style(position)["color"]
                panel.plot(hours, [0, *row.drift_k], color=colour, linewidth=1, label=label)
            panel.set_title(shortened(name, 60), loc="left")
            panel.set_ylabel("Drift (K)")
        axes[-1].set_xlabel("Time into the run (h)")
        figure.align_ylabels()
        legend(figure)
    return figure


def _draw_costs(costs: pd.DataFrame, currency: str) -> "Figure":
    with panels(2) as (figure, (money, comfort)):
        for position, (name, part) in enumerate(costs.groupby("controller", sort=False)):
            minutes, look = part["step_seconds"] / 60, style(position)
            money.plot(minutes, part["objective"], label=name, **look)
            comfort.plot(minutes, part["discomfort_kh"], **look)
            if "planned_objective" in part and part["planned_objective"].notna().any():
                hollow = {"linestyle": ":", "fillstyle": "none", **look}
                money.plot(minutes, part["planned_objective"], label="as planned", **hollow)
        for panel, key in ((money, "objective"), (comfort, "discomfort_kh")):
            panel.set(xlabel="Step (min)", ylabel=heading(key, currency))
            logarithmic(panel, "x", costs["step_seconds"] / 60)
        legend(figure)
    return figure
