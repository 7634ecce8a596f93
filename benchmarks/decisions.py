"""The default MPC against rebuilding and solving the paper's STD model at the same states.

python benchmarks/decisions.py PRICES
"""

from statistics import mean
from time import perf_counter

from households import HOUSEHOLDS, parser, print_ratios, scenario_of

import drsim
from drsim.controllers.base import horizon_in
from drsim.core.timeline import DAY_S
from drsim.planning.options import PlanOptions
from drsim.planning.problem import HardProblem

SAMPLED_STATES = 8


class Watched(drsim.MPC):
    def reset(self, scenario: drsim.Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self.observations = []

    def act(self, observation: dict) -> drsim.Decision:
        self.observations.append(observation)
        return super().act(observation)


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--time-limit", type=float, default=30, help="for one STD solve (s)")
    arguments, paper_s, ours_s = command.parse_args(), {}, {}
    options = PlanOptions(formulation="std", time_limit_s=arguments.time_limit)
    drsim.plan(drsim.load_scenario(duration="1h"), formulation="std")  # loads linopy
    for number in arguments.only:
        scenario, mpc = scenario_of(HOUSEHOLDS[number], arguments.prices), Watched()
        run, timeline = drsim.run(scenario, mpc), scenario.timeline
        best = drsim.run(scenario, "plan", gap=0.001, time_limit_s=20)
        seconds, censored = [], 0
        for part in range(SAMPLED_STATES):
            began, seen = perf_counter(), mpc.observations[timeline.steps * part // SAMPLED_STATES]
            horizon = horizon_in(seen, timeline, DAY_S // timeline.step_s)
            try:
                censored += HardProblem(scenario, horizon, options).search().status != "optimal"
            except drsim.InfeasibleError:  # hard limits, from a state that the plant gave
                continue
            seconds.append(perf_counter() - began)
        paper_s[number], ours_s[number] = mean(seconds), run.data["decision_seconds"].mean().item()
        planned, objective = best.data["solve_objective"][0].item(), run.summary["objective"]
        handling = (run.data["build_seconds"].sum() / run.data["decision_seconds"].sum()).item()
        ours_kh, best_kh = (sum(each.summary["discomfort_kh"].values()) for each in (run, best))
        print(
            f"{scenario.name}: STD {paper_s[number]:.2f} s "
            f"({censored} of {len(seconds)} at the limit), "
            f"MPC {1000 * ours_s[number]:.1f} ms, handling {handling:.0%}; "
            f"objective {objective:.4f}, "
            f"{objective / planned - 1:+.2%} on the best plan and "
            f"{objective / best.summary['objective'] - 1:+.2%} on its replay; "
            f"{ours_kh:.2f} against {best_kh:.2f} K·h",
            flush=True,
        )
    print_ratios("STD against the default MPC", paper_s, ours_s, 0.001)


if __name__ == "__main__":
    main()
