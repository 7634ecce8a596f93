"""The plant against closed forms, energy balances and a second implementation."""

from math import exp, log

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import EVENING, cycle, daily, fridge, home, room, scripted, tank

TANK_J_PER_K = 100 * 4186


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("reference", [20.957223, 45.67014, 3.066676, 3.23125, 3.746321]),
        (EVENING, [23.653257, 54.121192, 4.897361, 4.95625, 1.375901]),
    ],
)
def test_reference_values(source, expected):
    summary = scripted(
        source,
        room=lambda k: k % 3,
        water_heater=lambda k: k % 6 == 0,
        fridge=lambda k: 0.5 * (k % 2 == 0),
        dishwasher=1,
        washer=1,
        dryer=1,
    ).summary
    found = [*summary["final_temperature_c"].values(), summary["peak_kw"], summary["bill"]]
    assert found == approx(expected, abs=1e-4)


@pytest.mark.parametrize("step", ["1min", "15min", "1h", "4h"])
def test_free_decay_and_its_discomfort(step):
    summary = scripted(home({"room": room()}, step=step, duration="4h"), room=0).summary
    assert summary["final_temperature_c"]["room"] == approx(10 + 10 * exp(-2), abs=1e-8)
    crossing_h = 2 * log(10 / 8)
    expected_kh = 8 * (4 - crossing_h) - 20 * (0.8 - exp(-2))
    assert summary["discomfort_kh"]["room"] == approx(expected_kh, abs=1e-5)


def test_ramping_ambient():
    ramp = daily({"00:00": 10, "04:00": 22}, "linear")
    summary = scripted(home({"room": room()}, site={"outdoor_c": ramp}, step="2h"), room=0).summary
    # θ = ambient − slope·τ + (θ0 − ambient0 + slope·τ)·exp(−t/τ), with slope·τ = 6 K.
    assert summary["final_temperature_c"]["room"] == approx(16 - 6 + 16 * exp(-1), abs=1e-8)


@pytest.mark.parametrize(("action", "heat_kw", "power_kw"), [(1, 3.0, 1.0), (-1, -1.2, 0.5)])
def test_each_direction_uses_its_own_cop(action, heat_kw, power_kw):
    both = room(
        loss_w_per_k=0,
        heating={"power_kw": 1, "cop": 3},
        cooling={"power_kw": 0.5, "cop": 2, "at_c": 30, "cop_per_k": -0.02},
    )
    summary = scripted(home({"room": both}, duration="1h"), room=action).summary
    assert (summary["final_temperature_c"]["room"] - 20) * 720 == approx(heat_kw * 3600)
    assert summary["energy_kwh"]["room"] == approx(power_kw)


@pytest.mark.parametrize("controller", ["thermostat", "mpc"])
def test_power_keeps_to_the_rating_for_an_unreachable_target(controller):
    cold = room(min_c=40, max_c=45, control={"kind": "levels", "count": 5})
    power_kw = drsim.run(home({"room": cold}), controller).data["power_kw"]
    assert power_kw.values == approx(1.0)


def test_short_draw_is_not_stepped_over():
    draw = daily({"00:00": 0, "00:47": 10, "00:49": 0})
    summary = scripted(home({"tank": tank(draw_l_per_min=draw)}, step="2h"), tank=0).summary
    assert summary["final_temperature_c"]["tank"] == approx(60 - 20 * 30 / 100)


def test_draw_larger_than_the_tank():
    summary = scripted(home({"tank": tank(draw_l_per_min=10)}, duration="1h"), tank=0).summary
    # The valve mixes for 50 L, down to 45 °C. The other 550 L flush the tank.
    final_c = 15 + 30 * exp(-5.5)
    assert summary["final_temperature_c"]["tank"] == approx(final_c, abs=1e-6)
    wanted_kwh, given_kwh = 600 * 4186 * 30 / 3.6e6, TANK_J_PER_K * (60 - final_c) / 3.6e6
    assert summary["unmet_hot_water_kwh"]["tank"] == approx(wanted_kwh - given_kwh, abs=1e-5)


def test_tank_cuts_out():
    summary = scripted(home({"tank": tank()}, duration="4h"), tank=1).summary
    assert summary["final_temperature_c"]["tank"] == approx(95)
    assert summary["energy_kwh"]["tank"] == approx(TANK_J_PER_K * 35 / 3.6e6)
    assert summary["cutouts"] == {"tank": 1}


@pytest.mark.parametrize(
    ("duty", "on_s"), [(0.09, 0), (0.11, 180), (0.2, 180), (0.5, 450), (1, 900)]
)
def test_duty_is_a_pulse_from_the_start_of_the_step(duty, on_s):
    record = scripted(home({"fridge": fridge()}, duration="15min"), fridge=duty)
    lowest_c = -53 + 57 * exp(-on_s / 20_000)
    final_c = 22 + (lowest_c - 22) * exp(-(900 - on_s) / 20_000)
    assert record.data["lowest_c"].item() == approx(lowest_c)
    assert record.summary["final_temperature_c"]["fridge"] == approx(final_c)
    assert record.summary["energy_kwh"]["fridge"] == approx(0.1 * on_s / 3600)


def test_same_physical_input_gives_the_same_figures_at_any_step():
    def figures(step_min):
        scenario = drsim.load_scenario(EVENING, step=f"{step_min}min", **{"devices.fridge": None})
        summary = scripted(
            scenario,
            room=lambda k: 3 * (k * step_min // 60 % 2),
            water_heater=lambda k: k * step_min < 60,
            dishwasher=0,
            washer=0,
            dryer=lambda k: k * step_min == 60,
        ).summary
        return [summary["bill"], summary["peak_kw"], *summary["discomfort_kh"].values()]

    coarse = figures(60)
    assert min(coarse) > 0
    for step_min in (2, 5, 20, 30):
        assert figures(step_min) == approx(coarse, abs=1e-5)


def test_objective_adds_time_above_reference_and_end_debt():
    hot = tank(
        draw_l_per_min=0.25,
        reference_max_c=55.5,
        above_reference_cost_per_k_h=0.1,
        end_debt_cost_per_k=0.03,
    )
    summary = scripted(home({"tank": hot}), tank=0).summary
    # It falls 4.5 K an hour.
    assert summary["objective"] == approx(0.1 * 4.5 / 2 + 0.03 * 9)


@pytest.mark.parametrize(("initial_c", "debt"), [(4, 18 * (1 - exp(-0.36))), (30, 0)])
def test_a_cooled_load_owes_for_a_rise(initial_c, debt):
    scenario = home({"fridge": fridge(initial_c=initial_c, end_debt_cost_per_k=1)})
    assert scripted(scenario, fridge=0).summary["end_debt"] == approx(debt)


def test_cycle_starts_itself_at_its_last_step():
    record = scripted(home({"washer": cycle()}), washer=0)
    assert list(record.data["power_kw"].values.ravel()) == [0] * 6 + [1, 2]
    assert record.summary["forced_starts"] == record.summary["cycles_completed"] == {"washer": 1}


def test_cycle_runs_once_in_each_whole_window():
    washer = cycle(stage="20min", window=["23:00", "01:00"])
    record = scripted(home({"washer": washer}, duration="48h", step="30min"), washer=1)
    power_kw = record.data["power_kw"].values.ravel()
    assert list(np.flatnonzero(power_kw)) == [46, 47]
    assert power_kw[46:48] == approx([4 / 3, 2 / 3])
