"""In a street, a home has the power level that its meter bills, whatever would suit the feeder."""

import pytest
from pytest import approx

import drsim
from drsim.planning.street import coordinator, planner

from homes import battery, home, levels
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
    homes = street(sunny(0, battery()), NEIGHBOUR, import_limit_kw=1)
    plan = drsim.plan(homes, workers=0, gap=0)
    summary = replayed(homes, plan)
    assert (summary["power_level_kw"], summary["feeder_overload_kwh"]) == (6.9, 0)
    assert (plan.attrs["objective"], summary["objective"]) == approx([0.0625 + 12 * 0.2] * 2)


def test_a_plan_says_where_it_cannot_follow_the_meters_choice():
    homes = street(NEIGHBOUR, (sunny(0.1, cap_export_revenue=True), 2))
    notes = drsim.plan(homes, workers=0).attrs["notes"]
    assert "home 1 and 1 more: tariff: the MILP is approximate: with cap_export_revenue" in notes
