"""The MPC's one linopy model, its extensions in closed loop, and its method."""

import hashlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import drsim
from drsim.envs.household import HouseholdEnv
from drsim.planning.formulations import FORMULATIONS

from homes import EVENING, EVENING_OPTIMUM, battery, cycle, daily, home, random_home, room, tank

MORNING = drsim.load_scenario(start="2026-07-15T03:00", duration="5h")
TANK = home({"tank": tank(min_c=daily({"00:00": 50, "01:45": 62}))})
MINE = """
def not_early(model, context):
    model.add_constraints(model.variables["tank.power_kw"] <= 0, mask=context.local_hour < 1)

def not_late(model, context):
    model.add_constraints(model.variables["tank.power_kw"] <= 0, mask=context.local_hour > 1)
"""
TANK_TOML = """
timezone = "UTC"
start = 2026-01-05T00:00:00
duration = "2h"
step = "15min"
tariff.import_price_per_kwh.daily = { "00:00" = 0.1, "01:00" = 0.4, "01:15" = 0.2 }
[devices.tank]
kind = "water_heater"
volume_l = 100
loss_w_per_k = 0
ambient_c = 20
inlet_c = 15
tap_c = 45
initial_c = 60
min_c.daily = { "00:00" = 50, "01:45" = 62 }
max_c = 80
heating.power_kw = 2
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # loading a file adds its folder


@pytest.fixture
def files():
    """Heating takes 0.5 kWh: at 0.1 freely, at 0.2 if not early, at 0.4 if not late either."""
    folder = Path("own files")
    folder.mkdir()
    (folder / "mine.py").write_text(MINE)
    (folder / "tank.toml").write_text(TANK_TOML)
    return folder


@pytest.mark.parametrize("options", [{}, {"offset_gain": 0.5}, {"formulation": "std"}])
@pytest.mark.slow
def test_one_model_is_refilled_over_a_horizon_that_does_not_shrink(options):
    seen = []

    def look(model, context):
        seen.append((model, model.variables["import_kw"], context.time, context.forecast["pv_kw"]))

    noisy = {"forecast": {"kind": "noisy"}, "start": "2026-07-15T09:00", "duration": "6h"}
    mpc = drsim.MPC(horizon="4h", extend=look, **options)
    data = drsim.run(drsim.load_scenario(**noisy), mpc).data
    assert all(model is mpc.model and each is seen[0][1] for model, each, *_ in seen)
    assert [len(time) for _, _, time, _ in seen] == [16] * 8 + list(range(16, 0, -1))
    assert [time[0] for _, _, time, _ in seen] == list(data.indexes["time"])
    assert mpc.model.variables["import_kw"].indexes["time"].equals(data.indexes["time"][-1:])


def test_context_follows_the_local_clock_through_a_change():
    seen = []
    scenario = home(
        {"tank": tank()}, timezone="Europe/Lisbon", start="2026-03-29T00:00", step="30min"
    )
    drsim.plan(scenario, extend=lambda model, context: seen.append(context))
    (context,) = seen
    assert list(context.local_hour) == [0, 0.5, 2, 2.5]
    assert (context.step_h, context.state["tank"]["temperature_c"]) == (0.5, 60)
    assert list(context.forecast["tank.min_c"]) == [50] * 4
    assert context.scenario.devices == scenario.devices


@pytest.mark.parametrize("options", [{}, {"integer_steps": 2}, {"formulation": "spc1"}])
@pytest.mark.slow
def test_a_ban_holds_in_closed_loop(options):
    def ban(model, context):
        banned = (context.local_hour >= 4) & (context.local_hour < 6)
        model.add_constraints(model.variables["water_heater.power_kw"] <= 0, mask=banned)

    cheap = {"tariff.import_price_per_kwh": daily({"04:00": 0.01, "06:00": 0.3})}
    scenario = drsim.load_scenario(MORNING, **cheap)
    free, banned = (drsim.run(scenario, extend=each, **options) for each in (None, ban))
    assert free.data["power_kw"].sel(device="water_heater")[4:12].any()
    assert not banned.data["power_kw"].sel(device="water_heater")[4:12].any()
    assert banned.summary["fallbacks"] == 0


def test_a_ban_that_breaks_comfort_holds_too():
    def off(model, context):
        model.add_constraints(model.variables["room.power_kw"] <= 0, mask=context.local_hour < 3)

    record = drsim.run(home({"room": room(max_c=21)}, duration="4h"), extend=off)
    assert list(record.data["action"].values.ravel()[:14]) == [0] * 12 + [1, 1]
    assert (record.summary["fallbacks"], record.summary["method"]) == (0, "decomposition")


def test_a_constraint_on_binaries_reaches_the_relaxed_steps():
    def off(model, context):
        model.add_constraints(model.variables["tank.heating"] <= 0, mask=context.local_hour > 0)

    assert drsim.run(TANK, extend=off, integer_steps=1).data["action"][0] == 1


def added_cost(table):
    def cost(model, context):
        per_kwh = xr.where(context.local_hour < 8, table["00:00"], table["08:00"])
        model.objective += (context.step_h * per_kwh * model.variables["import_kw"]).sum()

    return cost


@pytest.mark.slow
def test_an_added_cost_does_as_well_as_the_same_cost_in_the_price():
    added, price = {"00:00": 0.15, "08:00": 0.02}, {"00:00": 0.1, "08:00": 0.2}
    both = {clock: added[clock] + price[clock] for clock in price}
    plain, priced = (
        drsim.load_scenario(**{"tariff.import_price_per_kwh": daily(each)})
        for each in (price, both)
    )
    actions = drsim.run(plain, extend=added_cost(added)).data["action"]
    replayed = drsim.run(priced, lambda seen: actions[int(seen["step"])].to_pandas().to_dict())
    assert replayed.summary["objective"] <= 1.02 * drsim.run(priced).summary["objective"]


def test_putting_a_cycle_off_does_not_escape_an_added_cost():
    """Now costs 0.1 + 1. The horizon's mean is 0.15 + 1, and not 0.15."""
    tariff = {"import_price_per_kwh": daily({"00:00": 0.1, "00:30": 0.2})}
    scenario = home({"washer": cycle(window=["00:00", "04:00"])}, tariff=tariff, duration="4h")
    record = drsim.run(scenario, horizon="1h", extend=added_cost({"00:00": 1, "08:00": 1}))
    assert record.summary["bill"] == approx(0.075)


