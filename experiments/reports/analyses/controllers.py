"""Controllers on the same scenarios and seeds, paired, and against the proven bound."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.experiments.records.study_folder import StudyFolder
from drsim.experiments.reports.analyses.analysis import (
    PROVEN_NOTE,
    Analysis,
    currency_column,
    text_in,
    variants_in,
    with_share_proven,
)
from drsim.experiments.reports.analyses.controller_finding import comparison_clauses
from drsim.experiments.reports.analyses.flexibility import flexibility_table
from drsim.experiments.reports.analyses.series import MAX_LINES
from drsim.experiments.reports.analyses.statistics import INTERVAL_WORDS, mean_interval
from drsim.experiments.reports.analyses.street import (
    FEEDER_BOUND_NOTE,
    overload_clause,
    peak_words,
    street_rows,
    street_tables,
)
from drsim.experiments.reports.canvas import panels, shortened, style
from drsim.experiments.reports.findings import Chart
from drsim.experiments.reports.quantities import ROUNDING, currency_of, heading
from drsim.experiments.reports.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = [
    "objective",
    "total_cost",
    "above_bound",
    "above_bound_percent",
    "feeder_overload_kwh",
    "feeder_peak_kw",
    "bill",
    "peak_cost",
    "event_revenue",
    "discomfort_kh",
    "unmet_hot_water_kwh",
    "missed_kwh",
    "missed_disinfections",
    "energy_kwh",
    "heat_kwh",
    "seasonal_cop",
    "backup_kwh",
    "import_kwh",
    "peak_kw",
    "overload_kwh",
    "self_consumption",
    "co2_kg",
    "starts",
    "fallbacks",
    "decision_median_seconds",
    "steps_proven_percent",
    "decision_worst_seconds",
]
_BOUNDS = ("bound", "above_bound", "above_bound_percent")
_DRAWN = ("objective", "discomfort_kh", "peak_kw")
_DRAWN_FOR_STREETS = ("objective", "feeder_overload_kwh", "discomfort_kh")
_MAX_DRAWN_SCENARIOS = 8
_PAIRED = [key for key in MEASURES if key not in _BOUNDS]
BOUND_NOTE = (
    "The bound is proven for the paper's discrete model at the same step, with perfect foresight "
    "and hard limits at step boundaries. It does not bound the plant: a controller can fall below "
    "it by accepting discomfort, or by the hold error."
)


def with_bounds(rows: pd.DataFrame) -> pd.DataFrame:
    """The runs, each with the best bound that a plan of the same scenario and seed proved.

    An extended plan solves another problem, and so does one that lacks some of the plant's
    nodes or linearises a layered tank. Their bounds do not count.
    """
    keys = ["scenario_id", "seed"]
    plans = rows[(rows["job"] == "plan") & (text_in(rows, "extend") == "")]
    plans = plans.reindex(columns=[*keys, "bound", "hidden_nodes"]).astype({"bound": float})
    plans = plans[plans["hidden_nodes"].isna()]
    runs = rows[rows["job"] == "run"].drop(columns="bound", errors="ignore")
    runs = runs.join(plans.groupby(keys)["bound"].max(), on=keys)
    above = runs["objective"] - runs["bound"]
    return runs.assign(
        above_bound=above, above_bound_percent=100 * above / runs["bound"].where(runs["bound"] > 0)
    )


def analyse_controllers(rows: pd.DataFrame, factors: list[str], store: StudyFolder) -> Analysis:
    runs = _named(with_share_proven(with_bounds(rows)), factors)
    runs = runs.assign(**runs.reindex(columns=MEASURES).astype(float))
    scenarios = runs["scenario"].nunique()
    caption = (
        "Each seed's result (dots) and the mean (bar)."
        + " The dashed line is the mean proven bound." * bool(runs["bound"].count())
        + f" These are the first {_MAX_DRAWN_SCENARIOS} of {scenarios} scenarios."
        * (scenarios > _MAX_DRAWN_SCENARIOS)
    )
    return Analysis(
        {
            "controllers": _means_table(runs),
            "differences": _differences_table(runs),
            "flexibility": flexibility_table(runs, store.imports),
            **street_tables(runs, store.home_totals),
        },
        {"controllers": Chart(caption, partial(_draw, runs))},
        [*comparison_clauses(runs), overload_clause(runs)],
        _drawn(runs),
    )


def _means_table(runs: pd.DataFrame) -> Table:
    groups = runs.groupby(["scenario", "controller"], sort=False)
    every = groups[["bound", *MEASURES]].mean(skipna=False)
    means = every.dropna(axis=1, how="all")
    means.insert(0, "seeds", groups.size())
    facts = groups[[*variants_in(runs), *currency_column(runs)]].first()
    view = facts.join(means).reset_index()[["controller", "scenario", *facts, *means]]
    details = [
        BOUND_NOTE * ("bound" in means),
        FEEDER_BOUND_NOTE * ("bound" in means and "feeder_overload_kwh" in means),
        PROVEN_NOTE * ("steps_proven_percent" in means),
    ]
    return Table(
        "Means over seeds",
        # Scripts find the bound's columns even where they are empty.
        view.drop(columns=currency_column(runs)).assign(**{k: every[k].values for k in _BOUNDS}),
        "What each controller realised in the plant. The objective leaves discomfort out.",
        " ".join(filter(None, details)),
        view,
        words=peak_words(runs),
        sideways=len(means) <= 6,
    )


def _differences_table(runs: pd.DataFrame) -> Table:
    frame = view = pd.DataFrame(_differences(runs))
    if len(frame):
        differs = frame[["low", "high"]].abs().max(axis=1) >= ROUNDING
        view = frame[differs | (frame["measure"] == "objective")]
        if currency_column(runs):
            currencies = runs.groupby("scenario")["currency"].first()
            view = view.assign(currency=view["scenario"].map(currencies))
    # What every row shares is said once, which leaves a phone's width for the figures.
    said = {
        "scenario": "The scenario is {}.",
        "minus": "The first is {}.",
        "seeds": "Each row has {} seeds.",
    }
    shared = [key for key in said if key in view and view[key].nunique() == 1]
    return Table(
        "Paired differences from the first controller",
        frame,
        "Each controller minus the first, over the seeds that both completed.",
        " ".join(said[key].format(view[key].iloc[0]) for key in shared)
        + " The intervals are Student's. A measure that never differs is left out.",
        view.drop(columns=shared),
        labels=("scenario", "controller", "minus", "seeds", "currency"),
        words={"mean": "Mean difference", **INTERVAL_WORDS, **peak_words(runs)},
        keys_in="measure",
    )


def _drawn(runs: pd.DataFrame) -> pd.DataFrame:
    """The first scenario. Of too many controllers, the first and those of least total cost."""
    names = list(runs["controller"].unique())
    runs = runs[runs["scenario"] == runs["scenario"].iloc[0]]
    if runs["controller"].nunique() > MAX_LINES:
        cost = runs.groupby("controller")["total_cost"].transform("mean")
        runs = runs.loc[cost.mask(runs["controller"] == names[0], -np.inf).sort_values().index]
    return runs.assign(
        _case=runs["seed"],
        _about=runs["scenario"] + ", seed " + runs["seed"].astype(str),
        _line=runs["controller"],
        _colour=[style(names.index(name))["color"] for name in runs["controller"]],
    )


def _named(runs: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """Factors that vary within one scenario name the controller, and the others the scenario.

    So does an extension, where runs of one name differ in it. The method that ran is a result,
    not a setting, so it is "mixed" where their seeds differ in it.
    """
    others = [name for name in factors if name not in ("seed", "job")]
    varies = runs.groupby("scenario_id")[others].nunique().gt(1).any()
    inner = [
        name for name in others if name == "controller" or (varies[name] and name != "scenario")
    ]
    outer = [name for name in others if name not in inner]

    def joined(first: str, names: list[str]) -> pd.Series:
        text = runs[first].astype(str)
        for name in names:
            text = text if name == first else text + f", {name} " + runs[name].astype(str)
        return text

    names = joined("controller", inner)
    extend = text_in(runs, "extend")
    differs = extend.groupby(names).transform("nunique").gt(1) & extend.ne("")
    names = names.mask(differs, names + ", extend " + extend)
    runs = runs.assign(controller=names, scenario=joined("scenario", outer))
    if (ran := "method_used" if "method" in factors else "method") in runs:
        methods = runs.groupby(["scenario", "controller"])[ran].transform("nunique")
        runs[ran] = runs[ran].mask(methods > 1, "mixed")
    return runs


def _differences(runs: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for scenario, part in runs.groupby("scenario", sort=False):
        by_seed = {
            name: own.set_index("seed") for name, own in part.groupby("controller", sort=False)
        }
        first, *others = by_seed
        for name in others:
            for key in _PAIRED:
                differences = (by_seed[name][key] - by_seed[first][key]).dropna()
                if len(differences) > 1:
                    mean, low, high = mean_interval(differences)
                    names = {
                        "scenario": scenario,
                        "controller": name,
                        "minus": first,
                        "measure": key,
                    }
                    yield {
                        **names,
                        "seeds": len(differences),
                        "mean": mean,
                        "low": low,
                        "high": high,
                    }


def _draw(runs: pd.DataFrame) -> "Figure":
    scenarios = list(runs.groupby("scenario", sort=False))[:_MAX_DRAWN_SCENARIOS]
    names, height = list(runs["controller"].unique()), 0.7 + 0.3 * runs["controller"].nunique()
    with panels(3 * len(scenarios), 3, height, sharey=True) as (figure, axes):
        for row, (scenario, part) in zip(axes.reshape(-1, 3), scenarios, strict=True):
            keys = _DRAWN_FOR_STREETS if len(street_rows(part)) else _DRAWN
            for panel, key in zip(row, keys, strict=True):
                for name, values in part.groupby("controller")[key]:
                    place = names.index(name)
                    panel.barh(place, values.mean(), 0.6, color=style(place)["color"], alpha=0.7)
                    panel.plot(
                        values, np.full(len(values), place), ".", color="black", markersize=4
                    )
                panel.set_xlabel(heading(key, currency_of(part)))
                if part[key].abs().max() < ROUNDING:
                    panel.set_xlim(0, 1)
            bound = part.groupby("seed")["bound"].first().mean(skipna=False)
            row[0].axvline(bound, color="0.2", linestyle="--")
            row[0].set_title(shortened(scenario, 50), loc="left")
            row[0].set_yticks(range(len(names)), [shortened(name, 26) for name in names])
            row[0].set_ylim(len(names) - 0.5, -0.5)
    return figure
