"""Stored energy at the end of the MPC's horizon."""

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, daily, home

SOLD = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.08, "meter_interval": "1h"}
# 4 kWh of PV at once, and 3 kWh of load after five idle hours.
SUN_THEN_LOAD = {
    "pv_kw": daily({"00:00": 2, "02:00": 0}),
    "base_load_kw": daily({"00:00": 0, "07:00": 3}),
}
EMPTY = {"initial_kwh": 0, "capacity_kwh": 6, "charge_kw": 5, "discharge_kw": 5}


def stored(tariff=SOLD, site=SUN_THEN_LOAD, duration="8h", **keys):
    devices = {"battery": battery(**EMPTY | keys)}
    return home(devices, tariff=tariff, site=site, duration=duration, step="1h")


@pytest.mark.parametrize("controller", ["mpc", "stochastic", "coordinated"])
def test_a_surplus_is_kept_for_a_load_beyond_the_horizon(controller):
    summary = drsim.run(stored(), controller, horizon="2h").summary
    assert summary["bill"] == approx((3 - 4 * 0.9 * 0.8) * 0.3)


def test_a_cheap_night_does_not_sell_what_a_dear_morning_needs():
    """At night, import is cheaper than export was. The battery may not buy it back."""
    prices = {"import_price_per_kwh": daily({"00:00": 0.085, "07:00": 0.3})}
    scenario = stored(SOLD | prices, charge_from_grid=False)
    assert drsim.run(scenario, horizon="2h").summary["bill"] == approx((3 - 2.88) * 0.3)


def test_nothing_is_bought_to_be_kept_and_the_rest_is_sold_at_the_runs_end():
    tariff = SOLD | {"import_price_per_kwh": daily({"00:00": 0.1, "02:00": 0.4})}
    summary = drsim.run(stored(tariff, {}, initial_kwh=2), horizon="3h").summary
    assert (summary["import_kwh"], summary["bill"]) == approx((0, -2 * 0.8 * 0.08), abs=1e-9)


def test_an_end_debt_does_not_idle_a_battery_that_the_sun_will_fill():
    site = {
        "base_load_kw": daily({"00:00": 2, "02:00": 0}),
        "pv_kw": daily({"00:00": 0, "05:00": 3}),
    }
    scenario = stored(site=site, initial_kwh=6, end_debt_cost_per_kwh=1)
    summary = drsim.run(scenario, horizon="2h").summary
    assert summary["objective"] == approx(-(9 - 4 / 0.8 / 0.9) * 0.08)


def test_a_feeding_car_keeps_a_surplus_for_the_rest_of_its_stay():
    """Of 5 kWh of surplus, 1 is due. The rest returns at 0.95², towards 4 kWh of load."""
    stay = {"arrival": "00:00", "departure": "10:00", "energy_due_kwh": 1}
    feeding = {"kind": "car", **stay, "charge_kw": 5, "discharge_kw": 5, "max_above_target_kwh": 20}
    site = {"base_load_kw": 0.5, "pv_kw": daily({"00:00": 3, "02:00": 0})}
    scenario = home({"car": feeding}, tariff=SOLD, site=site, duration="10h", step="1h")
    assert drsim.run(scenario, horizon="3h").summary["bill"] == approx((4 - 4 * 0.9025) * 0.3)


def test_energy_put_off_beyond_the_horizon_pays_for_its_carbon_too():
    """The first hour is the cheapest. Without its carbon, later energy would look cheaper still."""
    prices = daily({"00:00": 0.1, "01:00": 0.3})
    tariff = {"import_price_per_kwh": prices, "co2_kg_per_kwh": 1, "co2_cost_per_kg": 0.5}
    devices = {"car": car(arrival="00:00", departure="04:00")}
    summary = drsim.run(
        home(devices, tariff=tariff, duration="4h", step="1h"), horizon="2h"
    ).summary
    assert summary["objective"] == approx(3 * (0.1 + 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_mpc_does_not_lose_to_self_consumption(seed):
    rng = np.random.default_rng(seed)

    def table(values):
        return daily({f"{hour:02}:00": float(rng.choice(values)) for hour in range(0, 24, 3)})

    tariff = SOLD | {"import_price_per_kwh": table([0.09, 0.2, 0.45])}
    site = {"pv_kw": table([0, 0, 2]), "base_load_kw": table([0, 0, 0.3, 1.5])}
    keys = {"initial_kwh": rng.uniform(0, 6), "wear_cost_per_kwh": float(rng.choice([0, 0.03]))}
    scenario = stored(tariff, site, "30h", **keys)
    managed = drsim.run(scenario, horizon=f"{rng.choice([1, 3, 8])}h").summary["objective"]
    assert managed <= drsim.run(scenario, "thermostat").summary["objective"] + 1e-6
