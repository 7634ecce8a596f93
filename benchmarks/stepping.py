"""Household steps per second under random actions, with resets, and agreement with `solve_ivp`.

python benchmarks/stepping.py PRICES [--ochre PYTHON]
"""

import json
import subprocess
from pathlib import Path
from time import perf_counter
from typing import Any

import gymnasium
import numpy as np
from households import HOUSEHOLDS, parser, print_ratios, scenario_of

import drsim

HOMES = 1024
ENV = "drsim/HouseholdFlat-v0"


def seconds_per_step(env: Any, steps: int, homes: int = 1) -> float:
    """Over whole episodes and their resets, after one step that loads the compiled code."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(16)]
    env.reset(seed=0)
    env.step(actions[0])
    began = perf_counter()
    env.reset(seed=0)
    for step in range(steps):
        env.step(actions[step % len(actions)])
    return (perf_counter() - began) / steps / homes


def disagreement(scenario: drsim.Scenario) -> tuple[float, float]:
    """The largest difference in a final temperature, and in the total cost per day."""
    single = gymnasium.make(ENV, scenario=scenario)
    native = gymnasium.make_vec(ENV, 1, scenario=scenario)
    for env in (single, native):
        env.reset(seed=0)
    single.action_space.seed(0)
    for _ in range(scenario.timeline.steps):
        action = single.action_space.sample()
        expected, found = single.step(action)[4], native.step(action[None])[4]
    expected, found = expected["summary"], found["summary"]
    finals_c = expected["final_temperature_c"].items()
    error_k = max(abs(found["final_temperature_c"][name][0] - value) for name, value in finals_c)
    days = scenario.duration.total_seconds() / 86400
    return error_k, max(
        abs(found[key][0] - expected[key]) for key in ("objective", "total_cost")
    ) / days


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--ochre", help="the Python of an environment that has ochre-nrel")
    arguments = command.parse_args()
    seconds: dict[str, dict[int, float]] = {}
    errors = []
    for number in arguments.only:
        scenario = scenario_of(HOUSEHOLDS[number], arguments.prices)
        drawn = drsim.load_scenario(scenario, variation="typical")
        environments = {
            "solve_ivp": gymnasium.make(ENV, scenario=scenario),
            "closed form": gymnasium.make(ENV, scenario=scenario, stepper="closed_form"),
            "vector": gymnasium.make_vec(ENV, HOMES, scenario=scenario),
            "vector, a drawn day for each": gymnasium.make_vec(ENV, HOMES, scenario=drawn),
        }
        for name, env in environments.items():
            homes, steps = getattr(env, "num_envs", 1), scenario.timeline.steps
            seconds.setdefault(name, {})[number] = seconds_per_step(env, steps, homes)
        errors.append(disagreement(scenario))
        rates = ", ".join(f"{name} {1 / each[number]:,.0f}" for name, each in seconds.items())
        print(f"{scenario.name}: {rates}", flush=True)
    for name in list(seconds)[1:]:
        print_ratios(name, seconds["solve_ivp"], seconds[name], 0)
    print("largest disagreement: {:.1e} K and {:.1e} EUR per day".format(*np.max(errors, axis=0)))
    if arguments.ochre:
        peer = [arguments.ochre, Path(__file__).with_name("ochre_peer.py")]
        rate = json.loads(subprocess.check_output(peer).splitlines()[-1])
        print(f"OCHRE's one-node water heater: {rate:,.0f} steps per second")


if __name__ == "__main__":
    main()
