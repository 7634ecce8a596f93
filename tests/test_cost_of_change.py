"""Each kind of change takes one module and one registration, also from outside the package."""

import gzip
import pickle
import re
import struct
import sys
from datetime import UTC, datetime

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.core.spec import NonNegative, Spec
from drsim.devices import KINDS as DEVICES
from drsim.forecasts import Forecaster, register_forecast
from drsim.forecasts.perfect import Perfect
from drsim.grid.charges import CHARGES
from drsim.planning.formulations import FORMULATIONS
from drsim.readers import DataFile, Format, RowFormat, register_format
from drsim.readers.files import FORMATS, _load_installed_formats, open_source
from drsim.scenario.forecasting import KINDS

from homes import ROOT, home, room

# The washer takes 1 kWh in one step, and the rule starts it where that seems to cost least.
HOME = """
timezone = "UTC"
start = 2026-01-05T00:00:00
duration = "4h"
step = "1h"

[devices.washer]
kind = "cycle"
stage = "1h"
stages_kw = [1]
window = ["00:00", "04:00"]

[site]
base_load_kw = { daily = { "00:00" = 0.1, "01:00" = 0.2, "02:00" = 0.3, "03:00" = 0.4 } }

[tariff]
"""
PRICES = 'import_price_per_kwh = { daily = { "00:00" = 0.1, "02:00" = 0.3 } }\n'
BASE_LOAD_COST = 0.1 * (0.1 + 0.2) + 0.3 * (0.3 + 0.4)


@pytest.fixture(autouse=True)
def registries_as_they_were():
    registries = KINDS, FORMATS, DEVICES, CHARGES, FORMULATIONS
    before = [(registry, dict(registry)) for registry in registries]
    yield
    for registry, entries in before:
        registry.clear()
        registry.update(entries)
    _load_installed_formats.cache_clear()


def scenario_file(folder, rest):
    (folder / "home.toml").write_text(HOME + rest)
    return folder / "home.toml"


