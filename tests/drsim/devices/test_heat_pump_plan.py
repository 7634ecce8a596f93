"""The plan of a heat pump with a COP table, limits or modulation, against closed forms."""

from itertools import product
from math import log

import numpy as np
import pytest
from pytest import approx

import drsim
from tests.support.homes import daily, home, room, tank

# A tank holds 1 kWh/K. The COP is 8 − θ/10, so heat from θ to θ' takes 10·ln(COP/COP') kWh.
LITRES = 3600 / 4.186
TABLE = {"source_c": [0], "sink_c": [20, 70], "cop": [[6], [1]]}
DUTY, MODULATING = {"kind": "proportional"}, {"kind": "modulating", "min_fraction": 0.25}


def kwh(from_c, to_c):
    return 10 * log((80 - from_c) / (80 - to_c))


def hourly(values):
    return daily({f"{hour:02}:00": value for hour, value in enumerate(values)})


def priced(prices, site=None, **devices):
    tariff = {"import_price_per_kwh": hourly(prices)}
    keys = {"duration": f"{len(prices)}h", "step": "1h", "tariff": tariff}
    return home(**keys, site=site or {"outdoor_c": 5}, devices=devices)


def store(heating, **keys):
    water = {"volume_l": LITRES, "loss_w_per_k": 0, "inlet_c": 10, "tap_c": 35, "draw_l_per_min": 0}
    limits = {"initial_c": 40, "min_c": 40, "max_c": 70}
    return tank(**{**water, **limits, "heating": heating, **keys})


def draws(kws):
    return hourly([kw * 60 / 4.186 / 25 for kw in kws])


def course_c(record):
    return record.data["temperature_c"].values[:, 0]


@pytest.mark.parametrize("controller", ["plan", "mpc"])
@pytest.mark.parametrize("later_price", [0.1, 0.125, 0.3])
def test_it_preheats_only_as_far_as_the_price_pays_for_the_lost_cop(controller, later_price):
    """Three hours draw 15 kWh. Held at 40 °C they take 15/4 kWh, and stored heat replaces them."""
    heating = {"power_kw": 2, "cop_table": TABLE}
    own = store(
        heating, control=MODULATING | {"min_fraction": 0}, draw_l_per_min=draws([0] * 3 + [5] * 3)
    )
    record = drsim.run(priced([0.1] * 3 + [later_price] * 3, tank=own), controller)
    # Stored heat costs 0.1/COP at the margin, and saves later_price/4 but for what it has cooled.
    peaks_c = np.linspace(40, 55, 151)
    best = min(0.1 * kwh(40, peak_c) + later_price * (55 - peak_c) / 4 for peak_c in peaks_c)
    assert record.summary["bill"] == approx(best, rel=0.02)
    low_c, high_c = {0.1: (40, 42), 0.125: (44, 51), 0.3: (55, 55)}[later_price]
    assert low_c - 0.05 <= course_c(record).max() <= high_c + 0.05
    assert course_c(record).min() > 39.97
    assert any("those of the linearised model" in note for note in record.summary["notes"])


@pytest.mark.parametrize("options", [{}, {"formulation": "spc1"}, {"discretisation": "safe"}])
def test_a_plan_of_levels_is_the_best_of_all_schedules(options):
    prices, levels = [0.2, 0.21, 0.3, 0.19], {"kind": "levels", "count": 2}
    own = store({"power_kw": 2, "cop_table": TABLE}, control=levels, min_c=hourly([40, 40, 45, 53]))
    costs = {}
    for schedule in product(range(3), repeat=4):
        ends_c = 80 - 40 * np.exp(-np.cumsum(schedule) / 10)
        if (ends_c >= [40, 45, 53, 53]).all():
            costs[np.dot(prices, schedule)] = ends_c
    plan = drsim.plan(priced(prices, tank=own), gap=0, **options)
    assert plan.attrs["objective"] == approx(min(costs))
    assert plan["temperature_c"].values[1:, 0] == approx(costs[min(costs)], abs=0.01)


def test_a_cooled_room_loses_cop_as_it_gets_colder():
    """The COP is θ/5 − 1, so the room nears 5 °C. From 25 to 21 °C takes 5·ln(20/16) kWh."""
    table = {"source_c": [0], "sink_c": [5, 25], "cop": [[1], [5]]}
    keys = {"capacity_kj_per_k": 3600, "loss_w_per_k": 0, "heating": None, "control": MODULATING}
    cooling = {"power_kw": 2, "cop_table": table, "approach_k": 5}
    own = room(**keys, initial_c=25, min_c=10, max_c=hourly([26, 21]), cooling=cooling)
    record = drsim.run(priced([0.1, 0.1], room=own), "mpc")
    assert record.summary["bill"] == approx(0.5 * log(20 / 16), rel=0.002)


@pytest.mark.parametrize("control", [DUTY, MODULATING])
@pytest.mark.parametrize("controller", ["plan", "mpc"])
def test_heat_past_the_compressors_limit_is_paid_at_the_backups_cop(control, controller):
    heating = {"power_kw": 3, "cop": 4, "up_to_c": 48, "backup_kw": 9}
    own = store(heating, control=control, min_c=hourly([40, 40, 50]))
    record = drsim.run(priced([0.3, 0.1, 0.3], tank=own), controller)
    assert record.summary["bill"] == approx(0.1 * (8 / 4 + 2), rel=0.005)
    assert record.data["solve_objective"].values[0] == approx(0.4, rel=0.005)


