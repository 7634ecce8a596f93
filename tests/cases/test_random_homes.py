"""Random homes and streets: plant, meter, plan, controllers and environments must agree on each."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim

from drawn_homes import Draw, seeds
from own_bill import own_bill

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")


def check_accounts(keys, record, is_varied=False):
    summary, data = record.summary, record.data
    step_h = record.scenario.timeline.step_h
    used_kwh = (data["power_kw"].sum() + data["base_load_kw"].sum()).item() * step_h
    generated_kwh = summary["pv_kwh"] - summary["spilt_kwh"]
    traded_kwh = summary["import_kwh"] - summary["export_kwh"]
    assert traded_kwh + generated_kwh == approx(used_kwh, abs=1e-6)
    assert generated_kwh >= -1e-4
    for way in ("import", "export"):
        assert data[f"{way}_kw"].sum().item() * step_h == approx(summary[f"{way}_kwh"], abs=1e-6)
    assert -data["reward"].sum().item() == approx(summary["total_cost"], abs=1e-6)
    assert summary["fallbacks"] == 0
    if not is_varied and (amounts := own_bill(keys, data)):
        assert {key: summary.get(key, 0) for key in amounts} == approx(amounts, abs=1e-5)
    for name, device in keys["devices"].items():
        if device["kind"] == "battery":
            check_battery(device, data.sel(device=name), summary, name, step_h)


def check_battery(battery, data, summary, name, step_h):
    charge_kwh, charged_kwh = data["charge_kwh"].values, summary["charged_kwh"][name]
    kept = (1 - battery.get("self_discharge_per_day", 0)) ** (step_h / 24)
    gained_kwh = (
        charged_kwh * battery["charge_efficiency"]
        - summary["discharged_kwh"][name] / battery["discharge_efficiency"]
    )
    assert (charge_kwh[1:] - kept * charge_kwh[:-1]).sum() == approx(gained_kwh, abs=1e-6)
    if battery.get("charge_from_grid") is False:
        assert charged_kwh <= summary["pv_kwh"] - summary["spilt_kwh"] + 1e-6
    if taper := battery.get("taper"):
        is_above = np.minimum(kept * charge_kwh[:-1], charge_kwh[1:]) > taper["above_kwh"]
        assert (data["power_kw"].values[is_above] <= taper["charge_kw"] + 1e-6).all()


def keeps_every_limit(summary):
    excess = summary["total_cost"] - summary["objective"] + summary.get("feeder_overload_kwh", 0)
    return excess < 1e-6


def planned(scenario, **options):
    """The plan or None, whether it must replay exactly, and whether its bound must hold.

    A note says where the MILP is approximate. One on the bound alone leaves the replay exact.
    """
    try:
        plan = drsim.plan(scenario, gap=0.002, time_limit_s=20, **options)
    except drsim.InfeasibleError:
        return None, False, False
    notes = [each for each in plan.attrs.get("notes", "").splitlines() if "approximate" in each]
    return plan, all("less than the bound" in each for each in notes), not notes


@pytest.mark.parametrize("seed", seeds(5, 20, costly=(0, 5, 7)))
def test_a_plan_replays_to_its_objective_and_no_controller_beats_its_bound(seed):
    keys = Draw(seed).home()
    scenario = drsim.Scenario(**keys)
    plan, replays, bounds = planned(scenario)
    runs = {}
    for controller in ("thermostat", "rule", "random", "mpc", *["stochastic"] * (seed % 3 == 0)):
        record = drsim.run(scenario, controller, seed=seed)
        check_accounts(keys, record)
        runs[controller] = record.summary
    clean = {name: run["objective"] for name, run in runs.items() if keeps_every_limit(run)}
    if plan is None:
        assert not clean
    if not replays:
        return
    actions = plan["action"].to_pandas().to_dict("records")
    replayed = drsim.run(scenario, lambda seen: actions[int(seen["step"])]).summary
    assert replayed["total_cost"] == approx(plan.objective, abs=1e-4)
    assert not bounds or min(clean.values(), default=np.inf) >= plan.bound - 1e-4, clean
    assert runs["mpc"]["total_cost"] <= plan.objective + 0.03 * abs(plan.objective) + 0.05


@pytest.mark.parametrize("seed", seeds(3, 10, costly=(0,)))
def test_accounts_hold_without_foresight(seed):
    draw = Draw(seed, 1)
    keys = draw.home()
    keys["variation"] = {key: {"relative_sd": 0.25} for key in ("base_load_kw", "pv_kw")}
    keys["forecast"] = draw.pick("learned", "persistence", "nominal")
    if "import_limit_kw" in keys["tariff"]:
        keys["tariff"] |= draw.sometimes(0.5, limit_notice="1h")

    def cap(model, context):
        model.add_constraints(model.variables["import_kw"] <= 9)

    scenario, extension = drsim.Scenario(**keys), draw.sometimes(extend=cap)
    for controller, options in (("mpc", {}), ("stochastic", {"samples": 16})):
        record = drsim.run(scenario, controller, seed=seed, **options, **extension)
        check_accounts(keys, record, is_varied=True)


def alone(scenario, seed):
    """Random actions by step, and their rewards in the home's own environment."""
    env = gymnasium.make("drsim/Household-v0", scenario=scenario).unwrapped
    env.reset(seed=0)
    env.action_space.seed(seed)
    actions = [env.action_space.sample() for _ in range(scenario.timeline.steps)]
    for action in actions:
        if "target" in action:  # within reach of the battery
            action["target"] /= max(env.action_space["target"].high.item() / 4, 1)
    return actions, [env.step(action)[1] for action in actions]


