"""A battery's grid rules, taper, self-discharge and size, in the plant and in plans."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, cycle, daily, home, room, scripted

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")
TARGET = {"kind": "grid_target"}
TAPER = {"above_kwh": 8, "charge_kw": 1}
RULES = (
    {"charge_from_grid": False},
    {"discharge_to_grid": False},
    {"self_discharge_per_day": 0.9, "min_kwh": 1},
    {"taper": {"above_kwh": 2, "charge_kw": 0.5}},
)


def ideal(**keys):
    sizes = {"capacity_kwh": 10, "initial_kwh": 0, "charge_kw": 4, "discharge_kw": 4}
    return battery(**{**sizes, "charge_efficiency": 1, "discharge_efficiency": 1, **keys})


def hourly(devices, **keys):
    return home(devices, step="1h", **keys)


def replayed(scenario, plan):
    actions = {name: plan["action"].sel(device=name).values for name in scenario.devices}
    return scripted(scenario, **actions).summary


@pytest.mark.parametrize("step", ["5min", "20min", "1h"])
@pytest.mark.parametrize(("share", "final_kwh"), [(1, 8.75), (0.5, 8.5), (0.2, 7.8)])
def test_a_taper_is_crossed_at_the_same_instant_at_any_step(step, share, final_kwh):
    scenario = home({"b": ideal(initial_kwh=7, taper=TAPER)}, step=step, duration="1h")
    assert scripted(scenario, b=share).summary["final_charge_kwh"] == approx({"b": final_kwh})


@pytest.mark.parametrize("control", [None, TARGET])
@pytest.mark.parametrize(
    ("tariff", "bought_kwh"),
    [
        ({}, 1.75),
        ({"import_limit_kw": 2}, 1.5),  # 2 kW for half an hour, and then 1 kW
        ({"import_limit_kw": 1.6, "meter_interval": "1h"}, 1.6),
    ],
)
def test_a_plan_crosses_a_taper_within_a_step(control, tariff, bought_kwh):
    prices = {"import_price_per_kwh": 0.1, "export_price_per_kwh": daily({"00:00": 0, "01:00": 1})}
    store = ideal(initial_kwh=7, min_kwh=7, taper=TAPER, control=control)
    scenario = hourly({"b": store}, tariff=prices | tariff)
    plan = drsim.plan(scenario, gap=0)
    summary = replayed(scenario, plan)
    assert (plan.objective, summary["objective"]) == approx((-0.9 * bought_kwh,) * 2)
    assert summary["overload_kwh"] == approx(0, abs=1e-6)


def test_self_discharge_goes_under_the_reserve_and_a_plan_need_not_top_it_up():
    """It loses a tenth in each hour. So it can give 0.9 x 4 - 3 kWh at first, and then nothing."""
    store = ideal(initial_kwh=4, min_kwh=3, self_discharge_per_day=1 - 0.9**24)
    scenario = hourly({"b": store}, site={"base_load_kw": 1}, duration="3h")
    for summary in (scripted(scenario, b=-0.25).summary, drsim.run(scenario, "plan").summary):
        assert summary["bill"] == approx(0.2 * (3 - 0.6))
        assert summary["final_charge_kwh"] == approx({"b": 3 * 0.9**2})


@pytest.mark.parametrize("control", [None, TARGET])
def test_grid_rules_hold_in_each_meter_interval(control):
    site = {"pv_kw": daily({"00:00": 3, "00:30": 0, "01:00": 3, "01:45": 0}), "base_load_kw": 1}
    store = ideal(initial_kwh=5, charge_from_grid=False, discharge_to_grid=False, control=control)
    most = 100 if control else 1
    summary = scripted(hourly({"b": store}, site=site), b=[most, -most]).summary
    assert (summary["charged_kwh"]["b"], summary["discharged_kwh"]["b"]) == approx((1, 0.25))


@pytest.mark.parametrize(
    ("site", "price", "charged_kw", "import_kw"),
    [({"inverter_kw": 2}, 0.2, 1, 0.5), ({"curtail": True}, -0.2, 3, 2.5), ({}, -0.2, 0.5, 0)],
)
def test_without_grid_charging_a_battery_takes_the_pv_that_would_be_lost(
    site, price, charged_kw, import_kw
):
    store = ideal(charge_from_grid=False)
    site = {"pv_kw": 3, "base_load_kw": 2.5, **site}
    scenario = hourly({"b": store}, site=site, tariff={"import_price_per_kwh": price})
    summary = scripted(scenario, b=1).summary
    assert (summary["charged_kwh"]["b"], summary["import_kwh"]) == approx(
        (2 * charged_kw, 2 * import_kw)
    )


def test_one_stores_output_is_no_surplus_for_another():
    stores = {"a": ideal(charge_from_grid=False), "b": ideal(initial_kwh=10)}
    assert scripted(hourly(stores), a=1, b=-1).summary["charged_kwh"]["a"] == 0


@pytest.mark.parametrize(("target_kw", "fed_kwh"), [(0, 6), (-2, 0)])
def test_a_store_feeds_a_target_battery_only_what_that_takes(target_kw, fed_kwh):
    stores = {"held": ideal(control=TARGET, charge_kw=3), "full": ideal(initial_kwh=10)}
    scenario = hourly(stores, tariff={"export_limit_kw": 0})
    summary = scripted(scenario, held=target_kw, full=-1).summary
    assert (summary["discharged_kwh"]["full"], summary["spilt_kwh"]) == approx((fed_kwh, 0))


def test_a_plan_knows_that_a_range_makes_the_battery_take_the_surplus():
    """With no target under 0, it must store 3 kWh of the 4 that could be sold."""
    store = ideal(capacity_kwh=3, control={**TARGET, "range_kw": [0, 10]})
    scenario = hourly({"b": store}, site={"pv_kw": 2}, tariff={"export_price_per_kwh": 0.1})
    assert drsim.plan(scenario, gap=0).objective == approx(-0.1)


def test_a_plan_knows_that_the_meter_clips_an_intervals_mean():
    """PV's mean is the inverter's 2 kW, so whatever the battery gives in that hour is clipped."""
    site = {"pv_kw": daily({"00:00": 4, "00:30": 0}), "inverter_kw": 2, "base_load_kw": 3}
    scenario = home(
        {"b": ideal(initial_kwh=5)}, site=site, tariff={"meter_interval": "1h"}, duration="1h"
    )
    assert drsim.plan(scenario, gap=0).objective == approx(0.2)


def uneven_home(seed, rules):
    rng = np.random.default_rng(seed)
    step, meter = [("1h", "30min"), ("30min", "1h"), ("45min", "30min")][seed % 3]

    def signal(low, high):
        return daily({f"{k // 2}:{k % 2 * 30:02}": rng.uniform(low, high) for k in range(6)})

    control = [None, TARGET, {**TARGET, "range_kw": [0, 2]}, None][seed % 4]
    devices = {"b": battery(control=control, initial_kwh=1.5, **rules), "washer": cycle()}
    devices |= [{}, {"other": battery()}][rng.integers(2)]
    tariff = {"import_price_per_kwh": signal(-0.1, 0.5), "export_price_per_kwh": signal(-0.1, 0.2)}
    tariff |= {"meter_interval": meter, "export_limit_kw": rng.choice([0.5, 9])}
    site = {"pv_kw": signal(0, 4), "base_load_kw": signal(0, 3), "inverter_kw": 3}
    return home(
        devices, tariff=tariff, site=site | {"curtail": seed % 5 < 2}, step=step, duration="3h"
    )


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 1)) for seed in range(12)]
)
def test_a_plan_replays_to_its_objective_and_no_run_beats_a_bound_without_a_note(seed):
    scenario = uneven_home(seed, {**RULES[seed // 4 % 3], **RULES[seed % 3]})
    plan = drsim.plan(scenario, gap=0)
    assert replayed(scenario, plan)["objective"] == approx(plan.objective, abs=1e-5)
    for controller in ("thermostat", "rule", "random"):
        objective = drsim.run(scenario, controller).summary["objective"]
        assert "notes" in plan.attrs or objective >= plan.bound - 1e-5


def test_a_note_says_when_a_bound_can_be_beaten():
    """At full power the battery is full after the cheap quarter of an hour."""
    prices = {"import_price_per_kwh": daily({"00:00": 0.1, "00:15": 0.5, "01:00": 1})}
    site = {"base_load_kw": daily({"00:00": 0, "01:00": 1})}
    scenario = hourly({"b": ideal(capacity_kwh=1)}, tariff=prices, site=site)
    plan = drsim.plan(scenario)
    assert (plan.bound, scripted(scenario, b=[1, -0.25]).summary["bill"]) == approx((0.4, 0.1))
    for notes in (
        [plan.notes],
        *(drsim.run(scenario, c).summary["notes"] for c in ("plan", "mpc")),
    ):
        assert [note.split(": ")[:2] for note in notes] == [
            ["devices.b", "the MILP is approximate"]
        ]
    assert "notes" not in drsim.plan(scenario.replace(step="15min")).attrs
    assert "notes" not in drsim.plan(hourly({"b": ideal()}, site=site)).attrs


def test_homes_with_different_rules_step_together_as_they_do_alone():
    def drawn(rules):
        feeding = car(discharge_kw=2, max_below_arrival_kwh=5, energy_due_kwh=1)
        devices = {"b": battery(**rules), "held": battery(control=TARGET, **rules), "car": feeding}
        site = {"pv_kw": daily({"00:00": 3, "00:45": 0, "01:15": 2}), "base_load_kw": 1}
        tariff = {"export_limit_kw": 0.5, "import_price_per_kwh": daily({"00:00": -1, "01:00": 1})}
        return home(devices, site=site | {"curtail": True}, tariff=tariff, step="30min")

    homes = [drawn(rules) for rules in ({}, *RULES)]
    actions = {"b": [1, 1, -1, 0.7], "held": [0, 0.5, -1, 0], "car": [0, -1, 1, -0.5]}
    vector = gymnasium.make_vec("drsim/Household-v0", len(homes), scenario=homes)
    vector.reset(seed=0)
    steps = [{n: np.full((len(homes), 1), a[k]) for n, a in actions.items()} for k in range(4)]
    costs = -sum(vector.step(each)[1].copy() for each in steps)
    assert costs == approx([scripted(each, **actions).summary["total_cost"] for each in homes])
    assert len(set(costs.round(6))) == len(homes)


SIZES = [
    {"capacity_kwh": 0, "min_kwh": 0.5, "end_debt_cost_per_kwh": 1},
    {"capacity_kwh": 0, "initial_kwh": 0, "charge_kw": 0, "discharge_kw": 0, "control": TARGET},
    {"charge_kw": 0, "discharge_kw": 0},
]


def sunny(**devices):
    tariff = {"import_price_per_kwh": daily({"00:00": -0.1, "01:00": 0.3}), "import_limit_kw": 4}
    site = {"pv_kw": daily({"00:00": 2, "00:30": 0}), "base_load_kw": 0.5}
    devices |= {"room": room(min_c=19), "car": car(), "washer": cycle()}
    return home(devices, tariff=tariff, site=site, step="30min")


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    "controller",
    ["thermostat", "rule", "plan", "mpc", pytest.param("stochastic", marks=pytest.mark.slow)],
)
def test_a_battery_of_no_size_is_no_battery(size, controller):
    with_it, without = (drsim.run(each, controller) for each in (sunny(b=battery(**size)), sunny()))
    assert with_it.summary["total_cost"] == approx(without.summary["total_cost"])


@pytest.mark.parametrize("size", SIZES)
def test_a_battery_of_no_size_can_be_observed(size):
    env = gymnasium.make("drsim/HouseholdFlat-v0", scenario=sunny(b=battery(**size)))
    env.reset(seed=0)
    assert env.step(np.ones(4, np.float32))[0] in env.observation_space


def test_the_charge_of_a_battery_without_capacity_is_dropped_with_a_note():
    notes = home({"b": battery(capacity_kwh=0)}).notes
    assert notes == ["devices.b: it has no capacity, so its initial_kwh is taken as 0"]


def test_unused_keys_stay_out_of_the_stored_form():
    keys = {key for each in RULES for key in each} - {"min_kwh"}
    assert not keys & drsim.Battery(**battery()).to_dict().keys()
    for rules in RULES:
        store = drsim.Battery(**battery(**rules))
        assert drsim.Battery(**store.to_dict()) == store
