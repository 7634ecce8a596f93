"""The street's environments against the household's, closed forms and their libraries' checkers."""

import pickle
import runpy
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pytest import approx

import drsim
from drsim.plant.batch import BatchPlant

from homes import ROOT, battery, car, cycle, daily, fridge, home, levels, room, tank

IDS = {"drsim/Street-v0": "drsim/Household-v0", "drsim/StreetFlat-v0": "drsim/HouseholdFlat-v0"}
CLOCK = {"start": "2026-01-31T23:00", "latest_start": "2026-02-02", "duration": "90min"}
SUN = {"pv_kw": daily({"00:00": 4, "12:00": 0, "23:00": 1}, "linear"), "base_load_kw": 0.3}
VARIED = {"outdoor_c": {"sd": 2}, "base_load_kw": {"relative_sd": 0.3}}


def street(*homes, **feeder):
    groups = (each if isinstance(each, tuple) else (each, 1) for each in homes)
    return drsim.Street(homes=[{"scenario": s, "count": n} for s, n in groups], feeder=feeder)


def heated(tariff=None, **keys):
    devices = {"room": room(**keys), "washer": cycle(window=["23:00", "00:30"])}
    return home(devices, tariff=tariff, site=SUN, variation=VARIED, **CLOCK)


MIXED = street(
    (heated(), 2),
    home(
        {"battery": battery(), "car": car(arrival="23:15", departure="00:15"), "fridge": fridge()},
        tariff={
            "meter_interval": "30min",
            "billing_period": "month",
            "peak_cost_per_kw": 2,
            **levels([2, 6], [1, 2], feed_in_fraction=0.5),
        },
        site=SUN,
        **CLOCK,
    ),
    heated({"import_price_per_kwh": 0.5, **levels([1, 3], [1, 2])}, loss_w_per_k=200),
    heated({"import_price_per_kwh": 0.1}, loss_w_per_k=50, max_c=30),
    home(site={"base_load_kw": 1}, **CLOCK),
    heated({"meter_interval": "5min"}),
    home(
        {"tank": tank(nodes=2, draw_l_per_min=0.5)},
        site=SUN,
        variation=VARIED,
        sensors={"temperature_sd_k": 0.2},
        forecast="noisy",
        **CLOCK,
    ),
    import_limit_kw=daily({"00:00": 1, "23:00": np.inf, "23:30": 2}),
    export_limit_kw=3,
)
HEATER = home({"tank": tank(volume_l=300)}, site={"base_load_kw": 0.5})
HEATERS = street((HEATER, 3), import_limit_kw=4)


def leaves(tree, path=()):
    """Every number or text in nested dicts and arrays, by its place."""
    if isinstance(tree, dict):
        return {at: v for key, each in tree.items() for at, v in leaves(each, (*path, key)).items()}
    return {(*path, place): value for place, value in enumerate(np.ravel(tree).tolist())}


def part(env, slices, whole, name):
    """One home's part of a street's action or observation."""
    if isinstance(whole, dict):
        return whole.get(name, {})
    return whole[getattr(env.unwrapped, slices).get(name, slice(0))]


@pytest.mark.parametrize(
    ("env_id", "scenario", "stepper", "tolerance"),
    [
        ("drsim/Street-v0", MIXED, "closed_form", 1e-7),
        ("drsim/Street-v0", MIXED, "solve_ivp", 1e-4),
        # With one date, because a flat scale covers all the dates that may be drawn.
        ("drsim/StreetFlat-v0", MIXED.dated(0), "closed_form", 1e-6),
    ],
    ids=["dict", "solve_ivp", "flat"],
)
def test_each_home_is_the_household_on_its_own_seed(env_id, scenario, stepper, tolerance):
    assert MIXED.dated(1).start != MIXED.dated(0).start == MIXED.start  # which ends a month
    env = gymnasium.make(env_id, scenario=scenario, forecast_horizon="30min")
    env.action_space.seed(0)
    env.reset(seed=1)
    env.step(env.action_space.sample())  # nothing of this run may be left in the next
    observation, _ = env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(scenario.timeline.steps)]
    steps = [env.step(action) for action in actions]
    assert all(step[0] in env.observation_space for step in steps)
    assert [step[2] for step in steps] == [False] * 5 + [True]
    summaries = env.unwrapped.home_summaries()

    def assert_same(found, expected):
        assert leaves(found) == approx(leaves(expected), abs=tolerance)

    for n, (own, seed) in enumerate(zip(scenario.dated(0).scenarios, MIXED.seeds(0), strict=True)):
        name, single = (
            f"home_{n}",
            gymnasium.make(IDS[env_id], scenario=own, forecast_horizon="30min", stepper=stepper),
        )
        assert_same(part(env, "observation_slices", observation, name), single.reset(seed=seed)[0])
        for action, (seen, *_, info) in zip(actions, steps, strict=True):
            expected, reward, *_, own_info = single.step(part(env, "action_slices", action, name))
            assert_same(part(env, "observation_slices", seen, name), expected)
            summary = own_info.pop("summary", None)
            assert_same(
                {k: v[n] for k, v in info["by_home"].items()}, {"reward": reward, **own_info}
            )
        assert_same(summaries[n], summary)


