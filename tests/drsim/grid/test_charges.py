"""Charges written here, outside the package, act wherever the built-in ones do."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from pydantic import field_validator
from pytest import approx

import drsim
from drsim.core.spec import NonNegative
from drsim.grid.charges import CHARGES, register_charge
from drsim.grid.charges.base import Charge, Statement
from drsim.grid.levels import Levels
from drsim.signals.fields import PowerSignal, PriceSignal

from homes import car, daily, home, levels, room, scripted

ENV = "drsim/Household-v0"


class Peak(Charge):
    cost_per_peak_kw: NonNegative

    @staticmethod
    def opening_totals(levels):
        return {"highest_kw": 0.0}

    @staticmethod
    def accrue(account, intervals):
        totals = account.totals
        totals["highest_kw"] = np.maximum(totals["highest_kw"], intervals.import_kw.max(axis=0))

    @staticmethod
    def statement(account, elapsed_s):
        cost = account.rates["cost_per_peak_kw"] * account.totals["highest_kw"]
        return Statement(costs={"cost_of_peak": cost})

    @staticmethod
    def state(account):
        return account.totals

    def state_bounds(self, timeline, most_kw):
        return {"highest_kw": (0, most_kw)}

    def formulate(self, connection):
        builder, horizon = connection.builder, connection.horizon
        peak = builder.scalar("highest_kw", horizon.charges["highest_kw"], np.inf)
        builder.cost(self.cost_per_peak_kw, peak)
        terms = [(1, connection.import_kw), (-1, np.broadcast_to(peak, connection.import_kw.shape))]
        connection.rows("under_highest", terms, "<=", 0)


class Soot(Charge):
    """Outside the bill, and priced by a signal. It also pays a grant by the hour."""

    soot_per_kwh: PriceSignal
    grant_per_h: NonNegative = 0.0

    @field_validator("grant_per_h", mode="before")
    @classmethod
    def _by_name(cls, value):
        return 0.5 if value == "usual" else value

    @staticmethod
    def opening_totals(levels):
        return {"soot": 0.0}

    @staticmethod
    def accrue(account, intervals):
        per_h = intervals.import_kw * intervals.inputs["soot_per_kwh"]
        account.totals["soot"] += intervals.integral(per_h)

    @staticmethod
    def statement(account, elapsed_s):
        return Statement(
            revenues={"grant": account.rates["grant_per_h"] * elapsed_s / 3600},
            unbilled_costs={"soot_cost": 2 * account.totals["soot"]},
            figures=account.totals,
        )


class Fuse(Charge):
    fuse_kw: PowerSignal

    @staticmethod
    def limits_kw(rates, inputs):
        return inputs["fuse_kw"], inputs["fuse_kw"]

    def formulate(self, connection):
        """The connection keeps its limits."""


class OneLevel(Charge):
    only_level_kw: float

    def levels(self, offered):
        return Levels(*(each[offered.import_limit_kw == self.only_level_kw] for each in offered))

    def formulate(self, connection):
        """The power levels' own rows keep to the levels on offer."""


@pytest.fixture(autouse=True)
def registered():
    before = dict(CHARGES)
    for charge in (Peak, Soot, Fuse, OneLevel):
        register_charge(charge)
    yield
    CHARGES.clear()
    CHARGES.update(before)


def rising(**tariff):
    """Its base load is 1, 3 and 2 kW for half an hour each, at 0.2 a kWh."""
    load = daily({"00:00": 1, "00:30": 3, "01:00": 2})
    keys = {"step": "30min", "duration": "90min"}
    return home(
        {"room": room(min_c=0, max_c=40)}, tariff=tariff, site={"base_load_kw": load}, **keys
    )


def test_a_new_peak_is_in_the_reward_of_its_step():
    env = gymnasium.make(ENV, scenario=rising(cost_per_peak_kw=2))
    env.reset(seed=0)
    rewards = [env.step({"room": on})[1] for on in (0, 1, 1)]
    assert rewards == approx([-0.1 - 2 * 1, -0.4 - 2 * 3, -0.3])


