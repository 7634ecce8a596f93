"""Programs written from the manual of release aaebb13. They pass on that release too."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

import drsim

RELEASE = Path(__file__).with_name("aaebb13")
SOLVER_OPTIONS = {
    "formulation": "spc2",
    "eliminate_temperatures": True,
    "discretisation": "exact",
    "decompose": False,
    "gap": 0.001,
    "time_limit_s": 60,
    "node_limit": 500,
    "solver": "highs",
    "solver_seed": 1,
    "solver_options": {"presolve": "off"},
    "solver_log": False,
}
HEAT_ALWAYS = """
class Heat:
    def __init__(self, level=0):
        self.level = level

    def act(self, observation):
        return {"room": 0, "water_heater": self.level, "fridge": [0.0]}
"""
NO_CYCLES = {f"devices.{name}": None for name in ("dishwasher", "washer", "dryer")}


@pytest.fixture(scope="module")
def home():
    return drsim.load_scenario("reference", start="2026-07-15T19:00", duration="1h", **NO_CYCLES)


@pytest.mark.slow
def test_a_device_of_ones_own():
    """In a process of its own, since a kind stays registered."""
    program = [sys.executable, Path(__file__).with_name("own_device.py")]
    ended = subprocess.run(program, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_a_scenario_from_classes():
    hours = pd.date_range("2026-01-10", periods=3, freq="h", tz="UTC")
    load = {"loss_w_per_k": 2, "initial_c": 20, "min_c": 0, "max_c": 50}
    heated = {**load, "heating": {"power_kw": 1}}
    battery = drsim.Battery(capacity_kwh=5, initial_kwh=0, charge_kw=2, discharge_kw=2)
    built = drsim.Scenario(
        timezone="UTC",
        start="2026-01-10",
        duration="2h",
        tariff=drsim.Tariff(import_price_per_kwh=pd.Series(0.2, hours)),
        site=drsim.Site(
            outdoor_c=20, base_load_kw={"series": pd.Series(500.0, hours), "unit": "W"}
        ),
        penalties=drsim.Penalties(discomfort_per_k_h=2),
        devices={
            "room": drsim.Room(capacity_kj_per_k=2000, **heated),
            "tank": drsim.WaterHeater(volume_l=100, ambient_c=20, inlet_c=10, tap_c=15, **heated),
            "fridge": drsim.Fridge(
                capacity_kj_per_k=40, ambient_c=20, cooling={"power_kw": 0.1}, **load
            ),
            "washer": drsim.Cycle(stage="30min", stages_kw=[2, 1], window=["00:00", "02:00"]),
            "battery": battery.replace(capacity_kwh=7),
            "car": drsim.Car(arrival="00:00", departure="01:30", energy_due_kwh=3, charge_kw=3),
        },
    )
    assert built.devices["battery"].capacity_kwh == 7
    assert drsim.run(built, drsim.Thermostat).summary["bill"] == pytest.approx(0.2 * (1 + 1.5 + 3))


@pytest.mark.parametrize("name", ["reference", "winter", "prosumer"])
def test_init_writes_a_built_in_scenario(name, cli):
    assert cli("init", "mine", "--scenario", name).code == 0
    assert drsim.load_scenario("mine/household.toml", name=name) == drsim.load_scenario(name)


def test_a_constraint_added_to_the_model_binds(home, tmp_path):
    battery = {"kind": "battery", "capacity_kwh": 5, "initial_kwh": 0}
    prices = {"daily": {"19:00": 0.01, "19:30": 5}}
    trader = home.replace(
        tariff={"import_price_per_kwh": prices},
        site={"base_load_kw": 1},
        devices={"battery": {**battery, "charge_kw": 3, "discharge_kw": 3}},
    )
    problem = drsim.Problem(trader, formulation="tight", seed=0)
    model = problem.model
    assert "battery.charge_kw" in model.variables
    event = model.variables["import_kw"].sel(time=slice("2026-07-15 19:00", "2026-07-15 19:15"))
    model.add_constraints(event <= 1.5, name="event")
    model.to_file(tmp_path / "household.mps")
    plan = problem.solve()
    np.testing.assert_allclose(plan["import_kw"][:2], 1.5)
    assert drsim.plan(trader)["import_kw"][:2].max() > 2
    assert not plan.attrs["decomposed"]
    assert drsim.plot(plan, title="Event").axes


def test_a_plan_takes_every_option(home):
    plan = drsim.plan(home, seed=0, **SOLVER_OPTIONS)
    assert (plan.attrs["status"], plan.attrs["formulation"]) == ("optimal", "spc2")
    replayed = drsim.run(home, drsim.OpenLoopPlan(**SOLVER_OPTIONS)).data
    np.testing.assert_allclose(replayed["action"], plan["action"], atol=1e-6)


def test_an_mpc_takes_every_option(home):
    own = {"horizon": "all", "integer_steps": "all", "limit_cost_per_k_h": 50, "offset_gain": 0.5}
    options = {**SOLVER_OPTIONS, **own, "discretisation": "safe", "eliminate_temperatures": False}
    record = drsim.run(home.replace(step="30min"), drsim.MPC, **options)
    assert options.items() <= record.settings["options"].items()
    assert record.summary["fallbacks"] == 0


def test_a_controller_and_a_forecaster_of_ones_own(home):
    class Wrapped(drsim.Controller):
        forecast_detail = True

        def __init__(self, status="unset"):
            self.status, self.inner = status, drsim.PriceRule()

        def reset(self, scenario, seed):
            self.inner.reset(scenario, seed)

        def act(self, observation):
            assert "room.ambient_c" in observation["forecast_detail"]
            return drsim.Decision(
                self.inner.act(observation),
                status=self.status,
                fallback=True,
                objective=observation["forecast"]["base_load_kw"][0],
                predicted_c={"room": [21.0, 22.0]},
            )

    def steps_seen(past, forecast):
        return {"base_load_kw": len(past["pv_kw"])}

    calls = []
    record = drsim.run(
        home, Wrapped, status="mine", forecaster=steps_seen, progress=lambda *c: calls.append(c)
    )
    assert set(record.data["status"].values) == {"mine"}
    assert record.data["solve_objective"].values.tolist() == [0, 1, 2, 3]
    assert record.data["predicted_c"].sel(device="room", lead=2)[0] == 22
    assert (record.summary["fallbacks"], calls[-1]) == (4, (4, 4))


def test_a_controller_may_ask_for_a_longer_forecast(home):
    leads = []

    class FarSighted:
        horizon = "30h"

        def act(self, observation):
            leads.append(len(observation["forecast"]["pv_kw"]))
            return {}

    drsim.run(home.replace(duration="36h", step="6h", devices={}), FarSighted)
    assert leads[0] * 6 >= 30


def test_a_controller_in_a_file(cli, tmp_path):
    (tmp_path / "heat.py").write_text(HEAT_ALWAYS, "utf-8")
    cli("init")
    text = (tmp_path / "household.toml").read_text("utf-8").partition("[devices.dishwasher]")[0]
    (tmp_path / "short.toml").write_text(text.replace('"36h"', '"1h"'), "utf-8")
    assert cli("check", "heat.py:Heat", "short.toml", "--option", "level=1").code == 0
    ran = cli("run", "short.toml", "--controller", "heat.py:Heat,level=1", "--out", "o", "--json")
    assert json.loads(ran.out)["energy_kwh"]["water_heater"] == pytest.approx(1.5)
    assert {"run.nc", "run.csv", "run.png"} <= {file.name for file in (tmp_path / "o").iterdir()}
    assert cli("rerun", "o").code == 2
    again = cli("rerun", "o", "--controller", "heat.py:Heat", "--json")
    assert json.loads(again.out)["objective"] == json.loads(ran.out)["objective"]


def test_errors_keep_their_classes(home):
    def fails_later(observation):
        return {"room": 0, "water_heater": 0, "fridge": [0.0]} if observation["step"] < 2 else None

    with pytest.raises(drsim.ControllerError) as raised:
        drsim.run(home, fails_later)
    assert isinstance(raised.value.record, drsim.Record)
    assert raised.value.record.summary["steps"] == 2
    with pytest.raises(drsim.ControllerError):
        drsim.check_controller(fails_later, home)
    with pytest.raises(drsim.InfeasibleError, match="water_heater"):
        drsim.plan(drsim.load_scenario(home, **{"devices.water_heater.min_c": 84}))
    with pytest.raises(drsim.SolverError):
        drsim.plan("reference", formulation="std", time_limit_s=1e-6)
    with pytest.raises(drsim.InputError, match="step"):
        home.replace(step="7min")


def test_reading_a_data_file(cli, tmp_path):
    file = tmp_path / "meter.csv"
    rows = [f"2024-10-14 {hour}:00,{hour}" for hour in (10, 11, 13, 14)]
    file.write_text("\n".join(["time,power", *rows]), "utf-8")
    series = drsim.read(RELEASE / "prices.csv", column="price", timezone="Europe/Berlin")
    assert series["2024-10-14 16:00Z"] == 182.4
    ended = cli("read", file, "--timezone", "UTC+1", "--stamps", "end", "--unit", "kW")
    assert ended.out.splitlines()[:2] == ["time,value", "2024-10-14T08:00:00Z,10"]
    signal = {"site.pv_kw": {"file": str(file), "timezone": "UTC", "unit": "kW"}}
    with pytest.warns(drsim.DataWarning):
        gappy = drsim.load_scenario(start="2024-10-14T11:00", duration="4h", **signal)
        summary = drsim.run(gappy, "thermostat").summary
    assert summary["pv_kwh"] == pytest.approx(10 + 11 + 12 + 13)


def test_findings(home):
    compared = drsim.compare(home, ["thermostat", "rule"], seeds=range(2), bound=False)
    assert isinstance(compared, drsim.Findings)
    assert "objective" in set(compared.tables["differences"]["measure"])
    assert compared.figures()

    described = {"scenario": home, "job": "plan", "factors": {"options": {"formulation": ["std"]}}}
    rows = drsim.study(described, changes={"options.gap": 0}, workers=0).rows
    assert rows["outcome"].tolist() == ["done"]

    validated = drsim.validate(home, ["5min", "15min", "30min"], closed_loop=False)
    assert {"causes", "orders"} <= validated.tables.keys()


def test_a_fit_finds_the_room():
    record = drsim.load_record(RELEASE / "log")
    fit = drsim.fit(record, device="room")
    assert isinstance(fit, drsim.Fit)
    assert "[devices.room]" in fit.toml
    room = drsim.load_scenario(record.scenario, **fit.changes).devices["room"]
    assert room.capacity_kj_per_k / room.loss_w_per_k == pytest.approx(2000 / 110, rel=0.05)


def test_the_dict_environment(home):
    env = gymnasium.make(
        "drsim:drsim/Household-v0",
        scenario=home,
        forecast_horizon="2h",
        stepper="closed_form",
        render_mode="rgb_array",
    )
    observation, info = env.reset(seed=0)
    assert {"step", "steps_left", "hour", "peak_kw"} <= observation.keys()
    assert {"temperature_c", "band_position", "last_drive"} <= observation["devices"]["room"].keys()
    assert len(observation["forecast"]["water_heater.draw_w"]) == 8
    assert env.unwrapped.description.devices == home.devices
    action = {"room": 2, "water_heater": 1, "fridge": [0.5]}
    twin = copy.deepcopy(env)
    _, rewards, terminated, truncated, infos = zip(
        *[env.step(action) for _ in range(4)], strict=True
    )
    info = infos[-1]
    assert (terminated, any(truncated)) == ((False, False, False, True), False)
    assert sum(rewards) == pytest.approx(-info["summary"]["total_cost"])
    assert {"bill", "step_discomfort_kh"} <= info.keys()
    assert twin.step(action)[1] == rewards[0]
    assert twin.unwrapped.summary()["steps"] == 1
    assert env.render().shape[2] == 3


@pytest.mark.parametrize("name", ["Household-v0", "HouseholdFlat-v0"])
def test_a_vector_environment_is_many_single_ones(name, home):
    varied = home.replace(variation="typical")
    envs = gymnasium.make_vec(f"drsim:drsim/{name}", 2, scenario=[varied, varied])
    singles = gymnasium.make_vec(f"drsim/{name}", 2, vectorization_mode="sync", scenario=varied)
    envs.action_space.seed(0)
    actions, rewards = envs.action_space.sample(), []
    for each in (envs, singles):
        each.reset(seed=3)
        each.step(actions)
        each.reset(seed=5, options={"reset_mask": np.array([True, False])})
        rewards.append(each.step(actions)[1])
    np.testing.assert_allclose(*rewards, rtol=1e-3)


def test_the_version_is_printed(cli):
    assert cli("--version").out.split() == ["drsim", drsim.__version__]
