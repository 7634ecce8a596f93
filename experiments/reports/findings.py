"""The answer to one question: tidy rows, and the tables and figures drawn from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.experiments.records.files import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"k": "K", "kh": "K·h", "kw": "kW", "kwh": "kWh", "seconds": "s", "percent": "%"}


@dataclass(frozen=True, eq=False)
class Table:
    """A `sideways` table has many columns and few rows, and is shown transposed."""

    title: str
    frame: pd.DataFrame
    note: str = ""
    sideways: bool = False

    def cells(self) -> tuple[list[str], list[list[str]], int]:
        """Headings and rows as text, and how many of the first columns are not figures."""
        headings = [_heading(str(column)) for column in self.frame]
        rows = [[shown(cell) for cell in row] for row in self.frame.astype(object).to_numpy()]
        if self.sideways:
            first, *others = (list(column) for column in zip(headings, *rows, strict=True))
            return first, others, 1
        numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in self.frame.dtypes]
        return headings, rows, [*numeric, True].index(True)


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


def _heading(key: str) -> str:
    *words, last = key.split("_")
    return " ".join([*words, f"({_UNITS[last]})" if words and last in _UNITS else last])


def shown(cell: object) -> str:
    """Four significant digits, and a dash for a figure that does not exist."""
    if cell is None or cell is pd.NA or (isinstance(cell, Real) and math.isnan(cell)):
        return "-"
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if not isinstance(cell, Real):
        return str(cell)
    number = float(cell)
    if isinstance(cell, Integral) or number.is_integer() or abs(number) >= 1000:
        return f"{number + 0.0:,.0f}"
    return f"{number:.1e}" if abs(number) < 1e-3 else f"{number:#.4g}".rstrip(".")
