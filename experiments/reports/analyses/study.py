"""A stored study's findings: how much of it ran, and the analysis that it names."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.experiments.records.study_folder import flat, read_cases
from drsim.experiments.reports.analyses.closed_loop import analyse_closed_loop
from drsim.experiments.reports.analyses.controllers import analyse_controllers, with_bounds
from drsim.experiments.reports.analyses.formulations import analyse_formulations
from drsim.experiments.reports.canvas import panels, style
from drsim.experiments.reports.findings import Chart, Findings, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SHOWN_CASES = 200
_HEADLINE = [
    "status",
    "objective",
    "bound",
    "bill",
    "discomfort_kh",
    "peak_kw",
    "fallbacks",
    "controller_seconds",
    "solve_seconds",
    "solve_median_seconds",
]


def study_findings(manifest: Path) -> Findings:
    heading, cases = read_cases(manifest)
    rows = pd.DataFrame(flat(case) for case in cases)
    factors, analysis = heading["factors"], heading["analysis"]
    done, failed = (rows[rows["outcome"] == outcome] for outcome in ("done", "failed"))
    jobs = set(done["job"]) if len(done) else set()
    counts = {"cases": len(rows), "done": len(done), "failed": len(failed)}
    notes, extra = [_coverage(counts, heading["versions"])], {}

    if analysis == "formulations" and "plan" in jobs:
        tables, charts = analyse_formulations(done)
    elif analysis == "closed-loop" and jobs - {"plan"} and "formulation" in done:
        tables, charts = analyse_closed_loop(done, factors)
    elif analysis == "controllers" and "run" in jobs:
        tables, charts = analyse_controllers(done, factors)
        extra = _comparison(done, cases)
    else:
        tables, charts = _plain(done, factors)
    if len(done):
        notes.append(f"Money is in {' or '.join(done['currency'].unique())}.")
        if done["seed"].nunique() > 1 and not np.any(done.get("varies", True)):
            notes.append(
                "No scenario has a [variation], so seeds differ only for random controllers."
            )
    notes += list(dict.fromkeys(f"{note}." for case in cases for note in case.get("notes", [])))[
        :20
    ]
    if len(failed):
        causes = failed.groupby("error", sort=False)
        first = causes[factors].first().assign(cases=causes.size()).reset_index()
        note = (
            "One row for each cause, with the first case that met it. They are in no other table."
        )
        tables["failures"] = Table("Failed cases", first.head(MAX_SHOWN_CASES), note)
    tables = {name: table for name, table in tables.items() if len(table.frame)}
    return Findings(heading["name"], rows, notes, "study", tables, charts, {**counts, **extra})


def _coverage(counts: dict[str, int], versions: dict[str, str]) -> str:
    waiting = counts["cases"] - counts["done"] - counts["failed"]
    faults = [
        f"{n:,} {what}" for n, what in ((counts["failed"], "failed"), (waiting, "not run")) if n
    ]
    software = ", ".join(f"{key} {versions[key]}" for key in ("drsim", "linopy", "highspy"))
    tally = ", ".join([f"{counts['done']:,} of {counts['cases']:,} cases done", *faults])
    return f"{tally} ({software})."


def _comparison(done: pd.DataFrame, cases: list[dict[str, Any]]) -> dict[str, Any]:
    """Each run under the keys of `drsim run --json`, and the mean of their bounds."""
    runs = with_bounds(done)
    added = runs[["bound", "above_bound", "above_bound_percent"]]
    return {
        "bound": runs.groupby(["scenario_id", "seed"])["bound"].first().mean(skipna=False),
        "rows": [{**cases[position], **figures} for position, figures in added.iterrows()],
    }


def _plain(done: pd.DataFrame, factors: list[str]) -> tuple[dict[str, Table], dict[str, Chart]]:
    columns = [*factors, *(key for key in _HEADLINE if key in done and key not in factors)]
    cut = f"The first {MAX_SHOWN_CASES}; study.csv has all." * (len(done) > MAX_SHOWN_CASES)
    tables = {"cases": Table("Cases", done[columns].head(MAX_SHOWN_CASES), cut)}
    if not factors or "objective" not in done:
        return tables, {}
    caption = "The objective of each case (dots) and its mean (line), by the level of each factor."
    return tables, {"factors": Chart(caption, partial(_draw_factors, done, factors))}


def _draw_factors(done: pd.DataFrame, factors: list[str]) -> "Figure":
    with panels(len(factors), sharey=True) as (figure, axes):
        for panel, name in zip(axes, factors, strict=True):
            places, levels = pd.factorize(done[name].astype(str))
            objectives = done["objective"].astype(float)
            panel.plot(places, objectives, ".", color="0.55")
            panel.plot(objectives.groupby(places).mean(), **style(0))
            every = -(-len(levels) // 12)
            labels = [level[:30] for level in levels[::every]]
            panel.set_xticks(range(0, len(levels), every), labels, rotation=30, ha="right")
            panel.set(xlabel=name, ylabel="Objective")
    return figure
