"""COP tables, compressor limits, modulation and disinfection in the plant, against closed forms."""

from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

import drsim
from drsim.experiments.records.study_folder import flat
from drsim.experiments.records.summaries import run_rows
from drsim.plant.single import Plant
from drsim.plant.street_summary import street_summary

from homes import daily, home, room, tank

# The test tank holds 100 L.
KJ_PER_K = 418.6
LIMITED = {"power_kw": 1, "cop": 3, "source_c": "outdoor", "min_source_c": 0, "backup_kw": 2}
COLD_AT_FIRST = {"outdoor_c": daily({"00:00": -5, "00:20": 5})}


@pytest.fixture(params=["solve_ivp", "closed_form"])
def run(request):
    """Steps a home with one device. Returns the summary, and each step's readings and state."""

    def steps(device, actions, **keys):
        plant = Plant(
            home({"it": device}, duration=f"{15 * len(actions)}min", **keys), request.param
        )
        rows = []
        for action in actions:
            plant.step({"it": action})
            readings = {key: each.item() for key, each in plant.outcomes["it"].readings.items()}
            rows.append(readings | plant.exact_states()["it"])
        summary = {k: v.get("it") if isinstance(v, dict) else v for k, v in plant.summary().items()}
        return summary, {key: [row[key] for row in rows] for key in rows[0]}

    return steps


@pytest.mark.parametrize(("way", "sign"), [("heating", 1), ("cooling", -1)])
@pytest.mark.parametrize(("source_c", "node_c"), [(-20, 0), (-3, 19), (4, 40), (30, 70), (2, 25)])
def test_a_table_is_interpolated_and_held_beyond_its_ends(run, way, sign, source_c, node_c):
    table = {
        "source_c": [-7, 2, 7],
        "sink_c": [10, 30, 50],
        "cop": [[4, 3, 6], [3, 2, 5], [2, 1, 3]],
    }
    actuator = {"power_kw": 1, "cop_table": table, "approach_k": 5}
    heavy = room(capacity_kj_per_k=1e9, initial_c=node_c, **{"heating": None, way: actuator})
    summary, _ = run(heavy, [1], site={"outdoor_c": source_c})
    between = RegularGridInterpolator(
        (table["sink_c"], table["source_c"]), np.array(table["cop"], float)
    )
    expected = between((np.clip(node_c + sign * 5, 10, 50), np.clip(source_c, -7, 7)))
    assert summary["seasonal_cop"] == approx(expected, abs=1e-5)


@pytest.mark.parametrize(("first_c", "last_c", "cold_h"), [(-1, 9, 0.1), (3, -7, 0.2), (0, 0, 0)])
def test_the_backup_runs_at_the_ordered_share_while_the_source_is_cold(
    run, first_c, last_c, cold_h
):
    site = {"outdoor_c": daily({"00:00": first_c, "01:00": last_c}, "linear")}
    heater = tank(heating=LIMITED, control={"kind": "levels", "count": 2})
    summary, by_step = run(heater, [1, 1], site=site)
    backup_kwh, compressor_kwh = 0.5 * 2 * cold_h, 0.5 * (0.5 - cold_h)
    heat_kwh = backup_kwh + 3 * compressor_kwh
    assert [summary["backup_kwh"], sum(by_step["backup_kw"]) / 4] == approx([backup_kwh] * 2)
    assert summary["heat_kwh"] == approx(heat_kwh)
    assert summary["seasonal_cop"] == approx(heat_kwh / (backup_kwh + compressor_kwh))
    assert summary["final_temperature_c"] == approx(60 + heat_kwh * 3600 / KJ_PER_K)
    assert summary["starts"] == 1


