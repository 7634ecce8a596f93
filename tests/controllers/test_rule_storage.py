"""The rule and the thermostat under a battery's own restrictions, blocks and capped credit."""

import pytest
from pytest import approx

import drsim

from homes import battery, daily, home

TARGET = {"kind": "grid_target"}
either_control = pytest.mark.parametrize("control", [None, TARGET], ids=["power", "target"])
CHEAP_FIRST = {"import_price_per_kwh": daily({"00:00": 0.1, "03:00": 0.4})}


def ideal(**keys):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_kwh": 0}
    return battery(**{**lossless, "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 10, **keys})


def run(devices, controller="rule", duration="4h", **keys):
    return drsim.run(home(devices, step="1h", duration=duration, **keys), controller).summary


def last_hour(kw):
    return daily({"00:00": 0, "03:00": kw})


@either_control
def test_without_grid_charging_it_stores_pv_that_it_would_have_sold(control):
    """The grid's 0.1 would be cheaper than the 0.2 that the 2 kWh of PV could earn."""
    prices = daily({"00:00": 0.3, "01:00": 0.1, "03:00": 0.4})
    summary = run(
        {"b": ideal(charge_from_grid=False, control=control)},
        tariff={
            "import_price_per_kwh": prices,
            "export_price_per_kwh": daily({"00:00": 0.2, "01:00": 0}),
        },
        site={"pv_kw": daily({"00:00": 2, "01:00": 0}), "base_load_kw": last_hour(3)},
    )
    assert summary["bill"] == approx(0.4)


@pytest.mark.parametrize(
    "keys",
    [
        {"discharge_to_grid": False},
        {"discharge_to_grid": False, "control": TARGET},
        {"control": {**TARGET, "range_kw": [0, 100]}},
    ],
)
def test_without_export_it_buys_only_for_the_load(keys):
    tariff = {**CHEAP_FIRST, "export_price_per_kwh": last_hour(0.35)}
    summary = run({"b": ideal(**keys)}, tariff=tariff, site={"base_load_kw": last_hour(2)})
    assert summary["bill"] == approx(2 * 0.1)


def test_low_top_of_the_range_makes_it_start_in_time():
    device = ideal(control={**TARGET, "range_kw": [-9, 1]})
    summary = run({"b": device}, tariff=CHEAP_FIRST, site={"base_load_kw": last_hour(3)})
    assert summary["bill"] == approx(3 * 0.1)


@either_control
def test_taper_makes_it_start_in_time(control):
    """The three cheap hours give 4 + 4 + 1 kWh."""
    device = ideal(taper={"above_kwh": 8, "charge_kw": 1}, control=control)
    summary = run({"b": device}, tariff=CHEAP_FIRST, site={"base_load_kw": last_hour(10)})
    assert summary["bill"] == approx(9 * 0.1 + 0.4)


@pytest.mark.parametrize(("first_price", "hours_kept"), [(0.095, 1), (0.05, 3)])
def test_self_discharge_is_weighed_against_an_earlier_price(first_price, hours_kept):
    """It keeps 0.9 of its charge an hour, so 0.081 at 00:00 is as good as 0.1 at 02:00."""
    prices = daily({"00:00": first_price, "01:00": 0.1, "03:00": 0.4})
    summary = run(
        {"b": ideal(self_discharge_per_day=1 - 0.9**24)},
        tariff={"import_price_per_kwh": prices},
        site={"base_load_kw": last_hour(2)},
    )
    assert summary["bill"] == approx(2 / 0.9**hours_kept * (first_price if hours_kept > 1 else 0.1))


def test_reserve_that_leaks_away_is_not_bought_back():
    device = ideal(initial_kwh=2, min_kwh=2, self_discharge_per_day=0.5)
    assert run({"b": device})["bill"] == 0


@pytest.mark.filterwarnings("ignore::drsim.DataWarning")
@pytest.mark.parametrize("controller", ["rule", "thermostat"])
@pytest.mark.parametrize(
    "keys", [{"capacity_kwh": 0, "initial_kwh": 1}, {"charge_kw": 0, "discharge_kw": 0}]
)
def test_battery_of_no_size_changes_nothing(controller, keys):
    site = {"pv_kw": daily({"00:00": 2, "01:00": 0}), "base_load_kw": last_hour(3)}
    tariff = {**CHEAP_FIRST, "import_limit_kw": 2}
    summary = run({"b": ideal(**keys)}, controller, tariff=tariff, site=site)
    assert (summary["bill"], summary["export_kwh"]) == approx((3 * 0.4, 2))


def test_second_battery_takes_what_a_taper_leaves():
    slow = ideal(initial_kwh=8, taper={"above_kwh": 8, "charge_kw": 1})
    devices = {"a": slow, "b": ideal(taper={"above_kwh": 9, "charge_kw": 1})}
    summary = run(devices, "thermostat", "1h", site={"pv_kw": 3})
    assert summary["charged_kwh"] == approx({"a": 1, "b": 2})


def test_two_batteries_do_not_both_count_on_the_same_clipped_pv():
    """3 kW are clipped, and the load takes what the inverter passes."""
    site = {"inverter_kw": 1, "pv_kw": daily({"00:00": 4, "01:00": 0}), "base_load_kw": 1}
    tariff = {"import_price_per_kwh": daily({"00:00": 0.5, "01:00": 0.2})}
    summary = run({"a": ideal(), "b": ideal()}, tariff=tariff, site=site)
    assert summary["bill"] == approx(0)


@pytest.mark.parametrize(
    ("tariff", "stored_kwh"),
    [
        ({"export_price_per_kwh": 0.25}, 0),
        ({"export_price_per_kwh": 0.25, "blocks_kwh": [0.5], "block_extra_per_kwh": [0.2]}, 2),
        ({"export_price_per_kwh": 0.1}, 2),
        ({"export_price_per_kwh": 0.1, "cap_export_revenue": True}, 0),
    ],
)
def test_blocks_and_capped_credit_decide_whether_storing_pays(tariff, stored_kwh):
    """Import costs 0.2 before a block's extra. Under the cap, spare credit pays for all of it."""
    site = {"pv_kw": daily({"00:00": 9, "01:00": 0}), "base_load_kw": last_hour(3)}
    device = ideal(capacity_kwh=2, wear_cost_per_kwh=0.05, discharge_to_grid=False)
    summary = run({"b": device | {"charge_from_grid": False}}, tariff=tariff, site=site)
    assert summary["charged_kwh"]["b"] == approx(stored_kwh)
