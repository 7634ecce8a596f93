"""From the keys of a street's file, and changes to them, to its validated homes."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import Field

from drsim.core.dotted import leaves, split_key, with_paths
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Count, Spec, check_format
from drsim.scenario.street import FORMAT, Street, check_home_count
from drsim.scenario.validated import Scenario

Changes = dict[tuple[str, ...], Any]
HomeLoader = Callable[[Any, list[Changes]], Scenario]


class _Entry(Spec):
    """One `[[homes]]` table."""

    scenario: Any
    count: Annotated[Count, Field(ge=1)] = 1
    set: dict[Any, Any] = Field(default_factory=dict)


def street_from(values: Mapping[str, Any], changes: Mapping[str, Any], load: HomeLoader) -> Street:
    """A home's keys change in this order: the file's top, its `set`, then `changes`.

    In `changes`, a home's key reaches every home, and "homes.1.count" or "homes.1.set.step"
    reaches the second `[[homes]]`.
    """
    check_format(values, FORMAT)
    paths = {tuple(split_key(_dotted_indices(key))): value for key, value in changes.items()}
    for key in (*values, *(path[0] for path in paths)):
        if key not in (known := {**Street.model_fields, **Scenario.model_fields}):
            raise InputError(f"unknown key; {suggest(key, known)}", (key,))
    of_all = {path: value for path, value in paths.items() if path[0] not in Street.model_fields}
    of_one = {path: value for path, value in paths.items() if path[0] == "homes" and path[1:]}
    own = with_paths(
        {key: value for key, value in values.items() if key in Street.model_fields},
        {path: value for path, value in paths.items() if path not in of_all | of_one},
    )
    shared = _paths({key: v for key, v in values.items() if key not in Street.model_fields})
    entries = _entries(own.get("homes"), of_one)
    check_home_count(sum(entry.count for entry, _ in entries))
    groups = []
    for number, (entry, own_changes) in enumerate(entries):
        with located("homes", number):
            home = load(entry.scenario, [shared, _paths(entry.set), of_all, own_changes])
        groups.append({"scenario": home, "count": entry.count})
    return Street(**{**own, "homes": groups})


def _dotted_indices(key: str) -> str:
    """Messages write homes[1], so a change may too."""
    return re.sub(r"^homes\[(\d+)\]", r"homes.\1", key)


def _paths(table: Mapping[str, Any]) -> Changes:
    """TOML makes tables of dotted keys. An empty table is a value: it empties its key."""
    found: Changes = {}
    for key, value in table.items():
        found |= leaves({key: value}) or {tuple(split_key(key)): value}
    return found


def _entries(listed: object, changes: Changes) -> list[tuple[_Entry, Changes]]:
    if not isinstance(listed, list | tuple) or not all(isinstance(e, Mapping) for e in listed):
        raise InputError("must be a list of tables; head each with [[homes]]", ("homes",))
    tables, later = [dict(each) for each in listed], [Changes() for _ in listed]
    for (_, typed, *path), value in changes.items():
        if not typed.isdecimal() or (number := int(typed)) >= len(tables) or not path:
            problem = f"give a number from 0 to {len(tables) - 1} and a key, as homes.0.count"
            raise InputError(problem, ("homes", typed))
        if path[0] == "set":
            later[number] |= {tuple(path[1:]): value} if path[1:] else _paths(value)
        else:
            tables[number] = with_paths(tables[number], {tuple(path): value})
    entries = []
    for number, table in enumerate(tables):
        with located("homes", number):
            for key in filter(Scenario.model_fields.__contains__, table):
                problem = f"is a home's key; write set.{key}, or put it at the top of the file"
                raise InputError(problem, (key,))
            entries.append((_Entry(**table), later[number]))
    return entries
