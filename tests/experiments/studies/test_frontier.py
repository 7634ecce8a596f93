import json

import numpy as np
import pandas as pd
import pytest

import drsim

from homes import battery, car, daily, fridge, home, room, tank

HOME = home({"room": room()}, duration="1h")
ONLY = {"setpoint": []}
# Each step of heating takes 0.5 kWh and adds this much.
STEP_K = 2000 * 900 / (100 * 4186)


class Heats:
    """For its first `steps` steps."""

    comfort_setting = drsim.ComfortSetting("steps", values=(0, 1, 2), default=1)

    def __init__(self, steps=1):
        self.steps = steps

    def act(self, observation):
        return {"tank": int(observation["step"] < self.steps)}


class Priced(Heats):
    comfort_setting = drsim.ComfortSetting(
        "steps", factors=(0.5, 1, 3), default=lambda scenario: scenario.penalties.discomfort_per_k_h
    )


class Late(Heats):
    def act(self, observation):
        return {"tank": int(observation["steps_left"] <= self.steps)}


def cold_tank(**keys):
    return home({"tank": tank(initial_c=30)}, duration="1h", **keys)


def points(scenario, controllers, frontier=ONLY, **keys):
    return drsim.compare(scenario, controllers, frontier=frontier, bound=False, **keys).tables[
        "frontier"
    ]


def test_costs_are_compared_at_equal_discomfort():
    """A step of heating spares STEP_K for the rest of the hour, from the step's middle."""
    found = drsim.compare(cold_tank(), [Heats, Late], frontier=ONLY, bound=False)
    spared_h = [0, 7 / 8, 12 / 8, 0, 1 / 8, 4 / 8]
    table = found.tables["frontier"]
    assert list(table["cost"]) == pytest.approx([0, 0.1, 0.2] * 2)
    assert list(table["discomfort_kh"]) == pytest.approx([20 - STEP_K * h for h in spared_h])
    [pair] = found.tables["equal_discomfort"].to_dict("records")
    assert pair["discomfort_kh"] == pytest.approx(20 - STEP_K * 2 / 8)
    assert pair["mean_difference"] == pytest.approx(0.1 * (1 + 1 / 3) - 0.1 * 2 / 7, abs=1e-6)
    assert "the cost of 'Heats' was 0.105 EUR below that of 'Late'" in found._finding


def test_margin_is_told_and_the_true_limit_is_scored():
    told = []

    def idle(observation):
        forecast = observation["forecast"]
        told.append([forecast[key][0] for key in ("tank.min_c", "tank.max_c", "fridge.max_c")])
        return {"tank": 0, "fridge": 0}

    devices = {"tank": tank(initial_c=40), "fridge": fridge(loss_w_per_k=0)}
    scenario = home(devices, duration="15min", plant={"tank": {"min_c": 52}})
    sweeps = {"idle": [-1, 5, {"tank": 25}], **ONLY}
    found = drsim.compare(scenario, [idle], frontier=sweeps, bound=False)
    assert told == [[49, 80, 7], [55, 80, 3], [75, 80, 6]]
    assert list(found.rows["discomfort_kh"]) == pytest.approx([12 / 4] * 3)
    assert list(found.rows["value"]) == [-1, "tank 5, fridge 3", "tank 25, fridge 0"]
    assert "the margin of fridge stops at 3 K" in " ".join(found.notes)
    assert "every setting of 'idle' gave the same result" in " ".join(found.notes)


SERIES = pd.Series([50.0, 55, 60], pd.date_range("2026-01-05", periods=3, freq="h", tz="UTC"))


@pytest.mark.parametrize(
    "min_c",
    [
        daily({"00:00": 45, "01:00": 55}),
        {"value": 50, "add": 2, "at_most": 53},
        {"calendar": [{"from": "01:00", "to": "02:00", "value": 55}, {"value": 45}]},
        [40, daily({"00:00": 5, "01:00": 15})],
        SERIES,
    ],
)
def test_margin_shifts_any_kind_of_limit(min_c):
    scenario, told = home({"a.b": tank(initial_c=30, min_c=min_c)}, forecast="persistence"), []

    def idle(observation):
        told.append(observation["forecast"]["a.b.min_c"][0])
        return {"a.b": 0}

    table = points(scenario, [idle], {"idle": [0, 3], **ONLY})
    assert np.subtract(told[8:], told[:8]) == pytest.approx(3)
    assert table["discomfort_kh"][1] == table["discomfort_kh"][0] > 0


