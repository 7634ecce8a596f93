"""What a file says in words around its table: a legend of its columns, and titles."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from drsim.readers.grid import CELLS, SPACES
from drsim.readers.layout import Layout
from drsim.readers.numbers import is_number
from drsim.readers.stamps import parse_stamp
from drsim.readers.time_fields import has_word

_MOST_WORDS_IN_A_NAME = 8
_MOST_CHARACTERS = 1000
_DEFINITION = re.compile(r"(?:[,;] ?|: )(?=[^\W\d]\w* ?= ?[^\W\d])")


@dataclass(frozen=True)
class Legend:
    """`columns` holds what is said of each field, and `titles` what may concern any of them."""

    columns: dict[int, str]
    titles: list[str]
    # The fields whose text is surely an entry of a legend, not a title that begins with the name.
    defined: set[int]

    def of(self, fields: Iterable[int]) -> str:
        return "; ".join(self.columns[field] for field in sorted(fields) if field in self.columns)


def legend_of(layout: Layout, below: Sequence[list[str]] = ()) -> Legend:
    """A line that begins with a column's heading, as "T: temperature in °C", describes it."""
    names = _names(layout.headings)
    entries = [(line, _entry(line, names)) for line in _lines(layout, below)]
    is_listed = len({entry[0] for _, entry in entries if entry}) > 1
    texts: dict[int, list[str]] = {}
    titles, defined = [], set()
    for line, entry in entries:
        if entry:
            texts.setdefault(entry[0], []).append(entry[1].lstrip(" :=,;-"))
        if entry and (is_listed or entry[1].lstrip().startswith((":", "="))):
            defined.add(entry[0])
        else:
            titles.append(line)
    return Legend({field: "; ".join(own) for field, own in texts.items()}, titles, defined)


def _lines(layout: Layout, below: Sequence[list[str]]) -> Iterator[str]:
    separator = layout.grid.separator
    joint = separator if separator in (",", ";", SPACES) else "; "
    rows = [*layout.above, *below, *layout.aside]
    lines = [f"{key}: {text}" for key, text in layout.stated.items()]
    for before, cells, after in zip([[], *rows], rows, [*rows[1:], []], strict=False):
        # A row of keys over a row of values is metadata, and no prose.
        are_values = len(before) >= len(cells) > 2 and _has_number(cells) > _has_number(before)
        dates = (key for key, text in zip(cells, after, strict=False) if parse_stamp(text))
        are_keys = len(cells) == len(after) and any(has_word(key, "end|start") for key in dates)
        if separator == SPACES or not (are_values or are_keys):
            lines.append(joint.join(filter(None, cells) if separator == CELLS else cells))
    for line in lines:
        parts = _DEFINITION.split(line[:_MOST_CHARACTERS].lstrip("#*%/!;, -"))
        yield from (part.strip() for part in parts if part.strip())


def _has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def _names(headings: list[str]) -> dict[str, int]:
    """By the letters and digits of each heading, also without its unit, and also in lower case."""
    names: dict[str, int] = {}
    for lower in (False, True):
        for bare in (False, True):
            for field, heading in enumerate(headings):
                name = re.sub(r"[\W_]", "", re.sub(r" ?[(\[].*", "", heading) if bare else heading)
                names.setdefault(name.lower() if lower else name, field)
    return names


def _entry(line: str, names: dict[str, int]) -> tuple[int, str] | None:
    """The field whose name begins the line, and the rest of the line."""
    tokens = list(re.finditer(r"[^\W_]+[)\]]?", line))[:_MOST_WORDS_IN_A_NAME]
    for count in range(len(tokens), 0, -1):
        end = tokens[count - 1].end()
        name = re.sub(r"[\W_]", "", line[:end])
        field = names.get(name, names.get(name.lower()))
        if field is not None and line[end:].strip() and line[end] != "_":
            return field, line[end:]
    return None
