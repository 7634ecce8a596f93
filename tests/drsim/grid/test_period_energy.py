"""Energy blocks and capped export credit, in the meter, in plans and in the MPC."""

from itertools import product

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.grid.prices import marginal_prices

from homes import battery, cycle, daily, home, levels, scripted

pytestmark = pytest.mark.filterwarnings("ignore:.*within a meter interval")

BLOCKS = {"blocks_kwh": [310, 620], "block_extra_per_kwh": [0.1, -0.05]}
CAP = {"cap_export_revenue": True}
MONTHS_END = {"start": "2026-01-31T00:00", "duration": "36h", "step": "6h"}
MONTHLY = {"billing_period": "month", "meter_interval": "6h"}


def figures(scenario, *keys):
    summary = scripted(scenario).summary
    assert drsim.plan(scenario, gap=0).objective == approx(summary["bill"])
    return [summary[key] for key in keys]


def test_a_part_of_a_month_has_its_share_of_each_threshold():
    """A day of January has 10 and 20 kWh, and half a day of February 310 / 56 and twice that."""
    scenario = home(tariff=BLOCKS | MONTHLY, site={"base_load_kw": 1}, **MONTHS_END)
    january, february = 10 * 0.1 - 4 * 0.05, 310 / 56 * 0.1 - (12 - 620 / 56) * 0.05
    assert figures(scenario, "import_cost") == approx([36 * 0.2 + january + february])


def test_credit_offsets_only_its_own_period_and_also_its_blocks():
    """January imports 18 kWh and exports 60. February imports 12 kWh."""
    pv_kw = {
        "calendar": [{"days": "sat", "from": "12:00", "to": "18:00", "value": 11}, {"value": 0}]
    }
    tariff = {**MONTHLY, **CAP, "export_price_per_kwh": 0.1}
    tariff |= {"blocks_kwh": [310], "block_extra_per_kwh": [0.1]}
    scenario = home(tariff=tariff, site={"base_load_kw": 1, "pv_kw": pv_kw}, **MONTHS_END)
    january, february = 18 * 0.2 + 8 * 0.1, 12 * 0.2 + (12 - 310 / 56) * 0.1
    assert figures(scenario, "export_revenue", "bill") == approx([january, february])


@pytest.mark.parametrize(
    ("buy", "sell", "revenue"), [(-0.2, 0.1, 0), (0.2, -0.1, -0.3), (-0.2, -0.1, -0.3)]
)
def test_the_cap_takes_away_credit_and_nothing_else(buy, sell, revenue):
    tariff = {"import_price_per_kwh": buy, "export_price_per_kwh": sell, **CAP}
    site = {"base_load_kw": 1, "pv_kw": daily({"00:00": 0, "01:00": 4})}
    found = figures(home(tariff=tariff, site=site), "export_revenue", "bill")
    assert found == approx([revenue, buy - revenue])


def test_no_level_is_bought_for_export_that_would_earn_nothing():
    """The higher level costs 0.10 more, and would export 2 kWh more at 0.30."""
    tariff = {"export_price_per_kwh": 0.3, **levels([2, 4], [0, 1.2])}
    site = {"base_load_kw": 1, "pv_kw": daily({"00:00": 5, "01:00": 0})}
    assert figures(home(tariff=tariff, site=site), "power_level_kw") == [4]
    assert figures(home(tariff=tariff | CAP, site=site), "power_level_kw", "bill") == approx([2, 0])


def random_tariff(seed):
    """Blocks that rise and fall, prices of either sign, and levels, around a month's end."""
    rng = np.random.default_rng(seed)

    def by_hour(low, high):
        return daily({f"{hour:02}:00": rng.uniform(low, high) for hour in (0, 1, 22, 23)})

    tariff = {
        "import_price_per_kwh": by_hour([0, -0.4][seed % 3 == 2], 0.4),
        "export_price_per_kwh": by_hour(-0.05, 0.5),
        "meter_interval": ["1h", "30min", "2h"][seed % 3],
        "billing_period": ["month", "run"][seed % 2],
        "blocks_kwh": np.sort(rng.uniform(0.2, 2, 2) * [350, 2][seed % 2]).tolist(),
        "block_extra_per_kwh": rng.uniform(-0.3, 0.3, 2).tolist(),
        "cap_export_revenue": seed > 0,
        **(levels([2, 3, 6], [0.2, 0.6, 1.5], feed_in_fraction=0.5) if seed > 3 else {}),
    }
    devices = {
        name: cycle(stage="1h", stages_kw=[kw], window=["22:00", "02:00"])
        for name, kw in (("washer", 1), ("dryer", 2))
    }
    site = {"base_load_kw": by_hour(0, 2), "pv_kw": by_hour(0, 3)}
    return home(
        devices, tariff=tariff, site=site, start="2026-01-31T22:00", duration="4h", step="1h"
    )


