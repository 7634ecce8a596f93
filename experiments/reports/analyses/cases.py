"""A study that names no analysis: each case, and the objective by the level of each factor."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.experiments.reports.analyses.analysis import (
    Analysis,
    currency_column,
    text_in,
    variants_in,
    with_share_proven,
)
from drsim.experiments.reports.analyses.street import peak_words
from drsim.experiments.reports.canvas import legend, logarithmic, panels, shortened, style
from drsim.experiments.reports.findings import Chart
from drsim.experiments.reports.quantities import (
    ROUNDING,
    amount,
    as_given,
    currency_of,
    factor_heading,
    heading,
    is_number,
)
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import case_name, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SHOWN_CASES = 200
_MAX_TICKS, _LOG_RATIO = 10, 7
_HEADLINE = [
    "status",
    "objective",
    "bound",
    "feeder_overload_kwh",
    "feeder_peak_kw",
    "bill",
    "discomfort_kh",
    "most_home_objective",
    "most_home_extra_cost",
    "widened_homes",
    "most_home_discomfort_kh",
    "peak_kw",
    "fallbacks",
    "controller_seconds",
    "steps_proven_percent",
    "solve_seconds",
    "solve_median_seconds",
]


def analyse_cases(done: pd.DataFrame, factors: list[str]) -> Analysis:
    done = with_share_proven(done)
    labels = list(dict.fromkeys([*factors, *variants_in(done)]))
    figures = [key for key in _HEADLINE if key in done and key not in labels]
    shown = done.head(MAX_SHOWN_CASES)
    table = Table(
        "Cases",
        shown[[*labels, *figures]],
        "One row for each case: the level of each factor, and its main results.",
        f"These are the first {MAX_SHOWN_CASES}; study.csv has all." * (len(shown) < len(done)),
        view=shown[[*labels, *currency_column(done), *figures]],
        labels=labels,
        words=peak_words(done),
    )
    done = done.assign(objective=done.reindex(columns=["objective"])["objective"].astype(float))
    priced, charts = done[done["objective"].notna()], {}
    if factors and len(priced):
        caption = "The objective of each case (dots) and its mean (line), by each factor's level."
        charts["factors"] = Chart(caption, partial(_draw_factors, priced, factors))
    drawn = priced.head(MAX_SHOWN_CASES).assign(
        _case="", _about="the first cases" * (len(done) > 1)
    )
    drawn["_line"] = [case_name(row, factors) or "the case" for _, row in drawn.iterrows()]
    drawn["_colour"] = [style(place)["color"] for place in range(len(drawn))]
    return Analysis({"cases": table}, charts, _clauses(done, factors), drawn)


def _clauses(done: pd.DataFrame, factors: list[str]) -> list[str]:
    """A range, and no ranking: the cases may be different households."""
    priced = done[done["objective"].notna()]
    status = text_in(done, "status")[done["job"] == "plan"]
    no_plan = int(done["objective"][status.index].isna().sum())
    unproven = int(status.ne("optimal").sum()) - no_plan
    faults = [
        f"{counted(unproven, 'plan')} stopped short of the gap" * (unproven > 0),
        f"{counted(no_plan, 'case')} found no plan" * (no_plan > 0),
    ]
    if len(priced):
        first, *others = (part for _, part in priced.groupby("currency", sort=False))
        elsewhere = f"the table has {counted(sum(map(len, others)), 'case')} in another currency"
        return [_range(first, factors), elsewhere * bool(others), *faults]
    if "decision_median_seconds" in done:
        times = done["decision_median_seconds"]
        least, most = (amount(times.name, each) for each in (times.min(), times.max()))
        took = least if least == most else f"from {least} to {most}"
        return [f"Over {counted(times.count(), 'case')}, the median decision took {took}", *faults]
    return ["No case has an objective", *faults]


def _range(priced: pd.DataFrame, factors: list[str]) -> str:
    currency, objectives = currency_of(priced), priced["objective"]
    least, most = priced.loc[objectives.idxmin()], priced.loc[objectives.idxmax()]

    def described(row: pd.Series, facts: list[str]) -> str:
        if pd.notna(discomfort_kh := row.get("discomfort_kh")):
            facts = [*facts, f"{amount('discomfort_kh', discomfort_kh)} of discomfort"]
        if (overload_kwh := row.get("feeder_overload_kwh", 0)) > 0:
            facts = [*facts, f"{amount('overload_kwh', overload_kwh)} of overload at the feeder"]
        about = f" ({'; '.join(facts)})" * bool(facts)
        return amount("objective", row["objective"], currency) + about

    if len(priced) == 1:
        return f"One case gave an objective of {described(least, [])}"
    if most["objective"] - least["objective"] < ROUNDING:
        same = amount("objective", least["objective"], currency)
        return f"All {len(priced):,} cases with an objective gave the same one, {same}"
    low, high = (described(row, [case_name(row, factors)]) for row in (least, most))
    return f"Over {len(priced):,} cases, the objective ranged from {low} to {high}"


def _draw_factors(priced: pd.DataFrame, factors: list[str]) -> "Figure":
    shown = [
        (currency, part, name)
        for currency, part in priced.groupby("currency", sort=False)
        for name in factors
    ]
    variants = [key for key in variants_in(priced) if text_in(priced, key).nunique() > 1]
    lines = pd.Series("", priced.index)
    for key in variants:
        lines += (f", {key} " + text_in(priced, key).map(partial(as_given, key))).astype(str)
    order = list(lines.unique())
    with panels(len(shown), sharey=priced["currency"].nunique() == 1) as (figure, axes):
        for panel, (currency, part, name) in zip(axes, shown, strict=True):
            places = _place_levels(panel, part[name])
            for line, own in part.assign(place=places).groupby(lines, sort=False):
                look = style(order.index(line))
                panel.plot(own["place"], own["objective"], ".", color=look["color"], alpha=0.4)
                label = {"label": line.removeprefix(", ")} if line else {}
                panel.plot(own.groupby("place")["objective"].mean(), **look, **label)
            panel.set_xlabel(shortened(factor_heading(name, part[name], currency), 44))
            panel.set_ylabel(heading("objective", currency))
        legend(figure)
    return figure


def _place_levels(panel: Any, levels: pd.Series) -> Floats:
    """Each case's place on the axis: a number at its value, and any other level evenly."""
    if levels.name != "seed" and all(is_number(each) and np.isfinite(each) for each in levels):
        places = levels.to_numpy(float)
        steps = np.diff(distinct := np.unique(places))
        # Levels such as 1, 10 and 100 would crowd at one end of a linear axis.
        if distinct[0] > 0 and len(steps) > 1 and steps[-1] >= _LOG_RATIO * steps[0]:
            logarithmic(panel, "x", distinct)
        elif len(distinct) <= _MAX_TICKS and (steps >= np.ptp(distinct) / _MAX_TICKS).all():
            panel.set_xticks(distinct, [f"{each:g}" for each in distinct])
        return places
    places, names = pd.factorize(levels.map(partial(as_given, str(levels.name))))
    every = -(-len(names) // _MAX_TICKS)
    ticks = [shortened(name, 24) for name in names[::every]]
    slant = {"rotation": 30, "ha": "right"} if len("  ".join(ticks)) > 30 else {}
    panel.set_xticks(range(0, len(names), every), ticks, **slant)
    panel.set_xlim(-0.5, len(names) - 0.5)
    return places
