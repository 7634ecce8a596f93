"""The manual's examples run, and its links, key tables and API reference are whole."""

import inspect
import re
import shlex

import pytest

import drsim

from homes import ROOT
from scripts import exit_code_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCKS = {page: re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.S) for page in PAGES}
RUNNABLE = [
    pytest.param(page, marks=[pytest.mark.slow] * (page.name != "README.md"))
    for page in PAGES
    if {"python", "console"} & dict(BLOCKS[page]).keys()
]


def shortened(page, text):
    """Some tutorials would take minutes at their full length."""
    changes = {"street.md": ('"24h"', '"2h"'), "hidden-heat.md": ('"3d"', '"3h"')}
    changes["heat-pump.md"] = '"2d"', '"2h"'
    return text.replace(*changes[page.name]) if page.name in changes else text


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    """A block that begins with a file's name is that file. A page's Python is one script."""
    script, commands = [], []
    for language, text in BLOCKS[page]:
        if named := re.match(r"# (\w+\.\w+)\n", text):
            (tmp_path / named[1]).write_text(shortened(page, text[named.end() :]), "utf-8")
        elif language == "python":
            script.append(shortened(page, text))
        elif language == "console":
            commands += [shlex.split(line)[2:] for line in text.splitlines()]
    calls = "".join(f"assert not app({each}, standalone_mode=False)\n" for each in commands)
    script.append(f"from drsim.experiments.cli import app\n{calls}")
    (tmp_path / "example.py").write_text("\n".join(script), "utf-8")
    assert exit_code_of(tmp_path / "example.py") == 0


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_links_lead_to_headings():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text("utf-8")):
            text = (page.parent / (target or page.name)).read_text("utf-8")
            headings = re.findall(r"^#+ (.+)", text, re.M)
            slugs = {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}
            assert anchor in slugs, f"{page.name}: {target}#{anchor}"


def test_every_scenario_key_is_documented():
    manual = (ROOT / "docs" / "scenario.md").read_text("utf-8")
    tables = "Scenario Tariff Site Penalties Room WaterHeater Fridge ThermalMass HeatSource"
    tables += " Cycle Battery Car"
    keys = {key for name in tables.split() for key in getattr(drsim, name).model_fields}
    assert {key for key in keys if not re.search(rf"`\[?{key}\b", manual)} == set()


def test_the_api_reference_has_every_public_name_once():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.md"))
    assert sorted(re.findall(r"^::: drsim\.(\w+)$", manual, re.M)) == sorted(drsim.__all__)


def test_docstrings_list_the_true_parameters():
    for name in drsim.__all__:
        public = getattr(drsim, name)
        section = re.search(r"Parameters\n-+\n(.*?)(\n\n|$)", inspect.getdoc(public), re.S)
        if not section:
            continue
        entries = re.findall(r"^[^\s:][^:\n]*", section[1], re.M)
        listed = set(re.findall(r"\w+", " ".join(entries)))
        if hasattr(public, "model_fields"):  # thermal loads list their shared keys only once
            assert listed <= public.model_fields.keys(), name
        else:
            assert listed >= inspect.signature(public).parameters.keys(), name


def test_the_functions_of_the_mathematics_page_exist():
    page = (ROOT / "docs" / "mathematics.md").read_text("utf-8")
    cells = re.findall(r"[|(] ?(`\w+`(?:, `\w+`)*) ?[|)]", page[page.index("## Discretisation") :])
    named = set(re.findall(r"\w+", " ".join(cells)))
    source = "".join(file.read_text("utf-8") for file in (ROOT / "drsim").rglob("*.py"))
    assert len(named) > 20
    assert named - set(re.findall(r"(?:def|class) (\w+)", source)) == set()
