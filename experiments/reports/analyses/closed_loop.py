"""The formulations inside the MPC: time for a decision, and what the loop realises."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses.analysis import (
    PROVEN_NOTE,
    VARIANTS,
    Analysis,
    currency_column,
    text_in,
    variants_in,
    varying,
    with_share_proven,
)
from drsim.experiments.reports.analyses.formulation_charts import model_style
from drsim.experiments.reports.analyses.solves import MODEL_FACTORS, with_models
from drsim.experiments.reports.canvas import legend, logarithmic, panels, shortened
from drsim.experiments.reports.findings import Chart
from drsim.experiments.reports.quantities import amount, currency_of, heading
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import case_name, counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIMES = [
    f"{part}_{of}_seconds" for part in ("build", "solve") for of in ("median", "p95", "worst")
]
_SHOWN_TIMES = ["build_median_seconds", "solve_median_seconds", "solve_worst_seconds"]
_COUNTS = ["decisions", "deadline_misses", "solves_at_limit", "fallbacks"]
_DECISION, _PROVEN = "decision_median_seconds", "steps_proven_percent"
_REALISED = ["objective", "discomfort_kh"]


def analyse_closed_loop(rows: pd.DataFrame, factors: list[str]) -> Analysis:
    others = int(rows["formulation"].isna().sum())
    rows = with_share_proven(with_models(rows[rows["formulation"].notna()]))
    rows = rows.sort_values(["step_seconds", "model"])
    rows = rows.assign(step=rows["step_seconds"].map(format_duration))
    free = [name for name in factors if name not in (*MODEL_FACTORS, *VARIANTS, "job", "step")]
    labels = [*free, "step", "model", *variants_in(rows)]
    rows = _with_cases_and_lines(rows, free)
    runs, same = (rows[rows["job"] == job] for job in ("run", "same-states"))

    details = (
        "A deadline miss is a decision that took longer than the study's deadline, which is the "
        "step unless it sets one. The plant waits for a late decision. The CSV file has more "
        "percentiles of the times."
        + f" {PROVEN_NOTE}" * (_PROVEN in rows)
        + f" Only study.csv has the {counted(others, 'case')} with no formulation." * bool(others)
    )
    tables = {}
    if len(runs):
        note = "Time for a decision beside what the plant realised, one row for each run."
        title = "Each formulation in its own closed loop"
        realised = [*_REALISED, *runs.columns.intersection(["feeder_overload_kwh"])]
        tables["closed_loop"] = _table(title, note, details, runs, labels, realised)
    if len(same):
        agree = same.groupby("problem_id")["states_id"].nunique().eq(1).all()
        note = "Time for a decision at states evenly spaced along the default MPC's run."
        note += " They differed between workers, so these rows do not compare." * (not agree)
        title, effort = "Every formulation at the same states", ["iterations", "nodes"]
        tables["same_states"] = _table(title, note, details * runs.empty, same, labels, effort)

    charts = {}
    if shown := _panels(runs, same):
        caption = "Results by step and formulation, as means over the households and seeds."
        draw = _draw_by_step if rows["step"].nunique() > 1 else _draw_one_step
        charts["closed_loop"] = Chart(caption, partial(draw, shown))
    # If there are too many to draw, those without temperature variables are left out first.
    drawn = runs.sort_values("eliminate_temperatures", kind="stable").reindex(
        columns=["key", "_case", "_about", "_line", "currency", "objective"]
    )
    drawn["_colour"] = [model_style(line)["color"] for line in drawn["_line"]]
    return Analysis(tables, charts, _clauses(runs if len(runs) else same), drawn)


def _with_cases_and_lines(rows: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """A `_case` is one household. A `_line` is a model, with what else tells its runs apart."""
    extend = text_in(rows, "extend")
    rows = rows.assign(
        _case=rows.groupby(["scenario_id", "seed"]).ngroup(),
        _line=rows["model"].astype(str) + (" with " + extend).where(extend != "", ""),
    )
    of_line = varying(rows, factors, ["_case", "_line", "job"])
    of_case = [name for name in factors if name not in varying(rows, factors, ["_case", "job"])]
    records = rows.to_dict("records")
    return rows.assign(
        _about=[case_name(row, [*of_case, "step"]) for row in records],
        _line=[", ".join(filter(None, [row["_line"], case_name(row, of_line)])) for row in records],
    )


def _table(
    title: str, note: str, details: str, rows: pd.DataFrame, labels: list[str], results: list[str]
) -> Table:
    added = [_DECISION, _PROVEN] if _PROVEN in rows else []
    money = currency_column(rows) if "objective" in results else []
    # The model's name already says what its method was.
    named = [label for label in labels if label not in ("method", "method_used")]
    in_view = [*named, _DECISION, _PROVEN, *money, *results, *_COUNTS, *_SHOWN_TIMES]
    frame = rows.reindex(columns=[*labels, *_COUNTS, *_TIMES, *results, *added])
    return Table(title, frame, note, details, rows.reindex(columns=in_view), labels)


def _clauses(rows: pd.DataFrame) -> list[str]:
    """Like for like: one case, which is that of most formulations at the shortest step."""
    is_run = rows["job"].iloc[0] == "run"
    where = "In closed loop" if is_run else "At the same states"
    rows = rows.reindex(columns=list(dict.fromkeys([*rows, _DECISION, _PROVEN, "states_id"])))
    # Rows whose states differ were not given the same decisions to make.
    cases = [
        part.drop_duplicates("_line").set_index("_line")
        for _, part in rows.dropna(subset=_DECISION).groupby(
            ["_case", "states_id"], sort=False, dropna=False
        )
    ]
    if not cases:
        return [f"{where}, no decision was timed"]
    case = max(cases, key=len)
    times = case[_DECISION].sort_values(kind="stable")
    fastest, *slower = times.index
    lead = f"{where} ({case['_about'].iloc[0]}), "
    if not slower:
        return [
            f"{lead}{fastest} took {_figures(case.loc[[fastest]], is_run)}",
            "no other result is for the same household",
            *_fallbacks(case.loc[[fastest]]),
        ]
    rival = "std" if "std" in slower else slower[0]
    claim = "was the fastest" if times[fastest] < times[slower[0]] else "tied for fastest"
    pair = case.loc[[fastest, rival]]
    contested = [each[_DECISION] for each in cases if len(each) > 1 and fastest in each.index]
    wins = sum(each[fastest] < each.drop(fastest).min() for each in contested)
    return [
        f"{lead}{fastest} {claim} of the {len(case)} compared, at {_figures(pair, is_run)}",
        f"it was the fastest in {wins} of {len(contested)} cases" * (len(contested) > 1),
        *_fallbacks(pair),
    ]


def _figures(rows: pd.DataFrame, is_run: bool) -> str:
    """The first row's figures, with any second row's in brackets."""

    def both(key: str, form: str) -> str:
        own, *other = (amount(key, value, currency_of(rows)) for value in rows[key])
        return form.format(own) + "".join(f" ({each} for {rows.index[1]})" for each in other)

    forms = {_PROVEN: "{} of steps proven"} if rows[_PROVEN].notna().all() else {}
    if is_run:
        forms |= {"objective": "an objective of {}", "discomfort_kh": "{} of discomfort"}
    time = both(_DECISION, "a median of {} a decision")
    return f"{time}, with {listed(both(*each) for each in forms.items())}" if forms else time


def _fallbacks(rows: pd.DataFrame) -> list[str]:
    counts = rows["fallbacks"].items()
    return [f"{line} fell back in {counted(n, 'decision')}" for line, n in counts if n > 0]


def _panels(runs: pd.DataFrame, same: pd.DataFrame) -> list[tuple[pd.DataFrame, str, str]]:
    shown = [
        (runs, _DECISION, "In closed loop"),
        (runs, _PROVEN, "In closed loop"),
        *((part, "objective", "In closed loop") for _, part in runs.groupby("currency")),
        (runs, "discomfort_kh", "In closed loop"),
        (runs, "solve_p95_seconds", "In closed loop"),
        (same, "solve_median_seconds", "At the same states"),
    ]
    return [(rows, key, title) for rows, key, title in shown if rows.filter([key]).count().any()]


def _draw_one_step(shown: list[tuple[pd.DataFrame, str, str]]) -> "Figure":
    lines = list(dict.fromkeys(line for rows, *_ in shown for line in rows["_line"]))
    with panels(len(shown), height=0.9 + 0.22 * len(lines), sharey=True) as (figure, axes):
        for panel, (rows, key, title) in zip(axes, shown, strict=True):
            for line, mean in rows.astype({key: float}).groupby("_line")[key].mean().items():
                panel.barh(lines.index(line), mean, 0.6, color=model_style(line)["color"])
            panel.set(title=title, xlabel=heading(key, currency_of(rows)))
        axes[0].set_yticks(range(len(lines)), [shortened(line, 34) for line in lines])
        axes[0].set_ylim(len(lines) - 0.5, -0.5)
    return figure


def _draw_by_step(shown: list[tuple[pd.DataFrame, str, str]]) -> "Figure":
    with panels(len(shown)) as (figure, axes):
        for panel, (rows, key, title) in zip(axes, shown, strict=True):
            for line, own in rows.groupby("_line", sort=False):
                means = own.astype({key: float}).groupby("step_seconds")[key].mean()
                panel.plot(means.index / 60, means, markersize=4, **model_style(line))
            panel.set(title=title, xlabel="Step (min)", ylabel=heading(key, currency_of(rows)))
            logarithmic(panel, "x", rows["step_seconds"] / 60)
            if key.endswith("_seconds") and rows[key].max() > 0:
                logarithmic(panel, "y")
            elif key == _PROVEN:
                panel.set_ylim(-3, 103)
        legend(figure)
    return figure
