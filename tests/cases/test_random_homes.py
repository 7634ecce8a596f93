"""Random homes, tariffs, steps and meter intervals: plant, meter and plan must agree on each."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, cycle, daily, home, levels, room, tank

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")
SEEDS = [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 12)) for seed in range(72)]


def random_home(seed):
    """Four hours across a month's end. The loads' inputs are constant, so the hold is exact."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def sometimes(**keys):
        return keys if rng.random() < 0.35 else {}

    def signal(low, high, minutes=None):
        clocks = range(0, 1440, minutes or pick(5, 15, 60))
        return daily({f"{k // 60}:{k % 60:02}": round(rng.uniform(low, high), 3) for k in clocks})

    step_min, meter_min = pick((30, 30), (60, 60), (20, 60), (20, 30), (60, 15), (30, 15), (30, 20))
    stay = {"arrival": "22:00", "departure": "02:00", "energy_due_kwh": 3}
    feeds = {"discharge_kw": 2, "wear_cost_per_kwh": 0.01, "max_below_arrival_kwh": 2}
    devices = {
        "washer": cycle(stage="25min", stages_kw=[1.8, 0.4], window=["22:00", "02:00"]),
        **sometimes(room=room(max_c=32, control={"kind": "levels", "count": 2})),
        **sometimes(tank=tank(min_c=55, loss_w_per_k=8, end_debt_cost_per_k=0.04)),
        **sometimes(car=car(**stay, **sometimes(**feeds))),
        **pick(
            {},
            {
                "battery": battery(
                    initial_kwh=pick(0.2, 4), min_kwh=0.5, wear_cost_per_kwh=pick(0, 0.03)
                )
            },
        ),
    }
    event = {
        "from": "2026-01-31T23:00",
        "to": "2026-02-01T00:00",
        "baseline_kw": 1.5,
        "payment_per_kwh": 0.6,
    }
    stepped = levels([3, 5, 12], [1, 3, 7], feed_in_fraction=pick(0, 0.3))
    tariff = {
        "import_price_per_kwh": signal(pick(0.1, -0.2), 0.35),
        "export_price_per_kwh": signal(pick(0, -0.15), pick(0.05, 0.3)),
        "meter_interval": f"{meter_min}min",
        **pick({}, stepped, {**stepped, "contracted_kw": 5}),
        **sometimes(billing_period="month"),
        **sometimes(peak_cost_per_kw=pick(0.2, 30), peak_days=pick(1, 2)),
        **sometimes(fixed_cost_per_day=0.5),
        **sometimes(import_limit_kw=signal(4, 6, 60)),
        **sometimes(export_limit_kw=pick(0, signal(0, 2))),
        **sometimes(co2_kg_per_kwh=signal(0.1, 0.5), co2_cost_per_kg=0.2),
        **sometimes(events=[event]),
    }
    site = {
        "pv_kw": signal(0, pick(0, 3, 6)),
        "base_load_kw": signal(0, 1),
        **sometimes(curtail=True),
        **sometimes(inverter_kw=3),
    }
    times = {"start": "2026-01-31T22:00", "duration": "4h", "step": f"{step_min}min"}
    return home(devices, tariff=tariff, site=site, **times)


def replay(scenario, actions):
    return drsim.run(scenario, lambda seen: actions[int(seen["step"])].to_pandas().to_dict())


@pytest.mark.parametrize("seed", SEEDS)
def test_energy_balances_and_both_environments_agree(seed):
    scenario = random_home(seed)
    record = drsim.run(scenario, "random", seed=seed)
    summary, data = record.summary, record.data
    used_kwh = (
        sum(summary["energy_kwh"].values())
        + data["base_load_kw"].sum().item() * scenario.timeline.step_h
    )
    generated_kwh = summary["pv_kwh"] - summary["spilt_kwh"]
    assert summary["import_kwh"] - summary["export_kwh"] + generated_kwh == approx(used_kwh)
    assert generated_kwh >= -1e-4

    envs = gymnasium.make_vec("drsim/Household-v0", 2, scenario=scenario)
    envs.reset(seed=0)
    for actions, reward in zip(data["action"], data["reward"].values, strict=True):
        rewards = envs.step({name: np.full(2, each) for name, each in actions.to_pandas().items()})[
            1
        ]
        assert rewards == approx([reward] * 2, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_is_billed_as_planned_and_no_controller_beats_its_bound(seed):
    scenario = random_home(seed)
    plan = drsim.plan(scenario, gap=0)
    replayed = replay(scenario, plan["action"]).summary
    assert (replayed["objective"], replayed["overload_kwh"]) == approx(
        (plan.objective, 0), abs=1e-4
    )
    for controller in ("thermostat", "rule", "random", "mpc"):
        summary = drsim.run(scenario, controller).summary
        if summary["total_cost"] == approx(summary["objective"], abs=1e-6):  # it kept every limit
            assert summary["objective"] >= plan.bound - 1e-4, controller
    assert summary["fallbacks"] == 0
    assert summary["total_cost"] <= plan.objective + 0.05 * max(abs(plan.objective), 1)
