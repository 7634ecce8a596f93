"""Scenarios as TOML files, the built-in ones included."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, overload

from drsim.core.dotted import reopened, split_key, with_changes, with_paths
from drsim.core.errors import InputError
from drsim.readers.text import decode, read_bytes
from drsim.scenario.street import Street
from drsim.scenario.street_keys import Changes, street_from
from drsim.scenario.validated import Scenario

MAX_FILE_MB = 10
_BUILTIN = Path(__file__).with_name("builtin")
_CODE_FILE = re.compile(r"(^|,\s*(?:extend|formulation)\s*=\s*)([^=]+?\.py)(?=:)")

ScenarioSource = Scenario | str | PathLike[str]
AnySource = ScenarioSource | Street


def builtin_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.toml"))}


@overload
def load_scenario(source: Scenario, /, **changes: Any) -> Scenario: ...
@overload
def load_scenario(source: Street, /, **changes: Any) -> Street: ...
@overload
def load_scenario(source: str | PathLike[str] = "reference", /, **changes: Any) -> Any: ...
def load_scenario(source: AnySource = "reference", /, **changes: Any) -> Scenario | Street:
    """Load and validate a scenario, with any changes.

    Parameters
    ----------
    source
        A built-in name ("reference", "winter", "prosumer" or "heat-pump"), a TOML file, a
        `Scenario` or a `Street`.
    **changes
        Keys to replace. A dotted name reaches a key inside a table, and None removes a key.
        In a street, a home's key changes in every home.

    Returns
    -------
    Scenario or Street
        A `Street` if the file has `[[homes]]`. `source` itself never changes.

    Raises
    ------
    InputError
        If the file cannot be read or a key is invalid. The message names the key.

    Examples
    --------
    >>> home = drsim.load_scenario("winter", step="5min", **{"devices.room.initial_c": 21})
    """
    if isinstance(source, Scenario | Street):
        if not changes:
            return source
        values = reopened(source.editable(), map(split_key, changes))
        if isinstance(source, Scenario):
            return Scenario(**with_changes(values, changes))
        groups = [dict(group) for group in source.homes]
        return street_from({**values, "homes": groups}, changes, _changed_home)
    values = _file_values(source)
    try:
        if isinstance(values.get("home"), list):
            raise InputError("unknown key; for a street, write [[homes]]", ("home",))
        if values.keys() & {"homes", "feeder"}:
            return street_from(values, changes, _changed_home)
        return Scenario(**with_changes(values, changes))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def load_home(source: AnySource = "reference", /, **changes: Any) -> Scenario:
    """For what takes one home and no street."""
    if isinstance(loaded := load_scenario(source, **changes), Street):
        problem = f"{loaded.name!r} is a street, and this takes one home; give one of its homes"
        raise InputError(problem, ("scenario",))
    return loaded


def _changed_home(source: Any, rounds: list[Changes]) -> Scenario:
    if isinstance(source, Scenario) and not any(rounds):
        return source
    if isinstance(source, Scenario | Street):
        values = source.editable()
    else:
        values = dict(source) if isinstance(source, Mapping) else _file_values(source)
    if "homes" in values:
        raise InputError("is a street itself; list its [[homes]] here instead", ("scenario",))
    for changes in rounds:
        values = with_paths(reopened(values, changes), changes)
    return Scenario(**values)


def _file_values(source: object) -> dict[str, Any]:
    if not isinstance(source, str | PathLike):
        raise InputError(
            "must be a file's path, a built-in name or a Scenario", ("scenario",), source
        )
    builtin = builtin_files()
    path = builtin[source] if isinstance(source, str) and source in builtin else Path(source)
    if not path.is_file():
        raise InputError(
            f"no scenario file at {path}; give the path of a TOML file, "
            f"or a built-in name: {', '.join(builtin)}"
        )
    return {"name": path.stem, **read_toml(path)}


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables, with the paths in it taken as relative to the file's folder."""
    text = decode(read_bytes(path, MAX_FILE_MB), path).replace("\u00a0", " ")
    try:
        return _anchor_files(tomllib.loads(text), path.parent)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()
        raise InputError(f"{path}: {error} in {line[:80]!r}; {_toml_mend(line)}") from None


def _toml_mend(line: str) -> str:
    if line.startswith("```"):
        return "remove the lines of backticks"
    if re.search("[“”„‘’]", line):
        return "use straight quotes"
    if "\\" in line:
        return "write paths with forward slashes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "write numbers with a decimal point"
    return 'give each key once, and put quotes around text, durations and clock times, as "15min"'


@dataclass(frozen=True)
class Anchored:
    """A path relative to the file that names it. It shows as it was typed."""

    typed: str
    folder: Path

    def __repr__(self) -> str:
        return self.typed

    def __fspath__(self) -> str:
        if ".py:" not in self.typed:
            return self._joined(self.typed)
        # A controller's options may name code too, as in "mpc,extend=mine.py:carbon".
        return _CODE_FILE.sub(lambda found: found[1] + self._joined(found[2]), self.typed)

    def _joined(self, path: str) -> str:
        return str(self.folder / Path(path.replace("\\", "/")).expanduser())


def _anchor_files(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _anchor_files(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_anchor_files(item, folder, key) for item in value]
    if not isinstance(value, str):
        return value
    is_path = {
        "file": True,
        "weather": True,
        "model": value.endswith(".zip"),
        "scenario": value not in builtin_files(),
        **dict.fromkeys(("controller", "extend", "formulation", "estimator"), ".py:" in value),
    }
    return Anchored(value, folder) if is_path.get(key.rpartition(".")[2]) else value