@pytest.mark.parametrize(("way", "sign"), [("heating", 1), ("cooling", -1)])
def test_a_compressor_restarts_a_kelvin_back_or_at_the_next_step(run, way, sign):
    """The room moves 1 K in 200 s either way: on until 100 s, from 300 to 500 s, and from 700 s."""
    keys = {"heating": None, way: {"power_kw": 2, "up_to_c": 20 + sign / 2}}
    light = room(capacity_kj_per_k=200, loss_w_per_k=0, heat_gain_w=-sign * 1000, **keys)
    summary, _ = run(light, [1])
    assert [summary["starts"], summary["energy_kwh"]] == approx([3, 2 * 500 / 3600])
    # This room is at its limit after 800 s, and 0.06 K back when the step ends.
    summary, _ = run(light | {"capacity_kj_per_k": 1600}, [1, 1])
    assert [summary["starts"], summary["energy_kwh"]] == approx([2, 2 * 900 / 3600])


def test_minimum_times_hold_the_compressor_and_not_the_backup(run):
    heater = tank(heating=LIMITED, min_on="30min", min_off="30min")
    summary, by_step = run(heater, [1, 0, 0], site=COLD_AT_FIRST)
    assert (by_step["drive"], summary["starts"], summary["overruled"]) == ([1, 0, 0], 0, 0)
    assert by_step["locked_steps"] == [0, 0, 0]
    # The compressor starts at 00:20, and must then run until 00:50.
    _, by_step = run(heater, [1, 1, 0, 0, 0], site=COLD_AT_FIRST)
    assert by_step["drive"] == [1, 1, 1, 1, 0]
    # Five cold minutes from 00:05 stop it until 00:35.
    spell = {"outdoor_c": daily({"00:00": 5, "00:05": -5, "00:10": 5})}
    summary, _ = run(heater, [1, 1, 1], site=spell)
    assert [summary["backup_kwh"], summary["starts"]] == approx([2 * 0.5, 2])
    # The minimum time keeps it on against the order, until the cold stops it at 00:20.
    summary, _ = run(heater, [1, 0], site={"outdoor_c": daily({"00:00": 5, "00:20": -5})})
    assert [summary["energy_kwh"], summary["backup_kwh"]] == approx([1 / 3, 0])


def test_a_thermostat_stops_the_backup_within_the_minimum_on_time(run):
    control = {"kind": "setpoint", "deadband_k": 2, "range_c": [50, 70]}
    heating = {"power_kw": 1, "cop": 3, "up_to_c": 61, "backup_kw": 2}
    summary, _ = run(tank(heating=heating, control=control, min_on="1h"), [62, 62])
    assert summary["final_temperature_c"] == approx(63)
    assert summary["backup_kwh"] == approx(2 * KJ_PER_K / 3600)


def test_a_source_modulates_above_its_minimum(run):
    control = {"kind": "modulating", "min_fraction": 0.4}
    heating = {"power_kw": 1, "cop": 2, "part_load_gain": 0.5}
    heater = room(heating=heating, cooling={"power_kw": 1}, control=control, min_on="45min")
    summary, by_step = run(heater, [0.19, 0.21, 0.8, 0, -0.5, 0])
    assert by_step["drive"] == approx([0, 0.4, 0.8, 0.4, -0.5, -0.4])
    assert by_step["heat_kw"] == approx([0, 1.04, 1.76, 1.04, -0.5, -0.4])
    assert [summary["peak_kw"], summary["starts"], summary["overruled"]] == approx([0.8, 2, 2])
    with pytest.raises(drsim.InputError, match="need a least power"):
        home({"room": room(control={"kind": "modulating"}, min_on="30min")})


def test_each_finished_period_without_a_disinfection_is_a_miss(run):
    """The tank gains 4.3 K in a step, and loses 5 K in the draw. Periods end every 40 minutes."""
    draw = daily({"00:00": 0, "00:15": 100 * 5 / 30 / 15, "00:30": 0})
    keys = {"disinfection": {"reach_c": 63, "every": "40min"}, "max_c": 61, "draw_l_per_min": draw}
    summary, by_step = run(
        tank(**keys), [1, 0, 0, 0, 0, 0, 0], penalties={"missed_disinfection": 7}
    )
    assert by_step["disinfected"] == [1, 1, 0, 0, 0, 0, 0]
    assert summary["missed_disinfections"] == 1
    assert summary["discomfort_kh"] == 0
    assert summary["total_cost"] == approx(summary["objective"] + 7)
    summary, _ = run(tank(**keys | {"initial_c": 66, "draw_l_per_min": 0}), [0] * 4)
    assert [summary["discomfort_kh"], summary["missed_disinfections"]] == approx([66 - 65, 0])


