import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.scenario.draws import realise

from homes import EVENING, daily, home, room, tank


def drawn(scenario, seed, channel):
    truth = realise(scenario, seed)
    return truth.channels()[channel].per_step(truth.timeline.edges_s(0, truth.timeline.steps))


def test_noise_has_its_mean_spread_and_correlation():
    variation = {
        "base_load_kw": {"relative_sd": 0.2},
        "outdoor_c": {"sd": 2, "correlation_time": "1h"},
    }
    scenario = home(
        {"room": room()}, site={"base_load_kw": 0.5}, variation=variation, duration="365d"
    )
    load_kw, outdoor_c = (drawn(scenario, 0, key) for key in ("base_load_kw", "room.ambient_c"))
    assert (load_kw.mean(), load_kw.std()) == approx((0.5, 0.1), rel=0.04)
    assert (outdoor_c.mean(), outdoor_c.std()) == approx((10, 2), rel=0.04)
    assert np.corrcoef(outdoor_c[4:], outdoor_c[:-4])[0, 1] == approx(np.exp(-1), abs=0.03)
    assert abs(np.corrcoef(load_kw, outdoor_c)[0, 1]) < 0.05


@pytest.mark.parametrize("seed", range(5))
def test_moved_events_keep_their_volume_and_flow(seed):
    draws = daily({"00:00": 6, "00:10": 0, "00:20": 4, "00:25": 0, "01:50": 5})
    variation = {"draw_l_per_min": {"event_shift_sd": "10min"}}
    scenario = home({"tank": tank(draw_l_per_min=draws)}, variation=variation, step="1min")
    flow = drawn(scenario, seed, "tank.draw_l_per_min")
    assert (flow.sum(), flow.max()) == approx((130, 6))


def test_a_seed_draws_one_day_for_every_step_and_job():
    scenario = drsim.load_scenario(EVENING, variation="typical")
    coarse = drsim.plan(scenario, seed=4)["base_load_kw"].values
    fine = (
        drsim.run(scenario.replace(step="15min"), "thermostat", seed=4).data["base_load_kw"].values
    )
    assert fine.reshape(-1, 2).mean(axis=1) == approx(coarse)
    assert drawn(scenario, 5, "base_load_kw") != approx(coarse)


def test_a_signals_own_seed_pins_it():
    scenario = home(site={"base_load_kw": 1}, variation={"base_load_kw": {"sd": 0.2, "seed": 7}})
    assert drawn(scenario, 0, "base_load_kw") == approx(drawn(scenario, 1, "base_load_kw"))


def test_drawn_days_stay_in_the_observation_space():
    scenario = drsim.load_scenario(EVENING, variation="typical")
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_detail=True)
    assert all(env.reset(seed=seed)[0] in env.observation_space for seed in range(40))


@pytest.mark.parametrize(
    ("variation", "words"),
    [
        ({"base_load": {"sd": 1}}, "variation.base_load: .*did you mean 'base_load_kw'"),
        ({"pv_kw": {"event_shift_sd": "1h"}}, "variation.pv_kw: events need a held signal"),
        ({"outdoor_c": {"sd": 30}}, "variation: is too wide.*COP"),
    ],
)
def test_bad_variation(variation, words):
    with pytest.raises(drsim.InputError, match=words):
        drsim.load_scenario(variation=variation)
