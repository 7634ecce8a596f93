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
    ],
)
def test_bound_of_one_node_is_not_shown_for_a_plant_with_more(keys, has_bound):
    found = drsim.compare(home(**keys), ["thermostat"], seeds=1, workers=0)
    assert found.tables["controllers"]["bound"].notna().all() == has_bound
    assert any("does not hold for the plant" in note for note in found.notes) != has_bound


def test_total_cost_is_shown():
    """Nothing heats, and the room stays at the outdoor 10 °C: 8 K too cold for two hours."""
    cold = home({"room": room(initial_c=10)}, penalties={"discomfort_per_k_h": 0.5})
    found = drsim.compare(cold, [lambda seen: {"room": 0}], seeds=1, workers=0, bound=False)
    assert found.tables["controllers"]["total_cost"].item() == approx(8, abs=1e-4)
