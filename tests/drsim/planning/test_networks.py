"""Plans of thermal networks, against every schedule of a matrix exponential written out here."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import drsim

from homes import every_formulation, home, room, tank

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")

PRICES = [0.3, 0.1, 0.4, 0.15, 0.35]
LEVELS, OUTDOOR_C = 3, 4
# The nodes are the air, its mass, a slab and a tank.
CAPACITY_J_PER_K = np.array([1500e3, 6000e3, 5000e3, 100 * 4186])
LOSS_W_PER_K = np.array([60.0, 30, 0, 0])
LINKS = {(0, 1): 400, (0, 2): 500, (0, 3): 5}
INITIAL_C = np.array([20.0, 19, 22, 52])


def house(pump=None, **keys):
    mass = {"capacity_kj_per_k": 6000, "coupling_w_per_k": 400, "loss_w_per_k": 30, "initial_c": 19}
    air = room(capacity_kj_per_k=1500, loss_w_per_k=60, mass=mass, min_c=19.6, heating=None)
    slab = {"kind": "mass", "capacity_kj_per_k": 5000, "initial_c": 22, "max_c": 24}
    source = {"heating": {"power_kw": 1, "cop": 3}, "control": {"kind": "levels", "count": LEVELS}}
    devices = {
        "room": {**air, "planned_nodes": 2, "end_debt_cost_per_k": 0.2},
        "slab": {**slab, "links_w_per_k": {"room": 500}},
        "tank": tank(initial_c=52, min_c=48, heating=None, links_w_per_k={"room": 5}),
        "pump": {"kind": "heat_source", "serves": ["tank", "slab"], **source, **(pump or {})},
    }
    prices = {"daily": {f"{hour:02}:00": price for hour, price in enumerate(PRICES)}}
    tariff, site = {"import_price_per_kwh": prices}, {"outdoor_c": OUTDOOR_C}
    return home(devices, tariff=tariff, site=site, duration="5h", step="1h", **keys)


def courses_c(actions, parts=1):
    """By schedule, instant and node, at `parts` instants of each step."""
    conductance = np.diag(LOSS_W_PER_K)
    for (one, other), w_per_k in LINKS.items():
        conductance[np.ix_([one, other], [one, other])] += w_per_k * np.array([[1, -1], [-1, 1]])
    rates = np.block([[-conductance, np.eye(4)], [np.zeros((4, 8))]])
    rates[:4] /= CAPACITY_J_PER_K[:, None]
    step, state_c, found = expm(rates * 3600 / parts)[:4], np.tile(INITIAL_C, (len(actions), 1)), []
    for action in actions.T.repeat(parts, axis=0):
        heat_w = np.tile(LOSS_W_PER_K * OUTDOOR_C, (len(actions), 1))
        heat_w[:, 3] += 1000 * action * (action <= LEVELS)
        heat_w[:, 2] += 1000 * (action - LEVELS) * (action > LEVELS)
        found.append(state_c := np.hstack([state_c, heat_w]) @ step.T)
    return np.stack(found, axis=1)


def least_cost(parts=1, start_cost=0.0, mass_at_least_c=-np.inf):
    actions = np.array(list(product(range(2 * LEVELS + 1), repeat=len(PRICES))))
    course_c = courses_c(actions, parts)
    low_c, high_c = [19.6, mass_at_least_c, -np.inf, 48], [24, np.inf, 24, 80]
    is_allowed = ((course_c >= low_c) & (course_c <= high_c)).all(axis=(1, 2))
    fall_k = (INITIAL_C - course_c[:, -1])[:, :2] @ [0.2, 0.8]
    levels = np.where(actions > LEVELS, actions - LEVELS, actions)
    starts = (np.diff(actions > 0, axis=1, prepend=0) > 0).sum(axis=1)
    costs = levels / LEVELS @ PRICES + 0.2 * fall_k.clip(0) + start_cost * starts
    return costs[is_allowed].min()


@every_formulation
def test_a_plan_is_the_best_of_all_schedules(form):
    plan = drsim.plan(house({"start_cost": 0.04}), gap=0, **form)
    assert plan.objective == approx(least_cost(start_cost=0.04))
    actions = plan["action"].sel(device="pump").values
    assert plan["node_temperature_c"].sel(node=["room.air", "room.mass", "slab"])[
        1:
    ].values == approx(courses_c(actions[None])[0, :, :3])


@pytest.mark.parametrize("eliminate", [False, True])
def test_safe_keeps_the_limits_within_steps(eliminate):
    options = {"discretisation": "safe", "eliminate_temperatures": eliminate}
    plan = drsim.plan(house(), gap=0, **options)
    assert plan.objective == approx(least_cost(parts=6))
    assert least_cost(parts=6) > least_cost() + 0.001
    assert "6 instants" in plan.notes


@pytest.mark.parametrize("eliminate", [False, True])
def test_an_extension_reaches_a_hidden_node(eliminate):
    def warm_walls(model, context):
        model.add_constraints(model.variables["room.node_temperature_c"].sel(node="mass") >= 18.9)

    plan = drsim.plan(house(), gap=0, extend=warm_walls, eliminate_temperatures=eliminate)
    assert plan.objective == approx(least_cost(mass_at_least_c=18.9))
    assert plan.objective > least_cost() + 0.001


@pytest.mark.parametrize("control", ["on_off", "proportional"])
def test_a_source_of_its_own_equals_the_shorthand(control):
    keys = {"heating": {"power_kw": 1, "cop": 2}, "control": {"kind": control}}
    source = {"kind": "heat_source", "serves": ["room"], **keys}
    homes = home({"room": room(**keys)}), home({"room": room(heating=None), "pump": source})
    short, long = (drsim.run(each, "mpc").summary for each in homes)
    assert long["total_cost"] == approx(short["total_cost"])
    assert long["final_temperature_c"] == approx(short["final_temperature_c"])


def test_an_infeasible_network_names_the_limit():
    with pytest.raises(drsim.InfeasibleError, match=r"devices\.room cannot keep min_c = 19\.6"):
        drsim.plan(house({"heating": {"power_kw": 0.05}, "serves": ["tank"]}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slab.links_w_per_k": {"rom": 5}}, "slab.links_w_per_k = 'rom': no such device; did you"),
        ({"slab.links_w_per_k": {"slab": 5}}, "names the device itself"),
        ({"slab.links_w_per_k": {"pump": 5}}, "is a heat_source; name a room"),
        ({"slab.links_w_per_k": {"room": -5}}, "links_w_per_k.room = -5: must be greater"),
        ({"slab.links_w_per_k": {"room": 5e6}}, "in under a second"),
        ({"room.links_w_per_k": {"slab": 50}}, "slab gives the same link as 500; state it once"),
        ({"slab.capacity_kj_per_k": 0}, "capacity_kj_per_k = 0: must be greater than 0"),
        ({"pump.serves": []}, "serves nothing"),
        ({"pump.serves": ["tank", "tank"]}, "is named twice"),
        ({"pump.heating.node": 2}, "heating.node = 2: is above the top of 1 nodes"),
        ({"tank.initial_c": [40, 50]}, "has 2 temperatures for 1 nodes"),
        ({"tank.min_on": "1h"}, "min_on: has no effect without heating"),
        (
            {"tank.nodes": 50, "second": tank(nodes=50, links_w_per_k={"room": 1})},
            "network of 103 nodes, and one may have 100",
        ),
    ],
)
def test_a_bad_network_gets_one_message(changes, message):
    with pytest.raises(drsim.InputError, match=message):
        drsim.load_scenario(house(), **{f"devices.{key}": each for key, each in changes.items()})


def test_a_link_may_be_stated_twice_with_one_value():
    twice = drsim.load_scenario(house(), **{"devices.room.links_w_per_k": {"slab": 500}})
    assert drsim.plan(twice, gap=0).objective == approx(least_cost())