def test_a_plan_does_not_count_on_heat_past_the_limit_even_in_relaxed_steps():
    """Only 4 K can be stored, and the other 6 kWh are bought late."""
    own = store(
        {"power_kw": 3, "cop": 4, "up_to_c": 44},
        control=MODULATING | {"min_fraction": 0},
        draw_l_per_min=draws([0] * 3 + [5] * 2),
    )
    scenario, best = priced([0.3, 0.1, 0.1, 0.3, 0.3], tank=own), (0.1 * 4 + 0.3 * 6) / 4
    assert drsim.plan(scenario).attrs["objective"] == approx(best, rel=0.002)
    record = drsim.run(scenario, "mpc", integer_steps=1)
    assert record.data["solve_objective"].values[0] == approx(best, rel=0.03)
    with pytest.raises(drsim.InfeasibleError):
        drsim.plan(priced([0.1] * 3, tank=own | {"min_c": hourly([40, 45])}))


@pytest.mark.parametrize(
    ("backup", "cost"), [({"backup_kw": 4}, 0.05 * 4 + 0.3 * 0.5), ({}, 0.3 * 1.5)]
)
def test_a_cold_source_leaves_the_backup_or_nothing(backup, cost):
    heating = {"power_kw": 2, "cop": 4, "source_c": "outdoor", "min_source_c": -5, **backup}
    own = store(heating, control=MODULATING, min_c=hourly([40, 40, 46]), start_cost=0.01)
    scenario = priced([0.05, 0.3, 0.3], {"outdoor_c": hourly([-10, 0])}, tank=own)
    record = drsim.run(scenario, "plan", gap=0)
    assert record.data["solve_objective"].values[0] == approx(cost + 0.01)
    assert record.summary["objective"] == approx(cost + 0.01)


@pytest.mark.parametrize("method", ["decomposition", "branch_and_bound"])
def test_a_modulating_source_keeps_its_minimum_time_at_its_least_share(method):
    """1.2 kWh are due. A start costs 0.02, and binds it to 0.5 kW in a second hour."""
    keys = {"control": MODULATING, "min_on": "2h", "start_cost": 0.02}
    own = store({"power_kw": 2}, min_c=hourly([40, 40, 40, 41.2]), **keys)
    record = drsim.run(priced([0.3, 0.1, 0.2, 0.4], tank=own), "plan", method=method)
    assert record.data["action"].values[:, 0] == approx([0, 0.35, 0.25, 0])
    assert record.summary["objective"] == approx(0.07 + 0.1 + 0.02)


def test_a_part_load_gain_spreads_a_modulating_sources_work():
    """Two hours at half power give 2 × 0.5 × 1.25 kWh, which one hour cannot."""
    heating, control = {"power_kw": 1, "part_load_gain": 0.5}, MODULATING | {"min_fraction": 0}
    own = store(heating, control=control, min_c=hourly([40, 40, 41.25]))
    record = drsim.run(priced([0.1, 0.1, 0.1], tank=own), "plan")
    assert record.data["action"].values[:, 0] == approx([0.5, 0.5, 0], abs=1e-6)


@pytest.mark.slow
def test_the_filter_follows_the_cop_and_the_backup():
    """The compressor takes the tank to 44 °C, and the backup runs for the rest of the hour."""
    heating = {"power_kw": 2, "cop_table": TABLE, "up_to_c": 44, "backup_kw": 3}
    scenario = priced([0.1] * 2, tank=store(heating, min_c=60)).replace(
        sensors={"temperature_sd_k": 0.0}
    )
    record = drsim.run(scenario, "mpc", estimator="kalman")
    assert course_c(record)[1] == approx(44 + 3 * (1 - kwh(40, 44) / 2), abs=1e-3)
    assert abs(record.data["offset_w"].values[1]).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("backup", [{}, {"backup_kw": 3}])
def test_a_layered_tanks_plan_is_true_to_the_plant(backup):
    heating = {"power_kw": 2, "cop_table": TABLE, "up_to_c": 46, **backup}
    layers = {
        "nodes": 4,
        "planned_nodes": 4,
        "sensor_node": 4,
        "draw_l_per_min": draws([0, 0, 9, 9]),
    }
    record = drsim.run(priced([0.01, 0.01, 0.3, 0.3], tank=store(heating, **layers)), "plan")
    assert record.data["predicted_c"].values.ravel() == approx(course_c(record)[1:], abs=0.3)
    assert record.data["solve_objective"].values[0] == approx(record.summary["objective"], rel=0.05)


@pytest.mark.slow
def test_validate_names_the_linearisation():
    own = store({"power_kw": 8, "cop_table": TABLE}, min_c=69.5, max_c=90)
    (row,) = drsim.validate(priced([0.1], tank=own), ["1h"], closed_loop=False).rows.to_dict(
        "records"
    )
    # Inputs are constant, so all of the drift is that of the step's mean COP.
    assert row["max_error_k"] == approx(row["linearisation_max_k"], rel=0.1)
    assert 1e-3 < row["linearisation_max_k"] < 0.05
    plain = drsim.validate(priced([0.1], tank=store({"power_kw": 2})), ["1h"], closed_loop=False)
    assert "linearisation_max_k" not in plain.rows
