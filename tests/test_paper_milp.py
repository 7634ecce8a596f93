"""examples/paper_milp.py, in plain linopy, states the same MILP as drsim's `std`."""

import runpy

import pytest
from pytest import approx

import drsim

from homes import ROOT, daily

paper_milp = runpy.run_path(ROOT / "examples" / "paper_milp.py")["paper_milp"]

EVENING = {
    "start": "2026-07-15T17:00",
    "duration": "90min",
    "devices.dryer.window": ["17:00", "18:30"],
}
# Each of these binds: heating and cooling, a moving limit, spill, and the tank's reference.
NOON = {
    "start": "2026-07-15T11:00",
    "duration": "3h",
    "step": "30min",
    "site.pv_kw": daily({"11:00": 0.5, "12:30": 6}),
    "site.outdoor_c": daily({"11:00": 2, "12:30": 36}),
    "devices.room.initial_c": 21.5,
    "devices.room.end_debt_cost_per_k": 0.02,
    "devices.room.max_c": daily({"11:00": 25, "13:30": 22}),
    "devices.room.heating": {"power_kw": 0.8, "cop": 3},
    "devices.water_heater.reference_max_c": 61,
    "devices.washer.window": ["11:00", "14:00"],
}


def optimum(model):
    assert model.solve("highs", io_api="direct", mip_rel_gap=0, output_flag=False)[1] == "optimal"
    return model.objective.value


@pytest.mark.slow
@pytest.mark.parametrize("changes", [EVENING, NOON], ids=["evening", "noon"])
def test_the_optimum_and_the_relaxation_are_drsims(changes):
    home = drsim.load_scenario("reference", **changes)
    models = paper_milp(home), drsim.Problem(home, formulation="std", netting="step").model
    plain, own = map(optimum, models)
    assert plain == approx(own, abs=1e-6)

    for model in models:
        model.variables.relax()
    relaxed_plain, relaxed_own = map(optimum, models)
    assert relaxed_plain == approx(relaxed_own, abs=1e-6)
    assert relaxed_own < own - 0.001
