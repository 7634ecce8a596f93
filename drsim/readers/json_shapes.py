"""Finding the tables in a JSON document, whatever its publisher has wrapped them in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any

from drsim.core.errors import InputError
from drsim.readers.limits import MAX_NESTING, too_deep
from drsim.readers.numbers import is_number
from drsim.readers.stamps import parse_stamp
from drsim.readers.time_fields import COUNTS, has_word

# Names of the keys that lead to a value. A list's members share one path.
Path = tuple[str, ...]
Record = dict[str, Any]

_PERIODS_IN_A_DAY = {hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4)}
_HEADINGS = ("columns", "fields", "headers", "header", "column_names")
NAMES = ("name", "id", "label", "title", "key")


@dataclass
class RowGroup:
    """Rows from one place, and the single values around them, the nearest last."""

    records: Callable[[], Iterator[Record]]
    context: Record = field(default_factory=dict)


def parts_by_path(document: Any) -> dict[Path, list[RowGroup]]:
    found: dict[Path, list[RowGroup]] = {}
    for path, part in _parts(document, (), {}):
        found.setdefault(path, []).append(part)
    return found


def check_depth(document: Any) -> None:
    level = [document]
    for _ in range(MAX_NESTING):
        members = (each.values() if type(each) is dict else each for each in level)
        level = [each for own in members for each in own if type(each) in (dict, list)]
        if not level:
            return
    raise too_deep()


def flattened(node: Record, prefix: str = "") -> Record:
    """Its single values, by dotted key."""
    flat: Record = {}
    for key, value in node.items():
        if type(value) is dict:
            if not _is_by_time(value):
                flat |= flattened(value, f"{prefix}{key}.")
        elif type(value) is not list:
            flat[prefix + key] = value
    return flat


def _parts(node: Any, path: Path, context: Record) -> Iterator[tuple[Path, RowGroup]]:
    if type(node) is list:
        yield from _of_list(node, path, context)
    elif type(node) is dict and _is_by_time(node):
        yield from _of_times(node, path, context)
    elif type(node) is dict:
        yield from _of_object(node, path, context | flattened(node))


def _of_object(node: Record, path: Path, context: Record) -> Iterator[tuple[Path, RowGroup]]:
    rest = dict(node)
    # Several series of single values by time, as pandas and NASA POWER write.
    series = {
        k: v for k, v in node.items() if _is_by_time(v) and _is_single(next(iter(v.values())))
    }
    if not series and len(node) > 1 and all(map(_is_by_row_number, node.values())):
        series = dict(node)
    if series:
        yield path, RowGroup(lambda: _side_by_side(series), context)
        rest = {key: value for key, value in node.items() if key not in series}
    elif names := next((_names(node[key]) for key in _HEADINGS if _names(node.get(key))), None):
        for key, rows in node.items():
            if _is_list_of(rows, list) and len(rows[0]) == len(names):
                yield (*path, key), RowGroup(_under(names, rows, node.get("index")), context)
                del rest[key]
    elif columns := _columns(node):
        yield path, RowGroup(lambda: _across(columns), context)
        return
    for key, value in rest.items():
        yield from _parts(value, (*path, key), context)


def _of_list(node: list, path: Path, context: Record) -> Iterator[tuple[Path, RowGroup]]:
    members = [each for each in node if each is not None and each != []]
    if _is_list_of(members, list) and all(map(_is_single, members[0])):
        names = _names(members[0]) if not any(map(_is_datum, members[0])) else None
        yield path, RowGroup(_under(names or [], members[bool(names) :], None), context)
        return
    if members and all(map(_is_single, members)):
        yield path, RowGroup(lambda: ({path[-1] if path else "": each} for each in node), context)
    if _is_list_of(members, dict):
        yield path, RowGroup(lambda: _records(members), context)
    # Members that hold no list are only rows, and a long list of them need not be searched.
    if any(map(_holds_series, members[:100])):
        for each in members:
            yield from _parts(each, path if type(each) is list else (*path, ""), context)


def _of_times(node: Record, path: Path, context: Record) -> Iterator[tuple[Path, RowGroup]]:
    name = path[-1] if path and path[-1] else "value"
    # With a key for each day, another key may tell the hour.
    hour = next(
        (key for key in islice(node, 4) if has_word(key, COUNTS) and not is_time(key)), None
    )

    def records() -> Iterator[Record]:
        for time, value in node.items():
            if time == hour:
                continue
            if type(value) is list and len(value) in _PERIODS_IN_A_DAY and _is_single(value[0]):
                labels = node[hour] if hour and type(node[hour]) is list else count(1)
                pairs = zip(labels, value, strict=False)
                yield from ({"date": time, hour or "period": n, name: x} for n, x in pairs)
                continue
            own = flattened(value) if type(value) is dict else {name: value}
            own |= {hour: node[hour]} if hour else {}
            yield {"time": time} | {key: each for key, each in own.items() if _is_single(each)}

    yield path, RowGroup(records, context)
    if any(map(_holds_series, islice(node.values(), 100))):
        for time, value in node.items():
            yield from _parts(value, (*path, ""), context | {"date": time})


def _records(members: list[Record]) -> Iterator[Record]:
    """Words that only the first record has, as a sensor's name and unit, hold for all."""
    first, later = flattened(members[0]), members[1:3]
    own = {key for each in later for key in flattened(each)}
    shared = {k: v for k, v in first.items() if k not in own and v and not _is_datum(v)}
    for each in members:
        yield shared | flattened(each) if shared else flattened(each)


