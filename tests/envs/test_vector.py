"""The closed-form stepper and the native vector environments against `solve_ivp`."""

import copy

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.signals.curve import Curve
from drsim.signals.fast import means

from homes import EVENING, battery, car, cycle, daily, fridge, home, levels, random_home, room, tank

IDS = ["drsim/Household-v0", "drsim/HouseholdFlat-v0"]
RAMPS = home(
    {
        "tank": tank(
            volume_l=30,
            loss_w_per_k=3,
            draw_l_per_min=daily(
                {"00:00": 0, "01:00": 0, "01:20": 2, "01:50": 0.1, "05:00": 0.1}, "linear"
            ),
            inlet_c=daily({"00:00": 10, "12:00": 20}, "linear"),
            min_c=daily({"00:00": 40, "03:00": 70}, "linear"),
            reference_max_c=70,
            above_reference_cost_per_k_h=0.002,
        ),
        "room": room(cooling={"power_kw": 1, "cop": 3}, control={"kind": "proportional"}),
        "fridge": fridge(),
        "washer": cycle(stage="7min", stages_kw=[1, 2, 0.5], window=["01:00", "04:00"]),
    },
    tariff={"meter_interval": "30min", **levels([1, 2], [1, 2], feed_in_fraction=0.5)},
    site={"pv_kw": daily({"00:00": 0, "04:00": 4}, "linear")},
    timezone="Europe/Lisbon",
    start="2026-10-25T00:10",
    step="20min",
    duration="6h",
)
UNCERTAIN = {"variation": "typical", "sensors.temperature_sd_k": 0.1, "plant.room.loss_w_per_k": 90}
PART_LOAD = {
    "cooling": {"power_kw": 1, "cop": 3, "part_load_gain": 0.3},
    "control": {"kind": "levels", "count": 3},
}
SCENARIOS = {
    "reference": drsim.load_scenario(duration="24h"),
    "ramps": RAMPS,
    "nominal": drsim.load_scenario(
        EVENING, forecast="nominal", latest_start="2026-12-01", **UNCERTAIN
    ),
    # Short, so that the second draw on the same date is followed to its end.
    "redrawn": RAMPS.replace(
        start="2026-10-25T02:10",
        duration="1h",
        variation={
            **{key: {"sd": 0.2} for key in ["min_c", "inlet_c", "outdoor_c"]},
            **{
                key: {"relative_sd": 0.3}
                for key in ["pv_kw", "draw_l_per_min", "import_price_per_kwh"]
            },
        },
    ),
    "noisy": drsim.load_scenario(EVENING, forecast="noisy", step="1h"),
    "random": random_home(3, 12),
    "storage": home(
        {
            "battery": battery(capacity_kwh=1.2, wear_cost_per_kwh=0.02, end_debt_cost_per_kwh=1),
            "car": car(min_charge_kw=1.4),
            "locked": room(min_on="40min", min_off="30min", start_cost=0.1, **PART_LOAD),
        },
        tariff={"meter_interval": "5min"},
        duration="4h",
    ),
    "richer": home(
        {
            "own": room(control={"kind": "setpoint", "deadband_k": 1, "range_c": [18, 22]}),
            "mass": room(
                mass={"capacity_kj_per_k": 3000, "coupling_w_per_k": 300, "loss_w_per_k": 90}
            ),
            "layers": tank(nodes=3, draw_l_per_min=0.5),
        }
    ),
}


def numbers(tree):
    if isinstance(tree, dict):
        keys = sorted(key for key in tree if key.strip("_") != "currency")
        return np.concatenate([[], *(numbers(tree[key]) for key in keys)])
    return np.ravel(np.array(tree, dtype=float))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("name", SCENARIOS)
def test_native_environment_agrees_with_solve_ivp_over_an_autoreset(env_id, name):
    scenario = SCENARIOS[name]
    native = gymnasium.make_vec(env_id, 2, scenario=scenario)
    reference = gymnasium.make_vec(env_id, 2, "sync", scenario=scenario)
    assert type(native).__name__.endswith("HouseholdVectorEnv")
    assert native.observation_space == reference.observation_space
    assert numbers(native.reset(seed=5)[0]) == approx(numbers(reference.reset(seed=5)[0]), abs=1e-6)
    native.action_space.seed(0)
    drift = np.zeros(2)
    for _ in range(scenario.timeline.steps + 4):
        actions = native.action_space.sample()
        found, expected = native.step(actions), reference.step(actions)
        assert found[0] in native.observation_space
        np.testing.assert_allclose(numbers(found[0]), numbers(expected[0]), rtol=0, atol=1e-4)
        assert np.array_equal(found[2], expected[2])
        drift += found[1] - expected[1]
        if "summary" in expected[4]:
            summary, wanted = found[4]["summary"], expected[4]["summary"]
            assert summary["objective"] == approx(wanted["objective"], abs=1e-6)
            assert numbers(summary) == approx(
                numbers({k: v for k, v in wanted.items() if k in summary}), abs=1e-4, nan_ok=True
            )
    assert drift == approx(0, abs=1e-4 if name == "ramps" else 1e-6)