@pytest.mark.parametrize("method", ["auto", "branch_and_bound"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda model: 1 / 0, r"failed at step 3 \(2026-01-05 00:45 UTC\): ZeroDivisionError"),
        (
            lambda model: model.add_constraints(model.variables["tank.power_kw"] == 1),
            "makes the model infeasible or unbounded at step 3",
        ),
    ],
)
@pytest.mark.slow
def test_a_failing_extension_is_named_and_the_record_kept(fault, words, method):
    def late(model, context):
        if context.local_hour[0] >= 0.75:
            fault(model)

    with pytest.raises(drsim.ControllerError, match=f"extension .*late {words}") as raised:
        drsim.run(TANK, extend=late, method=method, out="kept")
    assert raised.value.record.summary["steps"] == drsim.load_record("kept").summary["steps"] == 3


def test_a_warning_in_an_extension_is_shown_once():
    with pytest.warns(UserWarning, match="at 2026") as caught:
        drsim.run(
            TANK, extend=lambda m, context: warnings.warn(f"at {context.time[0]}", stacklevel=1)
        )
    assert len(caught) == 1


def test_a_change_to_the_model_between_decisions_is_not_lost_in_silence():
    env, mpc = HouseholdEnv(TANK), drsim.MPC()
    with pytest.raises(drsim.InputError, match="before its first decision"):
        mpc.model  # noqa: B018
    mpc.reset(TANK)
    observation, *_ = env.step(mpc.act(env.reset()[0]))
    mpc.model.add_constraints(mpc.model.variables["import_kw"] <= 1)
    with pytest.warns(UserWarning, match="use extend="):
        mpc.act(observation)


def test_extensions_from_the_command_line_add_up(cli, files):
    def objective(*arguments):
        return json.loads(
            cli(arguments[0], str(files / "tank.toml"), *arguments[1:], "--json").out
        )["objective"]

    early, late = (f"{files}/mine.py:not_{each}" for each in ("early", "late"))
    assert objective("plan") == approx(0.05)
    assert objective("plan", "--extend", early) == approx(0.1)
    assert objective("plan", "--extend", early, "--extend", late) == approx(0.2)
    assert objective("run", "--controller", f"mpc,extend={early},extend={late}") == approx(0.2)
    assert objective("run", "--controller", f"mpc,extend={early}", "--extend", late) == approx(0.2)


@pytest.mark.parametrize("job", [drsim.run, drsim.plan])
@pytest.mark.slow
def test_a_record_identifies_its_extensions_and_never_runs_them(job, files):
    early = f"{files}/mine.py:not_early"
    job(files / "tank.toml", extend=early, out="first")
    source = {"name": early, "sha256": hashlib.sha256((files / "mine.py").read_bytes()).hexdigest()}
    assert drsim.load_record("first").settings["extensions"] == [source]
    with pytest.raises(drsim.InputError, match="not_early, whose code it does not hold"):
        drsim.rerun("first")
    assert drsim.rerun("first", extend=early).summary["objective"] == approx(0.1)
    (files / "mine.py").write_text(MINE + "# edited")
    with pytest.warns(UserWarning, match="source differs"):
        drsim.rerun("first", extend=early)


@pytest.mark.parametrize(
    "setting",
    [
        'job = "plan"\noptions.extend = ["mine.py:not_early"]',
        'controller = "mpc,horizon=2h,extend=mine.py:not_early"',
    ],
)
@pytest.mark.slow
def test_a_study_runs_again_when_its_extension_changes(setting, files):
    (files / "study.toml").write_text(f'scenario = "tank.toml"\n{setting}')

    def objective():
        return drsim.study(files / "study.toml", out="found", workers=0).rows["objective"].item()

    assert objective() == approx(0.1)
    (files / "mine.py").write_text(MINE.replace("< 1", "!= 1"))
    assert objective() == approx(0.2)


