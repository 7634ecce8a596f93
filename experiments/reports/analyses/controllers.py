"""Controllers on the same scenarios and seeds, paired, and against the proven bound."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.experiments.reports.analyses.statistics import mean_interval
from drsim.experiments.reports.canvas import panels, style
from drsim.experiments.reports.findings import Chart, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = [
    "objective",
    "above_bound",
    "above_bound_percent",
    "bill",
    "discomfort_kh",
    "unmet_hot_water_kwh",
    "missed_kwh",
    "energy_kwh",
    "import_kwh",
    "peak_kw",
    "overload_kwh",
    "self_consumption",
    "starts",
    "fallbacks",
    "decision_median_seconds",
    "decision_worst_seconds",
]
_PAIRED = [key for key in MEASURES if not key.startswith("above_bound")]
BOUND_NOTE = (
    "The bound is proven for the paper's discrete model at the same step, with perfect foresight "
    "and hard limits at step boundaries. It does not bound the plant: a controller can fall below "
    "it by accepting discomfort, or by the hold error."
)


def with_bounds(rows: pd.DataFrame) -> pd.DataFrame:
    """The runs, each with the best bound that a plan of the same scenario and seed proved."""
    keys = ["scenario_id", "seed"]
    plans = rows[rows["job"] == "plan"].reindex(columns=[*keys, "bound"]).astype({"bound": float})
    runs = rows[rows["job"] == "run"].drop(columns="bound", errors="ignore")
    runs = runs.join(plans.groupby(keys)["bound"].max(), on=keys)
    above = runs["objective"] - runs["bound"]
    return runs.assign(
        above_bound=above, above_bound_percent=100 * above / runs["bound"].where(runs["bound"] > 0)
    )


def analyse_controllers(
    rows: pd.DataFrame, factors: list[str]
) -> tuple[dict[str, Table], dict[str, Chart]]:
    runs = _named(with_bounds(rows), factors)
    runs = runs.reindex(columns=["scenario", "controller", "seed", "bound", *MEASURES])
    runs = runs.astype(dict.fromkeys(MEASURES, float))
    groups = runs.groupby(["scenario", "controller"], sort=False)
    means = groups[["bound", *MEASURES]].mean(skipna=False).dropna(axis=1, how="all")
    means.insert(0, "seeds", groups.size())
    means = means.reset_index()[["controller", "scenario", *means]]
    note = BOUND_NOTE if "bound" in means else ""
    tables = {
        "controllers": Table("Means over seeds", means, note, sideways=len(means) <= 8),
        "differences": Table(
            "Paired differences from the first controller",
            pd.DataFrame(_differences(runs)),
            "Means over the seeds that both completed, with Student's 95 % intervals.",
        ),
    }
    caption = "Each seed's result (dots) and the mean (bar). The dashed line is the mean bound."
    return tables, {"controllers": Chart(caption, partial(_draw, runs))}


def _named(runs: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """Factors that vary within one scenario name the controller, and the others the scenario."""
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

    return runs.assign(controller=joined("controller", inner), scenario=joined("scenario", outer))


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
    labels = {"objective": "Objective", "discomfort_kh": "Discomfort (K·h)", "peak_kw": "Peak (kW)"}
    scenarios = list(runs.groupby("scenario", sort=False))[:8]
    names = list(runs["controller"].unique())
    with panels(3 * len(scenarios), height=1.3 + 0.35 * len(names), sharey=True) as (figure, axes):
        for row, (scenario, part) in zip(axes.reshape(-1, 3), scenarios, strict=True):
            for panel, (key, label) in zip(row, labels.items(), strict=True):
                for name, values in part.groupby("controller")[key]:
                    place = names.index(name)
                    panel.barh(place, values.mean(), 0.6, color=style(place)["color"], alpha=0.6)
                    panel.plot(
                        values, np.full(len(values), place), ".", color="black", markersize=4
                    )
                panel.set_xlabel(label)
            row[0].axvline(
                part.groupby("seed")["bound"].first().mean(), color="0.2", linestyle="--"
            )
            row[0].set_title(scenario, loc="left")
            row[0].set_yticks(range(len(names)), names)
            row[0].set_ylim(len(names) - 0.5, -0.5)
    return figure
