"""In a street, a home has the power level that its meter bills, whatever would suit the feeder."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.planning.street import coordinator, planner

from homes import battery, cycle, daily, home, levels, scripted
from streets import replayed, street

CLOCK = {"duration": "3h", "step": "1h"}
NEIGHBOUR = home(site={"base_load_kw": 4}, **CLOCK)


def sunny(export_price_per_kwh, store=None, **tariff):
    """It has 5 kW of PV. For the three hours, its levels cost 0.025 and 0.0625."""
    tariff |= {"export_price_per_kwh": export_price_per_kwh, **levels([2.3, 6.9], [0.2, 0.5])}
    return home({"battery": store} if store else {}, tariff=tariff, site={"pv_kw": 5}, **CLOCK)


def empty_battery(charge_kw):
    return battery(capacity_kwh=10, initial_kwh=0, charge_kw=charge_kw)


@pytest.mark.parametrize("most_home_steps", [600, 0], ids=["jointly", "by_turns"])
@pytest.mark.slow
def test_a_battery_leaves_too_little_surplus_to_pay_for_the_next_level(
    most_home_steps, monkeypatch
):
    """That level pays from 0.125 kW of further export, and the battery leaves 0.1 kW."""
    for module in (planner, coordinator):
        monkeypatch.setattr(module, "MOST_HOME_STEPS", most_home_steps)
    homes = street(sunny(0.1, empty_battery(2.6)), export_limit_kw=2.3)
    plan = drsim.plan(homes, workers=0)
    assert plan.attrs["objective"] == approx(0.025 - 3 * 2.3 * 0.1)
    for summary in (replayed(homes, plan), drsim.run(homes, "coordinated", workers=0).summary):
        assert (summary["power_level_kw"], summary["feeder_overload_kwh"]) == (2.3, 0)
        assert summary["objective"] == approx(plan.attrs["objective"])


@pytest.mark.parametrize(
    "homes",
    [
        street(sunny(0.1, empty_battery(2.5)), export_limit_kw=2.3),
        # Unpaid export is worth no level, so the PV never reaches the neighbour.
        street(sunny(0), NEIGHBOUR, import_limit_kw=1),
    ],
    ids=["lower", "higher"],
)
def test_no_plan_rests_on_a_level_that_the_meter_would_not_bill(homes):
    with pytest.raises(drsim.InfeasibleError):
        drsim.plan(homes, workers=0)


def test_export_from_a_battery_earns_the_level_that_serves_the_neighbour():
    """The least discharge is enough, so its wear hardly shows."""
    homes = street(sunny(0, battery(wear_cost_per_kwh=0.5)), NEIGHBOUR, import_limit_kw=1)
    plan = drsim.plan(homes, workers=0, gap=0)
    summary = replayed(homes, plan)
    assert (summary["power_level_kw"], summary["feeder_overload_kwh"]) == (6.9, 0)
    assert plan.attrs["objective"] == approx(summary["objective"])
    assert summary["objective"] == approx(0.0625 + 12 * 0.2, abs=1e-3)


def test_a_plan_says_where_it_cannot_follow_the_meters_choice():
    homes = street(NEIGHBOUR, (sunny(0.1, cap_export_revenue=True), 2))
    notes = drsim.plan(homes, workers=0).attrs["notes"]
    assert "home 1 and 1 more: tariff: the MILP is approximate: with cap_export_revenue" in notes


def drawn_home(rng):
    """A cycle, PV and levels over a month's end, with export prices of either sign."""

    def hourly(low, high):
        return daily({f"{hour:02}:00": rng.uniform(low, high) for hour in (22, 23, 0, 1)})

    tariff = {
        "import_price_per_kwh": hourly(0.1, 0.3),
        "export_price_per_kwh": hourly(-0.02, 0.05),
        "meter_interval": "1h",
        "billing_period": rng.choice(["run", "month"]).item(),
        **levels([1, 2, 5], [0.1, 0.4, 0.9], feed_in_fraction=0.8),
    }
    washer = cycle(stage="1h", stages_kw=[rng.uniform(1, 3)], window=["22:00", "02:00"])
    site = {"pv_kw": hourly(0, 4), "base_load_kw": hourly(0, 1.5)}
    clock = {"start": "2026-01-31T22:00:00", "duration": "4h", "step": "1h"}
    return home({"washer": washer}, tariff=tariff, site=site, **clock)


@pytest.mark.parametrize("seed", [4, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 8))])
def test_the_plan_is_the_best_of_all_starts_in_the_plant(seed):
    """Under the least limit that any starts keep, on import or on export."""
    rng, (sign, key) = np.random.default_rng(seed), [(1, "import"), (-1, "export")][seed % 2]
    homes = [drawn_home(rng) for _ in range(2)]
    runs = [[scripted(each, washer=starts) for starts in np.eye(4)] for each in homes]
    peaks_kw, costs = np.transpose(
        [
            (
                max(
                    sign * sum(run.data["import_kw"] - run.data["export_kw"] for run in pair)
                ).item(),
                sum(run.summary["objective"] for run in pair),
            )
            for pair in product(*runs)
        ]
    )
    limit_kw = max(peaks_kw.min(), 0)
    plan = drsim.plan(street(*homes, **{f"{key}_limit_kw": limit_kw}), workers=0, gap=0).attrs
    assert plan["status"] == "optimal"
    assert plan["objective"] == approx(costs[peaks_kw < limit_kw + 1e-6].min())
    if limit_kw > 0.05:
        with pytest.raises(drsim.InfeasibleError):
            drsim.plan(street(*homes, **{f"{key}_limit_kw": limit_kw - 0.05}), workers=0)
