"""Each recipe of docs/tariffs.md gives the bill that is worked out here, and stated there."""

import re

import pytest

import drsim

from homes import ROOT

PAGE = (ROOT / "docs" / "tariffs.md").read_text("utf-8")
FOUND = re.findall(r"```toml\n# (\w+)\.toml\n(.*?)```.*?\*\*([\d.]+)\*\*", PAGE, re.S)
RECIPES = {name: (text, float(stated)) for name, text, stated in FOUND}
BILLS = {
    "portugal": 2 * (0.5 * (10 * 0.11 + 14 * 0.20) + 0.35),
    "norway": 720 + 2 * 8 + 4 + 3 + 50 * (9 + 5 + 4) / 3,
    "flanders": (96 * 3 + 4 / 4) * 0.30 + 4.65 * (7 * 3 / 30 + 3 / 31),
    "germany": 8.4 * 0.10 + 11.6 * 0.30,
    "france": 16 * (0.16 + 0.70 + 0.18) + 8 * (0.12 + 0.15 + 0.14),
    "britain": 13 * 0.25 + 0.50 - 0.5 * 2,
    "california": 2 * (12 * 0.35 + 4 * 0.55 + 0.50) - 45 * 0.05 - 3 * 1.00,
    "japan": 36 * 30 + 18 * 6 + 6 * 10,
    "spain": 2 * 0.40,
    "ireland": 2 * 0.35 + 2 * 0.15,
}


@pytest.mark.parametrize("name", sorted(RECIPES.keys() | BILLS.keys()))
def test_a_recipe_gives_its_bill_in_a_run_and_in_a_plan(name, tmp_path):
    text, stated = RECIPES[name]
    (path := tmp_path / f"{name}.toml").write_text(text, "utf-8")
    scenario = drsim.load_scenario(path)
    summary = drsim.run(scenario, "mpc" if scenario.devices else "thermostat").summary
    assert [summary["bill"], stated] == pytest.approx([BILLS[name]] * 2, abs=1e-4)
    assert (summary["overload_kwh"], summary["notes"]) == (0, [])
    assert drsim.plan(scenario).objective == pytest.approx(BILLS[name], abs=1e-4)
