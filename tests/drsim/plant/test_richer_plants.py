"""Layered tanks, rooms with mass and part-load COPs, under the one-node plan."""

from math import exp, factorial

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import drsim

from homes import daily, home, room, scripted, tank

MASS = {"capacity_kj_per_k": 3000, "coupling_w_per_k": 300}
ACTIONS = [1, 0, 0, 1, 1, 0, 1, 0]


def course_c(device, actions=ACTIONS):
    return scripted(home({"x": device}), x=actions).data["temperature_c"].values.ravel()


def test_one_layer_and_an_uncoupled_mass_are_eq_12():
    drawn = tank(nodes=1, draw_l_per_min=0.5)
    gained_k = np.cumsum([0, *(2000 * np.array(ACTIONS) - 0.5 / 60 * 4186 * 30)]) * 900 / 418600
    assert course_c(drawn) == approx(60 + gained_k)
    loose = room(mass={**MASS, "coupling_w_per_k": 0, "initial_c": 5})
    assert course_c(loose, 1) == approx(30 - 10 * np.exp(-np.arange(9) / 8))


def test_air_and_mass_follow_the_matrix_exponential():
    rates = np.array([[-400 / 720e3, 300 / 720e3], [300 / 3e6, -300 / 3e6]])
    expected = [30 + (expm(rates * 900 * step) @ [-10, -14])[0] for step in range(9)]
    assert course_c(room(mass={**MASS, "initial_c": 16}), 1) == approx(expected)


def test_a_mass_loses_heat_to_outdoors():
    """2 kW and 10 °C outdoors: 100 W/K from the air, and 300 and 150 W/K in series, give 20 °C."""
    rates = np.array([[-400 / 720e3, 300 / 720e3], [300 / 3e6, -450 / 3e6]])
    expected = [20 + (expm(rates * 900 * step) @ [5, 25 - 50 / 3])[0] for step in range(9)]
    assert course_c(room(initial_c=25, mass={**MASS, "loss_w_per_k": 150}), 1) == approx(expected)


@pytest.mark.parametrize("share", [0, 0.5])
def test_the_plan_of_a_room_with_mass_has_the_loss_by_both_paths(share):
    leaky = room(initial_c=25, mass={**MASS, "loss_w_per_k": 150, "planned_share": share})
    lumped = room(initial_c=25, loss_w_per_k=200, capacity_kj_per_k=720 + share * 3000)
    planned_c = [
        drsim.plan(home({"x": each | {"min_c": 0}}))["temperature_c"].values.ravel()
        for each in (leaky, lumped)
    ]
    idle_c = 10 + 15 * np.exp(-np.arange(9) * 900 * 200 / (720e3 + share * 3e6))
    assert planned_c == [approx(idle_c)] * 2


@pytest.mark.parametrize("nodes", [2, 12])
def test_layers_keep_the_energy_balance(nodes):
    """The end debt is on the mean temperature, so it shows the heat that is left."""
    draws = daily({"00:00": 0, "00:20": 9, "00:35": 0, "01:40": 6, "01:45": 0})
    device = tank(nodes=nodes, draw_l_per_min=draws, end_debt_cost_per_k=1)
    summary = scripted(home({"x": device}), x=ACTIONS).summary
    wanted_kwh, unmet_kwh = 165 * 30 * 4186 / 3.6e6, summary["unmet_hot_water_kwh"]["x"]
    assert unmet_kwh > 0.1
    assert summary["end_debt"] * 418600 / 3.6e6 == approx(wanted_kwh - unmet_kwh - 2, rel=1e-4)


def test_layers_wash_out_as_tanks_in_series():
    device = tank(nodes=4, sensor_node=4, conduction_w_per_k=0, initial_c=45, draw_l_per_min=1)
    turnovers = np.arange(9) * 15 / 25
    left = [sum(t**n / factorial(n) for n in range(4)) * exp(-t) for t in turnovers]
    assert course_c(device, 0) == approx(15 + 30 * np.array(left))


def test_heat_rises_through_the_layers():
    assert course_c(tank(nodes=8, sensor_node=8), [1] + [0] * 7)[-1] == approx(60 + 1.8e6 / 418600)


def test_part_load_cop_in_plant_and_plan():
    heating = {"power_kw": 1, "cop": 2, "part_load_gain": 0.4}
    device = room(heating=heating, control={"kind": "levels", "count": 4})
    # A quarter of the power gives 0.25 × 1.3 of the rated heat.
    assert course_c(device, 1)[-1] == approx(16.5 + 3.5 * exp(-1))
    for formulation in ("std", "tight"):
        data = drsim.run(home({"x": device}), "plan", formulation=formulation).data
        np.testing.assert_allclose(data["predicted_c"][:, 0], data["temperature_c"][1:], atol=1e-4)
    with pytest.raises(drsim.InputError, match="part_load_gain"):
        drsim.plan(home({"x": device}), formulation="spc1")


@pytest.mark.parametrize(
    ("device", "richer"),
    [
        (room(), {"mass": MASS}),
        (tank(draw_l_per_min=0.8), {"nodes": 5}),
        (room(control={"kind": "levels", "count": 4}), {"heating.part_load_gain": 0.4}),
    ],
)
def test_validation_tells_structure_from_hold_error(device, richer):
    def causes(**keys):
        found = drsim.validate(home({"x": device}, **keys), ["15min"], closed_loop=False)
        return found.tables["causes"].iloc[0]

    assert causes().filter(like="_k").abs().max() < 1e-6
    errors = causes(plant={"x": richer}).filter(like="_k")
    assert errors["structure_max_k"] > 0.1
    assert errors.filter(regex="inputs|pulse|valve").abs().max() < 1e-6


def test_offset_removes_a_constant_unmodelled_loss():
    device = room(control={"kind": "proportional"}, initial_c=18)
    scenario = home({"x": device}, plant={"x": {"heat_gain_w": -300}}, duration="6h")
    plain, corrected = (
        drsim.run(scenario, discretisation="exact", offset_gain=gain).data for gain in (0, 0.5)
    )
    step_error_k = 3 * (1 - exp(-1 / 8))
    assert plain["temperature_c"][-1] == approx(18 - step_error_k)
    halving_c = 18 - step_error_k * 0.5 ** np.arange(24)
    assert corrected["temperature_c"].values[1:, 0] == approx(halving_c, abs=1e-5)
