"""The manual's Python runs, and its links and key tables are whole."""

import re
import subprocess
import sys

import pytest

import drsim

from homes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CODE = {page: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S) for page in PAGES}


@pytest.mark.parametrize("page", [page for page in PAGES if CODE[page]], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(CODE[page]), "utf-8")
    ended = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True)
    assert ended.returncode == 0, ended.stderr.decode()


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_scenario_key_is_documented():
    manual = (ROOT / "docs" / "scenario.md").read_text("utf-8")
    tables = "Scenario Tariff Site Penalties Room WaterHeater Fridge Cycle"
    keys = {key for name in tables.split() for key in getattr(drsim, name).model_fields}
    assert {key for key in keys if not re.search(rf"`\[?{key}\b", manual)} == set()