@pytest.mark.parametrize(
    "seed", [0, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 4, 5))]
)
def test_plans_and_the_mpc_find_the_best_of_all_starts(seed):
    scenario, starts = random_tariff(seed), product(np.eye(4, dtype=int), repeat=2)
    best = min(scripted(scenario, washer=a, dryer=b).summary["objective"] for a, b in starts)
    for method in ("auto", "branch_and_bound"):
        assert drsim.plan(scenario, method=method, gap=0).objective == approx(best, abs=1e-5)
    assert drsim.run(scenario, drsim.MPC(gap=0)).summary["objective"] == approx(best, abs=0.01)


def test_homes_in_a_vector_environment_are_billed_as_they_are_alone():
    homes = [random_tariff(seed) for seed in (0, 1, 2, 3, 5)]
    env = gymnasium.make_vec("drsim/Household-v0", len(homes), scenario=homes)
    env.reset(seed=0)
    rewards, now = 0, np.ones(len(homes), int)
    for _ in range(4):
        observation, reward, *_ = env.step({"washer": now, "dryer": now})
        assert observation in env.observation_space
        rewards += reward
    alone = [scripted(each, washer=1, dryer=1).summary["total_cost"] for each in homes]
    assert -rewards == approx(alone)


def sunny_days(tariff, **keys):
    """Each of four days exports 12 kWh by day and imports 12 kWh by night, if none is stored."""
    store = (
        battery(capacity_kwh=12, initial_kwh=0, charge_efficiency=1, discharge_efficiency=1) | keys
    )
    site = {"base_load_kw": 1, "pv_kw": daily({"06:00": 2, "18:00": 0})}
    run = {"start": "2026-01-05T06:00", "duration": "4d", "step": "6h"}
    return home({"battery": store}, tariff={"meter_interval": "6h", **tariff}, site=site, **run)


@pytest.mark.parametrize("threshold_kwh", [20, 60])
def test_the_mpc_keeps_out_of_a_block_that_no_single_horizon_reaches(threshold_kwh):
    """Buying to sell gains 0.05 a kWh in the first block, and loses 0.15 in the second."""
    blocks = {"blocks_kwh": [threshold_kwh], "block_extra_per_kwh": [0.2]}
    summary = drsim.run(sunny_days({"export_price_per_kwh": 0.25, **blocks}), "mpc").summary
    assert [summary["import_kwh"], summary["bill"]] == approx(
        [threshold_kwh, -0.05 * threshold_kwh], rel=0.02
    )


@pytest.mark.parametrize(("sell", "bill", "stored_kwh"), [(0.3, 0, 0), (0.1, 24 * 0.1, 24)])
def test_the_mpc_wears_its_battery_only_while_that_lowers_the_bill(sell, bill, stored_kwh):
    """Uncapped, buying at 0.20 to sell at 0.30 would pay for the wear."""
    tariff = {"export_price_per_kwh": sell, **CAP}
    summary = drsim.run(sunny_days(tariff, capacity_kwh=6, wear_cost_per_kwh=0.02), "mpc").summary
    assert [summary["bill"], summary["device_cost"]] == approx([bill, 0.02 * stored_kwh], abs=1e-6)


def test_a_plan_curtails_no_more_than_the_meter_for_a_block_that_pays_for_import():
    tariff = {"export_price_per_kwh": -0.1, "blocks_kwh": [0.5], "block_extra_per_kwh": [-0.5]}
    site = {"base_load_kw": 1, "pv_kw": daily({"00:00": 0, "01:00": 3}), "curtail": True}
    assert figures(home(tariff=tariff, site=site), "bill") == approx([0.2 - 0.5 * 0.5])


@pytest.mark.parametrize(
    ("state", "prices"),
    [
        ({"period_import_kwh": 9, "period_import_cost": 1.8}, (0.3, 0.1)),
        ({"period_import_kwh": 1, "period_import_cost": 0.2}, (0.2, 0.1)),
        ({"period_export_revenue": 5}, (0.002, 0.001)),
    ],
)
def test_the_marginal_price_is_that_of_the_projected_end(state, prices):
    """At 18:00, with 1 kW to come for six hours. A day has 10 kWh in its first block."""
    tariff = {**BLOCKS, **MONTHLY, **CAP, "export_price_per_kwh": 0.1}
    scenario = home(tariff=tariff, site={"base_load_kw": 1}, **MONTHS_END)
    edges_s = scenario.timeline.edges_s(3, 2)
    forecast = {key: each.per_step(edges_s) for key, each in scenario.channels().items()}
    found = marginal_prices(scenario.tariff.charges, forecast, state, scenario.timeline, 3)
    assert found.transpose() == approx(np.array([prices, prices]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"blocks_kwh": [5]}, "block_extra_per_kwh.*one extra price for each threshold"),
        ({"block_extra_per_kwh": [0.1]}, "blocks_kwh: missing"),
        ({"blocks_kwh": [5, 5], "block_extra_per_kwh": [1, 2]}, "blocks_kwh.*must rise"),
        ({"blocks_kwh": [0], "block_extra_per_kwh": [1]}, "blocks_kwh.*greater than 0"),
    ],
)
def test_bad_blocks_are_named(keys, message):
    with pytest.raises(drsim.InputError, match=message):
        home(tariff=keys)