def _side_by_side(series: dict[str, Record]) -> Iterator[Record]:
    for time in dict.fromkeys(time for each in series.values() for time in each):
        yield {"index": time} | {name: each.get(time) for name, each in series.items()}


def _under(names: Sequence[str], rows: list[list], index: Any) -> Callable[[], Iterator[Record]]:
    indexed = type(index) is list and len(index) == len(rows)

    def records() -> Iterator[Record]:
        for number, row in enumerate(rows):
            keys = [*names, *(f"#{place + 1}" for place in range(len(names), len(row)))]
            own = {key: value for key, value in zip(keys, row, strict=False) if _is_single(value)}
            yield {"index": index[number]} | own if indexed else own

    return records


def _columns(node: Record) -> dict[str, list]:
    """Lists of single values side by side, with those that lie in a list of named series."""
    columns = {k: v for k, v in node.items() if type(v) is list and v and all(map(_is_single, v))}
    times = next((v for v in columns.values() if is_time(v[0])), None)
    if times is None:
        return {}
    for key, value in node.items():
        for each in value if _is_list_of(value, dict) else [value] if type(value) is dict else []:
            name = next((each[name] for name in NAMES if type(each.get(name)) is str), None)
            lists = {k: v for k, v in each.items() if type(v) is list and len(v) == len(times)}
            for inner, column in lists.items():
                if all(map(_is_single, column)):
                    columns[name if name and len(lists) == 1 else f"{name or key}.{inner}"] = column
    for key, column in columns.items():
        if (
            len(column) != len(times)
            and len(column) > len(times) / 2
            and any(map(_is_datum, column))
        ):
            raise InputError(
                f"{key!r} has {len(column):,} values for {len(times):,} times; mend it"
            )
    columns = {key: column for key, column in columns.items() if len(column) == len(times)}
    return columns if len(columns) > 1 else {}


def _across(columns: dict[str, list]) -> Iterator[Record]:
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _names(value: Any) -> list[str] | None:
    if _is_list_of(value, dict):
        value = [next((each[name] for name in NAMES if name in each), None) for each in value]
    return value if _is_list_of(value, str) else None


def _holds_series(node: Any) -> bool:
    if type(node) is dict:
        return _is_by_time(node) or any(map(_holds_series, node.values()))
    return type(node) is list and bool(node)


def _is_list_of(node: Any, kind: type) -> bool:
    return type(node) is list and bool(node) and all(type(each) is kind for each in node)


def _is_single(value: Any) -> bool:
    return type(value) not in (dict, list)


def _is_datum(value: Any) -> bool:
    return type(value) is str and (is_number(value) or bool(parse_stamp(value)))


def is_time(value: Any) -> bool:
    if type(value) is not str or not any(map(str.isdigit, value[:12])):
        return False
    whole = value.partition(".")[0]
    return (whole.isdecimal() and len(whole) in (10, 13, 16, 19)) or bool(parse_stamp(value))


def _is_by_time(node: Any) -> bool:
    return type(node) is dict and 2 * sum(map(is_time, islice(node, 4))) > min(len(node), 4)


def _is_by_row_number(node: Any) -> bool:
    return type(node) is dict and "0" in node and all(map(str.isdecimal, islice(node, 10)))