def test_tuned_setpoint_is_among_the_baselines():
    table = points(HOME, ["thermostat"], True)
    assert list(table["value"][:7]) == [-0.5, -0.25, 0, 0.25, 0.5, 1, 1.5]
    swept = table[table["controller"] == "setpoint"]
    [tuned] = swept[swept["is_default"]].to_dict("records")
    assert tuned["value"] == drsim.best_setpoints(HOME)["room"]
    assert tuned["total_cost"] == pytest.approx(swept["total_cost"].min())


def test_given_setpoint_is_swept_around_and_not_tuned():
    table = points(HOME, {"fixed": drsim.FixedSetpoint(setpoint_c=20)})
    assert list(table["value"]) == [18.5, 19, 19.25, 19.5, 19.75, 20, 20.25, 20.5, 21]


def test_factors_multiply_the_default_or_the_given_option():
    scenario = cold_tank(penalties={"discomfort_per_k_h": 0.1})
    table = points(scenario, {"a": Priced, "b": f"{__file__}:Priced,steps=2"})
    assert list(table["value"]) == [0.05, 0.1, 0.3, 1, 2, 6]
    assert list(table["is_default"]) == [False, True, False] * 2


def test_missed_charge_counts_as_cost():
    def idle(observation):
        return {"tank": 0, "car": 0}

    table = points(home({"tank": tank(), "car": car()}), [idle], {"idle": [0], **ONLY})
    assert (table["objective"].item(), table["cost"].item()) == pytest.approx((0, 3))


class Fragile(Heats):
    def reset(self, scenario, seed):
        Fragile.calls += self.steps == 2
        assert Fragile.calls != 2 or self.steps != 2


def test_setting_that_fails_on_a_seed_is_left_out_whole():
    Fragile.calls = 0
    found = drsim.compare(cold_tank(), [Fragile], frontier=ONLY, seeds=2, bound=False)
    assert list(found.tables["frontier"]["value"]) == [0, 1]
    assert "leave out 1 setting of 'Fragile'" in " ".join(found.notes)
    assert found._finding.endswith("of 6 cases, 1 failed.")


@pytest.mark.parametrize(
    ("scenario", "controller", "frontier", "message"),
    [
        (HOME, "rule", {"ruel": [1]}, "frontier.ruel: is not compared; did you mean 'rule'"),
        (HOME, "rule", {"rule": []}, "must be a list of the values"),
        (HOME, "rule", 5, "must be a list of the values"),
        (HOME, "rule", [1, 1], "one value twice"),
        (HOME, "rule", ["2 K"], "a margin must be a number"),
        (HOME, "rule", [{"tank": 2}], "no such thermal load"),
        (HOME, "rule", [7], "frontier.rule.*min_c is 1 K above max_c"),
        (HOME, "setpoint", [1], "no controller takes margins"),
        (HOME.replace(variation={"min_c": {"sd": 0.1}}), "rule", True, "limits that do not vary"),
        (home({"battery": battery()}), "rule", True, "has no thermal load"),
        (cold_tank(), Heats(), True, "give its class instead"),
        (cold_tank(penalties={"discomfort_per_k_h": 0}), Priced, True, "steps is 0"),
    ],
)
def test_bad_sweeps_are_refused(scenario, controller, frontier, message):
    with pytest.raises(drsim.InputError, match=message):
        drsim.compare(scenario, [controller], frontier=frontier)


COMMAND = "compare", "--duration", "30min", "--controller", "thermostat", "--no-bound", "--json"


def test_command_line_takes_values_by_label(cli):
    label = "setpoint,setpoint_c.room=24"
    sweeps = "0,{room=0.5,fridge=1}", f"{label}={{room=23}}", "setpoint="
    ended = cli(*COMMAND, "--controller", label, *(w for s in sweeps for w in ("--sweep", s)))
    assert [row["value"] for row in json.loads(ended.out)["tables"]["frontier"]] == [
        0,
        "room 0.5, water_heater 0, fridge 1",
        "room 23, water_heater 52.5, fridge 5",
    ]
    assert "without units" in cli(*COMMAND, "--sweep", "thermostat=1K").err


@pytest.mark.slow
def test_folder_resumes_and_reports_what_is_finished(tmp_path):
    keys = {"frontier": {"thermostat": [0, 1], "setpoint": [17, 20]}, "seeds": 3, "out": tmp_path}
    whole = drsim.compare(HOME, ["thermostat"], **keys)
    assert next(iter(whole.figures())) == "frontier"
    assert (tmp_path / "figures/study-frontier.pdf").exists()
    (tmp_path / f"cases/{whole.rows['key'].iloc[-2]}.json").unlink()
    assert set(drsim.report(tmp_path).tables["frontier"]["seeds"]) == {2}
    counts = []
    again = drsim.compare(HOME, ["thermostat"], **keys, progress=lambda *n: counts.append(n))
    assert counts == [(14, 15), (15, 15)]
    assert again._finding == whole._finding
