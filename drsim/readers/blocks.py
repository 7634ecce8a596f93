"""Files that hold several tables, one below another."""

from collections.abc import Iterator
from dataclasses import replace

from drsim.core.errors import InputError
from drsim.readers.grid import CellGrid, Row
from drsim.readers.layout import Layout, find_layout, holds_data, known_layout
from drsim.readers.numbers import is_number
from drsim.readers.source import FileKeys
from drsim.readers.stamps import parse_stamp
from drsim.readers.time_choice import choose_time


def table_lines(layout: Layout) -> list[int]:
    """The line at which each table begins: at new headings, or where its times start again."""
    time = choose_time(layout.times, layout.sample, FileKeys()) if layout.times else None
    lines, rows, title_line, headed = [1], 0, 0, False
    first = previous = ""
    for line, cells in layout.grid.rows():
        if line < layout.first_line:
            continue
        stamp = time.text(cells + [""] * len(layout.headings)) if time else ""
        if not parse_stamp(stamp) and not holds_data(cells):
            title_line = title_line or line
            headed |= len(cells) > 1 and not any(map(is_number, cells))
            continue
        if headed or stamp == first != previous:
            if rows > 1:  # a single row is part of a title
                lines.append(title_line or line)
            rows = 0
        first = first if rows else stamp
        rows, previous, title_line, headed = rows + 1, stamp, 0, False
    return lines if rows > 1 or len(lines) == 1 else lines[:-1]


def between(grid: CellGrid, first_line: int, stop_line: float) -> CellGrid:
    def rows() -> Iterator[Row]:
        for row in grid.rows():
            if row[0] >= stop_line:
                return
            if row[0] >= first_line:
                yield row

    return replace(grid, rows=rows)


def nth_table(layout: Layout, number: int, stamped: bool) -> Layout:
    """A table without headings of its own has those of the first."""
    lines = table_lines(layout)
    if number > len(lines):
        count = f"{len(lines)} table{'s' * (len(lines) > 1)}"
        raise InputError(f"has {count}, not {number}; {choice_of(lines)}")
    grid = between(layout.grid, lines[number - 1], [*lines, float("inf")][number])
    if not layout.first_line:  # its headings are not among its rows
        return known_layout(grid, layout.headings, layout.stated, layout.labels)
    if (own := find_layout(grid, stamped)) is None:
        raise InputError(f"table {number} has no rows with a time and a number; choose another")
    if not any(own.headings) and len(own.headings) == len(layout.headings):
        own = replace(own, headings=layout.headings, times=layout.times)
    inherited = {key: text for key, text in layout.metadata.items() if "unit" not in key}
    return replace(own, stated=inherited)


def refuse_several_tables(layout: Layout) -> None:
    if len(lines := table_lines(layout)) > 1:
        listed = ", ".join(map(str, lines[:10])) + " and on" * (len(lines) > 10)
        raise InputError(
            f"it holds {len(lines)} tables for the same times, from lines {listed}; "
            f"{choice_of(lines)}"
        )


def choice_of(lines: list[int]) -> str:
    return "set table = 1" + f", or another number up to {len(lines)}" * (len(lines) > 1)
