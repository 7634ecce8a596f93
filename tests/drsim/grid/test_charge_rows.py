"""The MILP's side of the fixed, carbon and peak charges and of events."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, cycle, daily, home, scripted

both_methods = pytest.mark.parametrize("method", ["auto", "branch_and_bound"])


@both_methods
@pytest.mark.parametrize(("cost_per_kg", "objective"), [(0.1, 0.3 + 0.15), (1, 0.9 + 0.3)])
def test_a_price_on_carbon_moves_load_to_the_clean_hour(method, cost_per_kg, objective):
    tariff = {
        "import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3}),
        "co2_kg_per_kwh": daily({"00:00": 0.5, "01:00": 0.1}),
        "co2_cost_per_kg": cost_per_kg,
        "fixed_cost_per_day": 12,
    }
    scenario = home({"car": car(arrival="00:00", departure="02:00")}, tariff=tariff, step="1h")
    found = drsim.run(scenario, drsim.MPC(method=method)).summary["objective"]
    assert [drsim.plan(scenario, method=method).objective, found] == approx([objective + 1] * 2)


@both_methods
def test_a_plan_gives_up_one_interval_of_an_event_to_earn_the_other(method):
    """Spreading 3 kWh over both hours would earn nothing under a baseline of 1 kW.

    At its full 4 kW the car is done in 45 minutes, and the other 75 earn the payment.
    """
    window = {"from": "2026-01-05T00:00", "to": "2026-01-05T02:00"}
    tariff = {"events": [{**window, "baseline_kw": 1, "payment_per_kwh": 2}]}
    scenario = home({"car": car(arrival="00:00", departure="02:00")}, tariff=tariff, step="1h")
    found = drsim.run(scenario, drsim.MPC(method=method)).summary["bill"]
    assert [drsim.plan(scenario, method=method).objective, found] == approx(
        [0.6 - 2.5] * 2, abs=1e-4
    )


@both_methods
@pytest.mark.parametrize("seed", range(4))
def test_a_plan_is_the_best_of_all_starts_as_the_meter_bills_them(method, seed):
    """Two cycles run on the last day of a month or the first of the next."""
    rng = np.random.default_rng(seed)

    def by_hour(high):
        return daily({f"{hour:02}:00": rng.uniform(0, high) for hour in (0, 1, 22, 23)})

    window = {"from": "2026-01-31T23:00", "to": "2026-02-01T01:00"}
    tariff = {
        "import_price_per_kwh": by_hour(0.4),
        "meter_interval": ["1h", "30min"][seed % 2],
        "billing_period": ["month", "run"][seed // 2],
        "peak_cost_per_kw": [100, 0.3][seed // 2],
        "peak_days": 1 + seed % 3,
        "events": [{**window, "baseline_kw": by_hour(3), "payment_per_kwh": 0.3}],
    }
    devices = {
        name: cycle(stage="1h", stages_kw=[kw], window=["22:00", "02:00"])
        for name, kw in (("washer", 1), ("dryer", 2))
    }
    keys = {"start": "2026-01-31T22:00", "duration": "4h", "step": "1h"}
    scenario = home(devices, tariff=tariff, site={"base_load_kw": by_hour(2)}, **keys)
    starts = product(np.eye(4, dtype=int), repeat=2)
    best = min(scripted(scenario, washer=a, dryer=b).summary["objective"] for a, b in starts)
    assert drsim.plan(scenario, method=method, gap=0).objective == approx(best, abs=1e-5)


def test_a_plan_shaves_only_the_days_that_count():
    """Of evening peaks of 5, 4 and 1 kW, a battery takes 1 kW off the two that are billed."""
    evenings = [
        {"dates": [f"2026-01-0{day}"], "from": "18:00", "to": "24:00", "value": kw}
        for day, kw in ((5, 5), (6, 1), (7, 4))
    ]
    store = battery(capacity_kwh=6, initial_kwh=0, charge_efficiency=0.5, discharge_efficiency=1)
    tariff = {"import_price_per_kwh": 0.01, "peak_cost_per_kw": 10, "peak_days": 2}
    site = {"base_load_kw": {"calendar": [*evenings, {"value": 0}]}}
    scenario = home({"battery": store}, tariff=tariff, site=site, duration="3d", step="6h")
    assert drsim.plan(scenario).objective == approx((60 + 2 * 6) * 0.01 + 10 * (4 + 3) / 2)


@pytest.mark.parametrize("peak_days", [1, 3])
@pytest.mark.parametrize(("price", "peak_kw"), [(3, 2), (3.6, 1)])
def test_the_mpc_values_a_peak_for_the_rest_of_its_period(peak_days, price, peak_kw):
    """A kW more saves 6 h × 0.14 on each of four days: 3.36, of which a horizon sees a quarter."""
    tariff = {
        "import_price_per_kwh": daily({"00:00": 0.1, "06:00": 0.24}),
        "meter_interval": "6h",
        "peak_cost_per_kw": price,
        "peak_days": peak_days,
    }
    stay = car(arrival="00:00", departure="12:00", energy_due_kwh=12)
    scenario = home({"car": stay}, tariff=tariff, duration="4d", step="6h")
    summary = drsim.run(scenario, drsim.MPC(horizon="24h")).summary
    best = 4 * 6 * (0.1 * peak_kw + 0.24 * (2 - peak_kw)) + price * peak_kw
    assert [summary["bill"], drsim.plan(scenario).objective] == approx([best] * 2, abs=1e-3)
