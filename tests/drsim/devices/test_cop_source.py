"""A COP that follows another temperature than the load's ambient."""

import gymnasium
import numpy as np
import pandas as pd
import pytest

import drsim
from drsim.experiments.validation.hold_error import thermal_errors
from drsim.scenario.draws import realise
from drsim.scenario.views import description
from drsim.signals.kinds import Withheld

from homes import daily, home, room, scripted, tank

RAMP = daily({"00:00": 0, "02:00": 10}, "linear")
# The COP runs from 2 to 3 along the ramp. It would be 4 at the tank's own ambient.
PUMP = {"power_kw": 0.5, "cop": 4, "at_c": 20, "cop_per_k": 0.1}
RISE_K = 2.5 * 500 * 7200 / (100 * 4186)


def pumped(source_c, keys=None, **more):
    heater = tank(heating={**PUMP, "source_c": source_c}, **(keys or {}))
    return home({"tank": heater}, step="30min", **more)


def final_c(scenario, name="tank", action=1):
    return scripted(scenario, **{name: action}).summary["final_temperature_c"][name]


@pytest.mark.parametrize("source_c", [RAMP, "outdoor"])
def test_every_plant_follows_the_source(source_c):
    scenario = pumped(source_c, site={"outdoor_c": RAMP} if source_c == "outdoor" else {})
    load, timeline = scenario.devices["tank"], scenario.timeline
    for make in (load.simulator, load.fast_simulator, load.replace(nodes=3).simulator):
        simulator = make(scenario.site, timeline)
        for step in range(4):
            simulator.advance(step, 1)
        assert np.mean(list(simulator.node_c().values())) == pytest.approx(60 + RISE_K)
    envs = gymnasium.make_vec("drsim/Household-v0", 2, scenario=scenario)
    envs.reset(seed=0)
    seen = [envs.step({"tank": np.array([1, 0])})[0] for _ in range(4)][-1]
    assert seen["devices"]["tank"]["temperature_c"].ravel() == pytest.approx([60 + RISE_K, 60])


def test_each_direction_has_its_own_source():
    both = {"heating": {**PUMP, "source_c": 0}, "cooling": {**PUMP, "source_c": 30}}
    scenario = home({"room": room(loss_w_per_k=0, capacity_kj_per_k=3600, **both)})
    assert final_c(scenario, "room", 1) == pytest.approx(20 + 2)
    assert final_c(scenario, "room", -1) == pytest.approx(20 - 5)


@pytest.mark.parametrize("discretisation", ["mean", "exact", "safe"])
def test_a_plan_follows_the_source(discretisation):
    paid_to_heat = {"import_price_per_kwh": -1}
    plan = drsim.plan(
        pumped(RAMP, {"max_c": 90}, tariff=paid_to_heat), discretisation=discretisation
    )
    assert plan["temperature_c"].values[-1, 0] == pytest.approx(60 + RISE_K)


@pytest.mark.parametrize("source_c", [RAMP, "outdoor"])
def test_the_outdoor_source_shares_its_variation_and_forecast(source_c):
    keys = {"site": {"outdoor_c": RAMP}, "variation": "typical", "forecast": "noisy"}
    scenario = pumped(source_c, **keys)
    scenario = scenario.replace(devices={**scenario.devices, "room": room()})
    seen = gymnasium.make("drsim/Household-v0", scenario=scenario).reset(seed=1)[0]["forecast"]
    assert seen["tank.heating_source_c"].tolist() == seen["room.ambient_c"].tolist()
    truth = realise(scenario, 1).channels()
    assert truth["tank.heating_source_c"].curve is truth["room.ambient_c"].curve
    assert truth["room.ambient_c"].curve.at(0) != 0


def test_its_own_signal_is_drawn_withheld_and_stored(tmp_path):
    ground = pd.Series([0.0, 10.0], pd.date_range("2026-01-05", periods=2, freq="h", tz="UTC"))
    scenario = pumped(ground, forecast={"signals": {"source_c": "persistence"}})
    assert description(scenario).devices["tank"].heating.source_c == Withheld()
    drsim.run(scenario, "rule", out=tmp_path)
    assert final_c(drsim.load_record(tmp_path).scenario) == pytest.approx(60 + RISE_K)
    varied = scenario.replace(variation={"source_c": {"sd": 1}})
    assert abs(final_c(varied) - 60 - RISE_K) > 1e-3


def test_only_the_plant_may_have_it():
    scenario = pumped(None, plant={"tank": {"heating": {"source_c": 5}}})
    assert final_c(scenario) == pytest.approx(60 + RISE_K)


def test_validation_honours_it_and_a_fit_refuses_it():
    record = scripted(pumped(RAMP), tank=1)
    (errors,), _ = thermal_errors(record, exact=False)
    assert errors["max_error_k"] < 1e-6
    with pytest.raises(drsim.InputError, match="source_c: a fit takes"):
        drsim.fit(record)


@pytest.mark.parametrize(
    ("source_c", "message"),
    [
        ("outside", "heating.source_c = 'outside': must be \"outdoor\""),
        ("outdoor", "heating.source_c = 'outdoor': needs the outdoor temperature"),
        (daily({"00:00": 5, "01:00": 280}), "heating.source_c = 280.0: at 2026-01-05 01:00"),
        (-30, "gives a COP of -1.00 at -30 °C"),
    ],
)
def test_faults_are_named(source_c, message):
    with pytest.raises(drsim.InputError, match=f"^devices.tank.*{message}"):
        pumped(source_c, site={"outdoor_c": None})


def test_a_source_with_no_slope_is_pointed_out():
    scenario = home({"tank": tank(heating={"power_kw": 1, "source_c": 5})})
    assert scenario.notes == [
        "devices.tank: heating.source_c has no effect, because cop_per_k is 0"
    ]
