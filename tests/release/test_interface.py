"""The names, arguments, flags and JSON keys of each release are among today's."""

import inspect
import json
import shlex
import shutil
from pathlib import Path

import pytest

import drsim

RELEASE = Path(__file__).with_name("aaebb13")
INTERFACE = json.loads((RELEASE / "interface.json").read_bytes())
RELEASES = {
    file.parent.name: json.loads(file.read_bytes())
    for file in sorted(RELEASE.parent.glob("*/interface.json"))
}


def in_each_release(part):
    found = [
        pytest.param(name, old, id=f"{release}-{name}")
        for release, interface in RELEASES.items()
        for name, old in interface[part].items()
        if old
    ]
    return pytest.mark.parametrize(("name", "old"), found)


def missing_keys(old, new, place=""):
    if isinstance(old, list):
        return missing_keys(old[0], new[0], f"{place}[0]")
    missing = []
    for key, inner in (old or {}).items():
        path = f"{place}.{key}"
        missing += missing_keys(inner, new[key], path) if key in new else [path]
    return missing


def test_every_name_is_still_public():
    for interface in RELEASES.values():
        assert interface["parameters"].keys() <= set(drsim.__all__)


@in_each_release("parameters")
def test_every_call_still_binds(name, old):
    old = [(key, kind, bool(rest)) for key, kind, *rest in map(str.split, old)]
    signature = inspect.signature(getattr(drsim, name))
    positional = [key for key, kind, _ in old if kind.startswith("POSITIONAL")]
    unnamed = [key for key, kind, _ in old if kind == "POSITIONAL_ONLY"]
    named = {key for key, kind, _ in old if kind in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")}
    required = {key for key, _, is_required in old if is_required}

    assert named <= signature.parameters.keys()
    bound = signature.bind_partial(*positional).arguments
    assert all(bound.get(key) == key for key in positional if key in named)
    signature.bind(*[key for key in unnamed if key in required], **dict.fromkeys(named & required))


@in_each_release("flags")
def test_every_flag_is_still_known(name, old, cli):
    """Flags are parsed before --help ends the command. A switch leaves its "1" unread."""
    ended = cli(name, *(word for flag in old for word in (flag, "1")), "--help")
    assert ended.code == 0, ended.err
    assert cli(name, "--never-a-flag", "1", "--help").code == 2


@pytest.mark.filterwarnings("ignore:.*stays that cross an end of the run")
@pytest.mark.parametrize("command", INTERFACE["json_keys"])
def test_every_json_key_is_still_printed(command, cli, tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    ended = cli(*shlex.split(command), "--json")
    assert ended.code == 0, ended.err
    assert missing_keys(INTERFACE["json_keys"][command], json.loads(ended.out)) == []
