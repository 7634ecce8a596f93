"""The MPC on devices that are no chain, and what it says of its method."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from pytest import approx

import drsim
from drsim.solvers.live import LiveModel

from homes import battery, cycle, daily, home, room

PRICES = [0.3, 0.12, 0.25, 0.1, 0.4, 0.2, 0.35, 0.15, 0.5, 0.45, 0.22, 0.6]
TARIFF = {"import_price_per_kwh": daily({f"{hour:02}:00": x for hour, x in enumerate(PRICES)})}


class Mill(drsim.Device):
    """It must run at 1 kW for `hours` in all, and may bring the `hours_chosen` as a schedule."""

    kind: str = "mill"
    hours: float = 2.5
    hours_chosen: tuple[int, ...] = ()

    @property
    def rated_kw(self):
        return 1.0

    def action_space(self):
        return Discrete(2)

    def simulator(self, site, timeline):
        return Milling()

    def baseline_action(self, state, forecast, outlook):
        return 0.0

    def formulate(self, request):
        on = request.draft.binaries(request.named("on"))
        due_h = self.hours - request.state["done_h"]
        request.draft.row(request.named("due"), [(1, on)], ">=", due_h)
        chosen = np.isin(request.horizon.first + np.arange(len(on)), self.hours_chosen)
        return drsim.Part(
            [(1, on)],
            np.ones(len(on)),
            lambda solution: {"action": solution[on]},
            schedule=(on, chosen) if self.hours_chosen else None,
        )


class Milling(drsim.Simulator):
    done_h = 0.0

    def advance(self, step, action):
        self.done_h += action
        return drsim.Outcome([drsim.Pulse(3600 * step, 3600 * (step + 1), action)])

    def state(self, step, error_k=0.0):
        return {"done_h": self.done_h}

    def state_bounds(self, error_k=0.0):
        return {"done_h": (0, 24)}


def day(devices, **tariff):
    return home(devices, tariff=TARIFF | tariff, step="1h", duration="12h")


@pytest.fixture(autouse=True)
def no_branch_and_bound(monkeypatch):
    monkeypatch.setattr("drsim.planning.receding.branch_and_bound", None)
    monkeypatch.setattr(LiveModel, "solve_integer", None)


@pytest.mark.parametrize("controller", ["mpc", "coordinated"])
def test_an_own_device_takes_the_cheapest_hours_by_a_dive(controller):
    summary = drsim.run(day({"mill": Mill()}), controller).summary
    assert (summary["bill"], summary["method"]) == (approx(0.1 + 0.12 + 0.15), "dive")


def test_the_model_holds_the_plan_whose_later_steps_are_relaxed():
    scenario, mpc = day({"mill": Mill(hours=4.5)}), drsim.MPC()
    mpc.reset(scenario)
    decision = mpc.act(gymnasium.make("drsim/Household-v0", scenario=scenario).reset(seed=0)[0])
    on = mpc.model.variables["mill.on"].solution
    assert list(on) == approx([0, 1, 0, 1, 0, 1, 0, 1, 0, 0, 0.5, 0])
    assert (decision.status, decision.objective) == ("relaxed", approx(0.57 + 0.5 * 0.22))


def test_a_chain_and_an_own_device_share_a_limit():
    washer = cycle(stage="1h", stages_kw=[1.5], window=["00:00", "12:00"])
    record = drsim.run(day({"mill": Mill(), "washer": washer}, import_limit_kw=2))
    assert record.summary["bill"] == approx(1.5 * 0.1 + 0.12 + 0.15 + 0.2)
    assert record.summary["method"] == "decomposition"


@pytest.mark.parametrize(
    ("tariff", "bill"), [({}, 0.3 + 0.25 + 0.4), ({"import_limit_kw": 1.5}, 0.37)]
)
def test_a_schedule_is_kept_unless_the_home_is_coupled(tariff, bill):
    idle = room(min_c=0, max_c=40)
    scenario = day({"mill": Mill(hours_chosen=(0, 2, 4)), "room": idle}, **tariff)
    assert drsim.run(scenario).summary["bill"] == approx(bill)


def test_a_plan_leaves_an_own_device_to_the_solver():
    plan = drsim.plan(day({"mill": Mill(), "room": room(min_c=0, max_c=40)}), gap=0)
    assert (plan.objective, plan.method) == (approx(0.37), "branch_and_bound")


def test_a_battery_alone_is_an_lp():
    assert drsim.run(home({"battery": battery()})).summary["method"] == "lp"


def test_linked_rooms_keep_their_minimum_times():
    slow = {"capacity_kj_per_k": 4000, "initial_c": 18.5, "loss_w_per_k": 50}
    heated = room(**slow, min_on="45min", min_off="30min", links_w_per_k={"other": 300})
    record = drsim.run(home({"room": heated, "other": room(**slow, heating=None)}, duration="4h"))
    on = record.data["action"].sel(device="room").values
    runs = np.split(on, np.flatnonzero(np.diff(on)) + 1)
    assert all(len(run) >= (3 if run[0] else 2) for run in runs[1:-1])
    assert (on.any(), on.all(), record.summary["method"]) == (True, False, "dive")
    assert record.summary["discomfort_kh"]["room"] < 0.01


def test_a_cost_on_ramps_goes_to_the_dive():
    def ramps(model, context):
        if len(later := context.time[1:]):
            import_kw = model.variables["import_kw"]
            change_kw = import_kw[1:] - import_kw[:-1].assign_coords(time=later)
            rise_kw = model.add_variables(0, coords=[later], name="rise_kw")
            model.add_constraints(change_kw - rise_kw <= 0)
            model.objective += rise_kw.sum()

    scenario, mpc = home({"room": room(min_c=19, max_c=22)}, duration="6h"), drsim.MPC(extend=ramps)
    mpc.reset(scenario)
    decision = mpc.act(gymnasium.make("drsim/Household-v0", scenario=scenario).reset(seed=0)[0])
    assert decision.method == "dive"