def install(folder, monkeypatch, group, source, point="mine = plugged_in"):
    """A package with one entry point, and the one module `plugged_in` with this source."""
    (folder / "mine-1.dist-info").mkdir()
    (folder / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1")
    (folder / "mine-1.dist-info/entry_points.txt").write_text(f"[{group}]\n{point}")
    (folder / "plugged_in.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setitem(sys.modules, "plugged_in", None)  # so that it is removed afterwards
    del sys.modules["plugged_in"]
    _load_installed_formats.cache_clear()


NETWORK = """import_price_per_kwh = 0.2

[devices.living]
kind = "room"
capacity_kj_per_k = 3600
loss_w_per_k = 0
initial_c = 20
min_c = 15
max_c = 30
links_w_per_k = { wall = 1e5 }

[devices.wall]
kind = "mass"
capacity_kj_per_k = 3600
initial_c = 20
links_w_per_k = { bedroom = 1e5 }

[devices.bedroom]
kind = "room"
capacity_kj_per_k = 7200
loss_w_per_k = 0
initial_c = 20
min_c = { daily = { "00:00" = 15, "03:00" = 21.4 } }
max_c = 30

[devices.heater]
kind = "heat_source"
heating = { power_kw = 1, cop = 2 }
serves = ["living"]
"""


def test_a_wall_a_zone_and_a_heater_are_lines_of_toml(tmp_path):
    """The three nodes hold 4 kWh/K and lose nothing, so 1.4 K takes three whole hours of 2 kW."""
    file = scenario_file(tmp_path, NETWORK)
    file.write_text(file.read_text().replace("[site]", "[site]\noutdoor_c = 0"))
    summary = drsim.run(file, "plan").summary
    assert summary["energy_kwh"]["heater"] == approx(3)
    assert summary["final_temperature_c"]["bedroom"] == approx(21.5)
    assert "repeats" in drsim.check_controller("thermostat", file)


@pytest.fixture
def greenhouse(tmp_path, monkeypatch):
    """A home with that device. It settles at 10 °C unheated, and each kW adds 10 K."""
    source = (ROOT / "tests/support/greenhouse.py").read_text("utf-8")
    assert "from drsim" not in source
    assert set(re.findall(r"drsim\.(\w+)", source)) <= set(drsim.__all__)
    install(tmp_path, monkeypatch, "drsim.devices", source, "greenhouse = plugged_in:Greenhouse")

    def made(keys, **others):
        site = {"outdoor_c": 5, **others.pop("site", {})}
        device = {"kind": "greenhouse", "sun_w": 500, **keys}
        return home({"glass": device}, site=site, step="1h", **others)

    return made


@pytest.mark.parametrize(
    ("controller", "power_kw"),
    [
        *((name, 0.6) for name in ("thermostat", "rule", "setpoint")),
        *((name, 0.5) for name in ("plan", "mpc")),
        pytest.param("stochastic", 0.5, marks=pytest.mark.slow),
    ],
)
def test_a_device_with_inputs_and_comfort_runs_under_every_controller(
    greenhouse, controller, power_kw
):
    summary = drsim.run(greenhouse({"min_c": 15}), controller).summary
    assert summary["total_cost"] == approx(0.2 * 2 * power_kw)


def test_a_device_has_its_comfort_scored_recorded_and_drawn(greenhouse, tmp_path):
    cold = greenhouse({"min_c": 16, "power_kw": 0.5}, penalties={"discomfort_per_k_h": 3})
    summary = drsim.run(cold, "mpc", out=tmp_path / "out").summary
    assert (summary["discomfort_kh"]["glass"], summary["fallbacks"]) == (approx(2), 0)
    assert summary["total_cost"] == approx(0.2 + 3 * 2)
    stored = drsim.load_record(tmp_path / "out")
    assert stored.scenario == cold
    assert stored.data["min_c"].values.tolist() == [[16], [16]]
    assert drsim.plot(stored.data).axes[-1].get_ylabel() == "glass (°C)"

    envs = gymnasium.make_vec("drsim/Household-v0", 2, scenario=cold)
    envs.reset(seed=0)
    # Unheated it falls by 5·(1 − exp(−0.2)) K in the hour, which is scored as a line.
    unheated_kh = 1 + 2.5 * (1 - np.exp(-0.2))
    assert -envs.step({"glass": np.array([1, 0])})[1] == approx([0.1 + 3, 3 * unheated_kh])
    with pytest.raises(drsim.InfeasibleError, match=r"devices\.glass cannot keep min_c = 16"):
        drsim.plan(cold)


def test_a_devices_inputs_vary_and_get_their_own_forecasts(greenhouse):
    varied = greenhouse(
        {},
        variation={"sun_w": {"sd": 100}, "outdoor_c": {"sd": 2}},
        forecast={"signals": {"outdoor_c": 7}},
    )
    env = gymnasium.make("drsim/Household-v0", scenario=varied, forecast_horizon="1h")
    forecast = env.reset(seed=0)[0]["forecast"]
    assert forecast["glass.air_c"] == [7]
    assert 0 < abs(forecast["glass.sun_w"][0] - 500) < 300
    with pytest.raises(drsim.InputError, match=r"devices\.glass: its input air_c has no signal"):
        greenhouse({}, site={"outdoor_c": None})


def test_a_charge_is_one_module(tmp_path, monkeypatch):
    source = """
import drsim

class Toll(drsim.Charge):
    toll_per_kwh: drsim.PriceSignal
    def opening_totals(self, levels): return {"toll_cost": 0.0}
    @staticmethod
    def accrue(account, intervals):
        cost_per_h = intervals.import_kw * intervals.inputs["toll_per_kwh"]
        account.totals["toll_cost"] += intervals.integral(cost_per_h)
    @staticmethod
    def statement(account, elapsed_s): return drsim.Statement(costs=account.totals)
    def prices_per_kwh(self, forecast): return forecast["toll_per_kwh"], 0
    def formulate(self, grid): grid.price_energy(*self.prices_per_kwh(grid.inputs))
"""
    install(tmp_path, monkeypatch, "drsim.charges", source, "mine = plugged_in:Toll")
    toll = 'toll_per_kwh = { daily = { "00:00" = 1, "03:00" = 0 } }'
    summary = drsim.run(scenario_file(tmp_path, PRICES + toll), "mpc").summary
    assert summary["bill"] == approx(BASE_LOAD_COST + 0.6 + 0.3)


def late_start(model, context):
    model.add_constraints(model.variables["washer.power_kw"] <= 0, mask=context.local_hour < 2)


def test_a_constraint_is_one_function(tmp_path):
    summary = drsim.run(scenario_file(tmp_path, PRICES), "mpc", extend=late_start).summary
    assert summary["bill"] == approx(BASE_LOAD_COST + 0.3)


def test_a_formulation_is_one_module(tmp_path, monkeypatch):
    source = """
import drsim, pandas as pd

def unary(request, direction, count):
    modes = pd.RangeIndex(count, name="unit")
    return request.draft.binaries(request.named("units"), modes), [1] * count

drsim.register_formulation("mine", levels=unary)
"""
    install(tmp_path, monkeypatch, "drsim.formulations", source)
    # Two of its four levels hold the room at 20 °C.
    held = room(min_c=19.99, max_c=20.01, control={"kind": "levels", "count": 4})
    problem = drsim.Problem(home({"room": held}), formulation="mine")
    assert problem.solve().objective == approx(0.2 * 0.5 * 2)
    assert "room.units" in problem.model.variables


def test_a_controller_is_one_module(tmp_path, monkeypatch):
    source = 'def late(observation): return {"washer": int(observation["step"] == 2)}'
    install(tmp_path, monkeypatch, "drsim.controllers", source, "mine = plugged_in:late")
    summary = drsim.run(scenario_file(tmp_path, PRICES), "mine").summary
    assert summary["bill"] == approx(BASE_LOAD_COST + 0.3)


def test_an_estimator_is_one_module(tmp_path):
    source = """
import drsim

class Sunny(drsim.Estimator):
    def estimate(self, observation): return {"room.offset_w": 1000}
"""
    (tmp_path / "mine.py").write_text(source)
    # The room loses just that much at 20 °C, so the MPC sees no need to heat it.
    scenario = home({"room": room(min_c=19.5)}, duration="15min")
    for options, kwh in (({}, 0.25), ({"estimator": f"{tmp_path}/mine.py:Sunny"}, 0)):
        assert drsim.run(scenario, "mpc", **options).summary["energy_kwh"] == {"room": approx(kwh)}


class Optimist(Forecaster):
    """The load stays as it last was, and the sun comes out at one step."""

    name, sees_future = "optimist", True
    only_signals = ("base_load_kw", "pv_kw")

    class Keys(Spec):
        sunny_step: int
        sun_kw: NonNegative = 5

    def mean(self, now):
        ahead = now.step + np.arange(len(now.times))
        return {
            "base_load_kw": now.past["base_load_kw"].iloc[-1] if now.step else 0,
            "pv_kw": self.keys.sun_kw * (ahead == self.keys.sunny_step),
        }

    def bounds(self):
        most_kw = self.episode.truth["base_load_kw"].bounds[1]
        return {"base_load_kw": (0, most_kw), "pv_kw": (0, self.keys.sun_kw)}


@pytest.fixture
def optimistic(tmp_path):
    register_forecast(Optimist)
    return scenario_file(tmp_path, PRICES + '[forecast]\nkind = "optimist"\nsunny_step = 2')


def test_a_kind_of_forecast_steers_the_closed_loop(optimistic, tmp_path):
    foreseen = drsim.run(drsim.load_scenario(optimistic, forecast="perfect"), "rule")
    assert foreseen.summary["bill"] == approx(BASE_LOAD_COST + 0.1)
    # It waits for a sun that never comes, and pays the dear price.
    record = drsim.run(optimistic, "rule", out=tmp_path / "out")
    assert record.data["power_kw"].sel(device="washer").values == approx([0, 0, 1, 0])
    assert record.summary["bill"] == approx(BASE_LOAD_COST + 0.3)

    stored = drsim.load_record(tmp_path / "out").scenario
    assert (stored.forecast.sunny_step, stored.to_dict()["forecast"]["sun_kw"]) == (2, 5)
    assert drsim.rerun(tmp_path / "out").summary["bill"] == record.summary["bill"]


def test_a_kind_of_forecast_reaches_the_vector_environments(optimistic):
    homes = [optimistic, drsim.load_scenario(optimistic, **{"forecast.sun_kw": 2.5})]
    envs = gymnasium.make_vec("drsim/Household-v0", 2, scenario=homes, forecast_horizon="3h")
    envs.reset(seed=0)
    observation, *_ = envs.step({"washer": np.zeros(2, dtype=int)})
    assert observation in envs.observation_space
    assert observation["forecast"]["pv_kw"].tolist() == [[0, 5, 0], [0, 2.5, 0]]
    assert observation["forecast"]["base_load_kw"] == approx(np.full((2, 3), 0.1))

    flat = gymnasium.make_vec("drsim/HouseholdFlat-v0", 2, scenario=homes, forecast_horizon="3h")
    scaled_pv = flat.reset(seed=0)[0][:, -3:]
    assert scaled_pv == approx(np.array([[-1, -1, 1], [-1, -1, 0]]), abs=1e-5)


def test_a_scenario_takes_its_kind_of_forecast_to_a_worker(optimistic):
    sent = pickle.dumps(drsim.load_scenario(optimistic))
    del KINDS["optimist"]
    assert drsim.run(pickle.loads(sent), "rule").summary["bill"] == approx(BASE_LOAD_COST + 0.3)


def test_a_random_kind_gives_each_home_its_own_forecast():
    @register_forecast
    class Guess(Perfect):
        name, is_random = "guess", True

        def mean(self, now):
            return {key: self.episode.stream(key, now.step).uniform() for key in self.channels}

    scenario = home(forecast={"signals": {"pv_kw": "guess"}})
    found = gymnasium.make_vec("drsim/Household-v0", 2, scenario=scenario).reset(seed=0)[0]
    second = gymnasium.make("drsim/Household-v0", scenario=scenario).reset(seed=1)[0]
    assert found["forecast"]["pv_kw"][0, 0] != found["forecast"]["pv_kw"][1, 0]
    assert found["forecast"]["pv_kw"][1, 0] == second["forecast"]["pv_kw"][0]
    assert not Guess.is_truth


class Fixed(Forecaster):
    name = "fixed"

    class Keys(Spec):
        told: dict = {}  # noqa: RUF012
        sun_kw: float = 1

    def mean(self, now):
        return self.keys.told

    def bounds(self):
        return dict.fromkeys(self.channels, (0, 10))


def test_the_detail_of_a_new_kind_does_not_give_the_truth_away():
    register_forecast(Fixed)
    forecast = {"signals": {"outdoor_c": "fixed"}, "told": {"room.ambient_c": 3}}
    scenario = home({"room": room()}, forecast=forecast)
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_detail=True)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert (observation["forecast_detail"]["room.ambient_c"] == 3).all()


@pytest.mark.parametrize(
    ("forecast", "words"),
    [
        ({"kind": "optimst"}, "forecast.kind = 'optimst': unknown kind; did you mean 'optimist'"),
        ({"kind": "published"}, "unknown kind"),
        ({"kind": "optimist"}, "forecast.sunny_step: missing"),
        ({"kind": "optimist", "suny_step": 1}, "unknown key; did you mean 'sunny_step'"),
        ({"kind": "optimist", "sunny_step": 1, "sun_kw": -1}, "forecast.sun_kw = -1: must be"),
        ({"kind": "noisy", "sunny_step": 1}, "forecast.sunny_step: unknown key"),
        ({"signals": {"outdoor_c": "optimist"}}, "no such forecast for it"),
        ({"kind": "optimist", "sunny_step": 1, "signals": {"pv_kw": "fixed"}}, "sun_kw: .* differ"),
        ({"signals": {"pv_kw": "fixed"}}, r"forecast\.fixed\.pv_kw: at step 0, has no forecast"),
        ({"signals": {"pv_kw": "fixed"}, "told": {"pv_kw": np.nan}}, "must be one finite number"),
    ],
)
def test_a_fault_in_a_new_kind_or_its_keys_is_named(forecast, words):
    register_forecast(Optimist)
    register_forecast(Fixed)
    with pytest.raises(drsim.InputError, match=words):
        drsim.run(home(forecast=forecast), "rule")


def test_what_is_built_in_cannot_be_replaced():
    class Level(Spec):
        level: str = "high"

    with pytest.raises(drsim.InputError, match="needs a name of its own"):
        register_forecast(type("Mine", (Fixed,), {"name": "noisy"}))
    with pytest.raises(drsim.InputError, match="already has a key 'level'"):
        register_forecast(type("Mine", (Fixed,), {"Keys": Level}))
    with pytest.raises(drsim.InputError, match="needs a name of its own"):
        register_format(type("Mine", (Logger,), {"name": "CSV"}))


def test_an_installed_kind_of_forecast_needs_no_import(tmp_path, monkeypatch):
    source = """
from drsim.forecasts import Forecaster, register_forecast

@register_forecast
class Mine(Forecaster):
    name = "mine"
    def mean(self, now): return dict.fromkeys(self.channels, 7)
    def bounds(self): return dict.fromkeys(self.channels, (7, 7))
"""
    install(tmp_path, monkeypatch, "drsim.forecasts", source)
    observation, _ = gymnasium.make("drsim/Household-v0", scenario=home(forecast="mine")).reset()
    assert (observation["forecast"]["pv_kw"] == 7).all()


class Logger(RowFormat):
    """A mark, then records of Unix seconds and a price."""

    name = "logger dump"

    def recognises(self, file):
        return file.data.startswith(b"LOG\0")

    def rows(self, file):
        yield "time", "price (EUR/MWh)"
        for seconds, price in struct.iter_unpack("<qd", file.data[4:]):
            yield datetime.fromtimestamp(seconds, UTC), price


class Gzip(Format):
    name = "test gzip"

    def recognises(self, file):
        return file.data.startswith(b"\x1f\x8b")

    def open(self, file, keys):
        return open_source(DataFile(file.name, gzip.decompress(file.data)), keys)


def logged(prices):
    start_s = int(datetime(2026, 1, 5, tzinfo=UTC).timestamp())
    records = (struct.pack("<qd", start_s + 3600 * n, price) for n, price in enumerate(prices))
    return b"LOG\0" + b"".join(records)


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "in a container"])
def test_a_file_format_feeds_the_closed_loop(tmp_path, pack):
    (tmp_path / "prices.bin").write_bytes(pack(logged([400, 300, 100.125, 200])))
    file = scenario_file(tmp_path, 'import_price_per_kwh = { file = "prices.bin" }')
    with pytest.raises(drsim.InputError, match=r"prices\.bin: is not a text file"):
        drsim.load_scenario(file)

    register_format(Logger)
    register_format(Gzip)
    record = drsim.run(file, "rule")
    assert record.data["power_kw"].sel(device="washer").values == approx([0, 0, 1, 0])
    assert record.summary["bill"] == approx(0.4 * 0.1 + 0.3 * 0.2 + 0.100125 * 1.3 + 0.2 * 0.4)
    assert "logger dump; times from 'time'" in drsim.read(tmp_path / "prices.bin").attrs["notes"]


