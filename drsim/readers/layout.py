"""Finding the table in a file: its first row, its headings, and what stands above it."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, islice, pairwise, zip_longest

from drsim.core.errors import InputError
from drsim.readers.grid import SPACES, CellGrid, Row
from drsim.readers.numbers import is_missing, is_number
from drsim.readers.periods import period_headings
from drsim.readers.source import fold
from drsim.readers.stamps import is_clock, parse_stamp
from drsim.readers.time_fields import TimeFields, time_candidates

SAMPLE_ROWS = 1000
SURE_RUN = 5
# As "01/31 13:00" or "2024-01": its rows are data, though `start` must place them.
_PART_OF_A_TIME = r"\d[\d/ -]*[/-][\d :]*\d"


@dataclass(frozen=True)
class Layout:
    """`headings` and the `sample` of rows are padded to one width. `above` holds the other rows."""

    grid: CellGrid
    first_line: int
    headings: list[str]
    above: list[list[str]]
    sample: list[list[str]]
    times: list[TimeFields]
    # What the file says elsewhere than above this table, by folded key.
    stated: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # The fields that the format itself knows to hold no measurements.
    labels: Sequence[int] = ()
    # Rows of words that stand apart from it, as on a workbook's other sheets.
    aside: Sequence[list[str]] = ()

    @property
    def metadata(self) -> dict[str, str]:
        """From "key: value", from "key,value", and from a row of keys over a row of values."""
        found: dict[str, str] = {}
        for keys, values in pairwise(self.above):
            # The last values may be empty, but a key is not a number.
            if len(keys) >= len(values) > 2 and (len(keys) == len(values) or _are_words(keys)):
                found |= dict(zip(keys, values, strict=False))
        for cells in (*self.aside, *self.above):
            key, *rest = cells if len(cells) == 2 else re.split("[:=]", " ".join(cells), maxsplit=1)
            found |= {key: rest[0]} if rest else {}
        own = {fold(key.strip("#: ")): value.strip() for key, value in found.items()}
        return {**self.stated, **own}


def known_layout(
    grid: CellGrid, headings: list[str], stated: Mapping[str, str], labels: Sequence[int] = ()
) -> Layout:
    """For a format that keeps its headings apart from its rows."""
    rows = islice(grid.rows(), SAMPLE_ROWS)
    sample = [cells + [""] * (len(headings) - len(cells)) for _, cells in rows]
    if not sample:
        raise InputError("found no rows of numbers; check the file")
    return Layout(grid, 0, headings, [], sample, time_candidates(headings, sample), stated, labels)


def _are_words(cells: list[str]) -> bool:
    return not any(is_number(cell) or parse_stamp(cell) for cell in cells)


def find_layout(grid: CellGrid, stamped: bool = True) -> Layout | None:
    """The first table of some length, or else the longest. Shorter ones are part of the title."""
    head = list(islice(grid.rows(), SAMPLE_ROWS))
    layouts = []
    for first, stop in _runs(head):
        layout = _layout(grid, head[:first], head[first:stop])
        if not stamped or _has_times_and_values(layout):
            layouts.append(layout)
            if stop - first >= SURE_RUN and any(layout.headings):
                break
    if not layouts:
        return None
    longest = max(layouts, key=lambda each: min(len(each.sample), SURE_RUN))
    # A table may be broken early on, by a repeated heading or a bad row.
    same = (each for each in layouts if len(each.headings) == len(longest.headings))
    return next(
        (e for e in same if e.headings == longest.headings or not any(longest.headings)), longest
    )


def _runs(rows: list[Row]) -> Iterator[tuple[int, int]]:
    """Stretches of rows that hold data rather than words."""
    position = 0
    for is_data, run in groupby(holds_data(cells) for _, cells in rows):
        length = len(list(run))
        if is_data:
            yield position, position + length
        position += length


def holds_data(cells: list[str]) -> bool:
    stamps = sum(bool(parse_stamp(cell)) for cell in cells)
    if cells[0].startswith("#") or (not stamps and period_headings(cells)):
        return False
    numbers = sum(is_number(cell) or is_clock(cell) for cell in cells)
    filled = sum(not is_missing(cell) for cell in cells)
    if len(cells) > 1 and not stamps and re.fullmatch(_PART_OF_A_TIME, cells[0]):
        filled -= 1
    return bool(
        (stamps and (numbers or parse_stamp(cells[0]) or len(cells) > 2)) or 2 * numbers > filled
    )


def _layout(grid: CellGrid, before: list[Row], run: list[Row]) -> Layout:
    width = max(len(cells) for _, cells in run)
    headings, used = _headings(before, width, grid.separator)
    width = max(width, len(headings))
    sample = [cells + [""] * (width - len(cells)) for _, cells in run]
    padded = headings + [""] * (width - len(headings))
    above = [cells for _, cells in before[: len(before) - used]]
    return Layout(grid, run[0][0], padded, above, sample, time_candidates(padded, sample))


def _headings(before: list[Row], width: int, separator: str) -> tuple[list[str], int]:
    """The row of words above the data, joined with any rows of names or units that adjoin it."""
    rows: list[Row] = []
    used = 0
    for line, cells in reversed(before):
        if not any(character.isalnum() for cell in cells for character in cell):  # a ruled line
            used += 1
            continue
        if not rows and cells[0].startswith("#") and len(cells) < min(width, 2):
            used += 1
            continue
        if separator == SPACES and cells[0] == "#":
            cells = cells[1:]
        enough = max(width, 2) if rows else min(width, 2)
        if (
            len(cells) < enough
            or holds_data(cells)
            or (rows and (line < rows[0][0] - 1 or len(rows) == 3))
        ):
            break
        if rows and not _are_words(cells):
            break
        rows.insert(0, (line, cells))
        used += 1
    columns = zip_longest(*(cells for _, cells in rows), fillvalue="")
    return [" ".join(" ".join(parts).lstrip("#").split()) for parts in columns], used if rows else 0


def _has_times_and_values(layout: Layout) -> bool:
    timing = {field for each in layout.times for field in each.fields}
    others = [c for cells in layout.sample for field, c in enumerate(cells) if field not in timing]
    return bool(timing) and any(
        is_number(cell) or (cell and is_missing(cell)) or not cell for cell in others
    )
