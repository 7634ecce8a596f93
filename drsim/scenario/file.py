"""Scenarios as TOML files, the built-in ones included."""

import re
import tomllib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from drsim.core.dotted import with_changes
from drsim.core.errors import InputError
from drsim.readers.text import decode, read_bytes
from drsim.scenario.validated import Scenario

MAX_FILE_MB = 10
_BUILTIN = Path(__file__).with_name("builtin")
_CODE_FILE = re.compile(r"(^|,\s*(?:extend|formulation)\s*=\s*)([^=]+?\.py)(?=:)")

ScenarioSource = Scenario | str | PathLike[str]


def builtin_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.toml"))}


def load_scenario(source: ScenarioSource = "reference", /, **changes: Any) -> Scenario:
    """Load and validate a scenario, with any changes.

    Parameters
    ----------
    source
        A built-in name ("reference", "winter" or "prosumer"), a TOML file or a `Scenario`.
    **changes
        Keys to replace. A dotted name reaches a key inside a table, and None removes a key.

    Returns
    -------
    Scenario
        The changed scenario. `source` itself never changes.

    Raises
    ------
    InputError
        If the file cannot be read or a key is invalid. The message names the key.

    Examples
    --------
    >>> home = drsim.load_scenario("winter", step="5min", **{"devices.room.initial_c": 21})
    """
    if isinstance(source, Scenario):
        return Scenario(**with_changes(source.to_dict(), changes)) if changes else source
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
    values = {"name": path.stem, **read_toml(path)}
    try:
        return Scenario(**with_changes(values, changes))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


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
        **dict.fromkeys(("controller", "extend", "formulation"), ".py:" in value),
    }
    return Anchored(value, folder) if is_path.get(key.rpartition(".")[2]) else value
