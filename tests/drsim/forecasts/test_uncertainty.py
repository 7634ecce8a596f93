"""Truth and forecast are separate."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drsim

from homes import EVENING, daily, home, room, tank

HOURS = pd.date_range("2026-01-04", periods=24 * 8, freq="h", tz="UTC")
COUNT = pd.Series(np.arange(len(HOURS)) - 24.0, HOURS)  # the hours since the runs' start


def forecasts(scenario, key, steps=1, seed=0, **options):
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, **options)
    seen = [env.reset(seed=seed)[0]]
    seen += [env.step(dict.fromkeys(scenario.devices, 0))[0] for _ in range(steps - 1)]
    assert options.get("forecaster") or all(each in env.observation_space for each in seen)
    return np.array([each["forecast"][key] for each in seen])


def counting(**keys):
    return home(site={"base_load_kw": COUNT + 24}, step="1h", duration="72h", **keys)


def test_persistence_repeats_the_last_day():
    found = forecasts(counting(forecast="persistence"), "base_load_kw", 6, forecast_horizon="30h")
    assert list(found[5]) == [*range(5, 29), *range(5, 11)]


def test_without_history_persistence_holds_the_first_value():
    found = forecasts(counting(forecast="persistence", start="2026-01-04"), "base_load_kw", 3)
    assert list(found[2]) == [0] * 22 + [0, 1]


def test_nominal_and_own_forecasts_ignore_the_draw():
    varied = {"site": {"base_load_kw": 1}, "variation": "typical"}
    assert forecasts(home(**varied), "base_load_kw").std() > 0
    assert (forecasts(home(**varied, forecast="nominal"), "base_load_kw") == 1).all()
    own = {"signals": {"base_load_kw": daily({"00:00": 3, "01:00": 4})}}
    assert list(forecasts(home(**varied, forecast=own), "base_load_kw")[0, :8]) == [3] * 4 + [4] * 4


def test_prices_are_unknown_until_they_are_published():
    scenario = home(
        tariff={"import_price_per_kwh": COUNT},
        forecast={"prices_published_at": "13:00"},
        step="1h",
        duration="72h",
    )
    found = forecasts(scenario, "import_price_per_kwh", 14, forecast_horizon="40h")
    assert list(found[12]) == [*range(12, 24), *range(24), *range(4)]
    assert list(found[13]) == [*range(13, 48), *range(24, 29)]


@pytest.mark.slow
def test_noisy_forecast_has_the_calibrated_errors_and_dark_nights():
    site = {"pv_kw": daily({"00:00": 0, "08:00": 1, "18:00": 0})}
    scenario = home({"room": room()}, site=site, forecast="noisy", step="1h", duration="60d")
    errors_k = forecasts(scenario, "room.ambient_c", 1400) - 10
    assert errors_k[:, 0].std() == approx(1.2, rel=0.06)
    assert (errors_k[:, 1:] - 0.93 * errors_k[:, :-1]).std() == approx(0.6, rel=0.02)
    pv_kw = forecasts(scenario, "pv_kw", 1400)
    sunny = np.isin(np.arange(1400) % 24, range(8, 18))
    assert not pv_kw[~sunny, 0].any()
    assert np.abs(pv_kw[sunny, 0] - 1).mean() == approx(0.1226, rel=0.12)


def test_forecaster_sees_only_the_past():
    def last_value(past, forecast):
        return {"base_load_kw": past["base_load_kw"][-1]} if len(past["base_load_kw"]) else {}

    assert (forecasts(counting(), "base_load_kw", 4, forecaster=last_value)[3] == 26).all()
    with pytest.raises(drsim.InputError, match=r"forecaster\.pv_kw: at step 0, must be one finite"):
        drsim.run(counting(), "thermostat", forecaster=lambda *_: {"pv_kw": [1, 2]})


def test_a_controller_is_told_neither_the_data_nor_the_plant():
    class Spy:
        def reset(self, scenario, seed):
            told.append(scenario)

        def act(self, observation):
            return {"room": 0}

    told, plant = [], {"room": {"loss_w_per_k": 200}}
    scenario = home(
        {"room": room()}, site={"pv_kw": COUNT + 24}, forecast="persistence", plant=plant
    )
    summary = drsim.run(scenario, Spy()).summary
    assert summary["final_temperature_c"]["room"] == approx(10 + 10 * np.exp(-2))
    assert (told[0].devices["room"].loss_w_per_k, told[0].plant) == (100, {})
    with pytest.raises(drsim.InputError, match="unseen future"):
        told[0].site.pv_kw.curve(scenario.timeline)


def test_a_margin_is_kept_by_the_mpc_and_is_no_discomfort():
    scenario = home({"tank": tank(min_c=58, draw_l_per_min=0.5)}, plant={"tank": {"min_c": 50}})
    assert drsim.run(scenario, "mpc").data["temperature_c"].min() >= 58
    # Unheated, the tank loses 30 K for each 100 L, which is 9 K an hour.
    idle = drsim.run(scenario, lambda _: {"tank": 0}).data
    assert idle["discomfort_kh"][:6].sum() == approx(9 * (1.5 - 10 / 9) ** 2 / 2)


def test_sensor_noise_reaches_the_controller_and_not_the_plant():
    scenario = home({"tank": tank()}, sensors={"temperature_sd_k": 0.5}, duration="10d")
    seen = []
    record = drsim.run(scenario, lambda o: seen.append(o["devices"]["tank"]) or {"tank": 0})
    measured_c = np.array([state["temperature_c"] for state in seen])
    assert (measured_c.mean(), measured_c.std()) == approx((60, 0.5), abs=0.05)
    assert [state["band_position"] for state in seen] == approx((measured_c - 65) / 15)
    assert (record.data["temperature_c"] == 60).all()


def test_seed_draws_the_start_date(tmp_path):
    scenario = home(site={"base_load_kw": COUNT + 24}, latest_start="2026-01-08", duration="1h")
    loads_kw = {forecasts(scenario, "base_load_kw", seed=seed)[0, 0] for seed in range(20)}
    assert loads_kw == {24, 48, 72, 96}
    record = drsim.run(scenario, "thermostat", seed=3, out=tmp_path)
    assert record.data["base_load_kw"][0] == forecasts(scenario, "base_load_kw", seed=3)[0, 0]
    assert drsim.rerun(tmp_path).summary["bill"] == record.summary["bill"]


def test_uncertain_scenario_is_stored_whole(tmp_path):
    changes = {"variation": "typical", "sensors.temperature_sd_k": 0.1, "plant.room.cooling.cop": 3}
    scenario = drsim.load_scenario(
        EVENING, forecast={"kind": "noisy", "signals": {"pv_kw": 0}}, **changes
    )
    record = drsim.run(scenario, "rule", seed=2, out=tmp_path)
    assert drsim.load_record(tmp_path).scenario == scenario
    assert drsim.rerun(tmp_path).summary["objective"] == record.summary["objective"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant.rooom.loss_w_per_k": 1}, "plant.rooom: no such device"),
        ({"plant.room.loss": 1}, "plant.room.loss: unknown key"),
        ({"plant.room.control.count": 2}, "plant.room: may change parameters, but not"),
        ({"forecast.signals.base_load_kw": "noisy"}, "no such forecast for it"),
        ({"latest_start": "2020-01-01"}, "is before start"),
    ],
)
def test_bad_uncertainty(changes, words):
    with pytest.raises(drsim.InputError, match=words):
        drsim.load_scenario(**changes)