@pytest.mark.parametrize("name", ["reference", "ramps"])
def test_single_environment_on_the_closed_form(name):
    summaries = []
    for stepper in ("solve_ivp", "closed_form"):
        env = gymnasium.make(IDS[0], scenario=SCENARIOS[name], stepper=stepper)
        _, info = env.reset(seed=0)
        env.action_space.seed(1)
        while "summary" not in info:
            info = env.step(env.action_space.sample())[4]
        summaries.append(info["summary"])
    assert numbers(summaries[1]) == approx(numbers(summaries[0]), abs=1e-4)
    assert sum(summaries[0]["cutouts"].values()) > 0


def test_compiled_means_are_the_integrals():
    # t for 2 s and then 5, by 1 for 1 s and then 2t.
    curve = Curve(np.array([0.0, 2, 4]), np.array([0.0, 5]), np.array([2.0, 5]))
    factor = Curve(np.array([0.0, 1, 4]), np.array([1.0, 2]), np.array([1.0, 8]))
    edges_s = np.array([0.0, 3, 4])
    assert means(curve, edges_s) == approx([7 / 3, 5])
    assert means(curve, edges_s, factor) == approx([(1 / 2 + 14 / 3 + 25) / 3, 35])


def test_homes_have_their_own_parameters_and_episodes():
    homes = [home({"room": room(loss_w_per_k=100 * n)}, duration=f"{30 * n}min") for n in (1, 2)]
    envs = gymnasium.make_vec(IDS[0], 2, scenario=homes)
    envs.reset(seed=0)
    steps = [envs.step({"room": [0, 0]}) for _ in range(5)]
    assert [list(np.flatnonzero(step[2])) for step in steps] == [[], [0], [], [1], [0]]
    assert steps[3][0]["devices"]["room"]["temperature_c"] == approx(10 + 10 * np.exp([-1 / 8, -1]))
    twin = copy.deepcopy(envs)
    observation, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert list(observation["step"]) == [0, 0]
    assert list(twin.step({"room": [1, 1]})[0]["step"]) == [0, 1]


@pytest.mark.parametrize(("name", "limit"), [("storage", 3), ("ramps", 2), ("redrawn", 3)])
def test_step_limit_truncates_as_under_gymnasiums_own_wrapper(name, limit):
    native, reference = (
        gymnasium.make_vec(IDS[1], 2, mode, scenario=SCENARIOS[name], max_episode_steps=limit)
        for mode in (None, "sync")
    )
    native.action_space.seed(0)
    for envs in (native, reference):
        envs.reset(seed=5)
    truncations = []
    for step in range(2 * limit + 2):
        actions = native.action_space.sample()
        found, expected = native.step(actions), reference.step(actions)
        for ours, theirs in zip(found[:4], expected[:4], strict=True):
            assert numbers(ours) == approx(numbers(theirs), abs=1e-4)
        truncations.append(found[3][1])
        if step == 0:  # so that the homes are out of step
            for envs in (native, reference):
                envs.reset(options={"reset_mask": np.array([True, False])})
    assert list(np.flatnonzero(truncations)) == [limit - 1, 2 * limit]


@pytest.mark.parametrize("env_id", IDS)
def test_what_only_one_home_offers_runs_home_by_home(env_id):
    native = gymnasium.make_vec(env_id, 2, scenario=EVENING, render_mode=None, metering=False)
    assert type(native).__name__.endswith("HouseholdVectorEnv")
    envs = gymnasium.make_vec(
        env_id, 1, scenario=home({"room": room()}), render_mode="rgb_array", max_episode_steps=1
    )
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[3].all()
    (frame,) = envs.render()
    assert frame.shape[2] == 3
    assert frame.std() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_episode_steps": 0}, "max_episode_steps = 0: must be"),
        ({"max_episode_steps": 2.5, "metering": True}, "max_episode_steps = 2.5: must be"),
        ({"render_mode": "rgb_array", "scenario": [home(), home()]}, "render_mode: needs one"),
    ],
)
def test_arguments_that_many_homes_cannot_take(arguments, message):
    with pytest.raises(drsim.InputError, match=message):
        gymnasium.make_vec(IDS[0], 2, **arguments)


def test_bad_input_names_the_home():
    envs = gymnasium.make_vec(IDS[0], 3, scenario=home({"room": room()}))
    envs.reset()
    with pytest.raises(drsim.InputError, match=r"action\.room\[2\] = nan"):
        envs.step({"room": [0, 1, np.nan]})
    with pytest.raises(drsim.InputError, match="must have the step, devices and actions"):
        gymnasium.make_vec(IDS[0], 2, scenario=[home({"room": room()}), home({"tank": tank()})])


class Dead(drsim.Battery):
    def simulator(self, site, timeline):
        return drsim.Battery(**battery(charge_kw=1e-9)).simulator(site, timeline)


def test_subclass_keeps_its_own_simulator_in_many_homes():
    envs = gymnasium.make_vec(IDS[0], 2, scenario=home({"b": Dead(**battery())}))
    envs.reset(seed=0)
    observations = envs.step({"b": np.ones((2, 1))})[0]
    assert observations["devices"]["b"]["charge_kwh"].ravel() == approx([1, 1])
