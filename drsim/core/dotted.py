"""Changes to nested tables, addressed by dotted keys such as "devices.room.initial_c"."""

import tomllib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from drsim.core.errors import InputError, located
from drsim.core.spec import Parsed

_WHOLE = ("daily", "file", "series", "weather", "kind")
_MAY_REPEAT = ("extend",)


def split_key(key: str) -> list[str]:
    """The parts of a dotted key. A part that holds a dot goes in quotes, as in TOML."""
    if '"' not in key:
        return [part.strip() for part in key.split(".")]
    try:
        table = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        raise InputError("not a dotted key; close its quotes", value=key) from None
    parts = []
    while isinstance(table, dict):
        [(part, table)] = table.items()
        parts.append(part)
    return parts


def with_changes(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `table` in which each dotted key has its new value. None removes a key."""
    return with_paths(table, {tuple(split_key(key)): value for key, value in changes.items()})


def with_options(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """As `with_changes`, but an option that may repeat keeps its earlier values too."""
    repeated = {
        key: [*_listed(options[key]), *_listed(changes[key])]
        for key in _MAY_REPEAT
        if options.get(key) and changes.get(key)
    }
    return with_changes(options, {**changes, **repeated})


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def with_paths(table: Mapping[str, Any], changes: Mapping[tuple[str, ...], Any]) -> dict[str, Any]:
    changed = dict(table)
    for path, value in changes.items():
        changed = _with(changed, path, value, ())
    return changed


def _with(
    table: object, parts: Sequence[str], value: Any, place: tuple[str, ...]
) -> dict[str, Any]:
    first, *rest = parts
    if not isinstance(table, Mapping):
        raise InputError(f"is not a table, so it has no key {first!r}; set it whole", place)
    if rest:
        return {**table, first: _with(table.get(first, {}), rest, value, (*place, first))}
    if value is not None:
        return {**table, first: value}
    if first not in table:
        raise InputError("cannot be removed, because it is not there", (*place, first))
    return {key: item for key, item in table.items() if key != first}


def reopened(value: Any, paths: Iterable[Sequence[str]]) -> Any:
    """A copy in which each parsed value that one of the paths leads into is its table again."""
    if not (inner := [path for path in paths if path]):
        return value
    if isinstance(value, Parsed):
        if value.table is None and not hasattr(value, "to_dict"):
            raise InputError("holds only data, as a record's scenario does; set it whole")
        value = value.table or value.to_dict()  # type: ignore[attr-defined]
    if not isinstance(value, Mapping):
        return value
    table = dict(value)
    for key in table.keys() & {path[0] for path in inner}:
        with located(key):
            table[key] = reopened(table[key], [path[1:] for path in inner if path[0] == key])
    return table


def leaves(table: Mapping[Any, Any], place: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    """A nested table's values by path. A table that names a source or a kind is one value."""
    found: dict[tuple[str, ...], Any] = {}
    for key, value in table.items():
        path = (*place, *(key if isinstance(key, tuple) else split_key(key)))
        if isinstance(value, Mapping) and not _is_whole(value):
            found |= leaves(value, path)
        else:
            found[path] = value
    return found


def _is_whole(table: Mapping[str, Any]) -> bool:
    """A list under a source's key is a factor's levels. A calendar is itself a list, of tables."""
    if "calendar" in table:
        entries = table["calendar"]
        return not isinstance(entries, list) or not any(isinstance(e, list) for e in entries)
    if "value" in table and table.keys() & {"scale", "add", "at_least", "at_most"}:
        return True
    return any(not isinstance(table[key], list) for key in _WHOLE if key in table)


def assignments(pairs: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts by key. A value is read as in TOML, or else as text."""
    values: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not key or not equals:
            raise InputError("write it as KEY=VALUE", value=pair)
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        if key in _MAY_REPEAT and key in values:
            value = [*_listed(values[key]), *_listed(value)]
        elif key in values:
            _note_replaced(key, values[key], value)
        values[key] = value
    return values


def note_overridden(values: Mapping[str, Any], by: Mapping[str, Any]) -> None:
    """Warn of each of the values that is lost when the two tables are merged."""
    for key in values.keys() & by.keys() - {*_MAY_REPEAT}:
        _note_replaced(key, values[key], by[key])


def _note_replaced(key: str, earlier: Any, later: Any) -> None:
    if earlier != later:
        message = f"{key} is given as both {earlier!r} and {later!r}, and {later!r} counts"
        warnings.warn(message, stacklevel=3)