def heat_pump_home(**keys):
    table = {"source_c": [-7, 7], "sink_c": [30, 60], "cop": [[3, 5], [2, 3]]}
    heating = {"power_kw": 1, "cop_table": table, "min_source_c": 0, "backup_kw": 2}
    control = {"kind": "modulating", "min_fraction": 0.2}
    pump = {
        "kind": "heat_source",
        "serves": ["tank", "room"],
        "heating": heating,
        "control": control,
    }
    hot = tank(heating=None, disinfection={"reach_c": 75, "every": "30min"})
    devices = {"tank": hot, "room": room(heating=None), "pump": pump}
    return home(devices, **{"duration": "1h", "site": COLD_AT_FIRST, **keys})


@pytest.mark.slow
def test_a_record_keeps_and_shows_the_figures_and_a_vector_environment_agrees(tmp_path):
    scenario = heat_pump_home(penalties={"missed_disinfection": 3})
    record = drsim.run(scenario, lambda seen: {"pump": 1.5})
    summary = record.summary
    assert summary["backup_kwh"] == approx({"pump": 0.5 * 2 / 3})
    assert record.data["backup_kw"].sel(device="pump").values == approx([1, 1 / 3, 0, 0])
    record.save(tmp_path / "run")
    loaded = drsim.load_record(tmp_path / "run")
    assert (loaded.scenario, loaded.summary) == (scenario, summary)
    assert ["Missed disinfections", "2"] in run_rows([summary])

    # The second home's table is smaller, and it never runs.
    heating = {"power_kw": 1, "cop_table": {"source_c": [0, 5], "cop": [2, 3]}}
    other = scenario.replace(
        devices={**scenario.devices, "pump": scenario.devices["pump"].replace(heating=heating)}
    )
    env = gymnasium.make_vec("drsim/Household-v0", 2, scenario=[scenario, other])
    env.reset(seed=0)
    for _ in range(4):
        seen, *_, info = env.step({"pump": np.array([[1.5], [0]])})
        assert seen in env.observation_space
    for key in ("heat_kwh", "backup_kwh", "seasonal_cop"):
        assert info["summary"][key]["pump"][0] == approx(summary[key]["pump"], abs=1e-5)
    assert np.isnan(info["summary"]["seasonal_cop"]["pump"][1])
    assert info["summary"]["total_cost"][0] == approx(summary["total_cost"], abs=1e-5)


def test_seasonal_cops_combine_as_heat_over_electricity():
    def summary(**kwh):
        return {
            "energy_kwh": {name: used for name, (_, used) in kwh.items()},
            "heat_kwh": {name: heat for name, (heat, _) in kwh.items()},
            "seasonal_cop": {n: heat / used if used else None for n, (heat, used) in kwh.items()},
        }

    homes = [summary(pump=(8, 2), element=(0, 0)), summary(pump=(2, 1), element=(1, 1))]
    limits = SimpleNamespace(figures=lambda net_kw: {})
    street = street_summary([*homes, {"energy_kwh": {"pump": 5}}], limits, np.zeros(0))
    assert street["seasonal_cop"] == approx({"pump": 10 / 3, "element": 1})
    assert [flat(each)["seasonal_cop"] for each in (homes[0], street)] == approx([4, 11 / 4])


def test_a_home_without_these_keys_reports_and_stores_nothing_of_them():
    scenario = home({"tank": tank()})
    plant = Plant(scenario)
    plant.step({"tank": 1})
    assert not {"heat_kwh", "seasonal_cop", "missed_disinfections"} & plant.summary().keys()
    assert "missed_disinfection" not in scenario.to_dict()["penalties"]
