"""The rule keeps a limit that can be kept, and wastes nothing plainly."""

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, cycle, daily, home, levels, tank

CHEAP_LAST = {"import_price_per_kwh": daily({"00:00": 0.3, "01:00": 0.1})}


def rule(*args, **keys):
    return drsim.run(home(*args, **keys), "rule").summary


def parked(**keys):
    return car(**{"arrival": "00:00", "departure": "02:00", **keys})


def ideal(**keys):
    return battery(**{"charge_efficiency": 1, "discharge_efficiency": 1, **keys})


def clock(step):
    return f"{step // 2:02}:{step % 2 * 30:02}"


def test_two_cars_share_the_cheap_hour():
    summary = rule({"a": parked(), "b": parked()}, tariff={**CHEAP_LAST, **levels([4], [0])})
    assert (summary["bill"], summary["overload_kwh"]) == approx((4 * 0.1 + 2 * 0.3, 0))
    assert summary["targets_met"] == {"a": 1, "b": 1}


@pytest.mark.parametrize(("meter", "rest_kw"), [("1h", 0.5), ("15min", 2)])
def test_rest_of_a_charge_needs_less_room_than_the_minimum_power(meter, rest_kw):
    """The last 0.5 kWh show as 2 kW in a quarter of an hour."""
    limit = {"import_limit_kw": daily({"00:00": 4, "01:00": rest_kw}), "meter_interval": meter}
    summary = rule({"car": parked(energy_due_kwh=4.5, min_charge_kw=3)}, tariff=limit, step="1h")
    assert (summary["missed_kwh"]["car"], summary["overload_kwh"]) == approx((0, 0), abs=1e-6)


def test_car_that_can_pass_its_target_needs_its_minimum_power_to_the_end():
    """Only the second car can use the last hour's 2 kW, so the first takes its 5 kWh at once."""
    feeds = {"discharge_kw": 1, "max_above_target_kwh": 9}
    devices = {
        "a": parked(energy_due_kwh=5, charge_kw=9, min_charge_kw=3, **feeds),
        "b": parked(energy_due_kwh=5, charge_kw=9, min_charge_kw=3),
    }
    limit = {"import_limit_kw": daily({"00:00": 8, "01:00": 2}), "meter_interval": "1h"}
    for names in ("ab", "ba"):
        summary = rule({name: devices[name] for name in names}, tariff=limit, step="1h")
        assert (summary["targets_met"], summary["overload_kwh"]) == ({"a": 1, "b": 1}, 0)


def test_car_charges_ahead_of_a_limit_only_what_that_turns_away():
    limit = {"import_limit_kw": daily({"00:00": np.inf, "01:00": 2.5})}
    summary = rule({"car": parked()}, tariff={**CHEAP_LAST, **limit})
    assert (summary["bill"], summary["overload_kwh"]) == approx((2.5 * 0.1 + 0.5 * 0.3, 0))


def test_limit_is_kept_in_each_meter_interval_of_a_longer_step():
    """The cheap hour has room for 2 kW beside its load's peak, though for 3.5 beside its mean."""
    site = {"base_load_kw": daily({"00:00": 0, "01:45": 2})}
    devices = {"car": parked(), "washer": cycle(stages_kw=[2.5])}
    summary = rule(devices, tariff={**CHEAP_LAST, "import_limit_kw": 4}, site=site, step="1h")
    assert (summary["overload_kwh"], summary["missed_kwh"]["car"]) == (0, 0)


def test_peak_stays_under_the_lowest_of_the_billed_days():
    """The first day's spike of 6 kW is no reason to charge at that power on the next."""
    spike = {"from": "2026-01-05T01:00", "to": "2026-01-05T02:00", "value": 6}
    stay = {"arrival": "2026-01-06T00:00", "departure": "2026-01-06T04:00", "energy_due_kwh": 8}
    summary = rule(
        {"car": {"kind": "car", "charge_kw": 11, "stays": [stay]}},
        tariff={"peak_cost_per_kw": 1, "peak_days": 2},
        site={"base_load_kw": {"calendar": [spike, {"value": 0}]}},
        step="1h",
        duration="28h",
    )
    assert summary["peak_cost"] == approx((6 + 2) / 2, abs=0.01)


