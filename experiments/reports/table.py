"""A table under the keys that programs read, and as the text that people read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from drsim.experiments.reports.quantities import (
    as_given,
    factor_heading,
    heading,
    is_number,
    rounded,
)


class TableText(NamedTuple):
    """A table as strings. `text` holds the positions of the columns that are not figures."""

    headings: list[str]
    rows: list[list[str]]
    text: list[int]


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` is what the CSV file and the JSON hold. The rest says how it is shown.

    `note` explains the table in a line above it, and `details` go below. A `view` is shown in
    place of the frame. `labels` are the columns that name a row, which are never rounded, and
    `words` head keys that mean something particular here. Where each row is another quantity,
    `keys_in` names the column of their keys. A `sideways` table is shown transposed.
    """

    title: str
    frame: pd.DataFrame
    note: str
    details: str = ""
    view: pd.DataFrame | None = None
    labels: Collection[str] = ()
    words: Mapping[str, str] = field(default_factory=dict)
    keys_in: str | None = None
    sideways: bool = False

    def cells(self, currency: str) -> TableText:
        frame = (self.frame if self.view is None else self.view).astype(object)
        frame = frame.dropna(axis=1, how="all")
        shown = frame.copy()
        labels = [key for key in frame if key in self.labels or key == self.keys_in]
        figures = [key for key in frame if key not in labels]
        for key in labels:
            shown[key] = [as_given(key, cell) for cell in frame[key]]
        if self.keys_in:
            keys = frame[self.keys_in]
            by_row = zip(keys, frame[figures].to_numpy(), strict=True)
            shown[figures] = [rounded(key, cells) for key, cells in by_row]
            shown[self.keys_in] = [heading(key, currency, self.words.get(key)) for key in keys]
        else:
            for key in figures:
                shown[key] = rounded(key, frame[key])
        headings = [
            factor_heading(key, frame[key], currency)
            if key in labels and key not in self.words
            else heading(key, currency, self.words.get(key))
            for key in frame
        ]
        rows = shown.to_numpy().tolist()
        if self.sideways:
            first, *others = (list(column) for column in zip(headings, *rows, strict=True))
            return TableText(first, others, [0])
        is_text = [key in labels or not any(map(is_number, frame[key])) for key in frame]
        return TableText(headings, rows, [place for place, text in enumerate(is_text) if text])
