import json
from math import exp

import pytest
from pytest import approx

import drsim

from homes import (
    EVENING,
    EVENING_OPTIMUM,
    cycle,
    daily,
    fridge,
    home,
    random_home,
    room,
    scripted,
    tank,
)

RAMP = {"outdoor_c": daily({"00:00": 10, "04:00": 22}, "linear")}


def validate(scenario, steps, action, **options):
    return drsim.validate(
        scenario, steps, controller=lambda _: action, closed_loop=False, **options
    )


@pytest.mark.parametrize("seed", range(3))
def test_error_vanishes_with_inputs_constant_in_each_step(seed):
    scenario = drsim.load_scenario(
        random_home(seed), **{"devices.room.control": {"kind": "on_off"}}
    )
    rows = drsim.validate(scenario, ["5min", "30min"], closed_loop=False).rows
    assert len(rows) == 4
    assert rows["max_error_k"].max() < 1e-8


def test_ramp_gives_the_analytic_error_and_order():
    findings = validate(home({"room": room()}, site=RAMP), ["5min", "15min", "30min"], {"room": 0})
    for row in findings.rows.itertuples():
        h, decay = row.step_seconds / 3600, exp(-row.step_seconds / 7200)
        # The ambient rises 3 K/h, and the time constant is 2 h.
        one_step_k = 3 * (h / 2 * (1 - decay) - (h - 2 * (1 - decay)))
        drift_k = one_step_k * (1 - exp(-1)) / (1 - decay)
        assert (row.one_step_max_k, row.final_error_k) == approx((-one_step_k, drift_k), rel=1e-4)
        assert row.inputs_max_k == approx(row.max_error_k, rel=1e-4)
    orders = findings.tables["orders"].iloc[0]
    assert (orders["max_error"], orders["one_step_max"]) == approx((2, 3), abs=0.1)


def test_pulse_gives_the_analytic_error_and_excursion():
    scenario = home({"fridge": fridge(min_c=3)}, duration="30min")
    row = validate(scenario, ["30min"], {"fridge": 0.4}).rows.iloc[0]
    error_k = -75 * (0.4 * (1 - exp(-0.09)) - (exp(-0.054) - exp(-0.09)))
    assert (row["final_error_k"], row["pulse_max_k"]) == approx((error_k, -error_k))
    assert row["excursion_max_k"] == approx(
        min(4, 22 + 75 * (exp(-0.09) - exp(-0.054)) - 18 * exp(-0.09)) + 53 - 57 * exp(-0.036)
    )
    assert row["unseen_discomfort_kh"] > 0
    exact = validate(scenario, ["30min"], {"fridge": 0.4}, discretisation="exact").rows
    assert exact["max_error_k"].item() < 1e-8


def test_residue_of_exact_is_given_no_order():
    varying = fridge(
        ambient_c=daily({"00:00": 20, "04:00": 30}, "linear"),
        cooling={"power_kw": 0.1, "cop": 2.5, "cop_per_k": -0.03, "at_c": 25},
    )
    findings = validate(
        home({"fridge": varying}), ["10min", "30min"], {"fridge": 0.33}, discretisation="exact"
    )
    assert findings.rows["max_error_k"].between(1e-7, 1e-4).all()
    assert findings.tables["orders"][["max_error", "one_step_max"]].isna().all(axis=None)


def test_open_valve_gives_the_analytic_error():
    scenario = home({"tank": tank(draw_l_per_min=2.5)}, duration="1h")
    row = validate(scenario, ["15min"], {"tank": 0}).rows.iloc[0]
    # The plan takes 45 K for 150 L. The plant takes 15 K for 50 L, and is flushed by 100 L.
    assert (row["final_error_k"], row["valve_max_k"]) == approx((-30 / exp(1), 30 / exp(1)))


