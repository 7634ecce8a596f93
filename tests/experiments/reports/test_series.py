import shutil
from math import exp

import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.experiments.records.study_folder import Result, Series, StudyFolder

from homes import ROOT, daily, home, room


def held(level):
    return lambda _: {"room": level}


def by_title(figure):
    return {panel.get_title("left"): panel for panel in figure.axes}


def test_a_comparison_draws_each_controllers_own_course():
    tariff = {"currency": "GBP", "import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3})}
    scenario = home({"room": room()}, tariff=tariff, step="1h")
    found = drsim.compare(scenario, {"off": held(0), "on": held(1)}, bound=False)
    figures = found.figures()
    assert next(iter(figures)) == "series"
    panels = by_title(figures["series"])
    assert panels["Import price"].get_ylabel() == "GBP/kWh"
    for title, values in {"Import price": [0.1, 0.3], "on: net power": [1, 1]}.items():
        assert panels[title].patches[0].get_data().values == approx(values)
    off, on = (line.get_ydata()[-1] for line in panels["room: temperature"].lines)
    assert (off, on) == approx((10 + 10 / exp(1), 30 - 10 / exp(1)), abs=1e-3)


def test_the_seed_drawn_has_the_median_objective():
    scenario = home(site={"base_load_kw": 1}, variation={"base_load_kw": {"relative_sd": 0.3}})
    found = drsim.compare(scenario, ["thermostat"], seeds=3, bound=False)
    median = found.rows.sort_values("objective").iloc[1]
    assert f"seed {median['seed']}." in found._charts["series"].caption
    power_kw = found.figures()["series"].axes[1].patches[0].get_data().values
    assert power_kw.sum() / 4 == approx(median["import_kwh"], abs=1e-2)


def test_of_many_controllers_the_first_and_the_cheapest_are_drawn():
    scenario = home({"room": room(min_c=0, max_c=50, control={"kind": "levels", "count": 8})})
    found = drsim.compare(scenario, {str(n): held(n) for n in range(7, -1, -1)}, bound=False)
    drawn = [title[0] for title in by_title(found.figures()["series"]) if "net power" in title]
    assert drawn == list("701234")
    assert "Only 6 of the results" in found._charts["series"].caption


@pytest.fixture(scope="module")
def six_days():
    return drsim.run(home({"room": room()}, duration="6d", step="2h"), held(0)).data


def test_a_long_run_keeps_its_two_middle_days(six_days):
    series = Series.of(six_days)
    days = np.array(series.edges_s, "datetime64[s]")[[0, -1]]
    assert list(days) == [np.datetime64("2026-01-07"), np.datetime64("2026-01-09")]
    assert (len(series.net_kw), len(series.by_device["temperature_c"]["room"])) == (24, 25)


def test_a_large_study_keeps_the_series_of_its_first_households(tmp_path, six_days):
    store, series = StudyFolder(tmp_path), Series.of(six_days)
    cases = {f"{name}{seed}": seed for name in "ab" for seed in range(20)}
    entries = ({"key": key, "facts": {"scenario_id": "x", "seed": s}} for key, s in cases.items())
    store.declare({}, entries)
    for key in ("a15", "a16", "b15", "b16"):
        store.put(key, Result(series=series))
    assert store.keys_with_series() == {"a15", "b15"}
    assert store.series("b15") == series
    (tmp_path / "series" / "b15.json").write_text("{")
    assert store.series("b15") is None


@pytest.mark.parametrize("job", ["run", "plan"])
def test_a_study_draws_series_without_keeping_records(tmp_path, job):
    study = {"job": job, "scenario": home(site={"base_load_kw": 2}), "controller": "thermostat"}
    figure = drsim.study(study, out=tmp_path, workers=0).figures()["series"]
    assert figure.axes[1].patches[0].get_data().values == approx([2] * 8)
    assert not list(tmp_path.rglob("*.nc"))


def test_a_folder_without_series_says_so(tmp_path):
    folder = shutil.copytree(ROOT / "tests/release/aaebb13/study", tmp_path / "study")
    drsim.report(folder)
    page = (folder / "report.html").read_text("utf-8")
    assert page.index("ranged from") < page.index("hold no time series") < page.index("<figure")
