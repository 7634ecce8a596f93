"""Forecasts that repeat earlier days: across clock changes, and beside fixed tables."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from drsim.forecasts.provider import Forecasts
from drsim.scenario.draws import realise

from homes import daily, home

ZONE, BUY, SELL = "Europe/Berlin", "import_price_per_kwh", "export_price_per_kwh"
TIMES = pd.date_range("2026-02-15", "2026-11-15", freq="1h", tz=ZONE)
# The hour that is skipped in spring is like the next, which stands in for it.
BY_HOUR = np.array([1, 2, 4, *range(4, 25)]) / 100
BY_CLOCK = pd.Series(BY_HOUR[TIMES.hour], TIMES)
BY_SUN = pd.Series(BY_HOUR[TIMES.tz_convert("UTC").hour], TIMES)
TABLE = daily({f"{hour:02}:00": hour / 100 for hour in range(24)})
WEEKLY = {"calendar": [{"days": "mon", "from": "07:00", "to": "09:00", "value": 0.5}, {"value": 0}]}
PUBLISHED = {"prices_published_at": "13:00"}
LEADS = 50
# The day before each change, and the morning after the second.
over_changes = pytest.mark.parametrize("start", ["2026-03-28", "2026-10-24", "2026-10-25T05:00"])


def berlin(start, step="1h", **keys):
    return home(timezone=ZONE, start=start, duration="70h", step=step, **keys)


def assert_always_right(scenario, *keys):
    """The mean, and every sample."""
    timeline = scenario.timeline
    forecasts = Forecasts(scenario, scenario, LEADS, False, 0, samples=5)
    true = {k: scenario.channels()[k].per_step(timeline.edges_s(0, timeline.steps)) for k in keys}
    for step in range(timeline.steps):
        told = forecasts.at(step)
        for key in keys:
            ahead = true[key][step : step + LEADS]
            rows = np.vstack([told["forecast"][key], *told["forecast_samples"].get(key, ())])
            assert np.abs(rows[:, : len(ahead)] - ahead).max() < 1e-9, (key, step)


@over_changes
@pytest.mark.parametrize("kind", ["persistence", "learned"])
def test_people_repeat_by_the_clock_and_the_weather_by_the_sun(kind, start):
    site = {"base_load_kw": BY_CLOCK, "pv_kw": BY_SUN}
    scenario = berlin(
        start, site=site, tariff={BUY: BY_CLOCK}, forecast={"kind": kind, **PUBLISHED}
    )
    assert_always_right(scenario, "base_load_kw", "pv_kw", BUY)
    assert all(key in " ".join(scenario.notes) for key in ("base_load_kw", "pv_kw", BUY))


@pytest.mark.parametrize("start", ["2026-03-28", "2026-10-24"])
def test_learned_repeats_a_short_history_by_the_clock(start):
    load_kw = BY_CLOCK[pd.Timestamp(start, tz=ZONE) - pd.Timedelta("1D") :]
    scenario = berlin(start, site={"base_load_kw": load_kw}, forecast="learned")
    assert_always_right(scenario, "base_load_kw")


@over_changes
def test_past_errors_are_those_of_the_same_clock_time(start):
    """The forecast is always 1 kW too high at 08:00, so its samples are right."""
    scenario = berlin(start, site={"base_load_kw": BY_CLOCK}).replace(duration="6d")

    def too_high(past, forecast):
        load_kw = forecast["base_load_kw"]
        return {"base_load_kw": load_kw + np.isclose(load_kw, BY_HOUR[8])}

    forecasts = Forecasts(scenario, scenario, LEADS, False, 0, too_high, samples=28)
    for step in range(72):
        told = forecasts.at(step)
        errors = (told["forecast_samples"]["base_load_kw"] - told["forecast"]["base_load_kw"])[0]
        assert (told["forecast"]["base_load_kw"][errors < -0.5] > 1).all()
        assert step < 25 or errors.min() == approx(-1)


def test_no_note_claims_foresight_of_a_day_that_moves_against_its_clock():
    site = {"base_load_kw": BY_SUN, "pv_kw": BY_CLOCK}
    assert berlin("2026-10-24", site=site, forecast="persistence").notes == []


@over_changes
@pytest.mark.parametrize("step", ["1h", "2h", "7h"])
def test_persistence_gets_daily_tables_right_at_any_step(start, step):
    load_kw = [TABLE, {**TABLE, "timezone": "UTC+1"}]
    site = {"base_load_kw": load_kw, "pv_kw": TABLE}
    assert_always_right(berlin(start, step, site=site, forecast="persistence"), *site)


def test_a_varied_table_repeats_by_its_own_clock():
    site = {"base_load_kw": {**TABLE, "timezone": "UTC+1"}}
    keys = {"variation": {"base_load_kw": {"sd": 0.1}}, "forecast": "persistence"}
    scenario = berlin("2026-10-24", site=site, **keys)
    truth = realise(scenario, 0)
    true = truth.channels()["base_load_kw"].per_step(scenario.timeline.edges_s(0, 40))
    told = Forecasts(scenario, truth, 24, False, 0).at(40)["forecast"]
    assert told["base_load_kw"] == approx(true[16:])


@pytest.mark.parametrize("start", ["2026-06-13T08:00", "2026-10-24"])
@pytest.mark.parametrize(
    "price",
    [
        WEEKLY,
        [BY_CLOCK, WEEKLY],
        {"value": [BY_CLOCK, {**TABLE, "timezone": "UTC"}, WEEKLY], "scale": 1.25},
        {"calendar": [{"days": "mon", "value": [BY_CLOCK, 0.1]}, {"value": BY_CLOCK}]},
    ],
    ids=["alone", "fee", "taxed", "by entry"],
)
def test_a_fixed_table_is_known_before_prices_are_published(price, start):
    scenario = berlin(start, tariff={BUY: price, SELL: WEEKLY}, forecast=PUBLISHED)
    assert_always_right(scenario, BUY, SELL)


def test_the_market_price_under_a_fee_stays_hidden_and_within_its_space():
    """Sunday's price is 0.3 and Monday's 0.1, so Monday's peak is expected above any true price."""
    market = pd.Series(np.where(TIMES.day_of_week == 6, 0.3, 0.1), TIMES)
    scenario = berlin("2026-06-14", tariff={BUY: [market, WEEKLY]}, forecast=PUBLISHED)
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_horizon="36h")
    observation, _ = env.reset(seed=0)
    assert observation["forecast"][BUY][30:34] == approx([0.3, 0.8, 0.8, 0.3])
    assert observation in env.observation_space


