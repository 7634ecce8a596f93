"""The paper's comparison of formulations, and what it left as future work."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses import formulation_charts, paper
from drsim.experiments.reports.analyses.analysis import Analysis, varying
from drsim.experiments.reports.analyses.formulation_finding import formulation_clauses
from drsim.experiments.reports.analyses.solves import (
    EFFORTS,
    MODEL_FACTORS,
    by_method,
    by_setting,
    by_step_and_all,
    contradictions,
    count_pairs,
    elimination_pairs,
    formulation_pairs,
    in_order,
    repeatable_effort,
    solves_in,
)
from drsim.experiments.reports.analyses.statistics import (
    INTERVAL_WORDS,
    mean_interval,
    shifted_geometric_mean,
)
from drsim.experiments.reports.findings import Chart
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import case_name

_SHIFTS = {"ticks": 10, "iterations": 100, "nodes": 10, "cpu_seconds": 0.1}
_CENSORED = "A pair with a solve that reached its limit is censored: never a win, a loss or a tie."
_WORDS = {
    "effort": "Measure of effort",
    "less": "Pairs with less",
    "more": "Pairs with more",
    "equal": "Equal pairs",
    "nearly_equal": "Pairs within 1 %",
    "less_percent": "Share with less",
    "more_percent": "Share with more",
    "paper_less_percent": "The paper's share with less",
    "finished_only_without": "Finished only without",
    "finished_only_with": "Finished only with",
    "only_first_finished": "Only the first finished",
    "only_second_finished": "Only the second finished",
    "censored": "Censored solves",
    "worst_cpu_seconds": "Worst CPU time",
    "ratio": "Ratio to std",
    **{f"ratio_{end}": words for end, words in INTERVAL_WORDS.items()},
    "seed_noise": "Ratio between seeds",
}

Rows = Iterator[dict[str, Any]]


def analyse_formulations(rows: pd.DataFrame, factors: Sequence[str] = ()) -> Analysis:
    solves = solves_in(rows)
    solves["root_gap_percent"] = _root_gaps(solves)
    tables = {name: _narrowed(table) for name, table in _tables(solves).items()}
    charts = {
        "profiles": Chart(
            "Performance profiles: the share of trials that a formulation finished within a ratio "
            "of the least effort of any. A trial is a problem with one solver seed. Higher is "
            "better, and censored solves never count.",
            partial(formulation_charts.profiles, solves),
        ),
        "gaps": Chart(
            "The gap of the LP relaxation, and the gap left when the solver stopped (medians).",
            partial(formulation_charts.gaps, solves),
        ),
    }
    if len(tables["elimination"].frame):
        charts["elimination"] = Chart(
            "The paper's Fig. 2: effort without temperature variables over effort with them. "
            "Hollow triangles are censored, and the true ratio lies the way that they point.",
            partial(formulation_charts.elimination, solves),
        )
    return Analysis(tables, charts, formulation_clauses(solves), _drawn(solves, factors))


def _drawn(solves: pd.DataFrame, factors: Sequence[str]) -> pd.DataFrame:
    """The plans with temperature variables if there are any, since the others repeat them."""
    eliminated = solves["eliminate_temperatures"].astype(bool)
    solves = (solves if eliminated.all() else solves[~eliminated]).sort_values("model")
    case = ["problem_id", "solver", "solver_seed"]
    within = varying(solves, factors, case)
    named = [name for name in factors if name not in (*MODEL_FACTORS, "job", *within)]
    names = (case_name(row, named) for row in solves.filter(named).to_dict("records"))
    return solves.assign(
        _case=solves.groupby(case).ngroup(),
        _about=[f"the plans of {name}" for name in names] if named else "the plans",
        _line=solves["model"].astype(str),
        _colour=[formulation_charts.model_style(model)["color"] for model in solves["model"]],
    )


def _tables(solves: pd.DataFrame) -> dict[str, Table]:
    def by_solver(make: Callable[[pd.DataFrame], Rows], *last: dict[str, Any]) -> pd.DataFrame:
        rows = [
            {"solver": part["solver"].iloc[0], **_extension(solves, part), **row}
            for _, part in by_setting(solves)
            for row in make(part)
        ]
        return pd.DataFrame([*rows, *last] if rows else [])

    table = partial(Table, words=_WORDS)
    papers = {"solver": "paper", "step": "all", "effort": "ticks", **paper.ELIMINATION}
    equivalence = by_solver(_equivalence, {"solver": "paper", **paper.EQUIVALENCE})
    in_euros = solves["currency"].eq("EUR").all()
    return {
        "finished": table(
            "Solves that reached the gap",
            by_solver(_finished),
            "The others reached a limit or found no plan, and are censored.",
            view=by_solver(_finished_counts),
        ),
        "equivalence": table(
            "Equivalence (the paper's section 5.1)",
            equivalence,
            "The largest spreads between formulations of one problem, which should agree.",
            "The best objective is the better of a formulation with and without temperatures. A "
            "contradiction is a bound above another formulation's objective."
            + " The paper's figures are in EUR."
            * (not in_euros),
        ),
        "elimination": table(
            "Effort without temperature variables, against with (the paper's section 5.2)",
            by_solver(_elimination, papers),
            "How often, and by how much, eliminating the temperatures changed a solve's effort.",
            _CENSORED,
        ),
        "levels": table(
            "Effort of the first formulation against the second (the paper's Table 1)",
            by_solver(_table_1),
            "How often the first took less effort than the second on the same problem.",
            f"{_CENSORED} Shares are of the pairs in which both finished.",
        ),
        "effort": table(
            "Effort by formulation",
            by_solver(_effort),
            "Shifted geometric means over the problems that every formulation ran.",
            "A censored solve counts what it spent, so a mean with any is a lower bound.",
        ),
        "noise": table(
            "Effort relative to std, beside the solver's own noise",
            by_solver(_noise),
            "Geometric means over problems that both finished. A ratio below 1 is less effort.",
            "The interval takes the problems as independent. The ratio between seeds is the "
            "typical one between two solver seeds on one problem.",
        ),
        "size": table(
            "Size and strength",
            pd.DataFrame(_size(solves)),
            "Medians over the problems, before presolve.",
            "The root gap is the LP relaxation's distance below the best plan that any "
            "formulation found.",
        ),
    }


def _narrowed(table: Table) -> Table:
    """The opening sentence names the solver, so a table need not repeat it in every row."""
    view = table.frame if table.view is None else table.view
    if "solver" not in view or view["solver"].nunique() > 1:
        return table
    return replace(table, view=view.drop(columns="solver"))


def _extension(solves: pd.DataFrame, part: pd.DataFrame) -> dict[str, str]:
    return {"extend": part["extend"].iloc[0]} if solves["extend"].ne("").any() else {}


def _root_gaps(solves: pd.DataFrame) -> pd.Series:
    best = solves.groupby("problem_id")["objective"].transform("min")
    return 100 * (best - solves["relaxation"]) / best.abs()


def _finished(solves: pd.DataFrame) -> Rows:
    for step, _, part in by_step_and_all(solves):
        counts = part.groupby("model", observed=True)["finished"].agg(["sum", "size"])
        yield {"step": step, **{m: f"{n} of {of}" for m, (n, of) in counts.iterrows()}}


def _finished_counts(solves: pd.DataFrame) -> Rows:
    for model, own in solves.groupby("model", observed=True):
        row = {"model": model, "solves": len(own), "finished": int(own["finished"].sum())}
        for step_s, finished in own.groupby("step_seconds")["finished"]:
            row[f"finished_at_{format_duration(step_s)}_percent"] = 100 * finished.mean()
        yield row


def _equivalence(solves: pd.DataFrame) -> Rows:
    problems = solves.groupby("problem_id")
    least, most = problems[["objective", "bound"]].min(), problems[["objective", "bound"]].max()
    best = solves.groupby(["problem_id", "formulation"])["objective"].min().groupby("problem_id")
    yield {
        "problems": problems.ngroups,
        "least_objective": least["objective"].min(),
        "greatest_objective": least["objective"].max(),
        "objective_spread": (most - least)["objective"].max(),
        "bound_spread": (most - least)["bound"].max(),
        "best_objective_spread": (best.max() - best.min()).max(),
        "solves_without_a_plan": int(solves["objective"].isna().sum()),
        "contradictions": contradictions(solves),
    }


def _steps_and_efforts(
    solves: pd.DataFrame, pairs_by: Callable[[str], pd.DataFrame]
) -> Iterator[tuple[str, int | None, str, pd.DataFrame]]:
    """The repeatable effort at each step and over all, and then CPU time over all."""
    effort = repeatable_effort(solves)
    if len(pairs := pairs_by(effort)):
        yield from ((step, s, effort, part) for step, s, part in by_step_and_all(pairs))
    if effort != "cpu_seconds" and len(pairs := pairs_by("cpu_seconds")):
        yield "all", None, "cpu_seconds", pairs


def _percent(counts: dict[str, int], key: str) -> float:
    decided = counts["less"] + counts["more"] + counts["equal"]
    return 100 * counts[key] / decided if decided else np.nan


def _elimination(solves: pd.DataFrame) -> Rows:
    for method, part in by_method(solves):
        named = {"method": method} if "method" in solves else {}
        yield from ({**named, **row} for row in _elimination_by_step(part))


def _elimination_by_step(solves: pd.DataFrame) -> Rows:
    for step, _, effort, pairs in _steps_and_efforts(solves, partial(elimination_pairs, solves)):
        counts, change = count_pairs(pairs), 100 * (pairs.loc[pairs["decided"], "ratio"] - 1)
        renamed = {
            "only_first_finished": "finished_only_without",
            "only_second_finished": "finished_only_with",
        }
        yield {
            "step": step,
            "effort": effort,
            **{renamed.get(key, key): count for key, count in counts.items()},
            "more_percent": _percent(counts, "more"),
            "mean_increase_percent": change[change > 0].mean(),
            "largest_increase_percent": change[change > 0].max(),
            "mean_decrease_percent": -change[change < 0].mean(),
        }


def _table_1(solves: pd.DataFrame) -> Rows:
    others = [name for name in in_order(solves["formulation"]) if name not in paper.FORMULATIONS]
    for pair in [*paper.FIRST_TOOK_LESS, *((name, "std") for name in others)]:
        for step, step_s, effort, pairs in _steps_and_efforts(
            solves, partial(formulation_pairs, solves, pair)
        ):
            counts, decided = count_pairs(pairs), pairs[pairs["decided"]]
            apart = (decided["effort_first"] - decided["effort_second"]).abs()
            yield {
                "pair": " vs ".join(pair),
                "step": step,
                "effort": effort,
                **counts,
                "nearly_equal": int((apart <= 0.01 * decided["effort_second"]).sum()),
                "less_percent": _percent(counts, "less"),
                "paper_less_percent": paper.share_percent(pair, step_s),
            }


def _effort(solves: pd.DataFrame) -> Rows:
    ran = solves.groupby(["problem_id", "solver_seed"])["model"].transform("nunique")
    for model, part in solves[ran == solves["model"].nunique()].groupby("model", observed=True):
        yield {
            "model": model,
            "solves": len(part),
            "censored": int((~part["finished"]).sum()),
            **{key: shifted_geometric_mean(part[key], _SHIFTS[key]) for key in EFFORTS},
            "worst_cpu_seconds": part["cpu_seconds"].max(),
        }


def _noise(solves: pd.DataFrame) -> Rows:
    effort = repeatable_effort(solves)
    solves = solves.dropna(subset=effort)
    logs = solves.assign(
        log=np.log(solves[effort].where(solves["finished"] & (solves[effort] > 0)))
    )
    repeats = logs.groupby(["model", "problem_id"], observed=True)["log"]
    # A problem with any censored seed has no mean.
    means = repeats.mean().where(repeats.count() == repeats.size()).unstack("model")
    variances = repeats.var().groupby("model", observed=True).mean()
    for model in means.columns if "std" in means else []:
        differences = (means[model] - means["std"]).dropna()
        ratio, low, high = np.exp(mean_interval(differences))
        verdict = "less" if high < 1 else "more" if low > 1 else "not told apart"
        yield {
            "model": model,
            "effort": effort,
            "verdict": "" if model == "std" else verdict,
            "problems": len(differences),
            "ratio": ratio,
            "ratio_low": low,
            "ratio_high": high,
            "seed_noise": np.exp(np.sqrt(2 * variances[model])),
        }


def _size(solves: pd.DataFrame) -> Rows:
    keys = ["variables", "binaries", "constraints", "nonzeros", "root_gap_percent"]
    groups = solves.groupby(["extend", "step_seconds", "model"], observed=True)
    for (_, step_s, model), part in groups:
        named = {**_extension(solves, part), "step": format_duration(step_s), "model": model}
        yield {**named, **part[keys].median()}
