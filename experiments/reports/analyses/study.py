"""A stored study's findings: how much of it ran, and the analysis that it names."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.experiments.records.study_folder import StudyFolder, flat, read_cases
from drsim.experiments.reports.analyses.analysis import Analysis
from drsim.experiments.reports.analyses.cases import MAX_SHOWN_CASES, analyse_cases
from drsim.experiments.reports.analyses.closed_loop import analyse_closed_loop
from drsim.experiments.reports.analyses.controllers import analyse_controllers, with_bounds
from drsim.experiments.reports.analyses.formulations import analyse_formulations
from drsim.experiments.reports.analyses.frontier import analyse_frontiers
from drsim.experiments.reports.analyses.series import NO_SERIES, series_chart
from drsim.experiments.reports.findings import Findings
from drsim.experiments.reports.quantities import currency_of
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import counted, listed, sentence

_MAX_DATA_NOTES = 20


def study_findings(manifest: Path) -> Findings:
    heading, cases = read_cases(manifest)
    rows = pd.DataFrame(flat(case) for case in cases)
    done, failed = (rows[rows["outcome"] == outcome] for outcome in ("done", "failed"))
    counts = {"cases": len(rows), "done": len(done), "failed": len(failed)}
    notes, extra = [_coverage(counts, heading["versions"])], {}
    tables, charts, clauses, drawn, _ = Analysis({}, {}, ["No case has a result"], done)
    series = None

    if len(done):
        store = StudyFolder(manifest.parent)
        tables, charts, clauses, drawn, own_notes = _analyse(heading, rows, store)
        if series := series_chart(drawn, store):
            # A frontier is its report's finding, so it stays on top.
            leading = {name: chart for name, chart in charts.items() if name == "frontier"}
            charts = {**leading, "series": series, **charts}
        if "controllers" in tables:
            extra = _comparison(done, cases)
        notes += [f"Money is in {currency_of(done)}.", *own_notes]
        if done["seed"].nunique() > 1 and not np.any(done.get("varies", True)):
            notes.append(
                "No scenario has a [variation], so seeds differ only for random controllers."
            )
    about_data = dict.fromkeys(f"{note}." for case in cases for note in case.get("notes", []))
    notes += list(about_data)[:_MAX_DATA_NOTES]
    if len(failed):
        tables["failures"] = _failures(failed, heading["factors"])
    faults = _faults(counts)
    missing = f"of {counted(len(rows), 'case')}, {listed(faults)}" if faults else ""
    return Findings(
        heading["name"],
        rows,
        notes,
        "study",
        {name: table for name, table in tables.items() if len(table.frame)},
        charts,
        {**counts, **extra},
        _finding=sentence(*clauses, missing),
        _currency=currency_of(done),
        _why_no_series="" if series else NO_SERIES,
    )


def _analyse(heading: dict[str, Any], rows: pd.DataFrame, store: StudyFolder) -> Analysis:
    analysis, factors = heading["analysis"], heading["factors"]
    done = rows[rows["outcome"] == "done"]
    if analysis == "frontier":
        return analyse_frontiers(rows, heading)
    if analysis == "formulations" and done["job"].eq("plan").any():
        return analyse_formulations(done, factors)
    loops = done[done["job"] != "plan"]
    if analysis == "closed-loop" and "formulation" in loops and loops["formulation"].notna().any():
        return analyse_closed_loop(loops, factors)
    if analysis == "controllers" and done["job"].eq("run").any():
        if len(done) < len(rows) and "controller" in factors:
            # The first controller stays first, though its first seed may have no result.
            first = rows["controller"].iloc[0]
            done = done.sort_values("controller", key=lambda names: names != first, kind="stable")
        return analyse_controllers(done, factors, store)
    return analyse_cases(done, factors)


def _faults(counts: dict[str, int]) -> list[str]:
    waiting = counts["cases"] - counts["done"] - counts["failed"]
    not_run = f"{'has' if waiting == 1 else 'have'} not run"
    return [f"{n:,} {what}" for n, what in ((counts["failed"], "failed"), (waiting, not_run)) if n]


def _coverage(counts: dict[str, int], versions: dict[str, str]) -> str:
    software = ", ".join(f"{key} {versions[key]}" for key in ("drsim", "linopy", "highspy"))
    tally = ", ".join([f"{counts['done']:,} of {counts['cases']:,} cases done", *_faults(counts)])
    return f"{tally} ({software})."


def _failures(failed: pd.DataFrame, factors: list[str]) -> Table:
    causes = failed.groupby("error", sort=False)
    first = causes[factors].first().assign(cases=causes.size()).reset_index()
    return Table(
        "Failed cases",
        first.head(MAX_SHOWN_CASES),
        "One row for each cause, with the first case that met it. They are in no other table.",
        labels=factors,
    )


def _comparison(done: pd.DataFrame, cases: list[dict[str, Any]]) -> dict[str, Any]:
    """Each run under the keys of `drsim run --json`, and the mean of their bounds."""
    runs = with_bounds(done)
    added = runs[["bound", "above_bound", "above_bound_percent"]]
    return {
        "bound": runs.groupby(["scenario_id", "seed"])["bound"].first().mean(skipna=False),
        "rows": [{**cases[position], **figures} for position, figures in added.iterrows()],
    }
