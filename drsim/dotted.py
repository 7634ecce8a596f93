"""Changes to nested tables, addressed by dotted keys such as "devices.room.initial_c"."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from drsim.errors import InputError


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
    changed = dict(table)
    for key, value in changes.items():
        changed = _with(changed, split_key(key), value, ())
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
