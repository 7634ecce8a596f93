"""The general reader: a table with a time on each row."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from drsim.core.errors import InputError
from drsim.readers.blocks import between, nth_table, refuse_several_tables, table_lines
from drsim.readers.clock_column import ClockColumn, clock_field
from drsim.readers.column import Note, Reading
from drsim.readers.columns import MOST_REMARKS, ValueColumns
from drsim.readers.evidence import gather
from drsim.readers.grid import CellGrid, Row, trimmed
from drsim.readers.layout import SURE_RUN, Layout, find_layout, holds_data
from drsim.readers.numbers import is_number, parse_numbers
from drsim.readers.source import FileKeys, Source
from drsim.readers.time_choice import choose_time
from drsim.readers.time_fields import TYPICAL_YEAR
from drsim.readers.times import Times
from drsim.readers.twins import Probe
from drsim.readers.units import unit_in
from drsim.readers.unstamped import Unstamped, unstamped_layout
from drsim.readers.wide import day_in_the_title, days_as_columns, periods_as_columns
from drsim.readers.zone_choice import winter_clock

_NO_TABLE = (
    "found no rows with a timestamp and a number, such as 2024-07-15 13:00,0.25; "
    "for a file without timestamps, set start, interval and timezone"
)
# Other columns of times are compared in the first rows, and then in one of every few.
_FIRST_PROBES, _PROBE_EVERY = 200, 97


def open_table(grids: list[CellGrid], keys: FileKeys, notes: Sequence[CellGrid] = ()) -> Source:
    """`grids` are the ways to split one text, or sheets. Sheets of `notes` may explain them."""
    stamped = keys.start is None and keys.interval is None
    found = [find_layout(grid, stamped) for grid in grids]
    is_text = all(grid.sheet is None for grid in grids)
    if stamped and not (is_text and any(map(_is_sure, found))):
        found = [
            layout
            if _is_sure(layout)
            else days_as_columns(grid) or day_in_the_title(grid) or layout
            for grid, layout in zip(grids, found, strict=True)
        ]
    layouts = list(filter(None, found))
    if not layouts:
        if stamped and any(find_layout(grid, stamped=False) for grid in grids):
            raise InputError(_NO_TABLE)
        raise InputError("found no rows of numbers; check the file")
    if len(layouts) > 1 and layouts[0].grid.sheet is not None:
        listed = ", ".join(repr(layout.grid.sheet) for layout in layouts)
        raise InputError(f"several sheets hold a table; set sheet to one of {listed}")
    if stamped:
        # A separator that only the title uses finds a shorter table than the true one.
        layout = max(layouts, key=lambda each: min(len(each.sample), 5))
    else:
        layout = unstamped_layout(layouts, keys)
    heads = (list(islice(each.rows(), MOST_REMARKS)) for each in notes if each is not layout.grid)
    aside = [cells for head in heads if _are_notes(head) for _, cells in head]
    return open_layout(replace(layout, aside=[*layout.aside, *aside]), keys)


def _is_sure(layout: Layout | None) -> bool:
    return layout is not None and len(layout.sample) >= SURE_RUN


def _are_notes(rows: list[Row]) -> bool:
    return 2 * sum(holds_data(cells) for _, cells in rows) < len(rows)


def open_layout(layout: Layout, keys: FileKeys) -> Source:
    stamped = keys.start is None and keys.interval is None
    if keys.table:
        layout = nth_table(layout, keys.table, stamped)
    if not stamped:
        return Unstamped(layout, keys)
    if not layout.times:
        raise InputError(_NO_TABLE)
    return TableSource(layout, keys)


class TableSource(ValueColumns):
    def __init__(self, layout: Layout, keys: FileKeys) -> None:
        self._whole, layout = layout, periods_as_columns(layout)
        self._time = choose_time(layout.times, layout.sample, keys)
        super().__init__(layout, keys, {field for each in layout.times for field in each.fields})
        year = next((self.metadata[key] for key in ("year", "jahr") if key in self.metadata), "")
        if self._time.year and re.fullmatch(r"\d{4}", year):
            self._time = replace(self._time, year=year)
        self._clock_field = clock_field(layout.headings, self._sample, self._time)
        self._selection.refuse_named_series(self._body(), self._labels())
        self._selection.refuse_other_auctions(self._dated, self._time, self._labels())

    def likely(self) -> list[int]:
        return [field for field in super().likely() if field != self._clock_field]

    def _read(self, position: int) -> Reading:
        layout, keys, selection = self._layout, self._keys, self._selection
        clocks = None if (f := self._clock_field) is None else ClockColumn(f, layout.headings[f])
        times, notes, probes = Times(self._time, keys, clocks), list[Note](), list[Probe]()
        # Each row keeps a code for its text, and one for its series and its unit.
        texts: dict[str, int] = {}
        kinds: dict[tuple[str, str], int] = {}
        codes, kind_codes, skipped = array("i"), array("i"), list[Row]()
        unit_field = self._unit_field(position)
        has_kinds = selection.joins or unit_field is not None
        for line, cells in self._body():
            if times.add(line, cells):
                if skipped:
                    if self._is_another_table(skipped, notes):
                        return self._until(skipped[0][0], position)
                    skipped = []
                if (row := len(codes)) < _FIRST_PROBES or not row % _PROBE_EVERY:
                    probes.append((row, cells))
                codes.append(texts.setdefault(cells[position], len(texts)))
                if has_kinds:
                    kind = selection.part(cells), "" if unit_field is None else cells[unit_field]
                    kind_codes.append(kinds.setdefault(kind, len(kinds)))
            elif len(skipped) < MOST_REMARKS:
                skipped.append((line, cells))
        if not codes:
            raise InputError(_NO_TABLE)
        if skipped:
            looks_like_data = is_number(skipped[0][1][position]) and self._has_digits(skipped[0][1])
            text = (
                f"from line {skipped[0][0]} there are no timestamps, so that is taken as a footer"
            )
            notes.append(Note(text, doubt=looks_like_data))

        def line_of(code: int) -> int:
            return times.lines[codes.index(code)]

        numbers, unit, own = parse_numbers(
            list(texts), keys.decimal, layout.grid.separator, line_of
        )
        del texts
        values, kind_of = numbers[np.asarray(codes)], np.asarray(kind_codes)
        in_use = set(np.unique(kind_of[~np.isnan(values)])) if has_kinds else set()
        units = [text for (_, text), code in kinds.items() if code in in_use]
        legend = self._legend_with(skipped)
        stated = self._unit(position, [unit] if unit else units, legend)
        names = list(dict.fromkeys(name for name, _ in kinds)) if selection.joins else [""]
        series = np.array([names.index(name) for name, _ in kinds])[kind_of] if names[1:] else None

        heading = self.headings[position]
        evidence = gather(layout, legend, self._time, position, probes)
        named = unit_in(f"{heading} {stated.text}")
        readings = times.readings(heading, values, series, evidence, named)
        if self._time.year == TYPICAL_YEAR:
            offset = winter_clock(times.zone, int(TYPICAL_YEAR)).utcoffset(None)
            self.typical_offset_s = offset.total_seconds() if offset else 0
            notes.append(Note("its dates have no year"))
        for reading in readings:
            reading.notes = [self._origin(), *notes, *reading.notes, *own]
            self._set_unit(reading, stated)
            self._refuse_repeats(reading, position)
        self._refuse_mixed_units(unit_field, units)
        return keys.joined(list(zip(names, readings, strict=True)))

    def _has_digits(self, cells: list[str]) -> bool:
        return any(character.isdigit() for character in self._time.text(cells))

    def _is_another_table(self, skipped: list[Row], notes: list[Note]) -> bool:
        """Rows without a stamp amid the data: titles, subtotals, new headings or faults."""
        layout = self._layout
        for line, cells in skipped:
            filled = trimmed(list(cells))
            known = cells[: len(layout.headings)] == layout.headings or filled in layout.above
            has_values = any(is_number(cells[field]) for field in self.likely())
            if known or (not has_values and len(filled) < 2):
                continue
            if has_values and (self._has_digits(cells) or not self._time.text(cells).strip(" ?-")):
                shown = self._time.text(cells)[:60]
                raise InputError(
                    f"line {line}: {shown!r} is not a timestamp; write it as 2024-07-15 13:00"
                )
            is_part = all(cell in text for cell, text in zip(cells, layout.headings, strict=False))
            if not has_values and not is_part and (line, cells) == skipped[-1]:
                return True
        if not notes:
            notes.append(
                Note(f"rows without a timestamp are skipped, first at line {skipped[0][0]}")
            )
        return False

    def _until(self, stop_line: int, position: int) -> Reading:
        layout = replace(self._layout, grid=between(self._layout.grid, 0, stop_line))
        reading = (table := TableSource(layout, self._keys)).read(position)
        self.typical_offset_s = table.typical_offset_s
        number = sum(line <= stop_line for line in table_lines(self._whole))
        text = f"another table, with other headings, begins at line {stop_line} and is not read"
        mend = f"; set table = 1 to confirm that, or table = {number} to read it"
        reading.notes.append(Note(text + mend * (number == 2), doubt=True))
        return reading

    def _origin(self) -> Note:
        heading = self._time.heading.strip()
        place = repr(heading) if heading else f"column {self._time.date[0] + 1}"
        return Note(f"{self._layout.grid.origin}; times from {place}")

    def _refuse_repeats(self, reading: Reading, position: int) -> None:
        """Several series in one column, told apart by another column or by their place."""
        order = np.argsort(reading.stamps_s, kind="stable")
        repeated = np.diff(reading.stamps_s[order]) == 0
        differs = (np.abs(np.diff(reading.values[order])[repeated]) > 0).any()
        # Places on different clocks share their local times, and perhaps no instant.
        if differs or repeated.sum() > 0.1 * len(order) or self._clock_field in self._layout.labels:
            codes = [
                field
                for field in self._numeric
                if field != position
                and all(re.fullmatch(r"\d+", cell) for cell in islice(self._sampled(field), 100))
            ]
            labels = [field for field in self._labels() if field != self._clock_field]
            self._selection.refuse_shared_times(self._dated(), self._time, labels, codes)
        if differs and not self._keys.table:
            refuse_several_tables(self._whole)

    def _dated(self) -> Iterator[Row]:
        return (row for row in self._body() if self._has_digits(row[1]))
