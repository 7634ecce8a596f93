"""A user's device in the decomposition, which knows it by its chain and never by its names."""

from itertools import product

import numpy as np
import pytest
from gymnasium.spaces import Discrete
from pytest import approx

import drsim
from drsim.milp.chain import Chain

from homes import daily, home

STEPS, PUMP_KW, LEAK, USE, RUN_COST, HOLD_COST, SPILL_COST = 8, 2.0, 0.9, 0.3, 0.02, 0.01, 0.05
PRICES = np.array([0.1, 0.4, 0.2, 0.1, 0.5, 0.6, 0.3, 0.2])
GRID_NAMES = [
    ("import_kw", "exceeds_level", "overload_kw", "eq6_balance"),
    ("imports", "export_kw", "peak_kw", "eq8_peak"),
    ("export_at_limit", "spill_kw", "over_limit_kw", "surplus"),
]


@drsim.register_device
class Cistern(drsim.Device):
    """It leaks and is drawn from, and a pump adds 1. It must not run dry, and spills above 1."""

    kind: str = "test_cistern"
    names: tuple[str, ...] = ("on", "level", "over", "balance")
    spill_keys: tuple[str, str] = ("reference", "reference_cost")

    @property
    def rated_kw(self):
        return PUMP_KW

    def action_space(self):
        return Discrete(2)

    def simulator(self, site, timeline):
        return Water(timeline.step_s)

    def baseline_action(self, state, forecast, outlook):
        return float(state["level"] < 0.5)

    def formulate(self, request):
        draft, steps, initial = request.draft, request.horizon.steps, request.state["level"]
        on = draft.binaries(self.names[0])
        level, over = (draft.variables(name, 0, np.inf) for name in self.names[1:3])
        terms = [(1, level), (-LEAK, np.append(-1, level[:-1])), (-1, on)]
        known = LEAK * initial * (np.arange(steps) == 0) - USE
        dynamics = draft.rows(self.names[3], terms, "=", known)
        draft.rows("full", [(1, level), (-1, over)], "<=", 1)
        for cost, columns in ((RUN_COST, on), (HOLD_COST, level), (SPILL_COST, over)):
            draft.cost(cost, columns)
        chain = Chain(
            initial=initial,
            decay=LEAK,
            drift=-USE,
            push=np.array([0, 1]),
            power_kw=np.array([0, PUMP_KW]),
            columns=np.column_stack([np.full(steps, -1), on]),
            state=level,
            dynamics=dynamics,
            low=0,
            **dict(zip(self.spill_keys, (1, SPILL_COST), strict=True)),
        )
        return drsim.Part(
            power_kw=[(PUMP_KW, on)],
            most_kw=np.full(steps, PUMP_KW),
            read=lambda solution: {"action": solution[on]},
            chain=lambda: chain,
        )


class Water(drsim.Simulator):
    def __init__(self, step_s):
        self.step_s, self.level = step_s, 0.5

    def advance(self, step, action):
        self.level = LEAK * self.level - USE + action
        span_s = step * self.step_s, (step + 1) * self.step_s
        cost = RUN_COST * action + HOLD_COST * self.level + SPILL_COST * max(self.level - 1, 0)
        return drsim.Outcome([drsim.Pulse(*span_s, action * PUMP_KW)], cost=cost)

    def state(self, step, error_k=0.0):
        return {"level": self.level}

    def state_bounds(self, error_k=0.0):
        return {"level": (-STEPS, STEPS)}


def cistern_home(**keys):
    tariff = {
        "import_price_per_kwh": daily({f"{hour:02}:00": p for hour, p in enumerate(PRICES)}),
        "meter_interval": "1h",
        "power_levels_kw": [1, 3],
        "power_level_cost_per_day": [0, 0.3],
    }
    cistern = {"kind": "test_cistern", **keys}
    return home({"cistern": cistern}, tariff=tariff, step="1h", duration=f"{STEPS}h")


def least_cost(off_at=()):
    """By enumeration. Any pumping needs the higher power level."""
    costs = []
    for actions in product((0, 1), repeat=STEPS):
        water, cost, lowest = Water(3600), 0.3 * STEPS / 24 + PUMP_KW * PRICES @ actions, 0
        for step, action in enumerate(actions):
            cost += water.advance(step, action).cost
            lowest = min(lowest, water.level)
        if lowest >= 0 and not any(actions[step] for step in off_at):
            costs.append(cost)
    return min(costs)


@pytest.mark.parametrize("names", [("on", "level", "over", "balance"), *GRID_NAMES])
def test_the_search_finds_and_proves_the_optimum_whatever_the_names(names):
    scenario, optimum = cistern_home(names=names), least_cost()
    plan = drsim.plan(scenario, gap=0.001)
    assert (plan.method, plan.nodes, plan.objective) == ("decomposition", 0, approx(optimum))
    assert plan.bound <= optimum + 1e-9
    summary = drsim.run(scenario).summary
    assert (summary["method"], summary["objective"]) == ("decomposition", approx(optimum))


def test_a_soft_upper_limit_beside_a_hard_lower_one():
    plan = drsim.plan(cistern_home(spill_keys=("high", "above_cost")), gap=0)
    assert (plan.objective, plan.bound) == approx((least_cost(), least_cost()))


def test_an_extension_gets_the_grid_variable_of_that_name():
    def no_import(model, context):
        model.add_constraints(model.variables["import_kw"].isel(time=3) <= 0)

    names = ("on", "import_kw", "over", "balance")
    plan = drsim.plan(cistern_home(names=names), gap=0, extend=no_import)
    assert plan.objective == approx(least_cost(off_at=[3]))
