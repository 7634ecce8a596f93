"""The learned forecast, every kind's samples, and a user's `Forecaster`."""

import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drsim
from drsim.forecasts.provider import Forecasts
from drsim.forecasts.scores import Scorer, coverage, pinball_loss, scores
from drsim.scenario.draws import realise

from homes import daily, home, room, tank

HOURS = pd.date_range("2025-12-08", periods=24 * 70, freq="h", tz="UTC")  # 28 days before the run
LOAD, DRAW = "base_load_kw", "tank.draw_l_per_min"


def hourly(values, kind="learned", **keys):
    keys = {"step": "1h", "duration": "21d", "forecast": kind, **keys}
    return home(site={LOAD: pd.Series(values, HOURS), **keys.pop("site", {})}, **keys)


def forecasts(scenario, samples=56, leads=24, seed=0):
    return Forecasts(scenario, realise(scenario, seed), leads, False, seed, None, samples)


def scored(scenario, key, every=5, seed=0):
    """By lead."""
    made, scorer, steps = forecasts(scenario, 100, seed=seed), Scorer(), scenario.timeline.steps
    truth = made.episode.past(steps)[key]
    for step in range(0, steps - 24, every):
        told = made.at(step)
        scorer.add(told["forecast"], told["forecast_samples"], {key: truth[step : step + 24]})
    return scores(scorer.sums[key])


def autoregression(carried, seed=0):
    shocks, values = np.random.default_rng(seed).normal(size=len(HOURS)), [0.0]
    for shock in shocks[1:]:
        values.append(carried * values[-1] + np.sqrt(1 - carried**2) * shock)
    return np.array(values)


def test_scores_of_known_samples():
    samples = np.arange(1.0, 101)[:, None].repeat(3, axis=1)
    # Below all samples, the loss at level q is (1 − q) · 100 q.
    assert pinball_loss(samples, np.zeros(3))[0] == approx(17.5)
    assert coverage(samples, np.array([5.5, 50.5, 95.5]))[0] == approx([0, 1, 0])
    mostly_none = np.r_[np.zeros(79), np.ones(20)][:, None]
    assert coverage(mostly_none, np.zeros(1))[0] == approx(0.7 / 0.8)
    assert coverage(np.zeros((9, 1)), np.zeros(1))[1] == 0


def test_learned_nears_the_best_forecast_of_an_autoregression():
    noise, origins = autoregression(0.9), 28 * 24 + np.arange(0, 20 * 24, 5)[:, None]
    found = scored(hourly(10 + 3 * np.sin(HOURS.hour / 4) + noise), LOAD)
    errors = noise[origins + np.arange(24)] - 0.9 ** np.arange(1, 25) * noise[origins - 1]
    assert found["rmse"] == approx(np.sqrt((errors**2).mean(axis=0)), rel=0.15)
    assert found["coverage_percent"].mean() == approx(80, abs=7)


def test_learned_samples_are_joint_over_leads_and_channels():
    weather = autoregression(0.95)
    scenario = hourly(
        9 + weather, site={"outdoor_c": pd.Series(-weather, HOURS)}, devices={"room": room()}
    )
    samples = forecasts(scenario).at(30)["forecast_samples"]
    assert list(samples) == [LOAD, "room.ambient_c"]
    assert np.corrcoef(samples[LOAD][:, 10], samples["room.ambient_c"][:, 10])[0, 1] < -0.9
    assert np.corrcoef(samples[LOAD][:, 10], samples[LOAD][:, 12])[0, 1] > 0.7


def test_learned_knows_weekends_and_the_local_clock():
    hours = pd.date_range("2026-02-20", "2026-04-10", freq="h", tz="Europe/Lisbon")
    load = pd.Series(1.0 + (hours.hour == np.where(hours.day_of_week >= 5, 10, 7)), hours)
    keys = {"timezone": "Europe/Lisbon", "start": "2026-03-27", "duration": "6d", "step": "1h"}
    found = scored(home(site={LOAD: load}, forecast="learned", **keys), LOAD)
    assert found["rmse"].max() < 1e-6


def test_learned_pv_is_dark_at_night_and_never_negative():
    sun = np.maximum(np.sin((HOURS.hour - 6) * np.pi / 12), 0).round(9)
    pv_kw = pd.Series(sun * np.exp(autoregression(0.9)), HOURS)
    told = forecasts(hourly(1.0, site={"pv_kw": pv_kw})).at(12)
    samples_kw = told["forecast_samples"]["pv_kw"]
    assert samples_kw.min() == 0
    assert not samples_kw[:, 6:19].any()
    assert not told["forecast"]["pv_kw"][6:19].any()


