"""The plan against the meter, for every pairing of step and meter interval."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.planning.decomposition.levels import LevelSearch, Stage
from drsim.planning.decomposition.master import Master
from drsim.planning.decomposition.split import Split
from drsim.solvers.live import Effort

from drawn_homes import seeds
from homes import battery, cycle, daily, home, levels, room, scripted, tank

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")
PAIRINGS = [(5, 15), (10, 15), (15, 60), (30, 15), (60, 15), (30, 20), (15, 15)]


def metered_home(seed):
    """Inputs change every 5 minutes, and a run may start inside an interval."""
    rng = np.random.default_rng(seed)
    step_min, meter_min = PAIRINGS[seed % len(PAIRINGS)]
    minutes = 6 * step_min

    def signal(low, high):
        return daily({f"{k // 60}:{k % 60:02}": rng.uniform(low, high) for k in range(0, 480, 5)})

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    control = pick({"kind": "proportional", "min_cycle": "2min"}, {"kind": "levels", "count": 3})
    devices = {
        "room": room(initial_c=18.3, min_c=18, max_c=32, control=control, end_debt_cost_per_k=0.1),
        "tank": tank(end_debt_cost_per_k=0.05, loss_w_per_k=3),
        "washer": cycle(
            stage="7min", stages_kw=[2, 0.3], window=["00:10", f"{minutes // 60}:{minutes % 60:02}"]
        ),
        **pick({}, {"battery": battery()}),
    }
    tariff = {
        "import_price_per_kwh": signal(pick(0.1, -0.15), 0.3),
        "export_price_per_kwh": signal(pick(0, -0.1), 0.08),
        "meter_interval": f"{meter_min}min",
        **pick({}, levels([2, 3.5, 9], [1, 4, 9], feed_in_fraction=0.3)),
    }
    site = {"pv_kw": signal(0, pick(0, 3, 6)), "base_load_kw": signal(0, 1.5)}
    times = {"start": pick("2026-01-05T00:00", "2026-01-05T00:05"), "duration": f"{minutes}min"}
    return home(devices, tariff=tariff, site=site, step=f"{step_min}min", **times)


def replayed(scenario, plan):
    return drsim.run(scenario, lambda seen: plan["action"][int(seen["step"])].to_pandas().to_dict())


@pytest.mark.parametrize("seed", seeds(0, 28))
def test_a_plan_is_billed_as_it_says_and_its_bounds_hold(seed):
    scenario = metered_home(seed)
    problem = drsim.Problem(scenario, gap=0)
    plan, paper = problem.solve(), drsim.plan(scenario, formulation="std", gap=0)
    assert plan.objective == approx(paper.objective, abs=1e-6)
    summary = replayed(scenario, plan).summary
    # A pulse's effect on the temperature, and so on the end debt, has the error of the hold.
    assert summary["objective"] - summary["end_debt"] == approx(
        plan.objective - end_debt(scenario, plan), abs=1e-6
    )
    assert summary["peak_kw"] == approx(plan.peak_kw, abs=1e-5)

    master = Master(Effort())
    master.load(Split(problem._instance))
    for stages in ([Stage(0, 20, 3)], [Stage(0, 500, 30), Stage(40, 4000, 200)]):
        search = LevelSearch(master)
        search.run(stages, 0)
        assert min(search.bounds.values()) <= paper.objective + 1e-6
    default, branched = (
        first_decision(scenario, **options) for options in ({}, {"integer_steps": "all", "gap": 0})
    )
    assert default.objective <= branched.objective + 0.05


def first_decision(scenario, **options):
    mpc = drsim.MPC(**options)
    mpc.reset(scenario)
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, metering=True)
    return mpc.act(env.reset(seed=0)[0])


def end_debt(scenario, plan):
    loads = {name: scenario.devices[name] for name in ("room", "tank")}
    final_c = plan["temperature_c"][-1].to_pandas()
    return sum(
        each.end_debt_cost_per_k * max(each.initial_c - final_c[name], 0)
        for name, each in loads.items()
    )


def test_a_coarse_step_sees_the_peak_that_the_meter_will():
    """The hour's mean is 1 kW, and its first quarter's 4 kW."""
    scenario = home({"washer": cycle(stages_kw=[4])}, tariff=levels([2, 5], [1.2, 12]), step="1h")
    plan = drsim.plan(scenario)
    assert (plan.power_level_kw, plan.peak_kw, plan.objective) == approx((5, 4, 0.2 + 1))
    assert plan["import_kw"].max() == approx(1)
    assert "notes" not in plan.attrs
    assert "the MILP is approximate" in drsim.plan(scenario, netting="step").notes


@pytest.mark.parametrize("forecast", ["perfect", "persistence"])
def test_the_mpc_counts_what_an_open_interval_has_had(forecast):
    """1 kWh is exported in the first half hour, so heating is free in the second, and not later."""
    tariff = {"meter_interval": "1h", "import_price_per_kwh": daily({"00:00": 0.3, "01:00": 0.1})}
    site = {"pv_kw": daily({"00:00": 2, "00:30": 0})}
    scenario = home(
        {"washer": cycle(stages_kw=[4], window=["00:45", "02:00"])},
        tariff=tariff,
        site=site,
        forecast=forecast,
    )
    assert drsim.run(scenario).summary["bill"] == approx(0)


@pytest.mark.parametrize("step", ["5min", "30min"])
def test_extensions_see_import_by_step(step):
    def late(model, context):
        import_kw = model.variables["import_kw"]
        model.add_constraints(import_kw <= 0, mask=context.local_hour < 1)
        model.objective += (context.step_h * (context.local_hour < 1.5) * import_kw).sum()

    prices = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.2, "01:30": 0.3})}
    scenario = home({"washer": cycle(stage="30min", stages_kw=[2])}, tariff=prices, step=step)
    summary = drsim.run(scenario, extend=late).summary
    assert (summary["bill"], summary["method"]) == (approx(0.3), "decomposition")
    assert drsim.plan(scenario, extend=late).objective == approx(0.3)


def test_only_those_who_ask_are_told_of_the_meter():
    scenario = metered_home(1)
    plain, told = (
        gymnasium.make("drsim/Household-v0", scenario=scenario, metering=each)
        for each in (False, True)
    )
    assert set(told.observation_space) - set(plain.observation_space) == {"metering"}
    for env in (plain, told):
        mpc, (observation, _), ended = drsim.MPC(), env.reset(seed=0), False
        mpc.reset(scenario)
        while not ended:
            decision = mpc.act(observation)
            assert not decision.fallback
            observation, _, ended, *_ = env.step(decision)
            assert observation in env.observation_space


@pytest.mark.parametrize("seed", range(len(PAIRINGS)))
def test_a_runs_metered_power_adds_up_to_its_summary(seed):
    record = drsim.run(scenario := metered_home(seed), "random")
    for key, total in (
        ("import_kw", "import_kwh"),
        ("export_kw", "export_kwh"),
        ("spill_kw", "spilt_kwh"),
    ):
        assert record.data[key].sum() * scenario.timeline.step_h == approx(record.summary[total])


@pytest.mark.parametrize("ends", ["00:30", "01:00"])
def test_a_plan_says_that_a_battery_can_beat_its_bound_in_an_event(ends):
    """The battery's 0.5 kWh, spread over the hour, leave 1.5 kW of import, above the baseline.

    Given out in the first quarter hour, they leave none, and earn 1 kW · 0.25 h · 2 per kWh.
    """
    window = {"from": "2026-01-05T00:00", "to": f"2026-01-05T{ends}"}
    event = {**window, "baseline_kw": 1, "payment_per_kwh": 2}
    scenario = home(
        {"b": battery(initial_kwh=0.5, discharge_efficiency=1)},
        tariff={"import_price_per_kwh": 0.2, "events": [event]},
        site={"base_load_kw": 2},
        step="1h",
        duration="1h",
    )
    plan = drsim.plan(scenario, gap=0)
    assert plan.bound == approx(1.5 * 0.2)
    assert scripted(scenario, b=-1).summary["objective"] == approx(1.5 * 0.2 - 0.5)
    assert "devices.b: the MILP is approximate" in plan.attrs.get("notes", "")
