"""Built-in devices and charges pass their checks, and each deliberate fault is named."""

from dataclasses import replace

import numpy as np
import pytest
from gymnasium.spaces import MultiDiscrete
from pytest import approx

import drsim
from drsim.grid.charges import CHARGES

from greenhouse import Glass, Greenhouse
from homes import battery, car, cycle, daily, fridge, home, levels, room, tank

# Five hours, of which two lie in February.
SHORT = home(
    start="2026-01-31T21:00",
    duration="5h",
    step="1h",
    tariff={"meter_interval": "1h"},
    site={"outdoor_c": 0, "base_load_kw": daily({"00:00": 3, "01:00": 1, "21:00": 4, "22:00": 1})},
)
HOUSE = room(capacity_kj_per_k=8000, heating={"power_kw": 2, "cop": 2})
STAY = {"arrival": "22:00", "departure": "02:00"}
EVENT = {"from": "2026-01-31T22:00", "to": "2026-02-01T01:00", "baseline_kw": 2}
DEVICES = {
    "room": {**HOUSE, "control": {"kind": "levels", "count": 3}, "end_debt_cost_per_k": 0.1},
    "water_heater": tank(draw_l_per_min=0.5, volume_l=200, loss_w_per_k=2),
    "fridge": fridge(),
    "cycle": cycle(window=["22:00", "02:00"]),
    "battery": battery(wear_cost_per_kwh=0.01, end_debt_cost_per_kwh=0.2),
    "target battery": battery(control={"kind": "grid_target"}),
    "car": car(**STAY),
    "feeding car": car(**STAY, discharge_kw=3, max_below_arrival_kwh=4),
}
TARIFFS = {
    "EnergyCharge PowerLevelCharge": levels([2, 3, 5, 9], [0.2, 0.5, 0.9, 1.4]),
    "FixedCharge CarbonCharge": {
        "fixed_cost_per_day": 1,
        "co2_kg_per_kwh": 0.3,
        "co2_cost_per_kg": 0.2,
    },
    "PeakCharge": {"peak_cost_per_kw": 50, "peak_days": 2},
    "LimitCharge": {"import_limit_kw": 3, "export_limit_kw": 1},
    "EventCharge": {"events": [{**EVENT, "payment_per_kwh": 0.5}]},
    "PeriodEnergyCharge": {
        "blocks_kwh": [300],
        "block_extra_per_kwh": [0.1],
        "cap_export_revenue": True,
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DEVICES)
def test_a_built_in_device_passes(name):
    assert {"power", "states", "cost", "replanning"} <= {*drsim.check_device(DEVICES[name], SHORT)}


@pytest.mark.slow
def test_coupled_devices_are_checked_together():
    devices = {
        "room": room(capacity_kj_per_k=2000, heating=None, min_c=15),
        "floor": {
            **{"kind": "mass", "capacity_kj_per_k": 2000, "initial_c": 22},
            "links_w_per_k": {"room": 400},
        },
        "pump": {"kind": "heat_source", "heating": {"power_kw": 1, "cop": 3}, "serves": ["floor"]},
    }
    assert "states" in drsim.check_device("floor", SHORT.replace(devices=devices))


@pytest.mark.slow
@pytest.mark.parametrize("names", TARIFFS)
def test_a_built_in_charge_passes(names):
    assert {"cost", "billing periods"} <= {*drsim.check_charge(TARIFFS[names], SHORT)}


class Faulty(Greenhouse):
    fault: str = ""
    admits: tuple[str, ...] = ()

    @property
    def rated_kw(self):
        return self.power_kw / (2 if self.fault == "rated power" else 1)

    def action_space(self):
        return MultiDiscrete([2, 2]) if self.fault == "action space" else super().action_space()

    def simulator(self, site, timeline):
        glass = FaultyGlass(self, self.curves(site, timeline), timeline)
        glass.hook = (lambda: None) if self.fault == "pickling" else None
        return glass

    def fast_simulator(self, site, timeline):
        changes = {"loss_w_per_k": 300} if self.fault == "vector environment" else {}
        return self.replace(**changes).simulator(site, timeline)

    def baseline_action(self, state, forecast, outlook):
        return super().baseline_action(state, forecast, outlook) + (self.fault == "baseline")

    def start_c(self, request):
        return self.initial_c if self.fault == "replanning" else super().start_c(request)

    def formulate(self, request):
        told = {"states": {"time_constant_h": 6}}.get(self.fault, {})
        if self.fault == "comfort":
            request.forecast.pop("min_c")
        part = Greenhouse.formulate(self.replace(**told), request)
        changes = {
            "power": {"power_kw": [(0.9 * kw, share) for kw, share in part.power_kw]},
            "power bounds": {"most_kw": part.most_kw / 2},
        }
        return replace(part, approximations=self.admits, **changes.get(self.fault, {}))


class FaultyGlass(Glass):
    def advance(self, step, action):
        outcome = super().advance(step, action)
        if self.house.fault == "energy":
            return drsim.Outcome([drsim.Pulse(0, self.timeline.step_s, outcome.pulses[0].power_kw)])
        return replace(outcome, cost=0.05 * action * (self.house.fault == "cost"))

    def state_bounds(self, error_k=0.0):
        return {"temperature_c": (10 if self.house.fault == "state bounds" else -50, 80)}


class Cramped(drsim.WaterHeater):
    """Its chain keeps it 10 K warmer than its rows do."""

    def formulate(self, request):
        part = super().formulate(request)
        return replace(part, chain=lambda: replace(part.chain(), low=60))


def failed(check, *arguments):
    with pytest.raises(drsim.InputError) as raised:
        check(*arguments)
    return [line.partition(":")[0] for line in str(raised.value).splitlines()]


def test_a_sound_device_passes_every_check():
    assert len(drsim.check_device(Faulty(), SHORT)) == 14


@pytest.mark.parametrize(
    "fault",
    [
        *("action space", "baseline", "energy", "rated power", "pickling", "power"),
        *("power bounds", "states", "comfort", "cost", "replanning", "state bounds"),
        "vector environment",
    ],
)
def test_a_fault_of_a_device_is_named_first(fault):
    assert failed(drsim.check_device, Faulty(fault=fault), SHORT)[0] == fault


def test_a_chain_that_forbids_what_the_rows_allow_is_named():
    assert failed(drsim.check_device, Cramped(**DEVICES["water_heater"]), SHORT) == ["chain"]


def test_a_declared_approximation_only_warns():
    with pytest.warns(UserWarning, match="its lag is off"):
        assert "states" not in drsim.check_device(
            Faulty(fault="states", admits=("its lag is off",)), SHORT
        )


def test_a_device_that_never_runs_proves_nothing():
    with pytest.raises(drsim.InputError, match="no plan uses the device"):
        drsim.check_device(cycle(window=["10:00", "12:00"]), SHORT)


class Demand(drsim.Charge):
    """A price on the highest import of each billing period."""

    demand_per_kw: float
    demand_fault: str = ""

    def rates(self):
        return {"price": self.demand_per_kw, "mixes": self.demand_fault == "vector environment"}

    def opening_totals(self, levels):
        return {"demand_kw": 0.0, "past_kw": 0.0}

    @staticmethod
    def accrue(account, intervals):
        peak_kw = intervals.import_kw.max(axis=None if account.rates["mixes"].any() else 0)
        account.totals["demand_kw"] = np.maximum(account.totals["demand_kw"], peak_kw)

    @staticmethod
    def close_period(account, homes):
        account.totals["past_kw"] += homes * account.totals["demand_kw"]
        account.totals["demand_kw"][homes] = 0

    @staticmethod
    def statement(account, elapsed_s):
        cost = account.rates["price"] * sum(account.totals.values())
        return drsim.Statement(costs={"demand_cost": cost})

    @staticmethod
    def state(account):
        return {"demand_kw": account.totals["demand_kw"]}

    def state_bounds(self, timeline, most_kw):
        return {"demand_kw": (0, 1 if self.demand_fault == "state bounds" else most_kw)}

    def formulate(self, connection):
        periods = self.planned_periods(connection)
        if self.demand_fault == "billing periods":
            periods = [periods[0]._replace(within=True)]
        for period in periods:
            so_far_kw = 9 * (connection.horizon.first > 0) * (self.demand_fault == "replanning")
            least_kw = max(period.so_far["demand_kw"], so_far_kw)
            peak = connection.builder.scalar("demand_kw", least_kw, np.inf)
            terms = [(1, connection.import_kw), (-1, np.full(len(connection.import_kw), peak))]
            connection.rows("demand", terms, "<=", 0, period.within)
            connection.builder.cost(self.demand_per_kw / (1 + (self.demand_fault == "cost")), peak)


@pytest.fixture
def demand():
    yield drsim.register_charge(Demand)
    del CHARGES["Demand"]


def test_a_charge_settles_each_month_in_the_plan_as_in_the_meter(demand):
    tariff = {"import_price_per_kwh": 0, "demand_per_kw": 0.5, "billing_period": "month"}
    monthly = SHORT.replace(tariff=tariff)
    assert drsim.plan(monthly).objective == approx(0.5 * (4 + 3))
    assert drsim.run(monthly, "thermostat").summary["bill"] == approx(0.5 * (4 + 3))
    assert len(drsim.check_charge(Demand(demand_per_kw=0.5), SHORT)) == 5


@pytest.mark.parametrize(
    "fault", ["cost", "billing periods", "replanning", "state bounds", "vector environment"]
)
def test_a_fault_of_a_charge_is_named(demand, fault):
    keys = {"demand_per_kw": 0.5, "demand_fault": fault}
    assert failed(drsim.check_charge, keys, SHORT) == [fault]