def test_each_of_many_homes_pays_its_own_rate_and_starts_anew():
    homes = [rising(cost_per_peak_kw=2), rising(cost_per_peak_kw=5, **levels([4], [0]))]
    envs = gymnasium.make_vec(ENV, 2, scenario=homes)
    envs.reset(seed=0)
    steps = [envs.step({"room": [1, 0]}) for _ in range(5)]
    first, second = [-0.2 - 2 * 2, -0.4 - 2 * 2, -0.3], [-0.1 - 5 * 1, -0.3 - 5 * 2, -0.2]
    expected = [[*first, 0, first[0]], [*second, 0, second[0]]]
    assert np.transpose([step[1] for step in steps]) == approx(np.array(expected))
    assert steps[2][4]["summary"]["cost_of_peak"] == approx([2 * 4, 5 * 3])


def test_a_charge_is_in_the_bill_and_survives_a_record(tmp_path):
    record = drsim.run(rising(cost_per_peak_kw=2), "thermostat", out=tmp_path)
    for summary in (record.summary, drsim.rerun(tmp_path).summary):
        assert (summary["cost_of_peak"], summary["bill"]) == approx((6, 6 + 0.6))
    assert record.data["bill"].values == approx([2.1, 6.4, 6.6])


def charging(**tariff):
    """A car takes 3 kWh at up to 4 kW in two hours, of which the first is the cheaper."""
    prices = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3})}
    stay = car(arrival="00:00", departure="02:00")
    return home({"car": stay}, tariff={**prices, **tariff}, step="1h")


@pytest.mark.parametrize("method", ["auto", "branch_and_bound"])
@pytest.mark.parametrize(
    ("tariff", "power_kw", "cost"),
    [
        ({"cost_per_peak_kw": 0.1}, [3, 0], 0.3 + 0.1 * 3),
        ({"cost_per_peak_kw": 1}, [1.5, 1.5], 0.6 + 1.5),
        ({"only_level_kw": 2, **levels([2, 4], [1.2, 1.3])}, [2, 1], 0.5 + 0.1),
    ],
)
def test_plan_and_mpc_weigh_a_charge(method, tariff, power_kw, cost):
    plan = drsim.plan(charging(**tariff), method=method)
    record = drsim.run(charging(**tariff), drsim.MPC(method=method))
    assert [plan.objective, record.summary["bill"]] == approx([cost] * 2, abs=1e-4)
    for data in (plan, record.data):
        assert data["power_kw"].values.ravel() == approx(power_kw, abs=1e-4)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_controller_observes_a_charges_state_and_signals(mode):
    scenario = rising(cost_per_peak_kw=1, soot_per_kwh=daily({"00:00": 1, "00:45": 0}))
    scenario = scenario.replace(forecast={"signals": {"soot_per_kwh": "nominal"}})
    envs, flat = (
        gymnasium.make_vec(each, 2, mode, scenario=scenario)
        for each in (ENV, "drsim/HouseholdFlat-v0")
    )
    envs.reset(seed=0)
    observation = envs.step({"room": [0, 1]})[0]
    assert observation in envs.observation_space
    assert observation["charges"]["highest_kw"] == approx([1, 2])
    assert observation["forecast"]["soot_per_kwh"][0, :2] == approx([0.5, 0])
    assert flat.reset(seed=0)[0] in flat.observation_space


def test_a_plan_keeps_a_charges_limit_and_spills_what_it_turns_away():
    tariff = {"fuse_kw": daily({"00:00": 1, "01:00": 2}), "export_price_per_kwh": 0.1}
    plan = drsim.plan(home(tariff=tariff, site={"pv_kw": 3}, step="1h"))
    assert plan.objective == approx(-0.3)
    assert plan["spill_kw"].values == approx([2, 1])


def test_a_plan_refuses_a_charge_that_it_cannot_see():
    with pytest.raises(drsim.InputError, match="Soot needs a formulate method"):
        drsim.plan(rising(soot_per_kwh=1))


