"""A table of COPs by source and sink temperature, from a data sheet in a file."""

import re
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Spec
from drsim.readers.cop_layouts import Entry, entries_of, quantity, temperature
from drsim.readers.files import DataFile, format_of
from drsim.readers.grid import SPACES, CellGrid, Row
from drsim.readers.numbers import parse_numbers
from drsim.readers.source import choose, fold
from drsim.readers.text import read_bytes

MAX_COP, MAX_POINTS = 30, 100
# Heat over power is below this only if their units differ.
_LEAST_COP = 0.1
_MAX_FILE_MB, _MAX_ROWS = 10, 20_000
_NO_TABLE = (
    "found no table of COPs; give a matrix with temperatures along its top and side, rows such as "
    "A7/W35,4.6, or columns headed source, sink and COP"
)
# By source and sink temperature, or in a matrix by the temperatures across and down.
Points = dict[tuple[float, float | None], float]


class CopSheet(Spec):
    """The keys of a `cop_table` that is read from a file."""

    file: Annotated[Path, BeforeValidator(lambda x: Path(x) if isinstance(x, PathLike) else x)]
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    across: Literal["source", "sink"] | None = None
    source_column: str | None = None
    sink_column: str | None = None
    cop_column: str | None = None
    blanks: Literal["refuse", "fill"] = "refuse"

    def table(self, direction: int) -> dict[str, Any]:
        """The keys of a `CopTable`. `direction` is 1 in heating and -1 in cooling."""
        file = DataFile(self.file.name, read_bytes(self.file.expanduser(), _MAX_FILE_MB))
        try:
            grid, rows = self._chosen(format_of(file).grids(file))
            entries, is_matrix = self._entries(rows)
            points = self._cops(entries, grid.separator, direction)
            if self.across and not is_matrix:
                raise InputError("is no matrix, so across has no effect; leave it out")
            if is_matrix and (self.across or _across(entries, _given(points), direction)) == "sink":
                if any(down is None for _, down in points):
                    raise InputError("gives no source temperature; add it beside the COPs")
                points = {(down, top): cop for (top, down), cop in points.items()}  # type: ignore[misc]
            if grid.separator == SPACES and not all(each.text for each in entries):
                raise InputError("has a short row; write - in each cell that has no value")
            return _gridded(points, self.blanks == "fill")
        except InputError as error:
            raise InputError(f"{self.file.name}: {error}") from None

    def _entries(self, rows: list[Row]) -> tuple[list[Entry], bool]:
        for line, cells in rows:
            if re.search(r"° ?F\b|[(\[]F[)\]]|[Ff]ahrenheit", " ".join(cells)):
                raise InputError(f"line {line}: temperatures are in °F; give them in °C")
        named = {key: name for key, name in self if key.endswith("_column") and name}
        entries, is_matrix = entries_of(rows, named)
        if not entries:
            raise InputError(_NO_TABLE)
        return entries, is_matrix

    def _chosen(self, grids: list[CellGrid]) -> tuple[CellGrid, list[Row]]:
        """The one sheet with numbers, or the split of a text that gives the most of them."""
        if self.sheet is not None:
            listed = ", ".join(repr(each.sheet) for each in grids if each.sheet)
            grids = [each for each in grids if fold(each.sheet or "") == fold(self.sheet)]
            if not grids:
                mend = f"set sheet to one of {listed}" if listed else "leave sheet out"
                raise InputError(f"has no sheet {self.sheet!r}; {mend}")
        read = [(grid, list(islice(grid.rows(), _MAX_ROWS + 1))) for grid in grids]
        if any(len(rows) > _MAX_ROWS for _, rows in read):
            raise InputError(f"has more than the limit of {_MAX_ROWS:,} rows; cut it down")
        counts = [sum(bool(temperature(c)) for _, cells in rows for c in cells) for _, rows in read]
        sheets = [grid.sheet for grid, n in zip(grids, counts, strict=True) if grid.sheet and n > 1]
        if len(sheets) > 1:
            listed = ", ".join(map(repr, sheets))
            raise InputError(f"several sheets hold numbers; set sheet to one of {listed}")
        if not read:
            raise InputError(_NO_TABLE)
        return read[int(np.argmax(counts))]

    def _cops(self, entries: list[Entry], separator: str, direction: int) -> Points:
        """The cells that are labelled as COPs, or heat over power, or else those with no label."""
        labels = dict(enumerate(dict.fromkeys(each.label for each in entries)))
        kinds = {n: quantity(label) for n, label in labels.items()}

        def of(*names: str | None) -> list[int]:
            return [n for n, kind in kinds.items() if kind in names]

        def values(n: int) -> Points:
            own = [each for each in entries if each.label == labels[n]]
            return _values(own, self.decimal, separator)

        cops = (of("eer") if direction < 0 else []) or of("cop")
        if self.cop_column or cops or (len(labels) == 1 and (cops := of(None))):
            points = values(choose(labels, cops, self.cop_column, "cop_column"))
        elif len(of("heat")) == len(of("power")) == 1:
            heat, power = values(*of("heat")), values(*of("power"))
            points = {
                at: round(heat[at] / kw, 4) if kw else 0 for at, kw in power.items() if at in heat
            }
        else:
            listed = ", ".join(repr(label[:60]) for label in labels.values())
            problem = f"has neither a COP nor one heat and one input power, but {listed}"
            raise InputError(f"{problem}; if one of those holds the COP, set cop_column to it")
        for at, cop in points.items():
            if cop < _LEAST_COP or cop > MAX_COP:
                mend = "write heat over electricity as a ratio, such as 3.5"
                mend = mend if cop > 0 else "leave the cell empty where the unit does not run"
                raise InputError(f"the COP at {_named(*at)} is {cop:g}; {mend}")
        if not _given(points):
            raise InputError(_NO_TABLE)
        return points


