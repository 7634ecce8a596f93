"""The closed loop of a street under its feeder's limits."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import ROOT, battery, car, cycle, daily, home, room
from streets import street

CHEAP_FIRST_HOUR = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3})}
WASHING = home({"washer": cycle(stages_kw=[2, 2])}, tariff=CHEAP_FIRST_HOUR)


def run(homes, controller="coordinated", **options):
    return drsim.run(homes, controller, workers=0, **options)


@pytest.mark.parametrize("options", [{}, {"formulation": "std"}, {"horizon": "90min"}])
def test_cycles_take_turns(options):
    """Each takes 1 kWh in half an hour, so two of three fit into the cheap hour."""
    homes = street((WASHING, 3), import_limit_kw=2)
    summary = run(homes, **options).summary
    assert (summary["feeder_peak_kw"], summary["feeder_overload_kwh"]) == (approx(2), 0)
    assert summary["objective"] == approx(0.1 + 0.1 + 0.3)
    assert summary["spread"]["bill"]["most"] == approx(0.3)


def test_the_home_that_loses_least_gives_way():
    flat = home({"washer": cycle(stages_kw=[2] * 4)}, tariff={"import_price_per_kwh": 0.2})
    keen = flat.replace(tariff=CHEAP_FIRST_HOUR)
    for homes in ((flat, keen), (keen, flat)):
        summary = run(street(*homes, import_limit_kw=2)).summary
        assert summary["objective"] == approx(2 * 0.1 + 2 * 0.2)


@pytest.mark.parametrize(
    ("home_meter", "feeder_meter"), [("15min", "1h"), ("1h", "1h"), ("5min", "5min")]
)
def test_the_limit_holds_over_each_of_the_feeders_intervals(home_meter, feeder_meter):
    stay = car(arrival="00:00", departure="02:00", energy_due_kwh=3)
    charging = home({"car": stay}, tariff={**CHEAP_FIRST_HOUR, "meter_interval": home_meter})
    record = run(street((charging, 2), import_limit_kw=4, meter_interval=feeder_meter))
    by_hour_kw = record.data["import_kw"].sum("home").values.reshape(2, 4).mean(axis=1)
    assert by_hour_kw == approx([4, 2], abs=1e-3)
    assert record.summary["feeder_overload_kwh"] == 0


def test_a_battery_stores_what_the_feeder_cannot_take():
    empty = battery(initial_kwh=0)
    sunny = home({"battery": empty}, site={"pv_kw": 3}, tariff={"export_price_per_kwh": 0.1})
    data = run(street(sunny, home(site={"base_load_kw": 1}), export_limit_kw=1)).data
    assert data["feeder_kw"].values == approx([-1] * 8, abs=1e-4)


def test_a_limit_that_cannot_be_kept_is_passed_by_the_base_load_alone():
    cold = home({"room": room(initial_c=18)}, site={"base_load_kw": 1})
    summary = run(street((cold, 2), import_limit_kw=1.5)).summary
    assert summary["feeder_overload_kwh"] == approx(2 * 0.5)
    assert summary["discomfort_kh"]["room"] > 1


def test_comfort_yields_to_an_overload_however_small():
    cold = home({"room": room(initial_c=18, control={"kind": "on_off"})}, duration="1h")
    assert run(street(cold, import_limit_kw=0.99)).summary["feeder_peak_kw"] == 0


def test_errors_of_the_forecast_earn_a_reserve():
    """The load is 0.5 kW above its forecast, so the first step passes the limit by that."""

    def too_low(past, forecast):
        return {"base_load_kw": forecast["base_load_kw"] - 0.5}

    stay = car(arrival="00:00", departure="02:00", energy_due_kwh=3)
    charging = home({"car": stay}, tariff=CHEAP_FIRST_HOUR, site={"base_load_kw": 1})
    data = run(street(charging, import_limit_kw=3), forecaster=too_low).data
    assert data["feeder_overload_kw"].values == approx([0.5] + [0] * 7, abs=1e-4)


def test_in_one_home_it_is_the_mpc():
    assert drsim.run(WASHING, "coordinated").summary["objective"] == approx(0.1)


def test_netting_by_step_is_refused_where_the_meter_differs():
    hourly = WASHING.replace(tariff={**CHEAP_FIRST_HOUR, "meter_interval": "1h"})
    with pytest.raises(drsim.InputError, match="netting"):
        run(street(hourly, import_limit_kw=2), netting="step")


@pytest.mark.slow
def test_a_mixed_street_keeps_a_tight_limit_near_the_bound():
    names = ("reference", "reference", "prosumer")
    homes = [drsim.load_scenario(name, variation="typical", duration="12h") for name in names]
    limited = street(*homes, import_limit_kw=3.6)
    summary = run(limited).summary
    assert summary["feeder_overload_kwh"] == 0
    assert summary["feeder_peak_kw"] > 3.5
    assert summary["objective"] <= 1.04 * drsim.plan(limited, workers=0).attrs["bound"]
    assert sum(summary["discomfort_kh"].values()) <= 0.5 * len(homes)


def packed_cycles(seed):
    """Four cycles under the least limit that they can keep, and their least cost by enumeration."""
    rng = np.random.default_rng(seed)
    prices = rng.uniform(0.1, 0.4, 4).round(2)
    profiles_kw = [rng.uniform(0.3, 2, rng.integers(1, 4)).round(1) for _ in range(4)]
    placed = [[np.pad(kw, (k, 4 - len(kw) - k)) for k in range(5 - len(kw))] for kw in profiles_kw]
    totals_kw = np.array([sum(each) for each in product(*placed)])
    limit_kw = totals_kw.max(axis=1).min()
    cost = (totals_kw @ prices)[totals_kw.max(axis=1) < limit_kw + 1e-9].min()
    tariff = {"import_price_per_kwh": daily({f"0{k}:00": each for k, each in enumerate(prices)})}
    cycles = (
        cycle(stage="1h", stages_kw=list(kw), window=["00:00", "04:00"]) for kw in profiles_kw
    )
    homes = (home({"washer": each}, tariff=tariff, duration="4h", step="1h") for each in cycles)
    return street(*homes, import_limit_kw=limit_kw), cost


@pytest.mark.parametrize("seed", [2, 3])
def test_a_tiny_street_finds_the_schedule_that_turns_alone_miss(seed):
    homes, cost = packed_cycles(seed)
    summary = run(homes).summary
    assert (summary["feeder_overload_kwh"], summary["objective"]) == (0, approx(cost, rel=0.01))


@pytest.mark.slow
def test_the_joint_milp_joins_homes_on_workers():
    homes, cost = packed_cycles(2)
    summary = drsim.run(homes, "coordinated", workers=1).summary
    assert summary["objective"] == approx(cost, rel=0.01)


@pytest.mark.slow
def test_a_tiny_street_keeps_a_limit_that_turns_alone_pass(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import tight_streets

    figures = tight_streets.trial(*tight_streets.tight_street(5))
    assert (figures["overload_kwh"], figures["above_plan"]) == (0, approx(0, abs=0.01))
