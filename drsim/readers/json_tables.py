"""JSON and JSON Lines: each series in the document, as columns of one source."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from drsim.core.errors import InputError
from drsim.readers.column import Reading
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CELLS, CellGrid, Row, cell_text
from drsim.readers.json_shapes import (
    NAMES,
    Path,
    RowGroup,
    check_depth,
    flattened,
    is_time,
    parts_by_path,
)
from drsim.readers.layout import Layout, known_layout
from drsim.readers.limits import check_size, too_deep
from drsim.readers.numbers import is_number
from drsim.readers.source import FileKeys, Source, fold
from drsim.readers.stamps import parse_stamp
from drsim.readers.table import open_layout
from drsim.readers.text import unfenced
from drsim.readers.time_fields import has_word

_BETWEEN = re.compile(r"[\s,]*")
_MAX_TABLES = 500
_DESCRIPTION = r"description|desc|long ?name|comment|meaning"


class Json(Format):
    name = "JSON"

    def recognises(self, file: DataFile) -> bool:
        start = unfenced(file.text[:5000])
        return bool(re.match(r"""\{\s*["'}]|\[\s*([\[{"\]]|(null|[-\d.e]+)\s*,)""", start))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        return open_json(file, keys)


def open_json(file: DataFile, keys: FileKeys) -> Source:
    document = _document(unfenced(file.text))
    around = flattened(document) if type(document) is dict else {}
    if len(found := parts_by_path(document)) > _MAX_TABLES:
        raise InputError(
            f"holds more than the limit of {_MAX_TABLES} lists; keep those that you need"
        )
    stamped, around = keys.start is None and keys.interval is None, around | _descriptions(found)
    layouts = {
        path: layout
        for path, parts in found.items()
        if (layout := _layout(path, parts, around)) and (layout.times or not stamped)
    }
    # A single record beside longer lists describes them.
    layouts = {path: each for path, each in layouts.items() if len(each.sample) > 1} or layouts
    tables, refusals = {}, []
    for path, layout in layouts.items():
        try:
            if (table := open_layout(layout, keys)).likely():
                tables[".".join(filter(None, path))] = table
        except InputError as error:
            if not keys.where and not keys.time_column:  # which only some of its lists may suit
                raise
            refusals.append(error)
    if not tables:
        if stamped and not refusals and any(map(_has_numbers, found.values())):
            raise InputError(
                "its lists have no timestamps; for such a file, set start, interval and timezone"
            )
        said = [
            cell_text(text)[:200] for key, text in around.items() if has_word(key, "reason|message")
        ]
        raise next(iter(refusals), None) or InputError(
            "holds JSON, but no list of times and numbers"
            + (f" (it says {said[0]!r}); download it again" if said else "; check the file")
        )
    return next(iter(tables.values())) if len(tables) == 1 else _Several(tables)


def _descriptions(found: dict[Path, list[RowGroup]]) -> dict[str, Any]:
    """From a list such as [{"name": "T", "unit": "°C"}], keys such as "T.unit"."""
    described: dict[str, Any] = {}
    for parts in found.values():
        for record in islice(parts[0].records(), _MAX_TABLES):
            name = next((record[key] for key in NAMES if type(record.get(key)) is str), None)
            if not name or any(map(is_time, record.values())):
                break
            told = {k: v for k, v in record.items() if has_word(k, f"units?|{_DESCRIPTION}")}
            described |= {f"{name}.{key}": value for key, value in told.items()}
    return described


def _has_numbers(parts: list[RowGroup]) -> bool:
    return any(is_number(cell_text(value)) for value in next(parts[0].records(), {}).values())


def _document(text: str) -> Any:
    """Numbers stay as they are written. Documents that follow one another make a list."""
    decoder = json.JSONDecoder(
        object_pairs_hook=_object, parse_float=str, parse_int=str, parse_constant=str, strict=False
    )
    documents, position = [], 0
    try:
        while position < len(text):
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            position = next(_BETWEEN.finditer(text, position)).end()
    except RecursionError:
        raise too_deep() from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"is not valid JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg.lower()}); mend it, or download it again"
        ) from None
    document = documents[0] if len(documents) == 1 else documents
    check_depth(document)
    return document


def _object(pairs: list[tuple[str, Any]]) -> Any:
    """A key that repeats must not hide a value. Local times do repeat, when the clock goes back."""
    if len(members := dict(pairs)) == len(pairs):
        return members
    if parse_stamp(pairs[0][0]):
        return [{"time": k, **(v if type(v) is dict else {"value": v})} for k, v in pairs]
    for key, value in pairs:
        if value != members[key]:
            raise InputError(f"an object has the key {key[:60]!r} twice; keep one")
    return members


def _layout(path: Path, parts: list[RowGroup], around: dict[str, Any]) -> Layout | None:
    """What differs between the parts becomes a column, and the rest describes the table."""
    context = {key: value for part in parts for key, value in part.context.items()}
    varying = [key for key in context if any(p.context.get(key) != context[key] for p in parts)]
    counts: Counter[str] = Counter()
    for part in parts:
        for record in part.records():
            counts.update(record.keys())
    if not counts:
        return None
    own = list(counts)
    labels = [key for key in varying if key not in counts]
    # A day's hours may have only their clock, with the date beside the list.
    dates = [key for key, value in context.items() if parse_stamp(cell_text(value))]
    first = next(record for part in parts for record in part.records())
    if len(dates) == 1 and not any(is_time(value) for value in first.values()):
        labels += [key for key in dates if key not in (*labels, *own) and _is_day(context[key])]
    check_size(max(counts.values()), len(own) + len(labels))

    def rows() -> Iterator[Row]:
        line = 0
        for part in parts:
            named = [cell_text(part.context.get(key)) for key in labels]
            for record in part.records():
                line += 1
                yield line, [*(cell_text(record.get(key)) for key in own), *named]

    shared = {key: value for key, value in context.items() if key not in varying}
    place = ".".join(filter(None, path))
    grid = CellGrid(rows, CELLS, f"JSON at {place!r}" if place else "JSON", row_name="record")
    headings = ["" if re.fullmatch(r"#\d+", key) else cell_text(key) for key in (*own, *labels)]
    layout = known_layout(grid, headings, _metadata(shared, around), range(len(own), len(headings)))
    # A list within a record, as of a day's alerts, has no times of its own.
    return replace(layout, times=[each for each in layout.times if min(each.fields) < len(own)])


def _is_day(value: str) -> bool:
    stamp = parse_stamp(cell_text(value))
    return bool(stamp and not stamp.start.clock_s > 0)


def _metadata(near: dict[str, Any], around: dict[str, Any]) -> dict[str, str]:
    """By the last part of each key. A unit or a description keeps the name of its subject."""
    stated = {}
    for key, value in (*around.items(), *near.items()):
        *outer, last = key.split(".")
        if has_word(last, "units?") and outer:
            if key in near and outer[-1] in ("attributes", "meta", "metadata"):
                stated[fold(last)] = cell_text(value)
            last = f"{outer[-1]} {last}"
        elif outer and has_word(outer[-1], "units?"):
            last = f"{last} unit"
        elif outer and has_word(last, _DESCRIPTION):
            last = outer[-1]
        stated[fold(last)] = cell_text(value)
    return {key: text for key, text in stated.items() if text}


class _Several(Source):
    """A heading that several lists share is named with its list, as "tomorrow.total"."""

    def __init__(self, tables: dict[str, Source]) -> None:
        self._columns = [
            (path, table, field) for path, table in tables.items() for field in table.headings
        ]
        counts = Counter(table.headings[field] for _, table, field in self._columns)
        self.headings = {}
        for position, (path, table, field) in enumerate(self._columns):
            heading = table.headings[field]
            is_unique = heading and counts[heading] == 1
            self.headings[position] = heading if is_unique else f"{path}.{heading}".strip(".")
        self.metadata = next(iter(tables.values())).metadata
        columns = enumerate(self._columns)
        self.legend = {p: table.legend[f] for p, (_, table, f) in columns if f in table.legend}

    def likely(self) -> list[int]:
        likely = {table: table.likely() for table in {table for _, table, _ in self._columns}}
        return [p for p, (_, table, field) in enumerate(self._columns) if field in likely[table]]

    def read(self, position: int) -> Reading:
        _, table, field = self._columns[position]
        reading = table.read(field)
        self.typical_offset_s = table.typical_offset_s
        return reading