def test_netting_over_a_step_hides_import():
    site = {"base_load_kw": daily({"00:00": 2, "00:15": 0}), "pv_kw": 1}
    netting = validate(home(site=site), ["15min", "30min"], {}).tables["netting"]
    assert list(netting["bill_error"]) == approx([0, -0.05])
    assert list(netting["peak_error_kw"]) == approx([0, -1])


def test_record_is_replayed_with_the_same_physical_input(tmp_path):
    devices = {"fridge": fridge(), "washer": cycle(window=["00:10", "02:00"])}
    record = scripted(home(devices, step="30min"), fridge=[0.5, 0.06, 1, 0], washer=[1, 0, 0, 0])
    record.save(tmp_path)
    findings = drsim.validate(steps=["1min", "15min", "30min"], record=tmp_path, closed_loop=False)
    assert list(findings.tables["netting"]["metered_bill"]) == approx([record.summary["bill"]] * 3)
    assert list(findings.rows["max_error_k"] > 1e-8) == [False, True, True]
    with pytest.raises(drsim.InputError, match="must divide the record's step"):
        drsim.validate(steps=["20min"], record=record)


@pytest.mark.slow
def test_command_reports_cost_in_closed_loop_and_keeps_earlier_results(cli):
    arguments = ["validate", EVENING, "--step", "30min", "--step", "1h", "--out", "v"]
    result = json.loads(cli(*arguments, "--json").out)
    assert {"step_seconds", "device", "max_error_k", "rms_error_k"} <= set(result["rows"][0])
    plan, mpc, *_ = result["tables"]["closed_loop"]
    assert EVENING_OPTIMUM - 1e-6 <= plan["planned_objective"] <= EVENING_OPTIMUM / 0.99
    assert (mpc["controller"], mpc["step"]) == ("mpc", "30min")
    assert json.loads(cli("report", "v", "--json").out) == result
    assert cli(*arguments).code == 2


def test_a_room_with_a_mass_is_exact_with_two_nodes_and_not_with_one():
    mass = {"capacity_kj_per_k": 720, "coupling_w_per_k": 100}
    scenario = home({"room": room(loss_w_per_k=0, mass=mass)}, duration="1h")
    findings = validate(scenario, ["15min", "30min"], {"room": 1})
    drift_k = findings.tables["nodes"].groupby("planned_nodes")["max_error_k"]
    # One node rises by 10 K. The air gets half of that, and half of its lead over the mass.
    assert list(drift_k.min()) == approx([5 - 5 * (1 - exp(-1)), 0], abs=1e-6)
    assert list(drift_k.size()) == [2, 2]
    assert "nodes" in findings.figures()


def test_linked_zones_converge_with_the_step_from_a_record():
    pump = {"kind": "heat_source", "serves": ["a", "slab"], "heating": {"power_kw": 1}}
    slab = {"kind": "mass", "capacity_kj_per_k": 900, "initial_c": 20, "links_w_per_k": {"b": 200}}
    zones = {"a": room(heating=None, links_w_per_k={"b": 80}), "b": room(heating=None)}
    scenario = home({**zones, "slab": slab, "pump": pump}, site=RAMP, step="30min", duration="1h")
    record = scripted(scenario, pump=[2, 1])
    findings = drsim.validate(steps=["10min", "30min"], record=record, closed_loop=False)
    assert list(findings.tables["orders"]["device"]) == ["a", "b", "slab"]
    assert list(findings.tables["orders"]["max_error"]) == approx([2] * 3, abs=0.15)
    assert findings.rows["other_max_k"].max() < 1e-4


@pytest.mark.slow
def test_a_layered_tank_drifts_less_with_more_planned_nodes():
    device = tank(nodes=6, sensor_node=6, draw_l_per_min=1)
    nodes = validate(home({"tank": device}, duration="1h"), ["15min"], {"tank": 0}).tables["nodes"]
    assert list(nodes["planned_nodes"]) == [1, 2, 3, 6]
    assert nodes["max_error_k"].is_monotonic_decreasing
    assert nodes["max_error_k"].iloc[-1] < 0.1
