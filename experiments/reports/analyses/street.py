"""What a comparison adds for streets: the feeder's overload, and how each home fares."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.experiments.reports.quantities import ROUNDING, amount
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import listed
from drsim.plant.street_summary import spread

HomeTotals = Callable[[str], dict[str, Floats] | None]

FEEDER_BOUND_NOTE = (
    "A street's bound holds for plans that keep the feeder's limits. A controller that overloads "
    "the feeder may cost less than the bound, because no cost counts that overload."
)
_SPREAD_MEASURES = ("objective", "discomfort_kh", "extra_total_cost")
_MAX_NAMED_CONTROLLERS = 4


def street_rows(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.reindex(columns=["feeder_overload_kwh"])["feeder_overload_kwh"].notna()]


def peak_words(rows: pd.DataFrame) -> dict[str, str]:
    """Beside the feeder's peak, "Peak import" would read as the street's."""
    return {"peak_kw": "Highest peak of a home"} if len(street_rows(rows)) else {}


def overload_clause(runs: pd.DataFrame) -> str:
    """Means over the streets and seeds. Of many controllers, those of least and most overload."""
    if (streets := street_rows(runs)).empty:
        return ""
    overloads_kwh = streets.groupby("controller", sort=False)["feeder_overload_kwh"].mean()
    if overloads_kwh.max() < ROUNDING:
        return "the feeder was never overloaded"
    if len(overloads_kwh) > _MAX_NAMED_CONTROLLERS:
        overloads_kwh = overloads_kwh.sort_values(kind="stable").iloc[[0, -1]]
    each = (f"{amount('overload_kwh', kwh)} under '{name}'" for name, kwh in overloads_kwh.items())
    mean = "mean " * (len(streets) > streets["controller"].nunique())
    return f"the feeder's {mean}overload was {listed(each)}"


def street_tables(runs: pd.DataFrame, totals: HomeTotals) -> dict[str, Table]:
    by_home = list(_means_by_home(street_rows(runs), totals))
    if not by_home:
        return {}
    frame = pd.DataFrame(row for means in by_home for row in _spread_rows(means))
    view = frame.drop(columns=["scenario"] * (frame["scenario"].nunique() == 1))
    table = Table(
        "Spread over homes",
        frame,
        "Of each home's mean over seeds. A sum can hide a home that pays for the street.",
        "The extra objective is the home's own less that under the first controller, seed by seed.",
        view,
        labels=("scenario", "controller", "home_with_most"),
        keys_in="measure",
    )
    return {"homes": table}


def _means_by_home(runs: pd.DataFrame, totals: HomeTotals) -> Iterator[pd.DataFrame]:
    for scenario, part in runs.groupby("scenario", sort=False):
        first: dict[Any, Floats] = {}
        for place, (name, own) in enumerate(part.groupby("controller", sort=False)):
            by_seed = []
            for row in own.to_dict("records"):
                if (stored := totals(row["key"])) is None:
                    continue
                case = row["scenario_id"], row["seed"]
                if not place:
                    first[case] = stored["total_cost"]
                elif case in first:
                    stored["extra_total_cost"] = stored["total_cost"] - first[case]
                by_seed.append(pd.DataFrame(stored))
            if by_seed:
                means = pd.concat(by_seed).groupby(level=0).mean()
                yield means.assign(scenario=scenario, controller=name)


def _spread_rows(means: pd.DataFrame) -> Iterator[dict[str, Any]]:
    names = means[["scenario", "controller"]].iloc[0].to_dict()
    for key in _SPREAD_MEASURES:
        if key in means:
            figures = spread(means[key].to_numpy())
            if np.ptp(means[key]) < ROUNDING:
                figures["home_with_most"] = np.nan
            yield {**names, "measure": key, **figures}