def test_the_summary_is_that_of_a_run():
    def full_power(observation):
        return dict.fromkeys(observation["devices"], 1)

    expected = drsim.run(MIXED, full_power, seed=0, workers=0).summary
    env = gymnasium.make("drsim/Street-v0", scenario=MIXED, feeder_overload_per_kwh=3)
    env.reset(seed=0)
    action = {name: dict.fromkeys(space, 1) for name, space in env.action_space.items()}
    steps = [env.step(action) for _ in range(MIXED.timeline.steps)]
    for key in ("controller", "controller_seconds", "fallbacks"):
        del expected[key]
    assert leaves(steps[-1][4]["summary"]) == approx(leaves(expected), abs=1e-7)
    assert expected["feeder_overload_kwh"] > 1
    cost = expected["total_cost"] + 3 * expected["feeder_overload_kwh"]
    assert sum(step[1] for step in steps) == approx(-cost)


def test_a_limit_of_megawatts_is_seen_as_it_is():
    large = HEATERS.replace(feeder={"import_limit_kw": 4096})
    env = gymnasium.make("drsim/Street-v0", scenario=large)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert observation["feeder"]["import_limit_kw"][0] == 4096


def test_the_feeder_meters_the_sum_over_its_own_intervals():
    limit_kw = daily({"00:00": 4, "00:45": 3, "01:00": np.inf})
    limited = HEATERS.replace(feeder={"import_limit_kw": limit_kw, "meter_interval": "30min"})
    env = gymnasium.make("drsim/Street-v0", scenario=limited, forecast_horizon="1h")
    assert list(env.reset(seed=0)[0]["feeder"]["import_limit_kw"]) == [4, 4, 3, 3]
    heating = [3, 1, 0, 2, 3, 3]  # homes that add 2 kW to the street's 1.5
    steps = [env.step({f"home_{n}": {"tank": int(n < on)} for n in range(3)}) for on in heating]
    assert [step[0]["feeder"]["net_kw"] for step in steps] == approx([0, 5.5, 5.5, 3.5, 3.5, 7.5])
    assert list(steps[1][0]["feeder"]["import_limit_kw"]) == [3, 3, 1e6, 1e6]
    overload_kwh = np.array([0, 0.75, 0, 0.25, 0, 0])
    assert [step[4]["step_feeder_overload_kwh"] for step in steps] == approx(overload_kwh)
    bills = 0.2 * (1.5 + 2 * np.array(heating)) / 4
    assert [step[1] for step in steps] == approx(-bills - 10 * overload_kwh)
    summary = env.unwrapped.summary()
    assert (summary["feeder_peak_kw"], summary["feeder_overload_kwh"]) == approx((7.5, 1))
    assert not summary["complete"]


@pytest.mark.parametrize(
    ("period", "overload_kwh"), [("run", [0.5, 0.5, 4, 0]), ("month", [0.5, 0.5, 0, 0])]
)
def test_a_higher_power_level_lets_out_the_earlier_pv_of_its_period(period, overload_kwh):
    """4 kW of PV for two hours, cut to the level of 2 kW until a load of 5 kW needs that of 6."""
    sunny = home(
        tariff={"billing_period": period, "export_price_per_kwh": 0.05, **levels([2, 6], [1, 10])},
        site={
            "pv_kw": daily({"00:00": 0, "22:00": 4}),
            "base_load_kw": daily({"00:00": 5, "22:00": 0}),
        },
        start="2026-01-31T22:00",
        duration="4h",
        step="1h",
    )
    env = gymnasium.make("drsim/Street-v0", scenario=street(sunny, export_limit_kw=1.5))
    env.reset(seed=0)
    assert [env.step({})[4]["step_feeder_overload_kwh"] for _ in range(4)] == approx(overload_kwh)


