"""The plan of a layered tank, against closed forms, enumeration and the plant."""

from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest
from scipy.stats import poisson

import drsim
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.layers import linearised_step
from drsim.milp.part import Formulation
from drsim.planning import problem
from drsim.planning.build import build_milp, whole_run
from drsim.signals.channel import of_device
from tests.support.homes import daily, home, room, scripted, tank

SHOWERS = daily({"00:00": 0, "00:45": 2, "01:00": 0, "01:30": 2.5, "01:45": 0})
PRICES = [0.31, 0.12, 0.25, 0.1, 0.4, 0.33, 0.21, 0.15]
TARIFF = {
    "import_price_per_kwh": daily({f"0{k // 4}:{k % 4 * 15:02}": p for k, p in enumerate(PRICES)})
}


def layered(**keys):
    defaults = {"nodes": 4, "planned_nodes": 4, "sensor_node": 4, "loss_w_per_k": 2}
    limits = {"initial_c": [30, 40, 52, 55], "min_c": 47, "max_c": 70}
    return tank(**{**defaults, **limits, "draw_l_per_min": SHOWERS, **keys})


def stepper(scenario):
    """The planned network, and a function that gives a step's end temperatures and its model."""
    network, forecast = Network(scenario.devices, planned=True), whole_run(scenario, False).forecast

    def advance(step, node_c, shares):
        now = {key: values[step : step + 1] for key, values in forecast.items()}
        inputs = {name: of_device(now, name) for name in network.members}
        model = linearised_step(network, inputs, scenario.timeline.step_s, node_c, shares)
        push_k = sum(g * share for g, share in zip(model.gain_k.values(), shares, strict=True))
        return model.course_c(node_c, push_k)[0], model

    return network, advance


def test_a_draw_with_the_valve_open_moves_the_layers_by_poisson_weights():
    keys = {"initial_c": 40, "loss_w_per_k": 0, "conduction_w_per_k": 0, "draw_l_per_min": 4}
    network, advance = stepper(home({"tank": layered(**keys)}))
    end_c, _ = advance(0, network.initial_c, [0])
    assert end_c == pytest.approx(15 + 25 * poisson.cdf(range(4), 60 / 25), abs=0.1)


@pytest.mark.parametrize("planned_nodes", [3, 4])
def test_the_linear_model_conserves_energy(planned_nodes):
    keys = {"loss_w_per_k": 0, "draw_l_per_min": 1, "planned_nodes": planned_nodes}
    network, advance = stepper(home({"tank": layered(**keys)}))
    end_c, model = advance(0, network.initial_c, [0.5])
    capacity_j_per_k, (gain_k,) = network.capacity_j_per_k, model.gain_k.values()
    assert capacity_j_per_k @ (end_c - network.initial_c) == pytest.approx(9e5 - 15 * 4186 * 30)
    assert capacity_j_per_k @ model.decay[0] == pytest.approx(capacity_j_per_k)
    assert capacity_j_per_k @ gain_k[0] == pytest.approx(1.8e6)


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_steps_follow_the_plant_with_a_link_and_an_upper_element(step):
    heating = {"power_kw": 1, "node": 3}
    heater = layered(links_w_per_k={"room": 30}, heating=heating, draw_l_per_min=0.5)
    scenario = home({"tank": heater, "room": room()}, step=step)
    network, advance = stepper(scenario)
    data = scripted(scenario, tank=lambda k: k % 2, room=1).data
    node_c = network.initial_c
    for k in range(scenario.timeline.steps):
        node_c, _ = advance(k, node_c, [k % 2, 1])
        assert node_c[3:] == pytest.approx(data["temperature_c"][k + 1], abs=0.5)


@pytest.mark.parametrize("keys", [{}, {"min_on": "45min"}, {"start_cost": 0.2}])
def test_the_search_finds_the_cheapest_of_all_schedules(keys):
    scenario = home({"tank": layered(**keys)}, tariff=TARIFF)
    network, advance = stepper(scenario)
    courses = {(): network.initial_c}
    for step in range(8):
        ends = {
            (*on, x): advance(step, c, [x])[0] for (on, c), x in product(courses.items(), (0, 1))
        }
        courses = {on: node_c for on, node_c in ends.items() if 47 <= node_c[-1] <= 70}

    def cost(on):
        runs = [(x, len(list(run))) for x, run in groupby(on)]
        if "min_on" in keys and any(x and length < 3 for x, length in runs[:-1]):
            return np.inf
        return 0.5 * np.dot(on, PRICES) + keys.get("start_cost", 0) * sum(x for x, _ in runs)

    part = build_milp(scenario, whole_run(scenario, False), Formulation()).parts["tank"]
    assert tuple(part.schedule[1].ravel()) == min(courses, key=cost)


@pytest.mark.parametrize("formulation", ["tight", "std"])
def test_a_plan_that_is_paid_to_heat_hides_no_heat_in_the_bottom_layer(formulation):
    heater = layered(draw_l_per_min=0, loss_w_per_k=0, control={"kind": "proportional"})
    scenario = home({"tank": heater}, tariff={"import_price_per_kwh": -0.1})
    plan = drsim.plan(scenario, formulation=formulation, gap=0)
    filling_kwh = 100 * 4186 * (70 - 44.25) / 3.6e6
    assert plan["power_kw"].sum() / 4 == pytest.approx(filling_kwh, rel=0.01)
    assert "linearised" in str(plan.attrs["notes"])


def test_a_plan_that_the_solver_does_not_reach_keeps_the_searched_schedule(monkeypatch):
    solve, calls = problem.branch_and_bound, []

    def cut_short_at_first(stated, options):
        calls.append(report := solve(stated, options))
        return report if calls[1:] else replace(report, status="time_limit", values=None)

    monkeypatch.setattr(problem, "branch_and_bound", cut_short_at_first)
    scenario = home({"tank": layered()}, tariff=TARIFF)
    plan = drsim.plan(scenario)
    replayed = scripted(scenario, tank=plan["action"].values.ravel().round().astype(int)).data
    assert plan.attrs["status"] == "time_limit"
    assert plan["temperature_c"].values == pytest.approx(replayed["temperature_c"].values, abs=0.5)
    assert replayed["temperature_c"].min() > 46.9
