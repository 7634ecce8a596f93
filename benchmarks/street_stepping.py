"""A street's environments against as many household environments, under random actions.

python benchmarks/street_stepping.py [--homes 16 64] [--street FILE]

Each figure covers one whole episode and its reset. The ratios come from one process.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import gymnasium

import drsim

ACTIONS = 8
Episode = Callable[[], None]


def episode_of(env: Any, seed: int, steps: int) -> Episode:
    """Made ready by one step, which loads the compiled code."""
    is_parallel = isinstance(env, drsim.StreetParallelEnv)
    space = gymnasium.spaces.Dict(env.action_spaces) if is_parallel else env.action_space
    space.seed(seed)
    actions = [space.sample() for _ in range(ACTIONS)]
    env.reset(seed=seed)
    env.step(actions[0])

    def episode() -> None:
        env.reset(seed=seed)
        for step in range(steps):
            env.step(actions[step % ACTIONS])

    return episode


def seconds(episode: Episode) -> float:
    began = perf_counter()
    episode()
    return perf_counter() - began


def households_seconds(street: drsim.Street, env_id: str) -> float:
    """The same homes on the same seeds, each in its own environment with the closed form."""
    homes, total = zip(street.dated(0).scenarios, street.seeds(0), strict=True), 0.0
    for scenario, seed in homes:
        env = gymnasium.make(env_id, scenario=scenario, stepper="closed_form")
        total += seconds(episode_of(env, seed, street.timeline.steps))
    return total


def streets(sizes: list[int]) -> list[drsim.Street]:
    """Reference homes with their own draws, and as many of three kinds."""
    alike = drsim.load_scenario("reference", variation="typical")
    devices, prosumer = alike.to_dict()["devices"], drsim.load_scenario("prosumer").to_dict()
    kinds = [
        alike,
        alike.replace(devices={**devices, "battery": prosumer["devices"]["battery"]}),
        drsim.load_scenario(alike, **{"devices.room": None, "tariff.peak_cost_per_kw": 1}),
    ]
    found = []
    for size in sizes:
        feeder = {"import_limit_kw": 2 * size}
        mixed = [{"scenario": kinds[home % len(kinds)]} for home in range(size)]
        found += [
            drsim.Street(name="alike", homes=[{"scenario": alike, "count": size}], feeder=feeder),
            drsim.Street(name="three kinds", homes=mixed, feeder=feeder),
        ]
    return found


def main() -> None:
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("--homes", type=int, nargs="+", default=[16, 64])
    command.add_argument("--street", type=Path, help="measure this street instead")
    arguments = command.parse_args()
    given = arguments.street
    print("| Street | Homes | Environment | Home steps per second | Against single homes |")
    print("| --- | --- | --- | --- | --- |")
    for street in [drsim.load_scenario(given)] if given else streets(arguments.homes):
        steps = street.timeline.steps
        for kind in ("", "Flat"):
            alone_s = households_seconds(street, f"drsim/Household{kind}-v0")
            environments = {
                f"Street{kind}-v0": gymnasium.make(f"drsim/Street{kind}-v0", scenario=street),
                "PettingZoo" + ", flat" * bool(kind): drsim.StreetParallelEnv(
                    street, flat=bool(kind)
                ),
            }
            for name, env in environments.items():
                own_s = seconds(episode_of(env, 0, steps))
                figures = f"{street.size * steps / own_s:,.0f} | {alone_s / own_s:.1f}×"
                print(f"| {street.name} | {street.size} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
