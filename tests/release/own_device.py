"""A program with a device of its own, written against release aaebb13."""

from tempfile import TemporaryDirectory

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

import drsim

STANDBY_KW = 0.02


@drsim.register_device
class Pump(drsim.Device):
    kind: str = "pump"
    power_kw: float
    hours_per_day: float
    max_backlog_h: float
    wear_per_h: float = 0.01
    debt_per_h: float = 0.001

    @property
    def rated_kw(self):
        return self.power_kw + STANDBY_KW

    def action_space(self):
        return Discrete(2)

    def simulator(self, site, timeline):
        return Pool(self, timeline)

    def check(self, site, timeline):
        if self.max_backlog_h < timeline.step_h:
            raise drsim.InputError("the backlog must hold a step")

    def baseline_action(self, state, forecast, outlook):
        return float(state["backlog_h"] >= outlook.step_s / 3600)

    def rule_action(self, state, forecast, outlook):
        return 1.0

    def mean_kw(self, action, state, step_s):
        return action * self.power_kw + STANDBY_KW

    def formulate(self, request):
        draft, horizon, named = request.draft, request.horizon, request.named
        steps, step_h = horizon.steps, horizon.timeline.step_h
        assert horizon.first + steps <= horizon.timeline.steps
        assert len(horizon.forecast["import_price_per_kwh"]) == steps

        on = draft.binaries(named("on"))
        backlog = draft.variables(named("backlog_h"), 0, np.inf)
        need_h = np.full(steps, step_h * self.hours_per_day / 24)
        need_h[0] += request.state["backlog_h"]
        before = np.append(-1, backlog[:-1])
        draft.rows(named("backlog"), [(1, backlog), (-1, before), (step_h, on)], ">=", need_h)
        limited = [(1, backlog)]
        if (price := request.softness.cost_per_k_h) is not None:
            limited.append((-1, draft.slack(named("breach_h"), price)))
        draft.rows(named("limit"), limited, "<=", self.max_backlog_h)
        left_h = draft.scalar(named("left_h"), 0, np.inf)
        draft.row(named("left"), [(1, left_h), (-1, backlog[-1:])], ">=", 0)
        draft.cost(self.debt_per_h, left_h)
        draft.cost(self.wear_per_h * step_h, on)
        return drsim.Part(
            power_kw=[(self.power_kw, on)],
            most_kw=np.full(steps, self.power_kw),
            read=lambda solution: {"action": solution[on]},
            fixed_kw=STANDBY_KW,
            least_kw=0.0,
            exclusive_kw=[(self.power_kw, on)],
            rounded=lambda solution: (on, solution[on] > 1e-6),
            carry=lambda step, solution, state: {backlog[step]: state["backlog_h"]},
        )


class Pool(drsim.Simulator):
    def __init__(self, pump, timeline):
        self.pump, self.timeline, self.backlog_h = pump, timeline, 0.0

    def advance(self, step, action):
        step_s, step_h, pump = self.timeline.step_s, self.timeline.step_h, self.pump
        self.backlog_h = max(self.backlog_h + step_h * (pump.hours_per_day / 24 - action), 0)
        pulse = drsim.Pulse(step * step_s, (step + 1) * step_s, action * pump.power_kw + STANDBY_KW)
        return drsim.Outcome(
            [pulse],
            amounts={"filtered_h": action * step_h},
            readings={"waiting_h": self.backlog_h},
            cost=pump.wear_per_h * action * step_h,
        )

    def state(self, step, error_k=0.0):
        return {"backlog_h": self.backlog_h}

    def state_bounds(self, error_k=0.0):
        return {"backlog_h": (0, self.timeline.end_s / 3600)}

    def figures(self):
        return {"left_h": self.backlog_h}

    def end_debt(self):
        return self.pump.debt_per_h * self.backlog_h


def home_with(**changes):
    pump = {"kind": "pump", "power_kw": 0.75, "hours_per_day": 12, "max_backlog_h": 1, **changes}
    return drsim.Scenario(
        timezone="UTC",
        start="2026-07-15T00:00",
        duration="4h",
        step="30min",
        tariff={"import_price_per_kwh": 0.2},
        devices={"pool": pump},
    )


home = home_with()
# 2 h fall due, of which 1 h may wait.
least_cost = 0.2 * (0.75 + 4 * STANDBY_KW) + 0.01 + 0.001
np.testing.assert_allclose(drsim.plan(home, gap=0).attrs["objective"], least_cost, rtol=1e-6)
for controller in ("plan", "mpc", "mpc,integer_steps=all"):
    record = drsim.run(home, controller)
    assert record.summary["filtered_h"] == record.summary["left_h"] == {"pool": 1}, controller
    assert record.summary["fallbacks"] == 0, controller
    np.testing.assert_allclose(record.summary["objective"], least_cost, err_msg=controller)
assert drsim.run(home, "thermostat").summary["filtered_h"] == {"pool": 1.5}
assert drsim.run(home, "rule").summary["filtered_h"] == {"pool": 4}

with TemporaryDirectory() as folder:
    record.save(folder)
    opened = drsim.load_record(folder)
assert opened.scenario == home
assert opened.data["waiting_h"].max() == 1

envs = gymnasium.make_vec("drsim/HouseholdFlat-v0", 2, scenario=home)
envs.reset(seed=0)
off, on = envs.step(np.array([[-1.0], [1.0]]))[1]
np.testing.assert_allclose(off - on, 0.5 * (0.2 * 0.75 + 0.01), rtol=1e-6)

try:
    home_with(max_backlog_h=0.1)
except drsim.InputError as error:
    assert "must hold a step" in str(error)
else:
    raise AssertionError("check was not called")