def test_homes_that_differ_only_in_numbers_step_together(monkeypatch):
    sizes, advance = [], BatchPlant.advance

    def counted(plant, actions, active):
        sizes.append(len(active))
        return advance(plant, actions, active)

    monkeypatch.setattr(BatchPlant, "advance", counted)
    env = gymnasium.make("drsim/StreetFlat-v0", scenario=MIXED)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert sizes == [3, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("env_id", IDS)
# The dict environment keeps the devices' own units.
@pytest.mark.filterwarnings("ignore:.*we recommend using a symmetric and normalized space")
def test_gymnasiums_checker_passes(env_id):
    check_env(gymnasium.make(env_id, scenario=MIXED, forecast_horizon="30min").unwrapped)


@pytest.mark.parametrize("flat", [False, True])
def test_pettingzoos_checkers_pass(flat):
    checkers = pytest.importorskip("pettingzoo.test")
    env = drsim.StreetParallelEnv(MIXED, "30min", flat=flat)
    assert env.possible_agents == [f"home_{n}" for n in range(8) if n != 5]  # which has no device
    checkers.parallel_api_test(env)
    checkers.parallel_seed_test(lambda: pickle.loads(pickle.dumps(env)), num_cycles=2)
    observations, _ = env.reset(seed=0)
    assert all(observations[agent] in env.observation_space(agent) for agent in env.agents)
    assert env.state() in env.state_space


@pytest.mark.parametrize("flat", [False, True])
def test_agents_pay_their_own_bills_and_share_the_overload(flat):
    pytest.importorskip("pettingzoo")
    env = drsim.StreetParallelEnv(drsim.load_scenario(HEATERS, duration="15min"), "15min", 8, flat)
    env.reset(seed=0)
    off, on = ([-1], [1]) if flat else ({"tank": 0}, {"tank": 1})
    with pytest.raises(drsim.InputError, match=r"home_1\.action"):
        env.step({"home_0": on, "home_1": [7], "home_2": on})
    seen, rewards, terminated, _, infos = env.step({"home_2": on, "home_1": on, "home_0": off})
    share = 8 * (5.5 - 4) / 4 / 3
    assert list(rewards.values()) == approx(-0.2 * np.array([0.5, 2.5, 2.5]) / 4 - share)
    assert [info["summary"]["import_kwh"] for info in infos.values()] == approx(
        [1 / 8, 5 / 8, 5 / 8]
    )
    assert infos["home_0"]["street_summary"]["feeder_peak_kw"] == approx(5.5)
    assert all(terminated.values())
    if flat:  # the last entries are the feeder's power, from -6 to 7.5 kW, and its limit
        assert seen["home_1"][-2] == approx(2 * 11.5 / 13.5 - 1, abs=1e-5)
        assert env.env.observation_names[-2:] == ["feeder.net_kw", "feeder.import_limit_kw[0]"]
        drive = env.env.observation_names.index("home_0.devices.tank.last_drive")
        assert seen["home_0"][drive] < seen["home_1"][drive]
    else:
        assert seen["home_1"]["feeder"]["net_kw"] == approx(5.5)
        assert [each["devices"]["tank"]["last_drive"] for each in seen.values()] == [0, 1, 1]
    with pytest.raises(drsim.InputError, match="the run has ended"):
        env.step({})


def test_without_pettingzoo_the_name_loads_and_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    module = runpy.run_path(str(ROOT / "envs" / "street_parallel.py"))
    with pytest.raises(ImportError, match=r'pip install "drsim\[pettingzoo\]"'):
        module["StreetParallelEnv"](HEATERS)


ON = {f"home_{n}": {"tank": 1} for n in range(3)}


@pytest.mark.parametrize(
    ("env_id", "action", "message"),
    [
        ("Street-v0", {**ON, "home_2": {"tank": 2}}, r"home_2\.action\.tank = 2: must be"),
        ("Street-v0", {**ON, "home_3": {"tank": 1}}, "no such home; they are 'home_0' to 'home_2'"),
        ("Street-v0", {"home_0": {"tank": 1}}, r"action\.home_1: missing"),
        ("Street-v0", [1, 1, 1], "must be a dict with an action for each home"),
        ("StreetFlat-v0", [1, 1], r"must have the shape \(3,\)"),
        ("StreetFlat-v0", [1, 1, np.nan], r"from -1 to 1, for home_2\.tank"),
    ],
)
def test_a_refused_action_names_the_home_and_changes_nothing(env_id, action, message):
    env = gymnasium.make(f"drsim/{env_id}", scenario=HEATERS)
    env.reset(seed=0)
    with pytest.raises(drsim.InputError, match=message):
        env.step(action)
    assert env.unwrapped.summary()["steps"] == 0


def test_a_home_is_a_street_of_one_but_a_street_is_no_home():
    env = gymnasium.make("drsim/Street-v0", scenario=HEATER)
    assert list(env.reset(seed=0)[0]) == ["home_0", "feeder"]
    with pytest.raises(drsim.InputError, match="is a street, and this takes one home"):
        gymnasium.make("drsim/Household-v0", scenario=HEATERS)
    with pytest.raises(drsim.InputError, match="is a street, and this takes one home"):
        gymnasium.make_vec("drsim/HouseholdFlat-v0", 3, scenario=HEATERS)
    with pytest.raises(drsim.InputError, match="feeder_overload_per_kwh = -1: must be"):
        gymnasium.make("drsim/Street-v0", scenario=HEATERS, feeder_overload_per_kwh=-1)
