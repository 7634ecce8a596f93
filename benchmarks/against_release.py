"""Decisions and steps against another installation of drsim, such as the last release.

python benchmarks/against_release.py PRICES PYTHON

Both Pythons stay alive and take turns on each household, so neither is timed while the other runs.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium
from households import HOUSEHOLDS, parser, print_ratios, scenario_of
from stepping import ENV, seconds_per_step

import drsim

HOMES = 256


def measure(scenario: drsim.Scenario) -> dict[str, float]:
    record, steps = drsim.run(scenario), scenario.timeline.steps
    environments = {
        "a step on solve_ivp": gymnasium.make(ENV, scenario=scenario),
        "a step of the fast stepper": gymnasium.make(ENV, scenario=scenario, stepper="closed_form"),
        "a step of 4 homes": gymnasium.make_vec(ENV, 4, scenario=scenario),
        f"a step of {HOMES} homes": gymnasium.make_vec(ENV, HOMES, scenario=scenario),
    }
    return {
        "total_cost": record.summary["total_cost"],
        "a decision": record.data["decision_seconds"].mean().item(),
        **{name: seconds_per_step(env, steps) for name, env in environments.items()},
    }


def serve(prices: Path) -> None:
    """Measure each household whose number comes on the standard input."""
    warnings.simplefilter("ignore")
    measure(drsim.load_scenario("prosumer", duration="2h"))  # loads the compiled code
    for line in sys.stdin:
        print(json.dumps(measure(scenario_of(HOUSEHOLDS[int(line)], prices))), flush=True)


def main() -> None:
    command = parser(__doc__)
    command.add_argument("python", help='the other Python, or "serve"')
    arguments = command.parse_args()
    if arguments.python == "serve":
        return serve(arguments.prices)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen([python, __file__, arguments.prices, "serve"], **pipes)
        for python in (arguments.python, sys.executable)
    ]
    theirs, ours = {}, {}
    for number in [arguments.only[0], *arguments.only]:  # the first round waits for both to start
        for server, found in zip(servers, (theirs, ours), strict=True):
            print(number, file=server.stdin, flush=True)
            for key, value in json.loads(server.stdout.readline()).items():
                found.setdefault(key, {})[number] = value
        costs = (each["total_cost"][number] for each in (theirs, ours))
        times_ms = (1000 * each["a decision"][number] for each in (theirs, ours))
        line = "{}: {:.4f} to {:.4f} EUR, {:.1f} to {:.1f} ms"
        print(line.format(HOUSEHOLDS[number].name, *costs, *times_ms), flush=True)
    for server in servers:
        server.communicate()
    for key in list(ours)[1:]:
        print_ratios(f"The other's time against ours, for {key}", theirs[key], ours[key], 0)


if __name__ == "__main__":
    main()