def test_learned_draws_stay_bursts_with_the_frequency_of_the_history():
    """One day in seven has a draw of 4 L/min at 07:00, which counts for 06:30 to 07:30."""
    times = pd.date_range(HOURS[0], HOURS[-1], freq="15min")
    is_drawn = (times.hour == 7) & (times.minute == 0) & (times.day_of_week == 2)
    draws = pd.Series(4.0 * is_drawn, times)
    scenario = home({"tank": tank(draw_l_per_min=draws)}, forecast="learned", duration="2d")
    # On a weekday, 20 weekdays count fully and 8 weekend days a fifth each, in 5 steps.
    made = forecasts(scenario, samples=108, leads=96)
    told = made.at(0)
    samples = told["forecast_samples"][DRAW]
    assert set(samples.round(9).ravel()) == {0, 4}
    assert (samples > 1).sum(axis=0).tolist() == [0] * 26 + [4] * 5 + [0] * 65
    assert told["forecast"][DRAW] == approx(samples.mean(axis=0))
    assert np.array_equal(made.at(1)["forecast_samples"][DRAW][:, :-1], samples[:, 1:])


def test_with_little_history_learned_says_so_and_falls_back():
    scenario = hourly(np.arange(len(HOURS)) % 50.0, start="2025-12-09")
    assert any("site.base_load_kw has 1d of the 28d" in note for note in scenario.notes)
    made = forecasts(scenario)
    assert made.at(3)["forecast"][LOAD].tolist() == list(range(3, 27))
    assert made.at(100)["forecast_samples"][LOAD].std(axis=0).min() > 0
    first = forecasts(scenario.replace(start="2025-12-08"))
    assert (first.at(5)["forecast"][LOAD] == 2).all()


def test_learned_reads_no_more_than_its_history_and_is_stored_with_it(tmp_path):
    load = 5 + autoregression(0.5)
    keys = {"forecast": {"kind": "learned", "history": "7d"}, "duration": "6h"}
    earlier_changed = np.where(np.arange(len(HOURS)) < 21 * 24, 0, load)
    first, second = (forecasts(hourly(each, **keys)).at(2) for each in (load, earlier_changed))
    assert np.array_equal(first["forecast"][LOAD], second["forecast"][LOAD])
    drsim.run(hourly(load, **keys), "thermostat", out=tmp_path)
    stored = forecasts(drsim.load_record(tmp_path).scenario).at(2)
    assert np.array_equal(first["forecast_samples"][LOAD], stored["forecast_samples"][LOAD])


@pytest.mark.parametrize("step", ["7min", "5h", "24h", "48h"])
def test_learned_works_at_any_step_and_stays_in_its_space(step):
    scenario = hourly(9 + autoregression(0.5), step=step, duration=4 * pd.Timedelta(step))
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_samples=3)
    seen = [env.reset(seed=0)[0], *(env.step({})[0] for _ in range(4))]
    assert all(each in env.observation_space for each in seen)
    assert seen[2]["forecast"][LOAD] == approx(9, abs=3)


@pytest.mark.parametrize(
    ("kind", "key"),
    [("noisy", "room.ambient_c"), ("noisy", "pv_kw"), ("nominal", LOAD), ("persistence", LOAD)],
)
def test_samples_cover_the_truth_as_often_as_they_claim(kind, key):
    keys = {"site": {LOAD: 1, "pv_kw": 1}, "variation": {LOAD: {"relative_sd": 0.3}}}
    scenario = home({"room": room()}, forecast=kind, step="1h", duration="90d", **keys)
    assert scored(scenario, key, every=11)["coverage_percent"].mean() == approx(79, abs=5)


def test_only_unpublished_prices_are_uncertain():
    prices = {"import_price_per_kwh": pd.Series(autoregression(0), HOURS)}
    scenario = home(
        tariff=prices, forecast={"prices_published_at": "13:00"}, step="1h", duration="3d"
    )
    made = forecasts(scenario)
    (before,), (after,) = (made.at(step)["forecast_samples"].values() for step in (12, 13))
    assert np.ptp(before[:, :12], axis=0).max() == np.ptp(after, axis=0).max() == 0
    assert before[:, 12:].std() == approx(np.sqrt(3), rel=0.25)  # the last day, and a change


def test_a_controller_gets_samples_only_if_it_asks():
    class Asking:
        forecast_samples = 5

        def act(self, observation):
            seen.append(observation)
            return {}

    seen, scenario = [], hourly(5 + autoregression(0.5), duration="1h")
    drsim.run(scenario, Asking)
    drsim.run(scenario.replace(forecast="perfect"), Asking)
    drsim.run(scenario, Asking().act)
    assert {key: each.shape for key, each in seen[0]["forecast_samples"].items()} == {LOAD: (5, 24)}
    assert seen[1]["forecast_samples"] == {}
    assert "forecast_samples" not in seen[2]


