"""The default MPC against rebuilding and solving the paper's STD model, at the same states.

python benchmarks/mpc_decision.py [SCENARIO]
"""

import argparse
import resource
from statistics import mean
from time import perf_counter
from typing import Any

import gymnasium
from drsim.controllers.base import horizon_in

import drsim
from drsim.milp.options import PlanOptions
from drsim.milp.problem import HardProblem
from drsim.timeline import DAY_S

SAMPLED_STATES = 8


def closed_loop(scenario: drsim.Scenario) -> tuple[list[Any], list[float], dict[str, Any]]:
    env = gymnasium.make(
        "drsim/Household-v0", scenario=scenario, forecast_horizon=scenario.duration
    )
    mpc = drsim.MPC()
    mpc.reset(scenario, 0)
    observation, info = env.reset(seed=0)
    observations, seconds = [], []
    while "summary" not in info:
        observations.append(observation)
        began = perf_counter()
        decision = mpc.act(observation)
        seconds.append(perf_counter() - began)
        observation, *_, info = env.step(decision)
    return observations, seconds, info["summary"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="reference")
    parser.add_argument("--time-limit", type=float, default=120, help="for one STD solve (s)")
    arguments = parser.parse_args()
    scenario = drsim.load_scenario(arguments.scenario)

    observations, seconds, summary = closed_loop(scenario)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"default MPC: objective {summary['objective']:.4f}, peak memory {peak_mb:.0f} MB")
    print(f"  mean of {len(seconds)} decisions {mean(seconds):.3f} s, worst {max(seconds):.3f} s")

    sampled = [len(observations) * part // SAMPLED_STATES for part in range(SAMPLED_STATES)]
    print(f"  mean at the sampled states {mean(seconds[step] for step in sampled):.3f} s")
    timeline = scenario.timeline
    options = PlanOptions(formulation="std", time_limit_s=arguments.time_limit)
    for label, steps in (("the run's end", timeline.steps), ("24 h", DAY_S // timeline.step_s)):
        print(f"STD with hard limits, to {label}")
        paper_seconds = []
        for step in sampled:
            began = perf_counter()
            horizon = horizon_in(observations[step], timeline, steps)
            plan = HardProblem(scenario, horizon, options).solve()
            paper_seconds.append(perf_counter() - began)
            print(f"  step {step:3}: {paper_seconds[-1]:7.2f} s, {plan.status}", flush=True)
        ratio = mean(paper_seconds) / mean(seconds)
        print(f"  mean {mean(paper_seconds):.1f} s: {ratio:.0f} times the default MPC's")


if __name__ == "__main__":
    main()