def test_car_leaves_the_surplus_that_a_cycle_waits_for():
    """The washer takes the last half-hour's PV, so the car takes the first, dearer to forgo."""
    site = {"pv_kw": daily({"00:00": 2, "00:30": 0, "01:30": 2})}
    tariff = {"export_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.05})}
    tariff["import_price_per_kwh"] = daily({"00:00": 0.3, "00:30": 0.12, "01:30": 0.3})
    devices = {"car": parked(energy_due_kwh=1), "washer": cycle(stages_kw=[2, 2])}
    assert rule(devices, tariff=tariff, site=site)["import_kwh"] == approx(0)


def test_car_yields_where_both_limit_and_target_cannot_be_kept():
    summary = rule({"car": parked(energy_due_kwh=5)}, tariff={"import_limit_kw": 2})
    assert (summary["missed_kwh"]["car"], summary["overload_kwh"]) == approx((1, 0), abs=1e-5)


@pytest.mark.parametrize("control", [None, {"kind": "grid_target"}])
def test_battery_fills_at_a_loss_to_cover_an_overload(control):
    site = {"base_load_kw": daily({"00:00": 0, "01:30": 5})}
    device = battery(initial_kwh=0, control=control)
    summary = rule({"b": device}, tariff={"import_limit_kw": 3}, site=site)
    assert (summary["overload_kwh"], summary["charged_kwh"]["b"]) == approx((0, 1 / 0.72))


def test_battery_lets_a_car_charge_past_the_limit():
    devices = {"car": parked(energy_due_kwh=5), "b": ideal(initial_kwh=2)}
    summary = rule(devices, tariff={"import_limit_kw": 2})
    assert (summary["missed_kwh"]["car"], summary["overload_kwh"]) == approx((0, 0))


def test_feeding_car_covers_an_overload():
    site = {"base_load_kw": daily({"00:00": 4, "00:30": 0})}
    device = parked(energy_due_kwh=1, discharge_kw=2, max_below_arrival_kwh=3)
    summary = rule({"car": device}, tariff={"import_limit_kw": 3}, site=site)
    assert (summary["overload_kwh"], summary["discharged_kwh"]["car"]) == approx((0, 0.5))
    assert summary["targets_met"] == {"car": 1}


def test_tanks_take_turns_under_a_limit():
    devices = {"a": tank(initial_c=53), "b": tank(initial_c=51)}
    run = drsim.run(home(devices, tariff={"import_limit_kw": 3}), "rule")
    assert list(run.data["power_kw"].isel(time=0).sel(device=["a", "b"])) == [0, 2]
    assert run.summary["overload_kwh"] == 0 < run.summary["energy_kwh"]["a"]


def test_tank_heats_ahead_of_a_limit():
    limit = {"import_limit_kw": daily({"00:00": np.inf, "01:00": 1})}
    draw = daily({"00:00": 0, "01:30": 2})
    summary = rule({"tank": tank(draw_l_per_min=draw)}, tariff=limit)
    assert summary["overload_kwh"] == summary["discomfort_kh"]["tank"] == 0


def test_battery_keeps_room_for_the_lowest_price():
    prices = {"import_price_per_kwh": daily({"00:00": -0.01, "01:00": -0.2})}
    summary = rule(
        {"b": ideal(initial_kwh=0, capacity_kwh=2.5)}, tariff={**prices, "export_limit_kw": 0}
    )
    assert summary["bill"] == approx(-0.2 * 2 - 0.01 * 0.5)


def test_battery_does_not_store_what_is_worth_more_exported():
    site = {"pv_kw": daily({"00:00": 2, "01:00": 0}), "base_load_kw": 1}
    for export_price, stored_kwh in ((0.2, 0), (0.1, 1)):
        tariff = {"export_price_per_kwh": export_price}
        summary = rule({"b": battery(initial_kwh=0)}, tariff=tariff, site=site)
        assert summary["charged_kwh"]["b"] == approx(stored_kwh)


def test_two_batteries_do_not_both_buy_for_the_same_load():
    prices = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.4})}
    devices = {"a": ideal(initial_kwh=0), "b": ideal(initial_kwh=0)}
    assert rule(devices, tariff=prices, site={"base_load_kw": 1})["bill"] == approx(0.2)


@pytest.mark.parametrize(
    "tariff",
    [
        {"co2_kg_per_kwh": daily({"00:00": 0.5, "01:00": 0.1}), "co2_cost_per_kg": 0.1},
        {
            "events": [
                {"from": "2026-01-05T00:00", "to": "2026-01-05T01:00", "baseline_kw": 2}
                | {"payment_per_kwh": 0.1}
            ]
        },
    ],
)
def test_carbon_and_events_are_part_of_the_price(tariff):
    run = drsim.run(home({"car": parked(), "washer": cycle()}, tariff=tariff), "rule")
    assert run.data["power_kw"].isel(time=slice(4)).sum() == 0