def _given(points: Points) -> Points:
    return {at: cop for at, cop in points.items() if not np.isnan(cop)}


def _values(entries: list[Entry], decimal: str | None, separator: str) -> Points:
    """The numbers of one label, with NaN for a blank. Watts become kW."""
    texts = [each.text for each in entries]
    numbers, unit, _ = parse_numbers(texts, decimal, separator, lambda n: entries[n].line)
    label = entries[0].label
    if quantity(label) in ("heat", "power") and re.search(r"(\b|_)[Ww]\b", f"{label} {unit}"):
        numbers /= 1000
    points: Points = {}
    for each, number in zip(entries, numbers.tolist(), strict=True):
        at = each.first.value_c, each.second.value_c if each.second else None
        if np.isnan(points.get(at, np.nan)):
            points[at] = number
        elif points[at] != number and not np.isnan(number):
            problem = f"{_named(*at)} has both {points[at]:g} and {number:g}"
            raise InputError(f"line {each.line}: {problem}; keep one unit, at one speed")
    return points


def _named(first_c: float, second_c: float | None = None) -> str:
    return f"{first_c:g} °C" if second_c is None else f"{first_c:g} and {second_c:g} °C"


def _across(entries: list[Entry], points: Points, direction: int) -> str:
    """What a matrix has along its top, if its letters and its numbers do not disagree.

    In heating the source is the colder side, and the COP falls as either side moves away from the
    other. In cooling the source is the warmer side.
    """
    top, side = entries[0].first, entries[0].second
    verdicts = set()
    if side and top.letter and side.letter and (top.letter == "W") != (side.letter == "W"):
        verdicts.add("sink" if top.letter == "W" else "source")
    at_c = np.array([(first, second or 0.0) for first, second in points])
    slopes = np.linalg.lstsq(at_c - at_c.mean(axis=0), list(points.values()))[0].round(9)
    for verdict, sign in (("source", direction), ("sink", -direction)):
        is_apart = sign * np.diff(at_c.mean(axis=0))[0] > 0 if side else sign * slopes[0] > 0
        if is_apart and sign * slopes[0] >= 0 >= sign * slopes[1]:
            verdicts.add(verdict)
    if len(verdicts) != 1:
        problem = "it is not clear which temperatures run along the top"
        raise InputError(f'{problem}; set across = "source" or "sink"')
    return verdicts.pop()


def _gridded(points: Points, fills: bool) -> dict[str, Any]:
    """If blanks are filled, a temperature that has only blanks is left out."""
    points = _given(points) if fills else points
    sources_c = sorted({source for source, _ in points})
    sinks_c = sorted({sink for _, sink in points if sink is not None})
    if max(len(sources_c), len(sinks_c)) > MAX_POINTS:
        raise InputError(f"has more than {MAX_POINTS} temperatures on one side; keep fewer")
    rows: list[float | None] = [*sinks_c] or [None]
    given = np.array([[points.get((a, b), np.nan) for a in sources_c] for b in rows])
    cop, filled = given.copy(), []
    for row, column in np.argwhere(np.isnan(given)):
        filled.append(at := (sources_c[column], *sinks_c[row : row + 1]))
        problem = f"has no COP at {_named(*at)}"
        if not fills:
            mend = 'complete the table, or set blanks = "fill" to estimate what it lacks'
            raise InputError(f"{problem}; {mend}")
        away_k = np.add.outer(abs(np.array(sinks_c) - at[1]), abs(np.array(sources_c) - at[0]))
        cop[row, column] = _in_proportion(given, row, column, away_k)
        if np.isnan(cop[row, column]):
            raise InputError(f"{problem}, nor three points around it to fill it from; add it")
    table = {"source_c": sources_c, "sink_c": sinks_c, "cop": cop.tolist(), "filled": filled}
    return {key: value for key, value in table.items() if value}


def _in_proportion(given: Floats, row: int, column: int, away_k: Floats) -> float:
    """The rule of three, on the nearest rectangle whose other three corners are given."""
    estimates = np.outer(given[:, column], given[row]) / given
    return round(estimates.flat[np.where(np.isnan(estimates), np.inf, away_k).argmin()], 3)