def test_a_tariff_without_its_keys_has_no_trace_of_a_charge():
    scenario = rising()
    assert "cost_per_peak_kw" not in scenario.tariff.to_dict()
    assert "cost_of_peak" not in scripted(scenario, room=0).summary


def test_revenues_lower_the_bill_and_unbilled_costs_raise_only_the_objective():
    scenario = rising(soot_per_kwh=daily({"00:00": 1, "00:45": 0}), grant_per_h="usual")
    summary = scripted(scenario, room=0).summary
    assert (summary["soot"], summary["grant"]) == approx((0.5 + 0.75, 0.75))
    assert summary["bill"] == approx(0.6 - 0.75)
    assert [summary["objective"], summary["total_cost"]] == approx([0.6 - 0.75 + 2.5] * 2)


def test_a_charges_signal_is_drawn_alike_for_one_home_and_for_many():
    scenario = rising(soot_per_kwh=1).replace(variation={"soot_per_kwh": {"relative_sd": 0.3}})
    found = []
    for mode in ("vector_entry_point", "sync"):
        envs = gymnasium.make_vec(ENV, 2, mode, scenario=scenario)
        envs.reset(seed=0)
        found.append([envs.step({"room": [0, 0]})[1] for _ in range(6)])
    assert np.array(found[0]) == approx(np.array(found[1]))
    assert len({*found[0][0], *found[0][4]}) == 4


def test_the_tighter_of_a_charges_limit_and_the_levels_holds():
    fuse = daily({"00:00": 1, "00:30": 9, "01:00": 1, "01:30": 9})
    site = {
        "base_load_kw": daily({"00:00": 3, "01:00": 0}),
        "pv_kw": daily({"00:00": 0, "01:00": 4}),
    }
    summary = scripted(home(tariff={"fuse_kw": fuse, **levels([2], [0])}, site=site)).summary
    assert summary["overload_kwh"] == approx((2 + 1) / 2)
    assert (summary["export_kwh"], summary["spilt_kwh"]) == approx(((1 + 2) / 2, (3 + 2) / 2))


@pytest.mark.parametrize(("level_kw", "cost", "overload_kwh"), [(2, 0.1, 0.5), (8, 0.3, 0)])
def test_a_charge_may_narrow_the_levels(level_kw, cost, overload_kwh):
    scenario = rising(only_level_kw=level_kw, **levels([2, 4, 8], [1.6, 3.2, 4.8]))
    summary = scripted(scenario, room=0).summary
    assert summary["power_level_kw"] == level_kw
    assert (summary["power_cost"], summary["overload_kwh"]) == approx((cost, overload_kwh))


def test_a_tariff_keeps_its_charges_when_copied_or_sent_to_a_worker():
    tariff = rising(soot_per_kwh=1).tariff.replace(cost_per_peak_kw=2)
    assert tariff == rising(cost_per_peak_kw=2, soot_per_kwh=1).tariff == copy.deepcopy(tariff)
    assert pickle.loads(pickle.dumps(tariff)) == tariff


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost_per_peak_kw": -1}, r"tariff\.cost_per_peak_kw = -1: must be greater"),
        ({"cost_per_peak": 1}, "unknown key; did you mean 'cost_per_peak_kw'"),
        ({"grant_per_h": 1}, r"tariff\.soot_per_kwh: missing"),
        ({"fuse_kw": daily({"00:00": 1, "01:00": -1})}, r"tariff\.fuse_kw.*01:00"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(drsim.InputError, match=message):
        rising(**keys)


def test_a_charge_may_take_neither_a_key_nor_a_figure_of_another():
    class Twin(Peak):
        pass

    class Shadow(Charge):
        shadow: float

        @staticmethod
        def statement(account, elapsed_s):
            return Statement(costs={"import_cost": elapsed_s})

    with pytest.raises(drsim.InputError, match="already has cost_per_peak_kw"):
        register_charge(Twin)
    register_charge(Shadow)
    with pytest.raises(drsim.InputError, match="import_cost is reported twice"):
        scripted(rising(shadow=1), room=0)
