"""The answer to one question: tidy rows, and the tables and figures drawn from them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from drsim.experiments.records.files import plain
from drsim.experiments.reports.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Chart:
    caption: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The results of a comparison, a study, a validation or a fit.

    Attributes
    ----------
    title : str
        What was studied.
    rows : pandas.DataFrame
        The results as tidy data. A column's name ends in its unit.
    tables : dict of pandas.DataFrame
        The tables that the command prints, by name.
    notes : list of str
        What a reader needs to know to interpret them.
    files : list of Path
        The files that were written to `out`.
    """

    title: str
    rows: pd.DataFrame
    notes: list[str]
    _kind: str
    _tables: dict[str, Table]
    _charts: dict[str, Chart]
    _json: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    _: KW_ONLY
    _finding: str  # the sentence that the page opens with
    _currency: str = ""
    _why_no_series: str = ""

    def __repr__(self) -> str:
        return f"<Findings {self.title!r}: {len(self.rows)} rows, tables {list(self._tables)}>"

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table.frame for name, table in self._tables.items()}

    def figures(self) -> dict[str, "Figure"]:
        """Draw the report's Matplotlib figures, and return them by name."""
        return {name: chart.draw() for name, chart in self._charts.items()}

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        tables = {name: frame.to_dict("records") for name, frame in self.tables.items()}
        rows = self.rows.to_dict("records")
        return plain(
            {"title": self.title, "notes": self.notes, "rows": rows, "tables": tables, **self._json}
        )
