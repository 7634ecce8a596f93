"""What a comparison shows beside the objective."""

import pytest
from pytest import approx

import drsim

from homes import home, room, tank

MASS = {"capacity_kj_per_k": 9000, "coupling_w_per_k": 500}


@pytest.mark.parametrize(
    ("keys", "has_bound"),
    [
        ({"devices": {"room": room()}}, True),
        ({"devices": {"room": room(mass=MASS)}}, False),
        ({"devices": {"room": room()}, "plant": {"room": {"mass": MASS}}}, False),
        ({"devices": {"tank": tank(nodes=3)}}, False),
        ({"devices": {"room": room(mass=MASS, planned_nodes=2)}}, True),
        ({"devices": {"room": room(links_w_per_k={"tank": 2}), "tank": tank()}}, True),
        ({"devices": {"tank": tank(nodes=3, planned_nodes=3)}}, False),
    ],
)
def test_bound_is_shown_only_for_a_linear_plan_with_all_the_nodes(keys, has_bound):
    found = drsim.compare(home(**keys), ["thermostat"], seeds=1, workers=0)
    assert found.tables["controllers"]["bound"].notna().all() == has_bound
    assert any("not hold for the plant" in note for note in found.notes) != has_bound


def test_total_cost_is_shown():
    """Nothing heats, and the room stays at the outdoor 10 °C: 8 K too cold for two hours."""
    cold = home({"room": room(initial_c=10)}, penalties={"discomfort_per_k_h": 0.5})
    found = drsim.compare(cold, [lambda seen: {"room": 0}], seeds=1, workers=0, bound=False)
    assert found.tables["controllers"]["total_cost"].item() == approx(8, abs=1e-4)
