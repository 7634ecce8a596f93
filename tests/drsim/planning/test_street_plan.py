"""A street's plan, against closed forms and against one linopy model of the whole street."""

import numpy as np
import pytest
from pytest import approx
from whole_street import whole_optimum

import drsim
from drsim.planning.street import planner
from drsim.planning.street.home import StreetHome

from homes import battery, car, cycle, daily, home, random_home, room
from streets import street

CHEAP_FIRST_HOUR = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3})}
WASHING = home({"washer": cycle(stages_kw=[2, 2])}, tariff=CHEAP_FIRST_HOUR)


def plan(homes, **options):
    return drsim.plan(homes, workers=0, **options)


def drawn_street(seed):
    """Two to four homes of every kind, under a share of what they would take and give alone."""
    homes = [random_home(100 * seed + k, 6) for k in range(2 + seed % 3)]
    if seed % 2:
        homes[0] = drsim.load_scenario(homes[0], **{"devices.battery": battery()})
    if seed % 4 == 0:
        stay = car(arrival="00:30", departure="02:30", min_charge_kw=1.4, energy_due_kwh=2)
        homes[1] = drsim.load_scenario(homes[1], **{"devices.car": stay})
    free, shares = plan(street(*homes)).attrs, np.random.default_rng(seed).uniform(0.4, 0.9, 2)
    limits = {"import_limit_kw": shares[0] * free["feeder_peak_kw"]}
    if seed % 3 == 0:
        limits["export_limit_kw"] = shares[1] * free["feeder_export_peak_kw"]
    return street(*homes, **limits)


@pytest.mark.parametrize(
    "seed", [10, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (18, 19))]
)
@pytest.mark.slow
def test_plan_and_bound_enclose_the_optimum_of_the_whole_model(seed, monkeypatch):
    homes = drawn_street(seed)
    optimum, exact = whole_optimum(homes), plan(homes, gap=0).attrs
    assert (exact["status"], exact["feeder_overload_kwh"]) == ("optimal", 0)
    assert exact["objective"] == approx(optimum, abs=1e-5)

    monkeypatch.setattr(planner, "MOST_HOME_STEPS", 0)  # as in a street too large to branch on
    by_homes = plan(homes, gap=0.1).attrs
    assert (by_homes["method"], by_homes["feeder_overload_kwh"]) == ("decomposition", 0)
    assert by_homes["bound"] - 1e-6 <= optimum <= by_homes["objective"] + 1e-6


def test_cycles_take_turns_and_the_last_pays():
    """Each takes 1 kWh in half an hour, so two of three fit into the cheap hour."""
    found = plan(street((WASHING, 3), import_limit_kw=2))
    assert found.attrs["objective"] == approx(0.1 + 0.1 + 0.3)
    assert found.attrs["bound"] <= 0.5 + 1e-9
    assert found["import_kw"].sum("home").max() == approx(2)
    assert sorted(found["home_extra_cost"].values) == approx([0, 0, 0.2])


def test_the_price_of_the_limit_is_the_saving_that_it_bars():
    """The cars want 6 kWh in the cheap hour, and the feeder gives 4."""
    stay = car(arrival="00:00", departure="02:00", energy_due_kwh=3)
    found = plan(street((home({"car": stay}, tariff=CHEAP_FIRST_HOUR), 2), import_limit_kw=4))
    assert found.attrs["objective"] == approx(4 * 0.1 + 2 * 0.3, rel=0.02)
    assert found["feeder_price_per_kwh"].values == approx([0.2] * 4 + [0] * 4, abs=0.01)


def test_an_export_limit_has_a_negative_price():
    """A battery must store 1 kW of the surplus, whose export would earn 0.1 a kWh."""
    empty = battery(initial_kwh=0)
    sunny = home({"battery": empty}, site={"pv_kw": 3}, tariff={"export_price_per_kwh": 0.1})
    found = plan(street(sunny, home(site={"base_load_kw": 1}), export_limit_kw=1))
    assert found["feeder_kw"].values == approx([-1] * 8, abs=0.03)
    assert found.attrs["objective"] == approx(2 * (0.2 - 2 * 0.1), abs=0.005)
    assert found["feeder_price_per_kwh"].values == approx([-0.1] * 8, abs=0.01)


def test_a_limit_that_never_binds_has_no_price():
    found = plan(street((WASHING, 3), import_limit_kw=6))
    assert found.attrs["objective"] == approx(0.3)
    assert not found["feeder_price_per_kwh"].any()


def test_a_longer_meter_interval_lets_a_short_peak_through():
    found = plan(street((WASHING, 3), import_limit_kw=3, meter_interval="1h"))
    assert found.attrs["objective"] == approx(0.3)
    assert found["metered_feeder_kw"].values == approx([3, 0])


@pytest.mark.parametrize(
    ("homes", "message"),
    [
        (street((home(site={"base_load_kw": 1}), 3), import_limit_kw=2), "import at least 3 kW"),
        (street(home(site={"pv_kw": 2}), export_limit_kw=1), "export at least 2 kW"),
        (street((WASHING, 5), import_limit_kw=2), "cannot keep both"),  # 5 kWh of the 4
        (street((WASHING, 2), import_limit_kw=1.9), "cannot keep both"),  # only the LP can
    ],
)
def test_a_limit_that_cannot_be_kept_is_named(homes, message):
    with pytest.raises(drsim.InfeasibleError, match=message):
        plan(homes)


def test_a_home_that_cannot_keep_its_own_limits_is_widened_and_named():
    """From 20 °C, full heating reaches 30 − 10·e^(−1/8) in the first step."""
    cold = home({"room": room(min_c=22)})
    with pytest.warns(drsim.DataWarning, match="home 1's room by 0.82 K"):
        found = plan(street(WASHING, cold, import_limit_kw=3))
    assert found["home_widened_k"].values == approx([0, 10 * np.exp(-1 / 8) - 8], abs=1e-4)
    assert found["temperature_c"].sel(home=1, device="room")[2:].min() >= 22 - 1e-6


@pytest.mark.slow
def test_extensions_and_formulations_reach_every_home():
    def carbon(model, context):
        model.objective += 0.25 * 0.05 * model.variables["import_kw"].sum()

    found = plan(street((WASHING, 3), import_limit_kw=2), extend=carbon, formulation="std")
    assert found.attrs["objective"] == approx(0.5 + 3 * 0.05)


def test_an_interrupted_plan_carries_the_best_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(planner.StreetPlanner, "_tighten", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        plan(street((WASHING, 3), import_limit_kw=3))
    best = caught.value.plan.attrs
    assert (best["status"], best["feeder_peak_kw"]) == ("interrupted", approx(2))


def test_an_interrupt_within_one_home_carries_no_plan_of_the_street(monkeypatch):
    def interrupt(self):
        error = KeyboardInterrupt()
        error.plan = drsim.plan(WASHING)
        raise error

    monkeypatch.setattr(StreetHome, "alone", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        plan(street((WASHING, 3), import_limit_kw=3))
    assert not hasattr(caught.value, "plan")
