"""Tables without timestamps, whose rows follow at a stated interval or give an elapsed time."""

import re
from array import array
from collections.abc import Sequence
from datetime import UTC

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.zones import clock_named, in_zone
from drsim.readers.column import Note, Reading
from drsim.readers.columns import ValueColumns
from drsim.readers.layout import Layout
from drsim.readers.numbers import is_missing, is_number, parse_numbers
from drsim.readers.source import FileKeys, choose


def unstamped_layout(layouts: list[Layout], keys: FileKeys) -> Layout:
    first = layouts[0]
    pairs = first.grid.separator == "," and len(first.headings) == 2 and not any(first.headings)
    if not pairs or keys.decimal == "." or any("." in cell for row in first.sample for cell in row):
        return first
    if keys.decimal is None:
        raise InputError('its commas may part columns or decimals; set decimal = "." or ","')
    return layouts[-1]


class Unstamped(ValueColumns):
    def __init__(self, layout: Layout, keys: FileKeys) -> None:
        for key in ("start", "interval"):
            if getattr(keys, key) is None:
                raise InputError(f"a file without timestamps needs start and interval; set {key}")
        # A `time_column` holds elapsed time, which counts intervals since `start`.
        headings, name = dict(enumerate(layout.headings)), keys.time_column
        self._elapsed = None if name is None else choose(headings, [], name, "time_column")
        super().__init__(layout, keys, set() if self._elapsed is None else {self._elapsed})

    def _read(self, position: int) -> Reading:
        keys, notes = self._keys, list[Note]()
        if self._elapsed is None:
            lines, cells = self._rows_in_turn(position)
            counts = np.arange(len(cells), dtype=float)
        else:
            lines, cells, counts = self._elapsed_rows(position, self._elapsed, notes)
        separator = self._layout.grid.separator
        values, unit, own = parse_numbers(cells, keys.decimal, separator, lines.__getitem__)
        field = self._unit_field(position)
        units = [] if field is None else self._sampled(field)
        self._refuse_mixed_units(field, units)
        with located("start"):
            start = in_zone(keys.start, clock_named(keys.timezone) if keys.timezone else UTC)
            if not keys.timezone and not re.search(r"(Z|[+-]\d\d:?\d\d)$", str(keys.start)):
                raise InputError("does not say its time zone; set timezone", value=str(keys.start))
        interval_s = keys.interval.total_seconds() if keys.interval else np.nan
        stamps_s = start.timestamp() + interval_s * counts
        reading = Reading(self.headings[position], stamps_s, values, keys.stamps or "start")
        reading.notes = notes + own
        self._set_unit(reading, self._unit(position, [unit, *units], self._legend_with([])))
        return reading

    def _rows_in_turn(self, position: int) -> tuple[Sequence[int], list[str]]:
        lines, cells, last = array("i"), [], 0
        for line, row in self._rows():
            if last and line > last + 1:
                # A blank line would move every later value by one interval.
                if is_number(row[position]) or is_missing(row[position]):
                    raise InputError(
                        f"line {last + 1} is blank; give it a value or NaN, or remove it"
                    )
                break
            last = line
            if self._selection.keeps(row):
                lines.append(line)
                cells.append(row[position])
        return lines, cells

    def _elapsed_rows(
        self, position: int, time: int, notes: list[Note]
    ) -> tuple[Sequence[int], list[str], Floats]:
        lines, cells, times = array("i"), [], []
        for line, row in self._body():
            if is_number(row[time]):
                lines.append(line)
                cells.append(row[position])
                times.append(row[time])
            elif is_number(row[position]) and not notes:
                text = f"rows without an elapsed time are skipped, first at line {line}"
                notes.append(Note(text, doubt=True))
        if not lines:
            raise InputError("with start and interval, time_column must hold numbers; check it")
        separator = self._layout.grid.separator
        counts = parse_numbers(times, self._keys.decimal, separator, lines.__getitem__)[0]
        return lines, cells, counts
