import json
import signal
import subprocess
import sys
import time

import pytest
from pytest import approx

import drsim
from drsim.controllers.loading import parse_controller

from homes import EVENING, EVENING_OPTIMUM


def test_run_prints_one_json_object(cli):
    ended = cli("run", EVENING, "--json", "--step", "15min", "--option", "solver_log=true")
    result = json.loads(ended.out)
    assert {"objective", "bill", "peak_kw", "fallbacks", "controller_seconds"} <= set(result)
    assert (ended.code, result["steps"], result["cycles_completed"]["dryer"]) == (0, 16, 1)
    assert set(result["discomfort_kh"]) == {"room", "water_heater", "fridge"}
    assert result["objective"] < result["baseline"]["objective"]


def test_run_shows_the_thermostat_beside_it_and_repeats_from_its_record(cli):
    shown = cli("run", EVENING, "--controller", "plan", "--out", "first").out
    assert shown.splitlines()[2].split() == ["plan", "thermostat"]
    objective = json.loads(cli("rerun", "first", "--json").out)["objective"]
    assert f"{objective:.3f}" in shown


def test_plan(cli):
    flags = ["--formulation", "spc2", "--eliminate-temperatures", "--gap", 0, "--time-limit", 60]
    result = json.loads(cli("plan", EVENING, *flags, "--json").out)
    assert (result["objective"], result["bound"]) == approx(
        (EVENING_OPTIMUM, EVENING_OPTIMUM), abs=1e-6
    )
    # 8 steps of 3 room, 1 tank, 1 fridge and 1 pulse binaries; 7 starts of the dryer; 6 levels.
    assert (result["status"], result["binaries"]) == ("optimal", 8 * 6 + 7 + 6)
    assert f"{EVENING_OPTIMUM:.4f}" in cli("plan", EVENING, *flags).out


def test_init_writes_the_builtin_household_once(cli):
    assert cli("init", "mine").code == 0
    assert drsim.load_scenario("mine/household.toml", name="reference") == drsim.load_scenario()
    assert cli("init", "mine").code == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "missing.toml"], "no scenario file at missing.toml"),
        (["run", "--step", "7min"], "does not divide"),
        (["run", "--controller", "mcp"], "did you mean 'mpc'"),
        (["run", "--controller", "thermostat", "--gap", "0.1"], "has no options"),
        (["run", "--seed", "-1"], "seed = -1"),
        (["run", "--set", "devices.room"], "KEY=VALUE"),
        (["run", "--set", "site.pv_kw.scale.x=2"], "site.pv_kw.scale"),
        (["run", "--out", EVENING], "it is a file"),
        (["run", "--duration", "365d", "--horizon", "all"], "one MILP may have"),
        (["plan", EVENING, "--set", "devices.room.max_c=21.5"], "devices.room cannot keep max_c"),
        (["rerun", "."], "holds no run.nc or plan.nc"),
    ],
)
def test_bad_input_exits_with_one_message(cli, arguments, words):
    ended = cli(*arguments, "--json")
    assert (ended.code, ended.out, ended.err.count("\n")) == (2, "", 1)
    assert words in ended.err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.slow
def test_terminated_run_keeps_its_record(tmp_path):
    code = (
        "from drsim.experiments import cli; from drsim.experiments.loop import keeping;"
        "keeping.CHECKPOINT_S = 1; cli.main()"
    )
    flags = ["--duration", "365d", "--controller", "thermostat", "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-c", code, "run", *flags], stderr=subprocess.PIPE
    ) as job:
        while job.poll() is None and not (tmp_path / "run.nc").exists():
            time.sleep(0.05)
        job.send_signal(signal.SIGTERM)
        message = job.communicate()[1].decode()
    steps = drsim.load_record(tmp_path).summary["steps"]
    assert job.returncode == 130
    assert f"The first {steps} steps are in" in message


def test_help_and_the_environment_load_neither_linopy_nor_matplotlib():
    code = (
        "import sys, gymnasium, drsim.experiments.cli;"
        "gymnasium.make('drsim/HouseholdFlat-v0').reset();"
        "print(sorted({'linopy', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--duration", "2h", "--duration", "1h"], "--duration is given 2 times"),
        (["--set", "duration=2h", "--set", "duration=1h"], "both '2h' and '1h', and '1h' counts"),
        (["--duration", "1h", "--set", "duration=2h"], "both '2h' and '1h', and '1h' counts"),
    ],
)
@pytest.mark.filterwarnings("default:duration is given")
def test_a_value_that_another_replaces_is_named(cli, flags, said):
    ended = cli("run", "--controller", "thermostat", "--json", *flags)
    assert said in ended.err
    assert json.loads(ended.out)["steps"] == 4


def test_a_controllers_option_may_be_an_inline_table():
    text = "setpoint,setpoint_c={room = 24, water_heater = 60},band_k=1"
    options = {"setpoint_c": {"room": 24, "water_heater": 60}, "band_k": 1}
    assert parse_controller(text) == ("setpoint", options)
