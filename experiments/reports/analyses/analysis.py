"""What each analysis of a study gives, and the columns that several of them add to its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from drsim.experiments.reports.findings import Chart
from drsim.experiments.reports.table import Table

# Rows that differ in one of these are never pooled.
VARIANTS = ("method", "method_used", "extend")
PROVEN_NOTE = "A step is proven if its decision was shown to be optimal within the gap."


class Analysis(NamedTuple):
    """`clauses` make the opening sentence.

    `drawn` holds the rows whose time series may be shown. Those of one `_case` share a figure,
    whose caption says what it is `_about`, and in which each is a `_line` of its `_colour`. The
    underscores keep these columns apart from a study's factors.
    """

    tables: dict[str, Table]
    charts: dict[str, Chart]
    clauses: list[str]
    drawn: pd.DataFrame
    notes: Sequence[str] = ()


def text_in(rows: pd.DataFrame, key: str) -> pd.Series:
    """A column that a study may lack, in which a missing value is empty."""
    return rows.reindex(columns=[key])[key].astype(object).fillna("").astype(str)


def variants_in(rows: pd.DataFrame) -> list[str]:
    return [key for key in VARIANTS if text_in(rows, key).ne("").any()]


def varying(rows: pd.DataFrame, factors: Sequence[str], within: list[str]) -> list[str]:
    """The factors that differ between rows which agree in the columns `within`."""
    groups = rows.groupby(within, observed=True)
    return [name for name in factors if name not in within and groups[name].nunique().max() > 1]


def with_share_proven(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds `steps_proven_percent` where a study has counted the steps proven."""
    if "steps_proven" not in rows or rows["steps_proven"].isna().all():
        return rows
    counts = rows.reindex(columns=["steps_proven", "decisions", "steps"]).astype(float)
    steps = counts["decisions"].fillna(counts["steps"])
    return rows.assign(steps_proven_percent=100 * counts["steps_proven"] / steps)


def currency_column(rows: pd.DataFrame) -> list[str]:
    """Each row names its currency only if the headings cannot."""
    return ["currency"] if rows["currency"].nunique() > 1 else []