def test_an_installed_format_comes_before_the_built_in_ones(tmp_path, monkeypatch):
    source = """
import json
from drsim.readers import RowFormat, register_format

@register_format
class Mine(RowFormat):
    name = "mine"
    def recognises(self, file): return file.text.startswith('{"2026')
    def rows(self, file): return json.loads(file.text).items()
"""
    install(tmp_path, monkeypatch, "drsim.formats", source)
    (tmp_path / "mine.json").write_text('{"2026-01-05T00:00Z": 1.5, "2026-01-05T01:00Z": 2}')
    (tmp_path / "plain.csv").write_text("2026-01-05T00:00Z,3\n2026-01-05T01:00Z,4")
    assert list(drsim.read(tmp_path / "mine.json")) == [1.5, 2]
    assert list(drsim.read(tmp_path / "plain.csv")) == [3, 4]


def test_an_installed_format_that_does_not_load_is_named(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "drsim.formats", "1 / 0")
    with pytest.raises(drsim.InputError, match="format 'mine' does not load: ZeroDivisionError"):
        drsim.read(tmp_path / "any.csv")


def test_a_device_keeps_its_class_where_the_plant_differs():
    class Sauna(drsim.Room):  # not registered, as in a study's worker
        kind: str = "sauna"

    sauna = Sauna(**room(kind="sauna"))
    scenario = home({"sauna": sauna}, plant={"sauna": {"loss_w_per_k": 200}})
    summary = drsim.run(scenario, lambda _: {"sauna": 0}).summary
    assert summary["final_temperature_c"]["sauna"] == approx(10 + 10 * np.exp(-2))


def test_a_controller_may_share_its_name_with_a_built_in_one():
    def rule(observation):
        return {"room": 1}

    rule.__qualname__ = "rule"  # as at the top of a module
    record = drsim.run(home({"room": room()}), rule)
    assert record.summary["energy_kwh"] == {"room": approx(2)}
    with pytest.raises(drsim.InputError, match="pass that controller again"):
        drsim.rerun(record)
