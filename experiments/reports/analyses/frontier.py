"""Controllers swept by their comfort settings, and compared at equal discomfort."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from drsim.experiments.reports.analyses.analysis import Analysis, currency_column
from drsim.experiments.reports.analyses.controller_finding import fault_clauses
from drsim.experiments.reports.analyses.controllers import BOUND_NOTE
from drsim.experiments.reports.analyses.frontier_chart import Frontiers, frontier_chart
from drsim.experiments.reports.analyses.frontier_curves import (
    Frontier,
    common_discomfort_kh,
    difference,
    differences_at_corners,
    shared_kh,
)
from drsim.experiments.reports.analyses.frontier_finding import frontier_clauses, tally_clause
from drsim.experiments.reports.canvas import style
from drsim.experiments.reports.quantities import ROUNDING, currency_of
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import counted, listed

_POINT = ["scenario", "controller", "setting", "value"]
# The page shows these only where some run has any.
_RARE = ["unmet_hot_water_kwh", "missed_kwh", "overload_kwh", "fallbacks"]
_MEASURES = ["discomfort_kh", "cost", "total_cost", "objective", "bill", "energy_kwh", *_RARE]
_COMPARED = (
    *("discomfort_kh", "mean_difference", "difference_low", "difference_high"),
    *("overlap_from_kh", "overlap_to_kh", "least_difference", "greatest_difference"),
)
_COST_NOTE = "The cost is the objective with the penalties for overload and missed charge."


def analyse_frontiers(rows: pd.DataFrame, heading: Mapping[str, Any]) -> Analysis:
    """`rows` include the cases that have no result."""
    notes = list(heading["notes"])
    runs = rows[rows["setting"].notna()]
    names = list(runs["controller"].unique())
    runs = pd.concat(_comparable(part, notes) for _, part in runs.groupby("scenario", sort=False))
    if runs.empty:
        return Analysis({}, {}, ["No setting has a result for every seed"], runs, notes)
    runs = runs.assign(**runs.reindex(columns=[*_MEASURES, "solves_at_limit"]).astype(float))
    penalty = runs["scenario"].map(heading["discomfort_per_k_h"])
    runs["discomfort_kh"] = runs["discomfort_kh"].fillna(0)
    runs["cost"] = runs["total_cost"] - penalty * runs["discomfort_kh"]

    by_scenario, points = {}, []
    for scenario, part in runs.groupby("scenario", sort=False):
        swept = [_frontier(own) for _, own in part.groupby("controller", sort=False)]
        frontiers = [frontier for frontier, _ in swept]
        by_scenario[scenario] = Frontiers(frontiers, currency_of(part), _bound(rows, part))
        points += [means for _, means in swept]
        notes += _without_effect(scenario, frontiers)
    if any(np.isfinite(each.bound) for each in by_scenario.values()):
        notes.append(BOUND_NOTE)
    first = next(iter(by_scenario.values()))
    clauses = frontier_clauses(first.frontiers, first.currency)
    if rows["scenario"].nunique() > 1:
        clauses = [tally_clause([each.frontiers for each in by_scenario.values()])]
    quoted = runs.assign(controller="'" + runs["controller"] + "'")
    means = pd.concat(points, ignore_index=True)
    return Analysis(
        {"equal_discomfort": _pairs_table(by_scenario), "frontier": _points_table(means)},
        {"frontier": frontier_chart(by_scenario, names)},
        [*clauses, *fault_clauses(quoted, list(quoted["controller"].unique()))],
        _drawn(runs, names),
        notes,
    )


def _comparable(runs: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """One scenario's results, on the same seeds for every setting.

    A setting that failed on some seeds is left out whole: it may have failed on the hard ones.
    """
    where = f"On {runs['scenario'].iloc[0]}"
    waits = runs["outcome"].eq("not run").groupby(runs["seed"]).transform("any")
    if waits.any():
        waits &= ~waits.all() | runs["seed"].ne(runs["seed"].iloc[0])
    if unfinished := runs["seed"][waits].nunique():
        notes.append(f"{where}, the frontiers leave out {counted(unfinished, 'unfinished seed')}.")
    runs = runs[~waits]
    point = [runs["controller"], runs["value"].astype(str)]
    is_whole = runs["outcome"].eq("done").groupby(point).transform("all")
    lost = runs[~is_whole].groupby("controller", sort=False)["value"].nunique()
    if len(lost):
        settings = listed(
            f"{counted(count, 'setting')} of '{name}'" for name, count in lost.items()
        )
        notes.append(f"{where}, the frontiers leave out {settings}, for lack of some results.")
    return runs[is_whole]


def _frontier(runs: pd.DataFrame) -> tuple[Frontier, pd.DataFrame]:
    """Of one controller on one scenario, and its rows of the table."""
    groups = runs.groupby(runs["value"].astype(str).to_numpy(), sort=False)
    means = groups[[*_POINT, "currency", "is_default"]].first().reset_index(drop=True)
    means["seeds"] = groups.size().to_numpy()
    means[_MEASURES] = groups[_MEASURES].mean().to_numpy()
    means["is_default"] = means["is_default"].astype(bool)
    discomfort_kh, cost = (
        np.array([own.sort_values("seed")[key] for _, own in groups])
        for key in ("discomfort_kh", "cost")
    )
    default = next(iter(np.flatnonzero(means["is_default"]).tolist()), None)
    frontier = Frontier(runs["controller"].iloc[0], discomfort_kh, cost, default)
    means.insert(len(_POINT) + 2, "on_frontier", means.index.isin(frontier.efficient))
    return frontier, means


def _bound(rows: pd.DataFrame, runs: pd.DataFrame) -> float:
    """The mean over the seeds of these runs, if each has one."""
    plans = rows[(rows["job"] == "plan") & (rows["scenario"] == runs["scenario"].iloc[0])]
    plans = plans.reindex(columns=["seed", "bound", "hidden_nodes"])
    # The bound of a reduced or linearised model does not hold for the plant.
    bounds = plans[plans["hidden_nodes"].isna()].set_index("seed")["bound"].astype(float)
    return float(bounds.reindex(runs["seed"].unique()).mean(skipna=False))


def _without_effect(scenario: str, frontiers: list[Frontier]) -> list[str]:
    return [
        f"On {scenario}, every setting of '{each.name}' gave the same result. A margin reaches a "
        "controller through min_c and max_c in its forecast and its scenario."
        for each in frontiers
        if len(each.cost) > 1 and np.ptp(each.means, axis=1).max() < ROUNDING
    ]


def _pairs(scenario: str, own: Frontiers) -> Iterator[dict[str, Any]]:
    common_kh = common_discomfort_kh(own.frontiers)
    for other, frontier in combinations(own.frontiers, 2):
        row: dict[str, Any] = {"scenario": scenario, "controller": frontier.name}
        row |= {"minus": other.name, "currency": own.currency, "seeds": frontier.cost.shape[1]}
        figures = [np.nan] * len(_COMPARED)
        if (shared := shared_kh(frontier, other)) and common_kh is not None:
            level_kh = common_kh if shared[0] <= common_kh <= shared[1] else sum(shared) / 2
            along = differences_at_corners(frontier, other).values()
            figures = [level_kh, *difference(frontier, other, level_kh), *shared]
            figures += [min(along), max(along)]
        yield row | {"overlap": bool(shared)} | dict(zip(_COMPARED, figures, strict=True))


def _pairs_table(by_scenario: Mapping[str, Frontiers]) -> Table:
    frame = pd.DataFrame(row for item in by_scenario.items() for row in _pairs(*item))
    return Table(
        "Cost at equal discomfort",
        frame,
        "One controller's cost minus another's, read off their frontiers.",
        f"{_COST_NOTE} Frontiers are straight between the settings run, and are never extended.",
        _view(frame) if len(frame) else None,
        labels=("scenario", "controller", "minus", "seeds", "currency", "overlap"),
    )


def _points_table(means: pd.DataFrame) -> Table:
    rare = [key for key in _RARE if not means[key].abs().max() >= ROUNDING]
    same = ["objective"] * bool((means["objective"] - means["cost"]).abs().max() < ROUNDING)
    return Table(
        "Frontiers",
        means.dropna(axis=1, how="all"),
        "Each controller at each value of its comfort setting, as means over seeds.",
        "A setting is on the frontier unless another has both less cost and less discomfort.",
        _view(means).drop(columns=[*rare, *same]),
        labels=[*_POINT, "currency", "is_default", "on_frontier", "seeds"],
        words={"is_default": "Default or tuned"},
    )


def _view(frame: pd.DataFrame) -> pd.DataFrame:
    """Without what every row shares."""
    alike = [key for key in ("scenario", "seeds") if frame[key].nunique() == 1]
    return frame.drop(columns=alike + ["currency"] * (not currency_column(frame)))


def _drawn(runs: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """On the first scenario, each controller at its setting of least total cost."""
    runs = runs[runs["scenario"] == runs["scenario"].iloc[0]]
    value = runs["value"].astype(str)
    cost = runs["total_cost"].groupby([runs["controller"], value]).transform("mean")
    best = cost.groupby(runs["controller"]).transform("idxmin")
    runs = runs[value.to_numpy() == value[best].to_numpy()]
    return runs.assign(
        _case=runs["seed"],
        _about="each controller's setting of least total cost, on "
        + runs["scenario"]
        + ", seed "
        + runs["seed"].astype(str),
        _line=runs["controller"],
        _colour=[style(names.index(name))["color"] for name in runs["controller"]],
    )
