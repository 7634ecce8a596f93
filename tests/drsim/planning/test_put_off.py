"""A stay that outlasts the MPC's horizon counts only on the power that will be there."""

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import car, cycle, daily, home, levels, room
from streets import street

# Waiting pays for as long as the horizon's mean is under the present price.
FALLING = daily({f"0{hour}:00": 0.5 - hour / 20 for hour in range(8)})
FEEDS = {"discharge_kw": 3, "max_below_arrival_kwh": 5}


def parked(kwh, arrival="00:00", **keys):
    return car(arrival=arrival, departure="08:00", energy_due_kwh=kwh, **{"charge_kw": 11, **keys})


def eight_hours(devices, tariff, **keys):
    tariff = {"import_price_per_kwh": FALLING, "meter_interval": "1h", **tariff}
    return home(devices, tariff=tariff, step="1h", duration="8h", **keys)


def later(kw, before=0):
    return daily({"00:00": before, "04:00": kw})


TIGHT = {"import_limit_kw": 3}
# In each, the limit leaves little more than what is due.
HOMES = {
    "contract": eight_hours({"a": parked(22)}, {"contracted_kw": 3}),
    "top level": eight_hours({"a": parked(22)}, levels([2, 3], [0.1, 0.2])),
    "limit falls": eight_hours({"a": parked(30)}, {"import_limit_kw": later(1, before=7)}),
    "base load": eight_hours({"a": parked(15)}, TIGHT, site={"base_load_kw": later(2)}),
    "two cars": eight_hours({"a": parked(11), "b": parked(11)}, TIGHT),
    "car comes later": eight_hours({"a": parked(14), "b": parked(8, "05:00")}, TIGHT),
    "feeds": eight_hours({"a": parked(14, **FEEDS)}, TIGHT, site={"base_load_kw": 1}),
    "minimum power": eight_hours(
        {"a": parked(11, min_charge_kw=2)}, TIGHT, site={"base_load_kw": later(1.5)}
    ),
    "cycle": eight_hours(
        {"a": parked(19), "b": cycle(stage="1h", stages_kw=[2, 2], window=["05:00", "08:00"])},
        TIGHT,
    ),
    "heating": eight_hours(
        {"a": parked(17), "b": room(control={"kind": "proportional"}, initial_c=18.5)},
        {**TIGHT, "import_price_per_kwh": daily({**FALLING["daily"], "07:00": 0.9})},
    ),
}


@pytest.mark.parametrize("name", HOMES)
@pytest.mark.parametrize(
    "controller", ["mpc", pytest.param("stochastic", marks=pytest.mark.slow)], ids=str
)
def test_car_is_served_within_the_limit(name, controller):
    summary = drsim.run(HOMES[name], controller, horizon="2h").summary
    assert summary["targets_met"] == summary["targets_due"]
    assert (summary["overload_kwh"], summary["fallbacks"]) == approx((0, 0), abs=1e-6)


def test_load_that_varies_is_expected_at_its_nominal_value():
    """Only the draw's few per cent beyond the horizon can leave the car short."""
    scenario = HOMES["base load"].replace(variation={"base_load_kw": {"relative_sd": 0.01}})
    assert drsim.run(scenario, "mpc", horizon="2h").summary["missed_kwh"]["a"] < 4 * 2 * 0.03


def test_car_still_waits_as_far_as_the_room_allows():
    """It needs the last four hours at 3 kW."""
    summary = drsim.run(eight_hours({"a": parked(12)}, TIGHT), "mpc", horizon="2h").summary
    assert summary["bill"] == approx(3 * (0.3 + 0.25 + 0.2 + 0.15))


@pytest.mark.parametrize(
    "tariff", [levels([2, 11], [0, 100]), {"peak_cost_per_kw": 50}], ids=["levels", "peak"]
)
def test_waiting_does_not_end_in_a_dearer_peak(tariff):
    summary = drsim.run(eight_hours({"a": parked(16)}, tariff), "mpc", horizon="2h").summary
    assert summary["peak_kw"] == approx(2)


def test_later_hours_are_priced_as_on_the_day_before():
    """It needs the 18 free hours and both at 0.3, though the first is above the mean price."""
    prices = daily({"00:00": 0.3, "01:00": 0.4, "06:00": 0.0})
    stay = {"arrival": "2026-01-05T00:00", "departure": "2026-01-06T06:00", "energy_due_kwh": 20}
    device = {"kind": "car", "charge_kw": 1, "stays": [stay]}
    scenario = home(
        {"a": device}, tariff={"import_price_per_kwh": prices}, step="1h", duration="30h"
    )
    assert drsim.run(scenario, "mpc").summary["bill"] == approx(2 * 0.3)


@pytest.mark.slow
def test_cars_share_a_feeder():
    homes = [eight_hours({"a": parked(kwh)}, {}) for kwh in (14, 16)]
    scenario = street(*homes, import_limit_kw=4)
    summary = drsim.run(scenario, "coordinated", horizon="2h", workers=0).summary
    assert (summary["feeder_overload_kwh"], np.sum(summary["import_kwh"])) == approx(
        (0, 30), abs=1e-5
    )
