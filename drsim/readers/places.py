"""Files of several places: where the chosen rows were measured, and on which clock."""

import re
from collections.abc import Sequence
from dataclasses import replace

from drsim.core.errors import InputError
from drsim.readers.layout import Layout
from drsim.readers.numbers import is_number
from drsim.readers.source import fold
from drsim.readers.time_fields import has_word

_COORDINATE = r"(lat|latitude|lon|longitude)\b.*"


def at_its_place(layout: Layout, chosen: Sequence[list[str]]) -> Layout:
    """With what the file says of the place of the `chosen` rows, as if it said it of them all."""
    stated = dict(layout.stated)
    for field, heading in enumerate(layout.headings):
        if re.fullmatch(_COORDINATE, fold(heading)):
            texts = {cells[field] for cells in chosen}
            stated |= {fold(heading): texts.pop()} if len(texts) == 1 else {}
    return replace(layout, stated=stated, above=_above(layout, chosen))


def _above(layout: Layout, chosen: Sequence[list[str]]) -> list[list[str]]:
    """A list of places above the table, keyed by one of its columns, is cut to the one in use."""
    # In a comment, spaces align the list whatever parts the table's own cells.
    rows = [c if c[1:] else re.split(r" {2,}|\t", c[0].lstrip("# ")) for c in layout.above]
    fields = {fold(heading): field for field, heading in enumerate(layout.headings) if heading}
    for index, keys in enumerate(rows):
        field = fields.get(fold(keys[0]))
        if field is None or not any(re.fullmatch(_COORDINATE, fold(key)) for key in keys):
            continue
        stop = index + 1
        while stop < len(rows) and sum(map(is_number, rows[stop])) >= 2:
            stop += 1
        names = {cells[field] for cells in chosen}
        if not (places := [row for row in rows[index + 1 : stop] if row[0].rstrip(":") in names]):
            continue
        clocks = [f for f, key in enumerate(keys) if has_word(key, "offset")]
        if len({tuple(row[f : f + 1][0] for f in clocks if row[f:]) for row in places}) > 1:
            raise InputError(
                f"its places are on different clocks, and {keys[0]!r} tells them apart; "
                f'choose one with where = {{ "{layout.headings[field]}" = "{places[0][0]}" }}'
            )
        return [*layout.above[:index], keys, places[0], *layout.above[stop:]]
    return layout.above