class Level(drsim.Forecaster):
    only_signals = (LOAD,)

    def __init__(self, kw=1.0):
        self.kw, self.calls = kw, []

    def mean(self, now):
        self.calls.append(now.step)
        return {LOAD: self.kw}


def test_a_mean_alone_gets_its_own_past_errors_as_samples():
    scenario = hourly(np.arange(len(HOURS)) // 24 * 1.0, "perfect")
    given = Level(3)
    given.history = "0s"
    env = gymnasium.make(
        "drsim/Household-v0", scenario=scenario, forecaster=given, forecast_samples=2
    )
    first = env.reset()[0]
    for _ in range(47):
        env.step({})
    later = pickle.loads(pickle.dumps(env)).step({})[0]
    assert (first["forecast_samples"][LOAD] == 3).all()
    assert sorted(later["forecast_samples"][LOAD][:, 0]) == [28, 29]
    assert given.calls == []  # each episode has a copy
    with pytest.raises(drsim.InputError, match="unseen future"):
        env.unwrapped.description.site.base_load_kw.curve(scenario.timeline)


def test_until_it_has_made_errors_a_mean_gets_the_spread_of_the_history():
    scenario = hourly(4.0 + (-1) ** (np.arange(len(HOURS)) // 24), "perfect")
    asked = {"forecaster": Level(3), "forecast_samples": 28}
    observation, _ = gymnasium.make("drsim/Household-v0", scenario=scenario, **asked).reset()
    assert sorted(observation["forecast_samples"][LOAD][:, 5]) == [2] * 14 + [4] * 14


def test_a_forecaster_in_a_file_is_named_in_its_record_and_repeats(tmp_path):
    source = """import drsim
class Week(drsim.Forecaster):
    only_signals, history = ["base_load_kw"], "7d"
    def mean(self, now):
        return now.past[self.channels].shift(7, "D").loc[now.times]
"""
    (tmp_path / "mine.py").write_text(source)
    name, told = f"{tmp_path / 'mine.py'}:Week", []

    def act(observation):
        told.append(observation["forecast"][LOAD][0])
        return {}

    scenario = hourly(np.arange(len(HOURS)) * 1.0, "perfect", duration="2h")
    drsim.run(scenario, act, forecaster=name, out=tmp_path)
    with pytest.raises(drsim.InputError, match="pass that forecaster again"):
        drsim.rerun(tmp_path, act)
    drsim.rerun(tmp_path, act, forecaster=name)
    assert told == [21 * 24, 21 * 24 + 1] * 2


def test_a_record_from_before_a_correction_says_so_when_it_is_repeated(caplog):
    record = drsim.run(home(), lambda _: {})
    drsim.rerun(record, lambda _: {})
    del record.settings["controller_seed"]
    assert not caplog.text
    drsim.rerun(record, lambda _: {})
    assert "a seed of its own" in caplog.text


def kind(**members):
    return type("Mine", (Level,), members)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"forecaster": kind(only_signals=["load"])}, "only_signals = 'load': no such signal"),
        ({"forecaster": kind(only_signals=LOAD)}, "must be a list"),
        ({"forecaster": kind(only_signals=["draw_l_per_min"])}, "would have no effect"),
        ({"forecaster": kind(only_signals=None)}, "pv_kw: at step 0, has no forecast"),
        ({"forecaster": kind(history=28)}, "forecaster.history = 28: not a duration"),
        ({"forecaster": kind(mean=lambda self, now: self.episode)}, "set sees_future"),
        ({"forecaster": kind(mean=lambda self, now: 1 / 0)}, "raised ZeroDivisionError"),
        ({"forecaster": kind(samples=lambda *_: {LOAD: np.ones(96)})}, r"shape \(2, 96\)"),
        ({"forecaster": "learned"}, "for a built-in kind, set forecast"),
        ({"forecaster": 3}, "must be a drsim.Forecaster"),
        ({"forecast_samples": 2.5}, "must be a whole number"),
        ({"forecast_samples": 10**7}, "must be a whole number from 0 to 10,000"),
    ],
)
def test_a_fault_is_named(options, words):
    scenario = home(site={LOAD: daily({"00:00": 1, "12:00": 2})})
    with pytest.raises(drsim.InputError, match=words):
        gymnasium.make(
            "drsim/Household-v0", scenario=scenario, **{"forecast_samples": 2, **options}
        ).reset()


def test_history_has_limits():
    with pytest.raises(drsim.InputError, match=r"forecast\.history = '24h': must be from 3d"):
        home(forecast={"kind": "learned", "history": "1d"})
