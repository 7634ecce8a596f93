"""The decomposition against branch and bound on the paper's own formulation."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.envs.household import HouseholdEnv
from drsim.milp.part import Formulation
from drsim.planning.build import whole_run
from drsim.planning.decomposition.bounds import Bounder
from drsim.planning.decomposition.cells import blank_values, lay_cells, solve_chain
from drsim.planning.decomposition.levels import LevelSearch, Stage
from drsim.planning.decomposition.master import Master, Relaxation
from drsim.planning.decomposition.split import Split
from drsim.planning.model import HomeModel
from drsim.solvers.live import Effort

from drawn_homes import seeds
from homes import cycle, daily, fridge, home, random_home, tank


def household(seed):
    changes = {"devices.fridge": fridge(), "devices.washer.window": ["00:30", "05:00"]}
    return drsim.load_scenario(random_home(seed, 10), **changes)


def master_of(scenario, discretisation="mean"):
    form = Formulation(discretisation=discretisation)
    master = Master(Effort())
    master.load(
        Split(HomeModel(scenario, form).fill(whole_run(scenario, discretisation != "mean")))
    )
    return master


@pytest.mark.parametrize("seed", seeds(8, 14))
def test_no_bound_cuts_off_the_optimum_and_no_plan_beats_it(seed):
    scenario, discretisation = household(seed), ("mean", "safe")[seed % 3 == 0]
    options = {"formulation": "std", "discretisation": discretisation, "gap": 0}
    optimum = drsim.plan(scenario, **options).objective
    master = master_of(scenario, discretisation)
    for stages in ([Stage(0, 3, 1)], [Stage(0, 40, 5), Stage(40, 3000, 200)]):
        search = LevelSearch(master)
        search.run(stages, 0)
        assert min(search.bounds.values()) <= optimum + 1e-6
        assert search.best is None or search.best.cost >= optimum - 1e-6
    assert search.best.cost <= optimum + 0.02
    plan = drsim.plan(scenario, **{**options, "formulation": "tight"})
    assert (plan.decomposed, plan.objective, plan.bound) == approx(
        (True, optimum, optimum), abs=1e-6
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_any_multipliers_give_a_bound(seed):
    scenario, rng = household(seed), np.random.default_rng(seed)
    optimum, master = drsim.plan(scenario, formulation="std", gap=0).objective, master_of(scenario)
    relaxation = master.relax(master.split.connection.open_levels[-1])
    assert isinstance(relaxation, Relaxation)
    for across in (2, 30, 1000):
        noise = rng.normal(0, 0.003, relaxation.multipliers.shape)
        bounder = Bounder(master.split, relaxation, np.ones(len(noise)), across)
        multipliers = relaxation.multipliers + np.take_along_axis(
            noise, bounder.groups[:, None, :], axis=2
        )
        bounds = [
            bounder.guide(level, multipliers).bound for level in master.split.connection.open_levels
        ]
        assert min(bounds) <= optimum + 1e-6


def test_chain_bounds_what_the_relaxation_cannot():
    """The tank needs a tenth of a step's heat, and can only have a whole step's."""
    scenario = home({"tank": tank(min_c=daily({"00:00": 50, "01:00": 60.43}))})
    master = master_of(scenario)
    relaxation = master.relax(0)
    assert relaxation.objective == approx(0.01, rel=1e-3)
    assert Bounder(master.split, relaxation, np.ones(1), 4000).guide(
        0, relaxation.multipliers
    ).bound == approx(0.1, rel=0.01)


def test_cycles_in_several_windows():
    prices = daily({"00:00": 0.3, "03:00": 0.1, "04:00": 0.2, "05:00": 0.3})
    washer = cycle(stage="1h", stages_kw=[2, 1], window=["00:00", "24:00"])
    scenario = home(
        {"washer": washer}, tariff={"import_price_per_kwh": prices}, step="1h", duration="72h"
    )
    assert drsim.plan(scenario).objective == approx(3 * 0.4)
    assert drsim.run(scenario, horizon="20h").summary["bill"] == approx(3 * 0.4)


def test_many_devices_share_a_limit_that_leaves_no_room_to_spare():
    """Sixteen cycles of an hour, two at a time, fill eight hours in the one order that fits."""
    ends = [f"{1 + number // 2:02}:00" for number in reversed(range(16))]
    cycles = {
        f"cycle {number}": cycle(stage="1h", stages_kw=[1], window=["00:00", end])
        for number, end in enumerate(ends)
    }
    prices = daily({f"{hour:02}:00": 0.1 * (hour + 1) for hour in range(8)})
    tariff = {"import_price_per_kwh": prices, "import_limit_kw": 2, "meter_interval": "1h"}
    scenario, bill = home(cycles, tariff=tariff, step="1h", duration="8h"), 2 * 0.1 * sum(range(9))
    assert not master_of(scenario).split.joint.size
    summary = drsim.run(scenario).summary
    assert (summary["method"], summary["bill"]) == ("decomposition", approx(bill))
    assert summary["peak_kw"] == approx(2)
    assert drsim.plan(scenario).objective == approx(bill)


@pytest.mark.parametrize("seed", range(4))
def test_chains_that_are_searched_one_at_a_time_come_near_the_optimum(seed, monkeypatch):
    monkeypatch.setattr("drsim.planning.decomposition.split._MOST_JOINT_MODES", 0)
    scenario = household(seed)
    optimum = drsim.plan(scenario, formulation="std", gap=0).objective
    search = LevelSearch(master_of(scenario))
    search.run([Stage(0, 500, 30)], 0)
    assert min(search.bounds.values()) - 1e-6 <= optimum <= search.best.cost + 1e-6
    assert search.best.cost <= optimum + 0.03 * max(1, abs(optimum))


def test_the_relaxation_runs_no_part_of_a_mode_that_is_too_large_for_the_level():
    """The washer fits beside the base load only in the dear hour."""
    tariff = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.5}), "contracted_kw": 2.5}
    scenario = home(
        {"washer": cycle(stage="1h", stages_kw=[2], window=["00:00", "02:00"])},
        tariff={**tariff, "meter_interval": "1h"},
        site={"base_load_kw": daily({"00:00": 1, "01:00": 0})},
        step="1h",
    )
    assert master_of(scenario).relax(0).objective == approx(1 * 0.1 + 2 * 0.5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_model_updated_in_place_is_the_model_built_anew(seed):
    """Through a plant that differs, and an action that is overruled."""
    scenario = drsim.load_scenario(household(seed), **{"plant.room.loss_w_per_k": 104})
    env, kept = HouseholdEnv(scenario), drsim.MPC()
    fresh = drsim.MPC(formulation="std", integer_steps="all", gap=0)
    observation, _ = env.reset(seed=0)
    for each in (kept, fresh):
        each.reset(env.description, 0)
    for step in range(10):
        decision, optimum = kept.act(observation), fresh.act(observation).objective
        assert decision.bound - 1e-5 <= optimum <= decision.objective + 1e-5
        assert decision.objective <= optimum + 0.03 * max(1, abs(optimum))
        overruled = {"washer": 1 - decision["washer"], "tank": 1} if step == 2 else {}
        observation, *_ = env.step({**decision, **overruled})


def test_cells_do_not_think_a_slow_load_much_stronger_than_it_is():
    slow = tank(heating={"power_kw": 1}, min_c=daily({"00:00": 20, "05:00": 79}))
    chains = master_of(home({"tank": slow}, step="1min", duration="6h")).split.chains
    kwh = np.tile(chains.power_kw[0] / 60, (360, 1))
    needed_kwh = 100 * 4.186 * (79 - 60) / 3600

    def bound_kwh(most):
        cells = lay_cells(chains, np.zeros((1, 361)), np.zeros(1), 300, most)
        return solve_chain(chains, cells, kwh, 0, blank_values(chains, cells))

    assert bound_kwh(300) < 0.8 * needed_kwh < bound_kwh(10**6) <= needed_kwh


@pytest.mark.slow
def test_search_works_after_highs_ran_with_other_threads():
    code = (
        "import highspy, drsim; h = highspy.Highs(); h.silent(); h.setOptionValue('threads', 3);"
        "h.minimize(h.addVariable()); home = drsim.load_scenario(duration='2h');"
        "print(drsim.run(home).data.nodes.sum().item(), drsim.plan(home, gap=0).status)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "0.0",
        "optimal",
    ]
