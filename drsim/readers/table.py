"""The general reader: a table with a time on each row, or with rows at a stated interval."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from itertools import islice

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.zones import clock_named, in_zone
from drsim.readers.grid import Grid, Row
from drsim.readers.layout import Layout, find_layout, one_value_a_row
from drsim.readers.numbers import is_missing, is_number, parse_numbers
from drsim.readers.source import FileKeys, Note, Reading, Source, choose, fold
from drsim.readers.time_fields import choose_time, has_word
from drsim.readers.times import Times

_NO_TABLE = (
    "found no rows with a timestamp and a number, such as 2024-07-15 13:00,0.25; "
    "for a file without timestamps, set start, interval and timezone"
)


def open_table(grids: list[Grid], keys: FileKeys) -> "Table":
    """`grids` are the ways to split one text, or the sheets of a workbook."""
    stamped = keys.start is None and keys.interval is None
    layouts = []
    for grid in grids:
        if layout := find_layout(grid, stamped):
            layouts.append(layout)
    if not layouts:
        raise InputError(_NO_TABLE if stamped else "found no rows of numbers; check the file")
    if len(layouts) > 1 and layouts[0].grid.sheet is not None:
        listed = ", ".join(repr(layout.grid.sheet) for layout in layouts)
        raise InputError(f"several sheets hold a table; set sheet to one of {listed}")
    if not stamped:
        return _Unstamped(_for_unstamped(layouts, grids, keys), keys)
    # A separator that only the title uses finds a shorter table than the true one.
    return Table(one_value_a_row(max(layouts, key=lambda each: min(len(each.sample), 5))), keys)


def _for_unstamped(layouts: list[Layout], grids: list[Grid], keys: FileKeys) -> Layout:
    first = layouts[0]
    pairs = first.grid.separator == "," and len(first.headings) == 2 and not any(first.headings)
    if not pairs or keys.decimal == "." or any("." in cell for row in first.sample for cell in row):
        return first
    if keys.decimal is None:
        raise InputError('its commas may part columns or decimals; set decimal = "." or ","')
    return layouts[-1]


class Table(Source):
    def __init__(self, layout: Layout, keys: FileKeys) -> None:
        self._layout, self._keys, self.metadata = layout, keys, layout.metadata
        self._timing = self._time_fields()
        self.headings = {f: text for f, text in enumerate(layout.headings) if f not in self._timing}
        self._notes: list[Note] = []
        list(islice(self._body(), len(layout.sample)))  # its faults come before any choice

    def _time_fields(self) -> set[int]:
        self._time = choose_time(self._layout.times, self._layout.sample, self._keys.time_column)
        return {field for each in self._layout.times for field in each.fields}

    def _sampled(self, field: int) -> list[str]:
        return [cells[field] for cells in self._layout.sample if not is_missing(cells[field])]

    def likely(self) -> list[int]:
        def measures(field: int) -> bool:
            cells = self._sampled(field)
            is_label = len(set(cells)) == 1 and bool(re.fullmatch(r"\d{7,}", cells[0]))
            is_count = (
                not self.headings[field]
                and cells == [str(n) for n in range(len(cells))]
                and field == 0
            )
            return (
                2 * sum(map(is_number, cells)) >= len(cells) > 0 and not is_label and not is_count
            )

        return [f for f in self.headings if measures(f)] or [
            f for f in self.headings if not self._sampled(f)
        ]

    def read(self, position: int) -> Reading:
        layout, keys = self._layout, self._keys
        times = Times(self._time, keys, self.metadata)
        texts: dict[str, int] = {}
        codes, skipped = array("i"), list[Row]()
        for line, cells in self._body():
            if times.add(line, cells):
                if skipped:
                    if self._is_another_table(skipped):
                        return self._until(skipped[0][0], position)
                    skipped = []
                codes.append(texts.setdefault(cells[position], len(texts)))
            elif len(skipped) < 100:
                skipped.append((line, cells))
        if not codes:
            raise InputError(f"no row has {keys.where}; check where" if keys.where else _NO_TABLE)
        if skipped:
            looks_like_data = is_number(skipped[0][1][position]) and self._has_digits(skipped[0][1])
            text = (
                f"from line {skipped[0][0]} there are no timestamps, so that is taken as a footer"
            )
            self._notes.append(Note(text, doubt=looks_like_data))

        def line_of(code: int) -> int:
            return times.lines[codes.index(code)]

        values, unit, notes = parse_numbers(
            list(texts), keys.decimal, layout.grid.separator, line_of
        )
        reading = times.reading(self.headings[position], values[np.asarray(codes)])
        reading.notes = [self._where(), *self._notes, *reading.notes, *notes]
        reading.unit_text = unit or self._unit_elsewhere()
        self._refuse_mixed_series(reading)
        return reading

    def _body(self) -> Iterator[Row]:
        layout = self._layout
        width, named = (
            len(layout.headings),
            max((f + 1 for f, h in enumerate(layout.headings) if h), default=0),
        )
        wanted = [
            (choose(self.headings, [], name, "where"), fold(value))
            for name, value in self._keys.where.items()
        ]
        for line, cells in layout.grid.rows():
            if line < layout.first_line or cells[0].startswith("#"):
                continue
            if len(cells) > named > 0 and layout.grid.separator == "," and cells[named].isdecimal():
                raise InputError(
                    f"line {line} has {len(cells)} fields under {named} headings; "
                    "put quotes around numbers that hold a comma"
                )
            if len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            if not wanted or all(fold(cells[field]) == value for field, value in wanted):
                yield line, cells

    def _has_digits(self, cells: list[str]) -> bool:
        return any(character.isdigit() for character in self._time.text(cells))

    def _is_another_table(self, skipped: list[Row]) -> bool:
        """Rows without a stamp amid the data: titles, subtotals, new headings or faults."""
        layout = self._layout
        for line, cells in skipped:
            known = cells[: len(layout.headings)] == layout.headings or _trim(cells) in layout.above
            has_values = any(is_number(cells[field]) for field in self.likely())
            if known or (not has_values and len(_trim(cells)) < 2):
                continue
            if has_values and (self._has_digits(cells) or not self._time.text(cells).strip(" ?-")):
                shown = self._time.text(cells)[:60]
                raise InputError(
                    f"line {line}: {shown!r} is not a timestamp; write it as 2024-07-15 13:00"
                )
            is_part = all(cell in text for cell, text in zip(cells, layout.headings, strict=False))
            if not has_values and not is_part and (line, cells) == skipped[-1]:
                return True
        if not self._notes:
            self._notes.append(
                Note(f"rows without a timestamp are skipped, first at line {skipped[0][0]}")
            )
        return False

    def _until(self, stop_line: int, position: int) -> Reading:
        whole = self._layout.grid

        def rows() -> Iterator[Row]:
            return (row for row in whole.rows() if row[0] < stop_line)

        layout = replace(self._layout, grid=replace(whole, rows=rows))
        reading = Table(layout, self._keys).read(position)
        text = f"another table, with other headings, begins at line {stop_line} and is not read"
        reading.notes.append(Note(text, doubt=True))
        return reading

    def _where(self) -> Note:
        heading = self._time.heading.strip()
        place = repr(heading) if heading else f"column {self._time.date[0] + 1}"
        return Note(f"{self._layout.grid.origin}; times from {place}")

    def _unit_elsewhere(self) -> str:
        units = r"units?|einheit|unidade?|unite|unita|eenheid|uom"
        for field, heading in self.headings.items():
            if has_word(heading, units) and len(stated := set(self._sampled(field))) == 1:
                return stated.pop()
        return next((value for key, value in self.metadata.items() if re.fullmatch(units, key)), "")

    def _refuse_mixed_series(self, reading: Reading) -> None:
        """Several series in one column, told apart by another."""
        if len(np.unique(reading.stamps_s)) > 0.9 * len(reading.stamps_s) or self._keys.where:
            return
        for field, heading in self.headings.items():
            if field not in self.likely():
                names = {cells[field] for _, cells in islice(self._body(), 10**6)}
                if 1 < len(names) <= 200:
                    raise InputError(
                        f"its times repeat, and {heading!r} has {', '.join(sorted(names)[:8])}; "
                        f'choose one with where = {{ "{heading or field + 1}" = "{min(names)}" }}'
                    )


def _trim(cells: list[str]) -> list[str]:
    return cells[: max((field + 1 for field, cell in enumerate(cells) if cell), default=0)]


class _Unstamped(Table):
    def _time_fields(self) -> set[int]:
        for key in ("start", "interval"):
            if getattr(self._keys, key) is None:
                raise InputError(f"a file without timestamps needs start and interval; set {key}")
        # A `time_column` holds elapsed time, which counts intervals since `start`.
        headings, name = dict(enumerate(self._layout.headings)), self._keys.time_column
        return set() if name is None else {choose(headings, [], name, "time_column")}

    def read(self, position: int) -> Reading:
        if self._timing:
            return self._placed(position, *self._elapsed_rows(position, *self._timing))
        lines, cells = array("i"), []
        for line, row in self._body():
            # A blank line would move every later value by one interval.
            if (
                lines
                and line > lines[-1] + 1
                and (is_number(row[position]) or is_missing(row[position]))
            ):
                raise InputError(
                    f"line {lines[-1] + 1} is blank; give it a value or NaN, or remove it"
                )
            if lines and line > lines[-1] + 1:
                break
            lines.append(line)
            cells.append(row[position])
        return self._placed(position, lines, cells, np.arange(len(cells), dtype=float))

    def _elapsed_rows(self, position: int, time: int) -> tuple[Sequence[int], list[str], Floats]:
        lines, cells, times = array("i"), [], []
        for line, row in self._body():
            if is_number(row[time]):
                lines.append(line)
                cells.append(row[position])
                times.append(row[time])
            elif is_number(row[position]) and not self._notes:
                text = f"rows without an elapsed time are skipped, first at line {line}"
                self._notes.append(Note(text, doubt=True))
        if not lines:
            raise InputError("with start and interval, time_column must hold numbers; check it")
        separator = self._layout.grid.separator
        counts = parse_numbers(times, self._keys.decimal, separator, lines.__getitem__)[0]
        return lines, cells, counts

    def _placed(
        self, position: int, lines: Sequence[int], cells: list[str], counts: Floats
    ) -> Reading:
        keys, separator = self._keys, self._layout.grid.separator
        values, unit, notes = parse_numbers(cells, keys.decimal, separator, lines.__getitem__)
        with located("start"):
            start = in_zone(keys.start, clock_named(keys.timezone) if keys.timezone else UTC)
            if not keys.timezone and not re.search(r"(Z|[+-]\d\d:?\d\d)$", str(keys.start)):
                raise InputError("does not say its time zone; set timezone", value=str(keys.start))
        interval_s = keys.interval.total_seconds() if keys.interval else np.nan
        stamps_s = start.timestamp() + interval_s * counts
        reading = Reading(self.headings[position], stamps_s, values, keys.stamps or "start")
        reading.notes, reading.unit_text = [*self._notes, *notes], unit
        return reading
