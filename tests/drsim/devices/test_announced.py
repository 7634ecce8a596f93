"""Cars and cycles that do not keep to the timetable that a controller is told."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.scenario.views import true_plant

from homes import battery, car, cycle, daily, home
from streets import street

CONTROLLERS = ["thermostat", "rule", "mpc"]
DEVICES = {
    "car": car(arrival="01:00", departure="04:00", energy_due_kwh=8),
    "washer": cycle(stage="1h", stages_kw=[1], window=["01:00", "05:00"]),
}
FEEDS = {"discharge_kw": 2, "max_below_arrival_kwh": 4, "max_above_target_kwh": 2}
FALLING = {"import_price_per_kwh": daily({f"0{hour}:00": 0.6 - hour / 10 for hour in range(6)})}


def told(plant, devices=DEVICES):
    return home(devices, tariff=FALLING, plant=plant, step="1h", duration="6h")


def watched(scenario, kind):
    """By step with no action: the car's steps to departure, and the washer's to its deadline."""
    if kind == "vector":
        env = gymnasium.make_vec("drsim:drsim/Household-v0", 1, scenario=scenario)
        action = {"car": np.zeros((1, 1)), "washer": np.zeros(1, int)}
    else:
        action = {"car": np.zeros(1), "washer": 0}
        if kind == "street":
            env = gymnasium.make("drsim:drsim/Street-v0", scenario=street(scenario))
            action = {"home_0": action}
        else:
            env = gymnasium.make("drsim:drsim/Household-v0", scenario=scenario)
    seen = [env.reset(seed=0)[0], *(env.step(action)[0] for _ in range(5))]
    assert all(each in env.observation_space for each in seen)
    states = [each.get("home_0", each)["devices"] for each in seen]
    keys = ("car", "steps_to_departure"), ("washer", "steps_to_deadline")
    return [[each[name][key].item() for each in states] for name, key in keys]


@pytest.mark.parametrize("kind", ["single", "vector", "street"])
@pytest.mark.parametrize(
    ("begins", "ends", "car_steps", "washer_steps"),
    [
        ("01:00", "03:00", [0, 3, 2, 0, 0, 0], [0, 3, 2, 0, 0, 0]),
        ("01:00", "07:00", [0, 3, 2, 1, 1, 1], [0, 3, 2, 1, 0, 0]),
        ("00:00", "02:00", [4, 3, 0, 0, 0, 0], [4, 3, 0, 0, 0, 0]),
        ("04:00", "06:00", [0, 0, 0, 0, 1, 1], [0, 0, 0, 0, 0, 0]),
    ],
)
def test_observations_count_down_to_the_announced_end(kind, begins, ends, car_steps, washer_steps):
    plant = {"car": {"arrival": begins, "departure": ends}, "washer": {"window": [begins, ends]}}
    assert watched(told(plant), kind) == [car_steps, washer_steps]


@pytest.mark.parametrize("ends", ["03:00", "06:00"])
def test_space_does_not_show_the_true_end(ends):
    plant = {"car": {"departure": ends, "energy_due_kwh": 1}, "washer": {"window": ["02:00", ends]}}
    envs = [gymnasium.make("drsim:drsim/Household-v0", scenario=told(each)) for each in (plant, {})]
    assert envs[0].observation_space == envs[1].observation_space


@pytest.mark.filterwarnings("ignore::drsim.DataWarning")
@pytest.mark.parametrize("departure", ["06:00", "09:00"])
def test_energy_due_does_not_show_a_departure_after_the_run(departure):
    """Of its 8 kWh, the announced hour after the run can give 4."""
    device = DEVICES["car"] | {"departure": "07:00", "partial_stays": "include"}
    scenario = told({"car": {"departure": departure}}, {"car": device})
    assert drsim.run(scenario, "thermostat").summary["import_kwh"] == approx(4)


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("feeds", [{}, FEEDS], ids=["charges", "feeds"])
@pytest.mark.parametrize(
    "stay",
    [("00:00", "04:00"), ("02:00", "04:00"), ("03:00", "05:00"), ("04:00", "07:00")],
    ids="-".join,
)
def test_car_that_comes_early_or_late_is_served(controller, feeds, stay):
    """It needs two hours. The last stay begins after the announced one, and outlasts the run."""
    devices = {"car": DEVICES["car"] | feeds | {"partial_stays": "include"}, "b": battery()}
    plant = {"car": dict(zip(("arrival", "departure"), stay, strict=True))}
    summary = drsim.run(told(plant, devices), controller).summary
    assert summary["targets_met"] == summary["targets_due"] == {"car": 1}


@pytest.mark.parametrize("controller", ["rule", "mpc"])
def test_what_was_announced_within_the_run_is_due_in_it(controller):
    """The car takes 4 kWh at 0.4 and at 0.3, and the washer 1 kWh at 0.2."""
    plant = {"car": {"departure": "09:00"}, "washer": {"window": ["01:00", "09:00"]}}
    summary = drsim.run(told(plant), controller).summary
    assert (summary["bill"], summary["forced_starts"]["washer"]) == approx((3, 0))


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_cycle_that_opens_late_and_runs_long_is_started(controller):
    plant = {"washer": {"window": ["03:00", "06:00"], "stages_kw": [1, 1]}}
    devices = {"washer": DEVICES["washer"] | {"window": ["01:00", "03:00"]}, "b": battery()}
    run = drsim.run(told(plant, devices), controller)
    assert list(run.data["power_kw"].sel(device="washer")) == [0, 0, 0, 1, 1, 0]


def test_feeding_car_guards_its_target_by_the_announced_departure():
    """Until 04:00 it could regain 2 kWh, so it gives them, though it truly leaves at 03:00."""
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "energy_due_kwh": 4}
    scenario = told({"car": {"departure": "03:00"}}, {"car": DEVICES["car"] | FEEDS | ideal})
    summary = drsim.run(scenario, lambda seen: {"car": -1 if seen["step"] == 1 else 0}).summary
    assert summary["discharged_kwh"]["car"] == approx(2)


def test_bound_has_the_true_times():
    """The car must take 4 kWh at 0.5 and at 0.4, and the washer 1 kWh at 0.4."""
    plant = {"car": {"departure": "03:00"}, "washer": {"window": ["01:00", "03:00"]}}
    assert drsim.plan(true_plant(told(plant)), gap=0).objective == approx(4)