def test_the_meter_sees_a_fixed_tables_course_within_a_step():
    tariff = {BUY: BY_CLOCK, SELL: daily({"00:00": 0.1, "00:30": 0.2}), "meter_interval": "30min"}
    scenario = berlin("2026-06-14", tariff=tariff, forecast=PUBLISHED)
    observation, _ = gymnasium.make("drsim/Household-v0", scenario=scenario, metering=True).reset()
    assert observation["metering"]["by_interval"][SELL][:2] == approx([0.1, 0.2])


@pytest.mark.parametrize("start", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize("kind", ["persistence", "learned"])
def test_a_clock_change_lets_nothing_of_the_future_through(kind, start):
    """The worlds part at 11:00 on the day of the change, and their prices at the next midnight."""
    now = pd.Timestamp(start) + pd.Timedelta("35h")
    parts, unpublished = (each.tz_localize(ZONE) for each in (now, now.ceil("D")))
    step, told = (parts - pd.Timestamp(start, tz=ZONE)) // pd.Timedelta("1h"), []
    for rise in (0, 1):
        noise = pd.Series(np.random.default_rng(0).random(len(TIMES)), TIMES)
        site = {"base_load_kw": noise + rise * (parts <= TIMES)}
        tariff = {BUY: [noise + rise * (unpublished <= TIMES), WEEKLY]}
        scenario = berlin(start, site=site, tariff=tariff, forecast={"kind": kind, **PUBLISHED})
        found = Forecasts(scenario, scenario, LEADS, False, 0, samples=5).at(step)
        told.append(np.vstack([each[key] for each in found.values() for key in (*site, BUY)]))
    assert told[0] == approx(told[1])