@pytest.mark.parametrize("seed", seeds(4, 12))
def test_homes_step_alike_alone_in_a_street_and_in_a_vector(seed):
    draw = Draw(seed, 2)
    shared = {"devices": draw.devices()}
    homes = [drsim.Scenario(**draw.home() | shared) for _ in range(3)]
    actions, rewards = zip(*(alone(home, seed + n) for n, home in enumerate(homes)), strict=True)
    street = drsim.Street(homes=[{"scenario": home} for home in homes])
    in_street = gymnasium.make("drsim/Street-v0", scenario=street).unwrapped
    in_vector = gymnasium.make_vec("drsim/Household-v0", len(homes), scenario=homes)
    in_street.reset(seed=0)
    in_vector.reset(seed=0)
    for by_home, expected in zip(zip(*actions, strict=True), np.transpose(rewards), strict=True):
        info = in_street.step({f"home_{n}": action for n, action in enumerate(by_home)})[4]
        assert info["by_home"]["reward"] == approx(expected, abs=1e-6)
        stacked = {name: np.array([action[name] for action in by_home]) for name in by_home[0]}
        assert in_vector.step(stacked)[1] == approx(expected, abs=1e-6)


def replayed_in_street(street, plan):
    env = gymnasium.make("drsim/Street-v0", scenario=street).unwrapped
    env.reset(seed=0)
    for by_home in plan["action"].transpose("time", "home", "device"):
        numbers = by_home.to_pandas().to_dict("records")
        env.step(
            {
                key: {
                    name: np.full(space.shape, numbers[int(key[5:])][name], space.dtype)
                    for name, space in spaces.items()
                }
                for key, spaces in env.action_space.items()
            }
        )
    return env.summary()


@pytest.mark.parametrize("seed", seeds(0, 8, costly=(0, 1, 2, 4)))
def test_a_streets_plan_replays_and_coordinated_keeps_its_limits(seed):
    draw = Draw(seed, 3)
    homes = [draw.home() for _ in range(draw.pick(2, 3))]
    feeder = {
        "import_limit_kw": draw.pick(1.5, 2.5) * len(homes),
        **draw.sometimes(export_limit_kw=draw.pick(1.5, 3) * len(homes)),
    }
    street = drsim.Street(homes=[{"scenario": keys} for keys in homes], feeder=feeder)
    plan, replays, bounds = planned(street, workers=0)
    runs = {}
    for controller in ("rule", "coordinated"):
        record = drsim.run(street, controller, workers=0)
        runs[controller] = record.summary
        assert record.summary["fallbacks"] == 0
        for number, keys in enumerate(homes):
            own = record.data.sel(home=number)
            if amounts := own_bill(keys, own):
                assert own["home_bill"].item() == approx(amounts["bill"], abs=1e-5)
    clean = {name: run["objective"] for name, run in runs.items() if keeps_every_limit(run)}
    if plan is None:
        assert not clean
    if not replays:
        return
    replayed = replayed_in_street(street, plan)
    assert (replayed["objective"], replayed["feeder_overload_kwh"]) == approx(
        (plan.objective, 0), abs=1e-3
    )
    assert not bounds or min(clean.values(), default=np.inf) >= plan.bound - 1e-3, clean
    assert runs["coordinated"]["feeder_overload_kwh"] == approx(0, abs=1e-3)
