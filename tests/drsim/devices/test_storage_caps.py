"""What holds a store back: its reserve, the export limit, the inverter and a target."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim

from homes import battery, car, cycle, daily, fridge, home, levels, room, scripted, shared, tank

TARGET = {"kind": "grid_target"}


def ideal(**keys):
    return battery(**{"charge_efficiency": 1, "discharge_efficiency": 1, "initial_kwh": 4, **keys})


def feeding(**keys):
    return car(**{"discharge_kw": 2, "max_below_arrival_kwh": 5, "energy_due_kwh": 1, **keys})


def power_kw(run, name):
    return list(run.data["power_kw"].sel(device=name).values)


def test_battery_under_its_reserve_gives_nothing_until_it_is_above():
    scenario = home({"b": ideal(initial_kwh=0.5, min_kwh=0.75)}, duration="1h")
    assert power_kw(scripted(scenario, b=[-1, 1, -1, -1]), "b") == approx([0, 2, -1, 0])
    env = gymnasium.make("drsim/Household-v0", scenario=scenario)
    assert env.reset(seed=0)[0] in env.observation_space


def test_rule_refills_the_reserve():
    scenario = home({"b": battery(initial_kwh=0.1, min_kwh=1)}, site={"base_load_kw": 1})
    summary = drsim.run(scenario, "rule").summary
    assert (summary["final_charge_kwh"]["b"], summary["discharged_kwh"]["b"]) == approx((1, 0))


@pytest.mark.parametrize("controller", ["thermostat", "rule"])
def test_loads_that_start_outside_their_limits_recover(controller):
    devices = {
        "cold": room(initial_c=14),
        "hot": room(initial_c=30),
        "tank": tank(initial_c=20),
        "fridge": fridge(initial_c=15),
    }
    scenario = home(devices, duration="5h")
    env = gymnasium.make("drsim/Household-v0", scenario=scenario)
    assert env.reset(seed=0)[0] in env.observation_space
    discomfort_kh = drsim.run(scenario, controller).data["discomfort_kh"]
    assert (discomfort_kh.isel(time=0) > 0).all()
    assert (discomfort_kh.isel(time=-1) == 0).all()


def test_stores_share_the_export_limit_in_proportion():
    """0.5 kW of load and 1 kW of export take 1.5 of the 3 kW asked. The empty one asks none."""
    devices = {"a": ideal(), "b": ideal(discharge_kw=1), "empty": ideal(initial_kwh=0)}
    limits = {"tariff": {"export_limit_kw": 1}, "site": {"base_load_kw": 0.5}}
    summary = scripted(home(devices, **limits), a=-1, b=-1, empty=-1).summary
    assert summary["discharged_kwh"] == approx({"a": 2, "b": 1, "empty": 0})
    assert summary["capped_kwh"]["b"] == approx(1)
    assert (summary["export_kwh"], summary["spilt_kwh"]) == approx((2, 0))


def test_cap_is_the_least_of_the_stretches_and_counts_other_devices():
    site = {"base_load_kw": daily({"00:00": 1, "00:45": 0.25})}
    devices = {"b": ideal(), "other": ideal(initial_kwh=0), "washer": cycle(stages_kw=[0.5] * 4)}
    tariff = levels([5], [0], feed_in_fraction=0)
    run = scripted(home(devices, tariff=tariff, site=site, step="1h"), b=-1, other=0.25, washer=1)
    assert power_kw(run, "b") == approx([-(0.25 + 0.5 + 0.5), -(0.25 + 0.5)])


def test_inverter_caps_batteries_but_not_cars():
    devices = {"b": ideal(), "car": feeding(arrival="00:00")}
    site = {"inverter_kw": 3, "pv_kw": daily({"00:00": 2.5, "00:15": 4})}
    run = scripted(home(devices, site=site), b=-1, car=-1)
    assert power_kw(run, "b")[:2] == approx([-0.5, 0])
    assert power_kw(run, "car")[:2] == approx([-2, -2])


def test_capped_energy_is_counted_only_where_it_can_occur():
    for control in (None, TARGET):
        scenario = home({"b": battery(control=control)}, tariff={"import_limit_kw": 5})
        assert "capped_kwh" not in scripted(scenario, b=-1).summary


def test_target_is_held_in_each_stretch():
    """Its 2 kW cover the first load, not the second, and store the surplus but for 1 kW."""
    site = {
        "base_load_kw": daily({"00:00": 1.5, "00:15": 4, "00:30": 0}),
        "pv_kw": daily({"00:00": 0, "00:30": 1, "00:45": 2.5}),
    }
    scenario = home(
        {"b": ideal(control=TARGET, capacity_kwh=9)}, site=site, step="1h", duration="1h"
    )
    summary = scripted(scenario, b=0.5).summary
    assert summary["discharged_kwh"]["b"] == approx((1 + 2) / 4)
    assert summary["charged_kwh"]["b"] == approx((1.5 + 2) / 4)
    assert summary["import_kwh"] == approx((0.5 + 2 + 0.5) / 4)
    assert summary["export_kwh"] == approx(0.5 / 4)


@pytest.mark.parametrize(
    ("limits", "given_kw"),
    [
        ({"tariff": {"export_limit_kw": 0.5}}, 0.5),
        ({"site": {"inverter_kw": 1, "pv_kw": 0.25}}, 0.75),
    ],
)
def test_target_yields_to_the_export_limit_and_the_inverter(limits, given_kw):
    summary = scripted(home({"b": ideal(control=TARGET)}, **limits), b=-9).summary
    assert (summary["discharged_kwh"]["b"], summary["spilt_kwh"]) == approx((2 * given_kw, 0))


def test_second_target_battery_takes_what_the_first_leaves():
    devices = {"a": ideal(control=TARGET, initial_kwh=1), "b": ideal(control=TARGET)}
    run = drsim.run(home(devices, site={"base_load_kw": 3}, duration="45min"), "thermostat")
    assert power_kw(run, "a") == approx([-2, -2, 0])
    assert power_kw(run, "b") == approx([-1, -1, -2])


def test_two_target_batteries_do_as_their_plan_says():
    """The first has the dearer wear, so it gives only what the second cannot."""
    devices = {"a": ideal(control=TARGET, wear_cost_per_kwh=0.01), "b": ideal(control=TARGET)}
    run = drsim.run(home(devices, site={"base_load_kw": 3}, duration="30min"), "plan")
    assert (power_kw(run, "a"), power_kw(run, "b")) == (approx([-1, -1]), approx([-2, -2]))


def test_target_follows_the_true_load_whatever_the_forecast():
    site = {"base_load_kw": 1}
    keys = {"forecast": "nominal", "variation": "typical"}
    scenario = home({"b": ideal(control=TARGET, discharge_kw=9)}, site=site, **keys)
    summary = drsim.run(scenario, "thermostat", seed=1).summary
    assert summary["discharged_kwh"]["b"] != approx(2)
    assert (summary["import_kwh"], summary["export_kwh"]) == approx((0, 0), abs=1e-12)


@pytest.mark.slow
def test_load_following_gives_the_published_cost_of_the_solar_home():
    changes = {"devices.battery.control": TARGET}
    scenario = drsim.load_scenario(shared("cases/benchmarks/solar-home.toml"), **changes)
    assert drsim.run(scenario, "thermostat").summary["bill"] / 30 == approx(0.563307, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_vector_environment_agrees_with_single_homes(seed):
    rng = np.random.default_rng(seed)

    def by_quarter(high):
        return daily({f"{k // 4:02}:{k % 4 * 15:02}": rng.uniform(0, high) for k in range(12)})

    def drawn(duration):
        stay = {"arrival": "2026-01-04T22:00", "departure": "2026-01-05T02:30", "energy_due_kwh": 4}
        devices = {
            "held": battery(control={**TARGET, "range_kw": [-4, 4]}, wear_cost_per_kwh=0.1),
            "low": battery(initial_kwh=0.2, min_kwh=0.5),
            "full": battery(initial_kwh=4),
            "car": feeding(min_charge_kw=1, wear_cost_per_kwh=0.05, max_above_target_kwh=0.5),
            "dated": {"kind": "car", "charge_kw": 3, "stays": [stay]},
            "washer": cycle(),
        }
        tariff = {"export_limit_kw": by_quarter(1), "meter_interval": ("15min", "1h")[seed % 2]}
        tariff |= levels([12, 30], [1, 2], feed_in_fraction=0.03) if seed > 1 else {}
        site = {"pv_kw": by_quarter(3), "base_load_kw": by_quarter(2), "inverter_kw": 2.5}
        return home(devices, tariff=tariff, site=site, step="30min", duration=duration)

    homes = [drawn("3h"), drawn("150min"), drawn("3h")]
    vector = gymnasium.make_vec("drsim/Household-v0", 3, scenario=homes)
    singles = [gymnasium.make("drsim/Household-v0", scenario=each) for each in homes]
    vector.action_space.seed(seed)
    for env in (vector, *singles):
        env.reset(seed=0)
    capped_kwh = 0
    for step in range(6):
        actions = vector.action_space.sample()
        observed, rewards, _, _, info = vector.step(actions)
        for n, env in enumerate(singles):
            if step >= homes[n].timeline.steps:
                continue
            own, reward, ended, _, own_info = env.step({k: v[n] for k, v in actions.items()})
            assert own in env.observation_space
            assert rewards[n] == approx(reward, abs=1e-9)
            for name, state in own["devices"].items():
                assert [v[n] for v in observed["devices"][name].values()] == approx(
                    [float(v) for v in state.values()]
                )
            if ended:
                summary = own_info["summary"]
                for key in ("capped_kwh", "discharged_kwh", "missed_kwh"):
                    assert {k: info["summary"][key][k][n] for k in summary[key]} == approx(
                        summary[key]
                    )
                assert info["summary"]["spilt_kwh"][n] == approx(summary["spilt_kwh"])
                capped_kwh += sum(summary["capped_kwh"].values())
    assert capped_kwh > 0


def test_subclass_with_its_own_simulator_steps_as_it_did():
    class Own(drsim.Battery):
        def simulator(self, site, timeline):
            return super().simulator(site, timeline)

    own = home({"b": Own(**ideal())}, tariff={"export_limit_kw": 0})
    assert scripted(own, b=-1).summary["discharged_kwh"] == approx({"b": 4})
    with pytest.raises(drsim.InputError, match=r"b\.control: needs the built-in simulator"):
        home({"b": Own(**ideal(control=TARGET))})