@pytest.mark.parametrize(("cost_per_day", "level_kw"), [(12, 2), (0.12, 8)])
def test_higher_level_is_taken_only_if_it_pays(cost_per_day, level_kw):
    """The higher one costs 1 or 0.01 for the run, and saves 0.2."""
    tariff = {**CHEAP_LAST, **levels([2, 8], [0, cost_per_day]), "billing_period": "month"}
    summary = rule({"car": parked()}, tariff=tariff)
    assert (summary["power_level_kw"], summary["targets_met"]["car"]) == (level_kw, 1)


def test_peak_is_no_higher_than_the_cars_need():
    summary = rule({"a": parked(), "b": parked()}, tariff={**CHEAP_LAST, "peak_cost_per_kw": 5})
    assert summary["peak_kw"] == approx(3, abs=0.02)
    assert summary["targets_met"] == {"a": 1, "b": 1}


@pytest.mark.parametrize(
    ("stays", "tariff"),
    [([(0, 48, 95)], {"peak_cost_per_kw": 20}), ([(0, 23, 40), (10, 40, 50)], {})],
    ids=["peak", "two cars"],
)
def test_long_stay_does_not_count_on_room_that_ends_after_the_forecast(stays, tariff):
    """The first day has room for 96 kWh, and the second for none."""

    def at(hour):
        return f"2026-01-0{5 + hour // 24}T{hour % 24:02}:00"

    dated = [{"arrival": at(a), "departure": at(d), "energy_due_kwh": kwh} for a, d, kwh in stays]
    cars = {str(n): {"kind": "car", "charge_kw": 11, "stays": [s]} for n, s in enumerate(dated)}
    limit = {"calendar": [{"from": at(24), "to": at(48), "value": 0}, {"value": 4}]}
    prices = daily({"00:00": 0.3, "12:00": 0.1})
    tariff = {**tariff, "import_price_per_kwh": prices, "import_limit_kw": limit}
    summary = rule(cars, tariff=tariff, step="1h", duration="48h")
    assert (summary["targets_met"], summary["overload_kwh"]) == (summary["targets_due"], 0)


def crowded_home(seed, least_kw, steps=16):
    """Its limit in each step is what one random way of doing every task draws, and little more."""
    rng = np.random.default_rng(seed)
    base_kw = rng.uniform(0, 1, steps)
    drawn_kw, devices = base_kw.copy(), {}
    for n in range(rng.integers(2, 7)):
        first = rng.integers(steps - 4)
        stop, most_kw = rng.integers(first + 2, steps + 1), rng.choice([3.7, 7.4, 11])
        own_kw = rng.uniform(least_kw or 0.1, most_kw, stop - first) * (
            rng.random(stop - first) < 0.6
        )
        own_kw[0] = max(own_kw[0], least_kw, 0.5)
        drawn_kw[first:stop] += own_kw
        stay = {"arrival": clock(first), "departure": clock(stop), "charge_kw": most_kw}
        feeds = {"discharge_kw": 3, "max_below_arrival_kwh": 4} if rng.random() < 0.3 else {}
        devices[f"car{n}"] = car(
            **stay, **feeds, min_charge_kw=least_kw, energy_due_kwh=own_kw.sum() / 2
        )
    for n in range(rng.integers(4)):
        stages_kw, start = rng.uniform(0.3, 2.5, 2), rng.integers(steps - 1)
        drawn_kw[start : start + 2] += stages_kw
        window = [clock(rng.integers(start + 1)), clock(rng.integers(start + 2, steps + 1))]
        devices[f"cycle{n}"] = cycle(stage="30min", stages_kw=list(stages_kw), window=window)
    for n in range(rng.integers(3)):
        devices[f"battery{n}"] = battery(control={"kind": "grid_target"} if n else None)

    def by_step(values):
        return daily({clock(step): value for step, value in enumerate(values)})

    tariff = {
        "import_price_per_kwh": by_step(rng.uniform(-0.1, 0.4, steps)),
        "import_limit_kw": by_step(drawn_kw + rng.choice([1e-3, 0.5])),
    }
    site = {"base_load_kw": by_step(base_kw)}
    return home(devices, tariff=tariff, site=site, step="30min", duration=f"{30 * steps}min")


@pytest.mark.parametrize(
    ("seed", "least_kw"),
    [
        *((n, 0) for n in range(12)),
        *(pytest.param(n, 3.5, marks=pytest.mark.slow) for n in (0, 2, 3)),
    ],
)
def test_limit_that_can_be_kept_is_kept(seed, least_kw):
    summary = drsim.run(crowded_home(seed, least_kw), "rule").summary
    assert summary["overload_kwh"] == 0
    assert summary["targets_met"] == summary["targets_due"]
