"""Homes that differ in contract, charges or plant give together what each gives alone."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, daily, home, levels, tank
from streets import street

LEVELS = levels([3, 6], [0.2, 0.4])
EVENT = {"from": "2026-01-05T01:00", "to": "2026-01-05T02:00", "baseline_kw": 2}
TARIFFS = [
    {**LEVELS, "contracted_kw": 6},
    LEVELS,
    {},
    {"contracted_kw": 4, "feed_in_fraction": 0.25},
    {"peak_cost_per_kw": 2, "billing_period": "month"},
    {"peak_cost_per_kw": 2, "peak_days": 3, "meter_interval": "1h"},
    {"import_limit_kw": 2, "fixed_cost_per_day": 1},
    {"export_limit_kw": 0.5},
    {"co2_kg_per_kwh": 0.4, "co2_cost_per_kg": 0.1},
    {"events": [{**EVENT, "payment_per_kwh": 1}]},
]
HOMES = [
    home(
        {"battery": battery(), "tank": tank(nodes=1 + 2 * (number == 2))},
        tariff={"export_price_per_kwh": 0.1, **tariff},
        site={"base_load_kw": 1, "pv_kw": daily({"00:00": 4, "01:00": 0})},
        step="30min",
    )
    for number, tariff in enumerate(TARIFFS)
]
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (4, len(HOMES), 2))
either_order = pytest.mark.parametrize("order", [np.arange(10), np.arange(10)[::-1]], ids="ab")


@pytest.fixture(scope="module")
def alone():
    """By home: its rewards and its summary."""
    found = []
    for number, each in enumerate(HOMES):
        env = gymnasium.make("drsim:drsim/HouseholdFlat-v0", scenario=each, stepper="closed_form")
        env.reset(seed=0)
        steps = [env.step(action) for action in ACTIONS[:, number]]
        found.append(([step[1] for step in steps], steps[-1][4]["summary"]))
    return found


@either_order
@pytest.mark.slow
def test_in_a_vector(alone, order):
    scenarios = [HOMES[number] for number in order]
    envs = gymnasium.make_vec("drsim:drsim/HouseholdFlat-v0", len(HOMES), scenario=scenarios)
    assert envs.reset(seed=0)[0] in envs.observation_space
    steps = [envs.step(actions[order]) for actions in ACTIONS]
    summaries = steps[-1][4]["summary"]
    for place, number in enumerate(order):
        rewards, summary = alone[number]
        assert [step[1][place] for step in steps] == approx(rewards)
        for key in ("bill", "peak_cost", "co2_kg", "fixed_cost", "event_revenue"):
            assert summaries[f"_{key}"][place] == (key in summary)
            assert summaries[key][place] == approx(summary.get(key, 0))


def test_a_home_observes_no_limit_and_no_peak_where_only_others_have_them():
    envs = gymnasium.make_vec("drsim:drsim/Household-v0", 2, scenario=HOMES[5:7])
    envs.reset(seed=0)
    for _ in range(4):
        seen = envs.step({"battery": np.zeros((2, 1)), "tank": np.zeros(2)})[0]
    assert seen in envs.observation_space
    assert seen["forecast"]["import_limit_kw"][:, 0] == approx([1000, 2])
    assert seen["charges"]["peak_today_kw"] + seen["charges"]["daily_peak_1_kw"] == approx([1, 0])


@either_order
def test_in_a_street(alone, order):
    env = drsim.StreetParallelEnv(street(*(HOMES[number] for number in order)), flat=True)
    env.reset(seed=0)
    steps = [env.step(dict(zip(env.agents, each[order], strict=True))) for each in ACTIONS]
    for agent, number in zip(env.possible_agents, order, strict=True):
        assert [step[1][agent] for step in steps] == approx(alone[number][0])
