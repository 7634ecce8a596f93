"""A user's device that declares `as_battery` is counted on as the built-in battery is."""

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, daily, home

IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "charge_kw": 6, "discharge_kw": 6}


class Flywheel(drsim.Device):
    """It is no `Battery`, and only borrows one's physics, rows and rules."""

    kind: str = "flywheel"
    initial_kwh: float = 0

    follows_load = modulates = True

    def as_battery(self):
        return self._inner()

    def _inner(self):
        return drsim.Battery(**battery(**IDEAL, capacity_kwh=6, initial_kwh=self.initial_kwh))

    @property
    def rated_kw(self):
        return 6.0

    def action_space(self):
        return self._inner().action_space()

    def simulator(self, site, timeline):
        return self._inner().simulator(site, timeline)

    def formulate(self, request):
        return self._inner().formulate(request)

    def baseline_action(self, state, forecast, outlook):
        return self._inner().baseline_action(state, forecast, outlook)

    def rule_action(self, state, forecast, outlook):
        return self._inner().rule_action(state, forecast, outlook)


def test_the_rule_lets_a_car_charge_past_the_limit_on_its_energy():
    """The limit gives 4 of the car's 5 kWh."""
    parked = car(arrival="00:00", departure="02:00", energy_due_kwh=5)
    scenario = home({"car": parked, "f": Flywheel(initial_kwh=2)}, tariff={"import_limit_kw": 2})
    summary = drsim.run(scenario, "rule").summary
    assert (summary["missed_kwh"]["car"], summary["overload_kwh"]) == approx((0, 0))


def test_the_mpc_keeps_its_surplus_for_a_load_beyond_the_horizon():
    """Later import is cheaper than this export, until the dear hour in which the load comes."""
    prices = daily({"00:00": 0.3, "01:00": 0.05, "03:00": 0.3})
    tariff = {"import_price_per_kwh": prices, "export_price_per_kwh": 0.08, "meter_interval": "1h"}
    site = {
        "pv_kw": daily({"00:00": 2, "01:00": 0}),
        "base_load_kw": daily({"00:00": 0, "03:00": 2}),
    }
    scenario = home({"f": Flywheel()}, tariff=tariff, site=site, duration="4h", step="1h")
    assert drsim.run(scenario, horizon="1h").data["power_kw"].values[0, 0] == approx(2)


@pytest.mark.slow
def test_stochastic_stores_the_newsvendors_quantile_in_it():
    """The second hour's load is 0 to 4.5 kWh, and 1 − 0.1/0.3 of that is worth storing."""

    class Even(drsim.Forecaster):
        only_signals = ("base_load_kw",)

        def mean(self, now):
            return {key: rows[0] for key, rows in self.samples(now, 1).items()}

        def samples(self, now, count):
            most_kw = 4.5 * (now.step + np.arange(len(now.times)) == 1)
            return {"base_load_kw": np.outer((np.arange(count) + 0.5) / count, most_kw)}

    tariff = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3}), "meter_interval": "1h"}
    record = drsim.run(
        home({"f": Flywheel()}, tariff=tariff, step="1h"), "stochastic", forecaster=Even
    )
    assert record.data["power_kw"].values[0, 0] == approx(3, abs=0.2)
