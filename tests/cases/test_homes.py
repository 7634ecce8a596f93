"""Situations that users of similar tools reported, each with its value worked out in closed form.

A line `# expect COMMAND: KEY OP VALUE` in a scenario gives a value to within 0.003.
`KEY.NAME` is one device's value, and a plain key by device is their sum.
"""

import json
import re
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

TOLERANCE = 0.003
EXPECTED = [
    pytest.param(file, *found, id=f"{file.stem}-{found[0].split()[-1]}-{found[1]}")
    for file in sorted(Path(__file__).parent.glob("*/*.toml"))
    for found in re.findall(r"# expect (.+): ([\w.]+) ([<>]?=) (\S+)", file.read_text("utf-8"))
]


@pytest.mark.filterwarnings("ignore::drsim.DataWarning")
@pytest.mark.parametrize(("file", "command", "key", "relation", "value"), EXPECTED)
def test_expected_value(cli, file, command, key, relation, value):
    job, *flags = command.split()
    flags += ["--gap", "0"] if job == "plan" else ["--no-baseline"]
    ended = cli(job, file, *flags, "--json")
    assert ended.code == (int(value) if key == "exit_code" else 0), ended.err
    if key == "exit_code":
        return
    found = reduce(getitem, key.split("."), json.loads(ended.out))
    found = (
        sum(found.values()) if isinstance(found, dict) else len(found) if key == "notes" else found
    )
    assert relation == "<=" or found >= float(value) - TOLERANCE
    assert relation == ">=" or found <= float(value) + TOLERANCE
