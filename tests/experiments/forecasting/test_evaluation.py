"""Scoring a forecast and pricing its errors."""

import json
import runpy

import pytest
from pytest import approx

import drsim
from drsim.experiments.cli import app

from homes import ROOT, cycle, daily, home

# The washer's 1 kWh is free in the sunny hour, and otherwise cheapest in the first.
SUNNY = home(
    {"washer": cycle(stage="1h", stages_kw=[1], window=["00:00", "04:00"])},
    tariff={"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3})},
    site={"pv_kw": daily({"00:00": 0, "02:00": 1, "03:00": 0})},
    step="1h",
    duration="4h",
)


class Gloomy(drsim.Forecaster):
    only_signals = ("pv_kw",)

    def mean(self, now):
        return {"pv_kw": 0}


def gloomy(past, forecast):
    return {"pv_kw": 0}


@pytest.mark.parametrize("forecaster", [Gloomy, gloomy])
def test_the_scores_and_the_cost_of_missing_the_sun(forecaster):
    found = drsim.evaluate_forecast(SUNNY, forecaster, seeds=[0, 1])
    worth = found.tables["worth"].set_index("forecast")["above_foresight"]
    assert worth.to_dict() == approx({"foresight": 0, forecaster.__name__: 0.1, "persistence": 0})
    assert "0.100 EUR more than with foresight" in found._finding
    # Of the 10 values that are forecast, 3 are of the sunny hour.
    own = found.tables["scores"].iloc[0]
    expected = {"bias": -0.3, "mae": 0.3, "rmse": 0.3**0.5, "pinball_loss": 0.15}
    assert own[list(expected)].to_dict() == approx(expected)
    assert (own["channel"], own["coverage_percent"]) == ("pv_kw", 0)


def test_baselines_replace_only_the_signals_under_test():
    varied = SUNNY.replace(site=SUNNY.site.replace(base_load_kw=1), variation="typical")
    found = drsim.evaluate_forecast(varied, Gloomy, against="learned", controller=None)
    assert found.tables["scores"][["channel", "forecast"]].values.tolist() == [
        ["pv_kw", "Gloomy"],
        ["pv_kw", "learned"],
    ]
    assert "worth" not in found.tables


@pytest.mark.slow
def test_the_command_writes_a_report_and_keeps_an_earlier_one(tmp_path, capsys):
    changes = ["--set", "variation=typical", "--set", "forecast=learned", "--step", "1h"]
    command = ["forecast", *changes, "--controller", "random", "--json", "--out", str(tmp_path)]
    assert not app(command, standalone_mode=False)
    worth = json.loads(capsys.readouterr().out)["tables"]["worth"]
    assert [row["forecast"] for row in worth] == ["foresight", "learned", "persistence"]
    assert "the same as with foresight" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(drsim.InputError, match="exists"):
        drsim.evaluate_forecast(SUNNY, Gloomy, out=tmp_path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"forecaster": None}, "nothing to score"),
        ({"against": "persistance"}, "against = 'persistance': unknown kind; did you mean"),
        ({"seeds": 3}, "seeds: must list at least one"),
        ({"horizon": 24}, "horizon = 24: not a duration"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(drsim.InputError, match=words):
        drsim.evaluate_forecast(SUNNY, **{"forecaster": Gloomy, **options})


@pytest.mark.slow
def test_the_scikit_learn_example_beats_persistence():
    pytest.importorskip("sklearn")
    boosted = runpy.run_path(str(ROOT / "examples" / "sklearn_forecast.py"))["Boosted"]
    scenario = home(site={"base_load_kw": 1}, variation="typical", step="1h", duration="3d")
    own, other = drsim.evaluate_forecast(scenario, boosted, controller=None).tables["scores"][
        "rmse"
    ]
    assert own < other
