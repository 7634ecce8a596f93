import json
import sys
from pathlib import Path

import pytest
from pytest import approx

import drsim

from homes import EVENING, cycle, daily, home, room, tank

MINE = """
from settings_of_mine import FACTOR

class Fixed:
    def __init__(self, level=0):
        self.level = level

    def reset(self, scenario, seed):
        self.names = list(scenario.devices)

    def act(self, observation):
        print("chatter")
        return {**dict.fromkeys(self.names, 0), "room": self.level * FACTOR}

def plain(observation, level=1):
    return {**dict.fromkeys(observation["devices"], 0), "room": level}

def raises(observation):
    return plain(observation) if observation["step"] < 2 else {}["absent"]

def nonsense(observation):
    return plain(observation) if observation["step"] < 2 else None
"""


@pytest.fixture
def mine(cli, monkeypatch):
    """The room draws 0.8 kWh at each level."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(MINE)
    Path("settings_of_mine.py").write_text("FACTOR = 1")
    yield
    for name in ("mine", "settings_of_mine"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "flags",
    [
        ["mine.py:Fixed", "--option", "level=2"],
        ["mine:Fixed,level=2"],
        ["mine.py:plain,level=2"],
        ["installed", "--option", "level=2"],
    ],
)
def test_every_way_to_name_a_controller(cli, mine, flags, tmp_path):
    (tmp_path / "site/mine-1.dist-info").mkdir(parents=True)
    (tmp_path / "site/mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1")
    (tmp_path / "site/mine-1.dist-info/entry_points.txt").write_text(
        "[drsim.controllers]\ninstalled = mine:Fixed"
    )
    sys.path.append(str(tmp_path / "site"))
    result = json.loads(cli("run", EVENING, "--json", "--controller", *flags).out)
    assert result["energy_kwh"]["room"] == approx(1.6)


@pytest.mark.slow
def test_study_runs_a_file_in_workers_and_notices_an_edit(cli, mine):
    Path("study.toml").write_text(
        f"scenario = '{EVENING}'\ncontroller = 'mine.py:Fixed'\nfactors.options.level = [1, 2]"
    )

    def energies():
        result = json.loads(cli("study", "study.toml", "--workers", 1, "--json").out)
        return [row["energy_kwh[room]"] for row in result["rows"]]

    assert energies() == approx([0.8, 1.6])
    Path("settings_of_mine.py").write_text("FACTOR = 1 + 1")
    assert energies() == approx([1.6, 3.2])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "raises",
            "failed at step 2 (2026-07-15 20:00 WEST): KeyError: 'absent' (mine.py, line 19)",
        ),
        ("nonsense", "step 2 (2026-07-15 20:00 WEST): action = 'None': must be a dict"),
    ],
)
def test_failure_gives_the_step_the_cause_and_the_record(cli, mine, name, words):
    ended = cli("run", EVENING, "--controller", f"mine.py:{name}", "--out", "out")
    assert (ended.code, words in ended.err, "Traceback" in ended.err) == (2, True, False)
    assert drsim.load_record("out").summary["steps"] == 2


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mine.py", "add the class or function"),
        ("absent.py:x", "no file at"),
        ("mine.py:Fixd", "did you mean 'Fixed'"),
        ("mine.py:Fixed,levle=1", "did you mean 'level'"),
        ("no_such_module:x", "does not load: ModuleNotFoundError"),
        ("mine.py:FACTOR", "needs a method act"),
    ],
)
def test_controller_that_does_not_load(cli, mine, name, words):
    ended = cli("check", name)
    assert (ended.code, words in ended.err, ended.err.count("\n")) == (2, True, 1)


class Forgetful(drsim.Thermostat):
    calls = 0

    def act(self, observation):
        self.calls += 1
        return {**super().act(observation), "room": self.calls % 5}


class OldReset(drsim.Thermostat):
    def reset(self, scenario):
        pass


def unclipped(observation):
    action = dict.fromkeys(observation["devices"], 0)
    return {**action, "fridge": max(0, 3 - observation["devices"]["fridge"]["temperature_c"])}


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        (Forgetful, "same seed it acts otherwise at step 0"),
        (OldReset, r"failed in reset\(scenario, seed\): TypeError"),
        (unclipped, "loads start below their limits: .*action.fridge"),
    ],
)
def test_check_tells_what_is_wrong(controller, words):
    with pytest.raises(drsim.ControllerError, match=words):
        drsim.check_controller(controller)


@pytest.mark.parametrize("name", ["thermostat", "rule", "random", "mpc,horizon=1h"])
def test_builtin_controllers_pass_the_check(name):
    assert "repeats" in drsim.check_controller(name, EVENING)


def test_random_actions_follow_the_seed():
    first, second = (drsim.run(EVENING, "random", seed=seed).data["action"] for seed in (0, 1))
    assert not first.equals(second)


def test_rule_stores_and_starts_when_energy_is_cheap():
    prices = daily({"00:00": 0.3, "02:00": 0.1, "04:00": 0.3})
    devices = {
        "tank": tank(draw_l_per_min=0.1),
        "washer": cycle(window=["00:00", "08:00"]),
        "room": room(min_c=5),
    }
    record = drsim.run(
        home(devices, tariff={"import_price_per_kwh": prices}, duration="10h"), "rule"
    )
    assert record.summary["bill"] == approx(0.1 * record.summary["import_kwh"])
    assert record.summary["discomfort_kh"] == {"tank": 0, "room": 0}
