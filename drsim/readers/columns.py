"""What tables with and without timestamps share: their rows, columns and units."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

from drsim.core.errors import InputError
from drsim.readers.column import Reading
from drsim.readers.grid import Row
from drsim.readers.layout import Layout
from drsim.readers.numbers import is_missing, is_number
from drsim.readers.selection import Selection
from drsim.readers.source import FileKeys, Source, fold, unique_name
from drsim.readers.stated_units import are_units, unit_above, unit_field
from drsim.readers.time_fields import words
from drsim.readers.units import unit_in

# A meter's number, or the length of an interval.
_SAME_ON_EACH_ROW = r"\d{7,}|\d+ ?(min|mins|minutes?|h|hr|hours?)"
_IDENTIFIER = r"(.*\W)?(id|sequence|ean( code)?)|unnamed: 0"


class Columns(Source):
    def __init__(self, layout: Layout, keys: FileKeys, timing: set[int]) -> None:
        self._layout, self._keys, self.metadata = layout, keys, layout.metadata
        self.headings = {f: text for f, text in enumerate(layout.headings) if f not in timing}
        if layout.grid.sheet is not None:
            self.used_keys |= {"sheet"}
        self._selection = Selection(self.headings, keys.where)
        self._selection.check(self._rows() if self._selection else ())
        # This also brings the first rows' faults before any choice.
        kept = [cells for _, cells in islice(self._body(), len(layout.sample))]
        self._sample = kept if self._selection else layout.sample

    @abstractmethod
    def _read(self, position: int) -> Reading: ...

    def read(self, position: int) -> Reading:
        try:
            return self._read(position)
        except InputError as error:
            problem = re.sub(r"^line (?=\d)", f"{self._layout.grid.row_name} ", error.problem)
            raise InputError(problem, error.place, error.value) from None

    def likely(self) -> list[int]:
        def is_label(field: int) -> bool:
            cells, heading = self._sampled(field), self.headings[field]
            if len(set(cells)) == 1 and re.fullmatch(_SAME_ON_EACH_ROW, cells[0]):
                return True
            if heading in ("", "index"):
                return field == 0 and cells == [str(n) for n in range(len(cells))]
            return bool(re.fullmatch(_IDENTIFIER, words(heading)))

        return [f for f in self._numeric if f not in self._layout.labels and not is_label(f)] or [
            f for f in self.headings if not self._sampled(f)
        ]

    @cached_property
    def _numeric(self) -> list[int]:
        sampled = {field: self._sampled(field) for field in self.headings}
        return [
            f for f, cells in sampled.items() if 2 * sum(map(is_number, cells)) >= len(cells) > 0
        ]

    def _labels(self) -> list[int]:
        likely = self.likely()
        return [field for field in self.headings if field not in likely]

    def _sampled(self, field: int) -> list[str]:
        return [cells[field] for cells in self._sample if not is_missing(cells[field])]

    def _rows(self) -> Iterator[Row]:
        layout = self._layout
        width, first_line = len(layout.headings), layout.first_line
        named = max((f + 1 for f, text in enumerate(layout.headings) if text), default=0)
        commas = layout.grid.separator == ","
        for line, cells in layout.grid.rows():
            if line < first_line or cells[0].startswith("#"):
                continue
            if commas and len(cells) > named > 0 and cells[named].isdecimal():
                raise InputError(
                    f"line {line} has {len(cells)} fields under {named} headings; "
                    "put quotes around numbers that hold a comma"
                )
            yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def _body(self) -> Iterator[Row]:
        keeps = self._selection.keeps
        return (row for row in self._rows() if keeps(row[1])) if self._selection else self._rows()

    def _unit_field(self, position: int) -> int | None:
        likely = self.likely()
        field = unit_field(self.headings, likely, position)
        if field is not None or likely != [position] or unit_in(self.headings[position]):
            return field
        # Under any heading, as "Active import (kW)" under "Read type".
        found = [f for f in self._labels() if are_units(set(self._sampled(f)))]
        return found[0] if len(found) == 1 else None

    def _unit(self, position: int, beside: Sequence[str]) -> tuple[str, bool]:
        """Its unit, and whether that is a guess. `beside` holds those written in its own rows."""
        if text := next((text for text in beside if not is_missing(text)), ""):
            return text, False
        text, is_of_title = unit_above(self._layout, self.headings[position])
        return text, is_of_title and len(self.likely()) > 1

    def _refuse_mixed_units(self, field: int | None, beside: Sequence[str]) -> None:
        texts = {unit_in(text) or fold(text): text for text in beside if not is_missing(text)}
        if field is not None and len(texts) > 1 and any(map(unit_in, texts.values())):
            first, second, *_ = texts.values()
            raise InputError(
                f"its rows are in {first} and in {second}; convert them, or choose one with "
                f'where = {{ "{unique_name(self.headings, field)}" = "{first}" }}'
            )
