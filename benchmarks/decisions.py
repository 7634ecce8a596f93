"""The default MPC against branch and bound on the paper's STD model, each in its own closed loop.

python benchmarks/decisions.py PRICES
"""

from statistics import median

from households import HOUSEHOLDS, parser, print_ratios, scenario_of

import drsim

CONTROLLERS = {"STD": {"formulation": "std"}, "default": {}}


def main() -> None:
    arguments, seconds = parser(__doc__).parse_args(), {name: {} for name in CONTROLLERS}
    proven, steps, changes = dict.fromkeys(CONTROLLERS, 0), 0, []
    for options in CONTROLLERS.values():  # the first solve loads libraries
        drsim.run(drsim.load_scenario(duration="1h"), **options)
    for number in arguments.only:
        scenario, objectives = scenario_of(HOUSEHOLDS[number], arguments.prices), []
        print(scenario.name)
        for name, options in CONTROLLERS.items():
            run = drsim.run(scenario, **options)
            summary, data = run.summary, run.data
            seconds[name][number] = data["decision_seconds"].mean().item()
            proven[name] += summary["steps_proven"]
            objectives.append(summary["objective"])
            print(
                f"  {name}: {1000 * seconds[name][number]:.1f} ms, {summary['objective']:.4f} EUR, "
                f"{sum(summary['discomfort_kh'].values()):.2f} K·h, "
                f"{summary['steps_proven']} of {summary['steps']} proven, "
                f"{(data['status'] == 'relaxed').sum().item()} relaxed, "
                f"median gap {data['gap'].median().item():.2%}, {summary['fallbacks']} fallbacks",
                flush=True,
            )
        steps += scenario.timeline.steps
        changes.append((objectives[1] - objectives[0]) / abs(objectives[0]))
    print_ratios("STD against the default", seconds["STD"], seconds["default"], 0.001)
    print(
        f"The default's objective against STD's: median {median(changes):+.2%}, "
        f"from {min(changes):+.2%} to {max(changes):+.2%}"
    )
    print("Proven:", {name: f"{count / steps:.0%}" for name, count in proven.items()})


if __name__ == "__main__":
    main()
