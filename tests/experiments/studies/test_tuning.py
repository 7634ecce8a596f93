import numpy as np
import pytest

import drsim
from drsim.experiments.studies.tuning import SetpointTrial

from homes import battery, car, cycle, daily, fridge, home, levels, room, shared, tank


def total_cost(scenario, setpoint_c, seed=0):
    return drsim.run(scenario, "setpoint", setpoint_c=setpoint_c, seed=seed).summary["total_cost"]


def test_best_setpoints_are_the_limits_where_discomfort_is_dear():
    """Between pulses a room drifts by 0.02 K, and each kelvin beyond the limit costs energy."""
    control = {"kind": "proportional"}
    devices = {
        "room": room(control=control, initial_c=18, min_c=18),
        "fridge": fridge(control=control, initial_c=6),
    }
    scenario = home(devices, duration="20min", step="20s", penalties={"discomfort_per_k_h": 10})
    assert drsim.best_setpoints(scenario) == pytest.approx({"room": 18, "fridge": 6}, abs=0.05)


def test_load_stays_off_where_discomfort_is_free():
    scenario = home({"room": room()}, duration="8h", penalties={"discomfort_per_k_h": 0})
    assert total_cost(scenario, drsim.best_setpoints(scenario)) == 0


def test_no_other_setpoint_has_a_lower_mean_over_the_seeds():
    shower = daily({"00:00": 0, "01:00": 8, "01:10": 0})
    heater = tank(draw_l_per_min=shower, initial_c=55, loss_w_per_k=2)
    variation = {"draw_l_per_min": {"event_relative_sd": 0.4}}
    scenario = home({"tank": heater}, variation=variation, penalties={"discomfort_per_k_h": 0.2})

    def mean(setpoint_c):
        return np.mean([total_cost(scenario, setpoint_c, seed) for seed in (3, 4)])

    found = mean(drsim.best_setpoints(scenario, seeds=(3, 4)))
    assert found <= min(map(mean, range(48, 82, 4))) + 1e-6


def test_search_steps_the_same_run_as_the_closed_loop():
    own_thermostat = {"kind": "setpoint", "deadband_k": 1, "range_c": [15, 30]}
    devices = {
        "battery": battery(),
        "room": room(control=own_thermostat, cooling={"power_kw": 1}),
        "washer": cycle(),
        "tank": tank(draw_l_per_min=0.5, control={"kind": "levels", "count": 3}),
        "car": car(),
    }
    scenario = home(
        devices,
        tariff=levels([4, 8, 12], [1, 2, 3]),
        site={"pv_kw": 3, "base_load_kw": 0.5},
        variation="typical",
        forecast="nominal",
        sensors={"temperature_sd_k": 0.5},
        plant={"room": {"loss_w_per_k": 130}},
    )
    pairs_c = [(19, 55), (22, 70)]
    candidates = [{"room": {1: low, -1: 24}, "tank": {1: high}} for low, high in pairs_c]
    expected = [total_cost(scenario, {"room": [low, 24], "tank": high}, 2) for low, high in pairs_c]
    assert SetpointTrial(scenario, 2).total_costs(candidates) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_october_tank_is_no_weaker_than_its_published_setpoint():
    scenario = drsim.load_scenario(shared("cases/benchmarks/tank-october.toml"))
    assert total_cost(scenario, 73) == pytest.approx(50.82, abs=0.005)
    assert total_cost(scenario, drsim.best_setpoints(scenario)) <= 50.82