def unary(request, direction, count):
    """One binary for each step up in level, switched on in order."""
    name = request.named(f"at_least_{'up' if direction > 0 else 'down'}")
    on = request.draft.binaries(name, pd.RangeIndex(count, name="level"))
    for level in range(1, count):
        request.draft.rows(f"{name}_{level}", [(1, on[:, level - 1]), (-1, on[:, level])], ">=", 0)
    return on, np.ones(count)


@pytest.fixture
def registry():
    before = dict(FORMULATIONS)
    yield
    FORMULATIONS.clear()
    FORMULATIONS.update(before)


@pytest.mark.slow
def test_a_registered_formulation_joins_plans_the_mpc_and_studies(registry):
    drsim.register_formulation("unary", levels=unary)
    problem = drsim.Problem(EVENING, formulation="unary", gap=0)
    assert problem.solve().objective == approx(EVENING_OPTIMUM, abs=1e-6)
    assert any("at_least" in name for name in problem.model.variables)
    record = drsim.run(EVENING, formulation="unary", integer_steps="all", gap=0)
    assert record.data["solve_objective"][0] == approx(EVENING_OPTIMUM, abs=1e-6)
    assert record.settings["extensions"][0]["name"] == "unary"
    study = {"job": "plan", "analysis": "formulations", "scenario": EVENING, "options": {"gap": 0}}
    factors = {"options": {"formulation": ["std", "unary"]}}
    cases = drsim.study({**study, "factors": factors}, out="found", workers=1).rows
    assert list(cases["formulation"]) == ["std", "unary"]
    assert list(cases["objective"]) == approx([EVENING_OPTIMUM] * 2, abs=1e-6)


def test_a_formulation_from_a_file_keeps_the_decomposition_of_its_base(registry, files, cli):
    decorator = 'import drsim\n@drsim.register_formulation("patient", base="tight")'
    (files / "mine.py").write_text(decorator + MINE)
    ran = cli(
        "plan", str(files / "tank.toml"), "--formulation", f"{files}/mine.py:patient", "--json"
    )
    summary = json.loads(ran.out)
    assert (summary["formulation"], summary["method"]) == ("patient", "decomposition")
    assert summary["objective"] == approx(0.1)
    with pytest.raises(drsim.InputError, match="a name of its own"):
        drsim.register_formulation("std", levels=unary)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "decomposition"),
        ({"method": "decomposition"}, "decomposition"),
        ({"method": "branch_and_bound"}, "branch_and_bound"),
        ({"decompose": False}, "branch_and_bound"),
        ({"formulation": "std"}, "branch_and_bound"),
    ],
)
@pytest.mark.slow
def test_the_summary_says_what_ran(options, method):
    drsim.run(TANK, out="ran", **options)
    assert drsim.rerun("ran").summary["method"] == drsim.plan(TANK, **options).method == method


@pytest.mark.parametrize(
    "option",
    [
        *({"integer_steps": 4}, {"gap": 0.05}, {"node_limit": 9}, {"time_limit_s": 1}),
        *({"solver_seed": 0}, {"formulation": "std"}, {"eliminate_temperatures": True}),
        *({"decompose": False}, {"solver": "scip"}, {"solver_options": {"presolve": "off"}}),
    ],
)
def test_a_contradiction_is_an_error(option):
    with pytest.raises(
        drsim.InputError, match=f"method = 'decomposition': contradicts {next(iter(option))}"
    ):
        drsim.MPC(method="decomposition", **option)


def test_branch_and_bound_contradicts_decompose():
    with pytest.raises(drsim.InputError, match="contradicts decompose = true"):
        drsim.plan(TANK, method="branch_and_bound", decompose=True)


def test_a_home_without_chains_is_all_master_problem():
    tariff = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.5})}
    scenario = home({"battery": battery(initial_kwh=0)}, tariff=tariff, site={"base_load_kw": 1})
    bill = approx(0.1 + 0.1 / 0.9 / 0.8)
    assert drsim.plan(scenario, method="decomposition").objective == bill
    assert drsim.run(scenario).summary["bill"] == bill


def test_a_relaxation_is_never_called_optimal():
    """Half a step's heat would do, and the relaxed steps can have it."""
    relaxed, whole = (drsim.run(TANK, integer_steps=each).data for each in (1, "all"))
    assert (relaxed["status"][0], whole["status"][0]) == ("relaxed", "optimal")
    assert relaxed["solve_objective"][0] < whole["solve_objective"][0] == approx(0.1)


@pytest.mark.parametrize("seed", range(8))
def test_the_environment_accepts_every_action_of_a_plan(seed):
    changes = {"devices.battery": battery(), "devices.room.control": {"kind": "proportional"}}
    scenario = drsim.load_scenario(random_home(seed, 6), **changes)
    env = HouseholdEnv(scenario)
    env.reset(seed=0)
    for actions in drsim.plan(scenario)["action"]:
        env.step(actions.to_pandas().to_dict())
