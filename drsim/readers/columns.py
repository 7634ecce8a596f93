"""What tables with and without timestamps share: their rows, columns and units."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

from drsim.core.errors import InputError
from drsim.readers.column import Note, Reading
from drsim.readers.fractions import convert_fractions, fraction_in
from drsim.readers.grid import Row, trimmed
from drsim.readers.layout import Layout
from drsim.readers.legend import Legend, legend_of
from drsim.readers.numbers import is_missing, is_number
from drsim.readers.places import at_its_place
from drsim.readers.selection import Selection
from drsim.readers.source import FileKeys, Source, fold, unique_name
from drsim.readers.stated_units import (
    StatedUnit,
    are_units,
    contradicts,
    named_unit,
    unit_around,
    unit_field,
)
from drsim.readers.time_fields import has_word, words
from drsim.readers.units import unit_in

# A meter's number, or the length of an interval.
_SAME_ON_EACH_ROW = r"\d{7,}|\d+ ?(min|mins|minutes?|h|hr|hours?)"
_FACTOR = r"scal(e|ing) ?factor|multiplier|wandlerfaktor"
_IDENTIFIER = r"(.*\W)?(id|sequence|ean( code)?)|unnamed: 0"
# The most rows of words among and below the data that are kept.
MOST_REMARKS = 100


class ValueColumns(Source):
    def __init__(self, layout: Layout, keys: FileKeys, timing: set[int]) -> None:
        self._layout, self._keys = layout, keys
        self.headings = {f: text for f, text in enumerate(layout.headings) if f not in timing}
        if layout.grid.sheet is not None:
            self.used_keys |= {"sheet"}
        # By line, the comments among the rows and below them, once those have been read.
        self._comments: dict[int, list[str]] = {}
        self._selection = Selection(self.headings, keys.where)
        self._selection.check(self._rows() if self._selection else ())
        # This also brings the first rows' faults before any choice.
        kept = [cells for _, cells in islice(self._body(), len(layout.sample))]
        self._sample = kept if self._selection else layout.sample
        self._layout = at_its_place(layout, self._sample)
        self.metadata, self.legend = self._layout.metadata, legend_of(self._layout).columns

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
            if line < first_line:
                continue
            if cells[0].startswith("#"):
                if len(self._comments) < MOST_REMARKS:
                    self._comments[line] = cells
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

    def _legend_with(self, footer: Sequence[Row]) -> Legend:
        """Once the rows have been read, with what stands below them."""
        below = [*self._comments.values(), *(trimmed(list(cells)) for _, cells in footer)]
        return legend_of(self._layout, below)

    def _unit(self, position: int, beside: Sequence[str], legend: Legend) -> StatedUnit:
        """Its unit apart from the heading. `beside` holds those written in its own rows."""
        heading, stated = self.headings[position], unit_around(self._layout, legend, position)
        text = next((text for text in beside if not is_missing(text)), "")
        is_guess = stated.is_of_title and len(self.likely()) > 1
        own = text or heading
        if not is_guess and contradicts(own, stated) and not getattr(self._keys, "unit", None):
            raise InputError(
                f"its values are in {own!r} by the table, but in {stated.text!r} by the text "
                "around it; set unit to the one that is right"
            )
        is_finer = fraction_in(stated.text) and not is_guess and not contradicts(own, stated)
        if (text or named_unit(heading)) and not is_finer:
            return StatedUnit(text)
        return StatedUnit(stated.text, is_guess)

    def _set_unit(self, reading: Reading, unit: StatedUnit) -> None:
        reading.unit_text, reading.unit_is_guess = unit
        # Only a scenario's table has these keys.
        has_unit, scale = bool(getattr(self._keys, "unit", None)), getattr(self._keys, "scale", 1)
        convert_fractions(reading, has_unit or scale != 1)
        for key, text in self.metadata.items() if scale == 1 else ():
            if has_word(key, _FACTOR) and is_number(text) and not re.fullmatch(r"1([.,]0*)?", text):
                doubt = f"it states {key} = {text}, which is not applied; set scale if it should be"
                reading.notes.append(Note(doubt, doubt=True))

    def _refuse_mixed_units(self, field: int | None, beside: Sequence[str]) -> None:
        texts = {unit_in(text) or fold(text): text for text in beside if not is_missing(text)}
        if field is not None and len(texts) > 1 and any(map(unit_in, texts.values())):
            first, second, *_ = texts.values()
            raise InputError(
                f"its rows are in {first} and in {second}; convert them, or choose one with "
                f'where = {{ "{unique_name(self.headings, field)}" = "{first}" }}'
            )
