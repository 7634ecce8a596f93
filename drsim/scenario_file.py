"""Scenarios as TOML files, the built-in ones included."""

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from drsim.dotted import with_changes
from drsim.errors import InputError
from drsim.readers.text import read_text
from drsim.scenario import Scenario

MAX_FILE_MB = 10
_BUILTIN = Path(__file__).with_name("builtin")

ScenarioSource = Scenario | str | PathLike[str]


def builtin_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.toml"))}


def load_scenario(source: ScenarioSource = "reference", /, **changes: Any) -> Scenario:
    """Load a TOML file or a built-in name.

    `changes` replace keys, as `step="5min"` or `**{"devices.room.initial_c": 23}`.
    """
    if isinstance(source, Scenario):
        return Scenario(**with_changes(source.to_dict(), changes)) if changes else source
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
    """A TOML file's tables, with every `file` key resolved against the file's folder."""
    text = read_text(path, MAX_FILE_MB).replace("\u00a0", " ")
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


def _anchor_files(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    anchored = dict(table)
    for key, value in table.items():
        if isinstance(value, dict):
            anchored[key] = _anchor_files(value, folder)
        elif key == "file" and isinstance(value, str):
            anchored[key] = folder / Path(value.replace("\\", "/")).expanduser()
    return anchored
