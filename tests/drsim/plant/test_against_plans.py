"""The plant under a plan's actions, against what the plan expected, on drawn networks."""

import numpy as np
import pytest
from pytest import approx

import drsim

from drawn_homes import seeds
from drawn_networks import DrawnNetwork
from homes import daily

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")

# Every source runs while the price is negative, and no comfort limit is in its way.
TARIFF = {
    "import_price_per_kwh": daily({"00:00": -1, "00:30": 1, "00:45": -1}),
    "export_price_per_kwh": -1,
}


def planned_and_run(seed, follows_sink):
    drawn = DrawnNetwork(seed, linear=True, heat_pumps=True)
    for keys in drawn.devices.values():
        keys.update({key: c for key, c in (("min_c", -100), ("max_c", 190)) if keys.get(key)})
        if keys.get("mass"):
            keys["planned_nodes"] = 2
        if keys.get("control", {}).get("kind") == "proportional":  # a plan spreads a pulse's heat
            keys["control"] = {"kind": "modulating", "min_fraction": 0.3}
        if follows_sink and keys.get("heating"):
            keys["heating"] = {"power_kw": keys["heating"]["power_kw"], **drawn.table(True)}
    scenario = drawn.scenario(duration="1h", tariff=TARIFF)
    plan = drsim.plan(scenario, discretisation="exact")
    actions = {name: plan["action"].sel(device=name).values for name in scenario.action_spaces}
    record = drsim.run(scenario, lambda seen: {n: a[seen["step"]] for n, a in actions.items()})
    assert record.summary["import_kwh"] > 0
    assert record.data["power_kw"].values == approx(np.nan_to_num(plan["power_kw"]), abs=1e-5)
    found_c = record.data["node_temperature_c"]
    return plan["node_temperature_c"].sel(node=found_c["node"]).values, found_c.values


@pytest.mark.parametrize("seed", seeds(1, 5))
def test_a_plan_is_exact_if_the_cop_follows_only_the_source(seed):
    planned_c, found_c = planned_and_run(seed, follows_sink=False)
    assert planned_c == approx(found_c, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(1, 5))
def test_a_plan_errs_by_under_a_fiftieth_of_the_swing_if_the_cop_follows_the_sink(seed):
    planned_c, found_c = planned_and_run(seed, follows_sink=True)
    assert planned_c == approx(found_c, abs=np.ptp(found_c, axis=0).max() / 50)
