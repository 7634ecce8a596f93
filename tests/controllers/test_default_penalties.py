"""Default penalties outweigh whatever it costs to keep a limit."""

import pytest
from pytest import approx

import drsim
from drsim.devices.car.device import Car

from homes import battery, car, home, levels, room

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")
both = pytest.mark.parametrize("controller", ["mpc", "stochastic"])
EVENT = {"from": "2026-01-05T00:00:00", "to": "2026-01-05T01:00:00", "baseline_kw": 9}
DEAR = {
    "price": {"import_price_per_kwh": 40},
    "peak": {"peak_cost_per_kw": 500},
    "carbon": {"import_price_per_kwh": 0, "co2_kg_per_kwh": 1, "co2_cost_per_kg": 30},
    "levels": levels([2.9, 9], [0, 5000]),
    "event": {"events": [EVENT | {"payment_per_kwh": 50}]},
    "blocks": {"blocks_kwh": [1], "block_extra_per_kwh": [50]},
}
STAY = {"arrival": "00:00", "departure": "01:00"}


def hour(devices, tariff=None, **keys):
    tariff = {"import_price_per_kwh": 0.01, "meter_interval": "30min", **(tariff or {})}
    return home(devices, tariff=tariff, duration="1h", step="30min", **keys)


@both
@pytest.mark.parametrize("charge", DEAR)
def test_the_car_is_charged_whatever_the_charge(controller, charge):
    summary = drsim.run(hour({"car": car(**STAY)}, DEAR[charge]), controller).summary
    assert summary["missed_kwh"]["car"] == approx(0, abs=1e-6)


@both
@pytest.mark.parametrize("charge", ["price", "peak", "carbon"])
def test_the_room_is_heated_whatever_the_charge(controller, charge):
    cold = room(initial_c=18, control={"kind": "proportional"})
    record = drsim.run(hour({"room": cold}, DEAR[charge]), controller)
    assert record.data["predicted_c"].min() >= 18 - 1e-4


@both
def test_an_extensions_cost_is_outweighed_in_any_unit(controller):
    def peak_in_watts(model, context):
        peak_w = model.add_variables(0, name="peak_w")
        model.add_constraints(1000 * model.variables["import_kw"] - peak_w <= 0)
        model.objective += 0.2 * peak_w

    record = drsim.run(hour({"car": car(**STAY)}), controller, extend=peak_in_watts)
    assert record.summary["missed_kwh"]["car"] == approx(0, abs=1e-6)


@both
def test_a_battery_prevents_overload_whatever_its_wear(controller):
    store = battery(initial_kwh=4, wear_cost_per_kwh=1e5)
    scenario = hour({"battery": store}, {"import_limit_kw": 1}, site={"base_load_kw": 2})
    assert drsim.run(scenario, controller).summary["overload_kwh"] == approx(0, abs=1e-6)


def test_a_cost_that_follows_the_penalties_does_not_raise_them():
    prices = []

    class Anxious(Car):
        def formulate(self, request):
            prices.append(request.softness.cost_per_k_h)
            request.draft.cost(prices[-1], request.draft.scalar("worry", 0, 1))
            return super().formulate(request)

    drsim.run(hour({"car": Anxious(**car(**STAY))}, {"peak_cost_per_kw": 0}))
    assert prices[-1] == prices[0] == approx(1000 * 0.01)


def test_a_low_price_of_comfort_does_not_leave_the_car_empty():
    summary = drsim.run(hour({"car": car(**STAY)}), limit_cost_per_k_h=1e-4).summary
    assert summary["missed_kwh"]["car"] == approx(0, abs=1e-6)


@both
def test_a_note_says_when_the_default_score_favours_an_empty_car(controller):
    def notes(tariff, **keys):
        return drsim.run(hour({"car": car(**STAY)}, tariff, **keys), controller).summary["notes"]

    (note,) = notes(DEAR["price"])
    assert note.startswith("penalties.missed_per_kwh: a kWh can cost 40 EUR")
    assert notes(DEAR["price"], penalties={"missed_per_kwh": 90}) == notes({}) == []
    capped = {"export_price_per_kwh": 0.005, "cap_export_revenue": True}
    assert notes(capped, site={"pv_kw": 5}) == []
