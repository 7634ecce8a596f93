"""The paper's comparison of formulations, and what it left as future work."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses import formulation_charts, paper
from drsim.experiments.reports.analyses.solves import (
    EFFORTS,
    by_step_and_all,
    count_pairs,
    elimination_pairs,
    formulation_pairs,
    repeatable_effort,
    solves_in,
)
from drsim.experiments.reports.analyses.statistics import mean_interval, shifted_geometric_mean
from drsim.experiments.reports.findings import Chart, Table

_PAIRS = [*paper.FIRST_TOOK_LESS, ("tight", "std"), ("tight decomposed", "std")]
_SHIFTS = {"ticks": 10, "iterations": 100, "nodes": 10, "cpu_seconds": 0.1}
_CENSORED = "A pair with a solve that reached its limit is censored: never a win, a loss or a tie."

Rows = Iterator[dict[str, Any]]


def analyse_formulations(rows: pd.DataFrame) -> tuple[dict[str, Table], dict[str, Chart]]:
    solves = solves_in(rows)
    solves["root_gap_percent"] = _root_gaps(solves)

    def by_solver(make: Callable[[pd.DataFrame], Rows]) -> pd.DataFrame:
        groups = solves.groupby("solver")
        return pd.DataFrame({"solver": name, **row} for name, part in groups for row in make(part))

    elimination = by_solver(_elimination)
    if len(elimination):
        papers = {"solver": "paper", "step": "all", "effort": "ticks", **paper.ELIMINATION}
        elimination = pd.DataFrame([*elimination.to_dict("records"), papers])
    equivalence = [
        *by_solver(_equivalence).to_dict("records"),
        {"solver": "paper", **paper.EQUIVALENCE},
    ]
    tables = {
        "finished": Table(
            "Solves that reached the gap",
            by_solver(_finished),
            "The others reached a limit, and are censored.",
        ),
        "equivalence": Table(
            "Equivalence (section 5.1)",
            pd.DataFrame(equivalence),
            "The largest spreads between formulations of one problem; the best objective is the "
            "better of a formulation with and without temperatures. A bound above another "
            "formulation's objective would contradict their equivalence.",
        ),
        "elimination": Table(
            "Effort without temperature variables, against with (section 5.2)",
            elimination,
            _CENSORED,
        ),
        "levels": Table(
            "Effort of the first formulation against the second (Table 1)",
            by_solver(_table_1),
            f"{_CENSORED} Shares are of the pairs in which both finished, and "
            "nearly equal ones are within 1 %.",
        ),
        "effort": Table(
            "Effort by formulation",
            by_solver(_effort),
            "Shifted geometric means over the problems that every formulation ran. A censored "
            "solve counts what it spent, so a mean with any is a lower bound.",
        ),
        "noise": Table(
            "Effort relative to std, beside the solver's own noise",
            by_solver(_noise),
            "Geometric means over problems that both finished, with a 95 % interval that takes "
            "the problems as independent. Seed noise is the typical factor between two solver "
            "seeds on one problem.",
        ),
        "size": Table(
            "Size and strength",
            pd.DataFrame(_size(solves)),
            "Medians, before presolve. The root gap is the LP relaxation's distance below the "
            "best plan that any formulation found.",
        ),
    }
    charts = {
        "profiles": Chart(
            "Performance profiles: the share of problems that a formulation finished within a "
            "factor of the least effort of any. Censored solves never count.",
            partial(formulation_charts.profiles, solves),
        ),
        "gaps": Chart(
            "The gap of the LP relaxation, and the gap left when the solver stopped (medians).",
            partial(formulation_charts.gaps, solves),
        ),
    }
    if len(elimination):
        charts["elimination"] = Chart(
            "The paper's Fig. 2: effort without temperature variables over effort with them. "
            "Hollow triangles are censored, and the true ratio lies the way that they point.",
            partial(formulation_charts.elimination, solves),
        )
    return tables, charts


def _root_gaps(solves: pd.DataFrame) -> pd.Series:
    best = solves.groupby("problem_id")["objective"].transform("min")
    return 100 * (best - solves["relaxation"]) / best.abs()


def _finished(solves: pd.DataFrame) -> Rows:
    for step, _, part in by_step_and_all(solves):
        counts = part.groupby("model", observed=True)["finished"].agg(["sum", "size"])
        yield {"step": step, **{m: f"{n} of {of}" for m, (n, of) in counts.iterrows()}}


def _equivalence(solves: pd.DataFrame) -> Rows:
    problems = solves.groupby("problem_id")
    least, most = problems[["objective", "bound"]].min(), problems[["objective", "bound"]].max()
    best = solves.groupby(["problem_id", "formulation"])["objective"].min().groupby("problem_id")
    excess = most["bound"] - least["objective"]
    yield {
        "problems": problems.ngroups,
        "least_objective": least["objective"].min(),
        "greatest_objective": least["objective"].max(),
        "objective_spread": (most - least)["objective"].max(),
        "bound_spread": (most - least)["bound"].max(),
        "best_objective_spread": (best.max() - best.min()).max(),
        "solves_without_a_plan": int(solves["objective"].isna().sum()),
        "contradictions": int((excess > 1e-6 * least["objective"].abs().clip(lower=1)).sum()),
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
    for pair in _PAIRS:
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
    for (step_s, model), part in solves.groupby(["step_seconds", "model"], observed=True):
        yield {"step": format_duration(step_s), "model": model, **part[keys].median()}
