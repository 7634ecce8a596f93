"""The commands on the stored street, whose figures test_stored_street.py works out."""

import csv
import json
import re

import pytest
import xarray as xr
from pytest import approx

import drsim

from homes import ROOT, home, room
from streets import HEATED, street

STORED = ROOT / "tests" / "release" / "street"
STREET = STORED / "street.toml"


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_run_shows_and_writes_the_feeder_and_each_home(cli, tmp_path):
    (tmp_path / "late.py").write_text(
        "def act(observation):\n"
        "    return {name: int(observation['step'] == 2) for name in observation['devices']}"
    )
    flags = ["--controller", "late.py:act", "--set", "homes.0.set.name='=1+$x_$'", "--workers", 0]
    shown = cli("run", STREET, *flags, "--out", "out").out
    assert re.search(r"Feeder's overload \(kWh\) +0\.500 +1\.500", shown)
    assert re.search(r"Bill \(EUR\) +0\.450 +1\.050 +1\.050 +0\n", shown)
    assert "2 of 3 homes fared worse than with the thermostat: home 0 most, by 0.400 EUR" in shown

    steps, homes = (rows_of(tmp_path / "out" / name) for name in ("run.csv", "run-homes.csv"))
    third = {key: float(value) for key, value in steps[2].items() if key != "time"}
    assert (third["feeder_overload_kw"], third["power_kw[washer]"]) == approx((0.5, 4))
    assert (third["net_kw[home 1]"], third["net_kw[home 2]"]) == approx((2.5, 0.5))
    assert [row["household"] for row in homes] == ["'=1+$x_$", "'=1+$x_$", "idle"]
    assert [float(row["bill"]) for row in homes] == approx([1.05, 1.05, 0.45])


def test_record_opens_as_it_was_and_holds_the_format_of_streets(tmp_path):
    record = drsim.run(street(HEATED, home(), import_limit_kw=1), "thermostat")
    record.save(tmp_path)
    stored = drsim.load_record(tmp_path)
    xr.testing.assert_identical(stored.data, record.data)
    assert (stored.summary, stored.scenario) == (record.summary, record.scenario)
    assert xr.load_dataset(tmp_path / "run.nc").attrs["drsim_format"] == 2


def test_figures_of_a_street_and_of_one_of_its_homes():
    run, plan = (drsim.load_record(STORED / name) for name in ("run.nc", "plan.nc"))
    feeder = run.plot().axes[0]
    net, most, least = (line.get_ydata() for line in feeder.lines[:3])
    assert (net[:16:4], most[::8], least[0]) == (
        approx([5.5, 1.5, 1.5, 1.5]),
        approx([4, 3, 5, 5]),
        -2.5,
    )
    assert feeder.get_legend().texts[-1].get_text().strip() == "overload"
    assert "Price (EUR/kWh)" in [panel.get_ylabel() for panel in plan.plot().axes]
    idle = drsim.plot(run.data.sel(home=2)).axes[1].get_legend()
    assert [text.get_text().strip() for text in idle.texts] == ["base load"]


def test_compare_shows_overload_beside_a_cost_below_the_bound(cli):
    controllers = [f"--controller={name}" for name in ("thermostat", "mpc", "coordinated")]
    shown = " ".join(cli("compare", STREET, *controllers, "--workers", 0).out.split())
    assert "The objective of 'coordinated' was 0.400 EUR (22.9 %) higher" in shown
    assert "'mpc' was cheaper than 'coordinated', but overloaded the feeder more" in shown
    assert "Feeder's overload (kWh) 1.50 1.50 0.00" in shown
    assert "may cost less than the bound" in shown
    assert "coordinated Extra objective with penalties (EUR) 0.000 0.000 0.400" in shown
    assert "coordinated Peak cut (kW) 2.00" in shown


@pytest.mark.slow
def test_study_varies_the_number_of_homes(cli, tmp_path):
    (tmp_path / "sizes.toml").write_text(
        f"scenario = '{STREET}'\ncontroller = 'thermostat'\nfactors.set.homes.0.count = [1, 3]"
    )
    rows = json.loads(cli("study", "sizes.toml", "--workers", 0, "--json").out)["rows"]
    assert [row["feeder_overload_kwh"] for row in rows] == approx([0, 4 * 0.5 + 3 * 2 - 4])
    assert [row["most_home_objective"] for row in rows] == approx([0.65, 0.65])


def test_a_plan_whose_limits_were_widened_says_so_in_a_study():
    cold = home({"room": room(initial_c=10)})
    found = drsim.study({"scenario": street(cold), "job": "plan"}, workers=0)
    assert any("were widened" in note for note in found.notes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["validate", STREET], "is a street, and this takes one home"),
        (["validate", "--record", STORED / "run.nc"], "is a street, and this takes one home"),
        (["forecast", STREET], "is a street, and this takes one home"),
        (["check", "rule", STREET], "is a street, and this takes one home"),
        (["fit", STORED / "run.nc"], "give the record of one home's run"),
        (["compare", STREET, "--frontier"], "frontier: takes single homes"),
        (["run", "--workers", 2], "this is one home"),
        (["plan", "--workers", 2], "this is one home"),
        (["rerun", STORED / "run.nc", "--workers", -1], "workers = -1"),
    ],
)
def test_what_takes_no_street_says_so(cli, arguments, words):
    ended = cli(*arguments)
    assert (ended.code, ended.out, ended.err.count("\n")) == (2, "", 1)
    assert words in ended.err
