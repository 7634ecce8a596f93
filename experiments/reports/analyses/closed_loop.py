"""The formulations inside the MPC: time for a decision, and what the loop realises."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses.formulation_charts import model_style
from drsim.experiments.reports.analyses.solves import with_models
from drsim.experiments.reports.canvas import legend, logarithmic, panels
from drsim.experiments.reports.findings import Chart, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIMES = [
    f"{part}_{of}_seconds" for part in ("build", "solve") for of in ("median", "p95", "worst")
]
_COUNTS = ["decisions", "deadline_misses", "solves_at_limit", "fallbacks"]
_GROUPED = {"job", "step", "formulation", "eliminate_temperatures", "decompose"}


def analyse_closed_loop(
    rows: pd.DataFrame, factors: list[str]
) -> tuple[dict[str, Table], dict[str, Chart]]:
    rows = with_models(rows[rows["formulation"].notna()]).sort_values(["step_seconds", "model"])
    rows = rows.assign(step=rows["step_seconds"].map(format_duration))
    labels = [*(name for name in factors if name not in _GROUPED), "step", "model"]
    runs, same = (rows[rows["job"] == job] for job in ("run", "same-states"))
    tables = {}
    if len(runs):
        tables["closed_loop"] = Table(
            "Each formulation in its own closed loop",
            runs.reindex(columns=[*labels, *_COUNTS, *_TIMES, "objective", "discomfort_kh"]),
            "A deadline miss is a decision that took longer than the study's deadline, which is "
            "the step unless it sets one. The plant waits for a late decision.",
        )
    if len(same):
        agree = same.groupby("problem_id")["states_id"].nunique().eq(1).all()
        tables["same_states"] = Table(
            "Every formulation at the same states",
            same.reindex(columns=[*labels, *_COUNTS, *_TIMES, "iterations", "nodes"]),
            "The states are evenly spaced along the default MPC's run."
            + (not agree) * " They differed between workers, so these rows do not compare.",
        )
    shown = [
        (runs, "objective", "Objective"),
        (runs, "discomfort_kh", "Discomfort (K·h)"),
        (runs, "solve_p95_seconds", "Solve in its own loop, 95th percentile (s)"),
        (same, "solve_median_seconds", "Solve at the same states, median (s)"),
    ]
    if not (shown := [each for each in shown if len(each[0]) and each[1] in rows]):
        return tables, {}
    caption = "Realised cost, discomfort and solve time by step and formulation."
    return tables, {"closed_loop": Chart(caption, partial(_draw, shown))}


def _draw(shown: list[tuple[pd.DataFrame, str, str]]) -> "Figure":
    with panels(len(shown), across=2) as (figure, axes):
        for panel, (rows, key, label) in zip(axes, shown, strict=True):
            for model, own in rows.groupby("model", observed=True):
                means = own.groupby("step_seconds")[key].mean()
                panel.plot(means.index / 60, means, markersize=4, **model_style(model))
            panel.set(xlabel="Step (min)", ylabel=label)
            logarithmic(panel, "x", rows["step_seconds"] / 60)
            if key.endswith("_seconds"):
                logarithmic(panel, "y")
        legend(figure)
    return figure
