"""Nothing that happens after a step can reach a controller before it."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drsim
from drsim.controllers.loading import BUILTIN
from drsim.scenario.draws import realise
from drsim.scenario.views import description

from homes import battery, car, cycle, daily, home, room, tank

pytestmark = pytest.mark.filterwarnings("ignore:.*within a meter interval")

START, STEP_H, STEPS = pd.Timestamp("2026-01-05", tz="UTC"), 2, 18
TIMES = pd.date_range(START - pd.Timedelta("5D"), START + pd.Timedelta("3D"), freq="30min")
# A saved policy is the user's, and acts on the observations that the first test covers.
CAUSAL = sorted(BUILTIN.keys() - {"sb3"})
IDLE = {"room": 0, "tank": 0, "washer": 0, "battery": np.zeros(1), "car": np.zeros(1)}


def world(seed, kind, change_step, is_changed, meter_interval="2h"):
    """Two worlds of one seed are the same in all that can be known at `change_step`."""
    rng, other = np.random.default_rng(seed), np.random.default_rng(seed + 1000)
    change = START + pd.Timedelta(hours=STEP_H * change_step)
    unpublished = change.normalize() + pd.Timedelta(days=1 + (change.hour >= 12))

    def series(low, high, since=change):
        first, second = (each.uniform(low, high, len(TIMES)) for each in (rng, other))
        return pd.Series(np.where(is_changed & (since <= TIMES), second, first), TIMES)

    # Noisy weather is a blurred view of the future by design.
    weather = TIMES[-1] if kind == "noisy" else change
    begins = (change + pd.Timedelta(hours=2 * STEP_H)).ceil("6h").tz_localize(None)
    event = {"from": begins, "to": begins + pd.Timedelta("6h"), "notice": "1h"}
    limit_kw = pd.Series(np.where(is_changed & (begins.tz_localize("UTC") <= TIMES), 5, 9), TIMES)
    return home(
        {
            "room": room(control={"kind": "levels", "count": 3}, heat_gain_w=series(0, 300)),
            "tank": tank(draw_l_per_min=series(0, 0.3), inlet_c=series(12, 16), max_c=90),
            "washer": cycle(window=["02:00", "20:00"]),
            "battery": battery(),
            "car": car(arrival="02:00", departure="22:00", partial_stays="skip"),
        },
        tariff={
            "import_price_per_kwh": series(0.1, 0.3, unpublished),
            "export_price_per_kwh": series(0, 0.1, unpublished),
            "import_limit_kw": limit_kw,
            "limit_notice": "1h",
            "events": [{**event, "baseline_kw": 2 + is_changed, "payment_per_kwh": 1}],
            "meter_interval": meter_interval,
        },
        site={
            "outdoor_c": series(8, 12, weather),
            "pv_kw": series(0, 1.5, weather),
            "base_load_kw": series(0.1, 0.9),
        },
        forecast={"kind": kind, "prices_published_at": "12:00"},
        sensors={"temperature_sd_k": 0.1},
        step=f"{STEP_H}h",
        duration=f"{STEP_H * STEPS}h",
    )


def observations(scenario, steps, **options):
    asked = {"forecast_detail": True, "metering": True, "forecast_samples": 6, **options}
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, **asked)
    seen = [env.reset(seed=1)[0], *(env.step(IDLE)[0] for _ in range(steps))]
    return np.array([gymnasium.spaces.flatten(env.observation_space, each) for each in seen])


class LastRow(drsim.Forecaster):
    history = "1d"

    def mean(self, now):
        return dict(now.past[self.channels].iloc[-1])


@pytest.mark.parametrize(
    ("seed", "kind", "meter_interval", "forecaster"),
    [
        (0, "persistence", "30min", None),
        (1, "learned", "6h", None),
        (2, "learned", "30min", None),
        (3, "noisy", "6h", None),
        (4, "perfect", "30min", LastRow),
    ],
)
def test_observations_do_not_depend_on_the_future(seed, kind, meter_interval, forecaster):
    step = int(np.random.default_rng(seed).integers(1, STEPS - 6))
    first, second = (
        observations(world(seed, kind, step, each, meter_interval), step + 1, forecaster=forecaster)
        for each in (False, True)
    )
    assert np.array_equal(first[:-1], second[:-1])
    assert not np.array_equal(first[-1], second[-1])


@pytest.mark.parametrize("kind", ["persistence", "noisy", "learned"])
def test_the_description_does_not_depend_on_the_future(kind):
    assert description(world(0, kind, 3, False)) == description(world(0, kind, 3, True))


@pytest.mark.parametrize("controller", [*CAUSAL, "mpc,discretisation=safe"])
@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        (5, "learned"),
        pytest.param(6, "persistence", marks=pytest.mark.slow),
        pytest.param(7, "noisy", marks=pytest.mark.slow),
    ],
)
def test_actions_do_not_depend_on_the_future(controller, seed, kind):
    step = int(np.random.default_rng(seed).integers(2, 8))

    def stop(done, total):
        if done > step:
            raise StopIteration

    def actions(is_changed):
        with pytest.raises(StopIteration) as stopped:
            drsim.run(world(seed, kind, step, is_changed), controller, seed=seed, progress=stop)
        return stopped.value.record.data

    first, second = actions(False), actions(True)
    assert np.array_equal(first["action"], second["action"])
    assert first["base_load_kw"][-1] != second["base_load_kw"][-1]


@pytest.mark.parametrize("fixed", [{}, {"seed": 7}])
def test_a_controller_cannot_draw_the_true_day(fixed):
    class Cheat:
        def reset(self, scenario, seed):
            drawn = realise(scenario, seed).site.base_load_kw.curve(scenario.timeline)
            guesses.append(drawn.means(scenario.timeline.edges_s(0, 8)))

        def act(self, observation):
            return {}

    guesses, variation = [], {"base_load_kw": {"relative_sd": 0.3, **fixed}}
    scenario = home(site={"base_load_kw": 1}, variation=variation, forecast="nominal")
    true_kw = drsim.run(scenario, Cheat(), seed=3).data["base_load_kw"].values
    drsim.run(scenario, Cheat(), seed=3)
    assert np.abs(guesses[0] - true_kw).mean() > 0.05
    assert np.array_equal(*guesses)


def test_history_and_samples_are_not_the_runs_own_draw():
    class Spy(drsim.Forecaster):
        history = "2h"

        def mean(self, now):
            pasts.append(now.past["base_load_kw"].to_numpy())
            return dict.fromkeys(self.channels, 0)

    pasts, variation = [], {"base_load_kw": {"relative_sd": 0.3, "seed": 7}}
    scenario = home(site={"base_load_kw": 1}, variation=variation, forecast="nominal")
    true_kw = drsim.run(scenario, "thermostat", forecaster=Spy).data["base_load_kw"].values
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_samples=4)
    samples_kw = env.reset()[0]["forecast_samples"]["base_load_kw"][:, :8]
    assert np.abs(np.vstack([pasts[0], samples_kw]) - true_kw).mean(axis=1).min() > 0.02


def test_history_is_not_borrowed_from_the_rows_of_the_run():
    weeks = pd.Series(np.arange(24 * 21.0), pd.date_range(START, periods=24 * 21, freq="h"))
    load = {"series": weeks, "align": "weekdays"}
    scenario = home(site={"base_load_kw": load}, forecast="learned", duration="7d", step="1h")
    assert any("site.base_load_kw has none of the 28d" in note for note in scenario.notes)


def test_a_function_gets_no_true_draws_through_another_channel():
    scenario = home({"tank": tank(draw_l_per_min=daily({"00:00": 0, "00:05": 9, "00:10": 0}))})
    env = gymnasium.make(
        "drsim/Household-v0",
        scenario=scenario,
        forecast_detail=True,
        forecaster=lambda past, forecast: {"tank.draw_l_per_min": 1},
    )
    observation, _ = env.reset()
    # One litre a minute, heated by 30 K.
    assert observation["forecast"]["tank.draw_w"] == approx(4186 * 30 / 60, rel=0.002)
    assert (observation["forecast_detail"]["tank.draw_l_per_min"] == 1).all()
    assert np.ptp(observation["forecast_detail"]["tank.draw_w"]) == 0


def told_by(scenario, key, steps, seed=0, **options):
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, **options)
    seen = [env.reset(seed=seed)[0], *(env.step({"room": 0})[0] for _ in range(steps - 1))]
    return np.array([each["forecast"][key] for each in seen])


@pytest.mark.parametrize(("key", "true"), [("room.ambient_c", 10), ("pv_kw", 1)])
def test_averaging_eight_hours_of_noisy_forecasts_keeps_their_error(key, true):
    scenario = home({"room": room()}, site={"pv_kw": 1}, forecast="noisy", duration="4d")
    errors = told_by(scenario, key, 4 * 96) - true
    same_time = np.array([errors[32 - age :][: 3 * 96, age:][:, :48] for age in range(32)])
    assert same_time.mean(axis=0).std() > 0.8 * same_time.std()
    assert errors[1, :-1] == approx(errors[0, 1:])  # within the hour


def test_without_memory_averaging_removes_the_error():
    forecast = {"kind": "noisy", "error_memory": "0s"}
    scenario = home({"room": room()}, forecast=forecast, duration="2d")
    errors = told_by(scenario, "room.ambient_c", 32) - 10
    same_time = np.array([errors[31 - age, age:][:48] for age in range(32)])
    assert np.sqrt((same_time.mean(axis=0) ** 2).mean()) < 0.4 * same_time.std()


def test_noisy_errors_do_not_depend_on_the_horizon_or_the_step():
    scenario = home({"room": room()}, forecast="noisy", duration="3d")
    fine = told_by(scenario, "room.ambient_c", 9, forecast_horizon="48h")
    coarse = told_by(scenario.replace(step="1h"), "room.ambient_c", 3)
    assert fine[::4, :96:4] == approx(coarse)


def repeated_day():
    hours = pd.date_range("2026-01-04", periods=24 * 4, freq="h", tz="UTC")
    return pd.Series(hours.hour / 10, hours)


@pytest.mark.parametrize(
    ("load", "forecast"),
    [
        (daily({"00:00": 1, "01:00": 2}), "persistence"),
        (daily({"00:00": 1, "01:00": 2}), "nominal"),
        (daily({"00:00": 1, "01:00": 2}), "noisy"),
        (daily({"00:00": 1, "01:00": 2}), "learned"),
        (repeated_day(), "persistence"),
        (repeated_day(), {"signals": {"base_load_kw": repeated_day()}}),
        (1, "persistence"),
    ],
)
def test_a_note_says_when_a_forecast_is_the_truth(load, forecast):
    def notes(**keys):
        found = home(site={"base_load_kw": load}, forecast=forecast, **keys).notes
        return [note for note in found if "equals the truth" in note and "base_load_kw" in note]

    assert len(notes()) == 1
    assert not notes(variation="typical")


def test_the_reference_home_warns_of_its_persistence():
    with pytest.warns(drsim.DataWarning, match="persistence equals the truth for outdoor_c"):
        drsim.load_scenario(forecast="persistence").warn()
    assert not drsim.load_scenario().notes
