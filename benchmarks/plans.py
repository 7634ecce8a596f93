"""Whole plans to a proven gap of 1 %: `tight` against the best of the paper's six formulations.

python benchmarks/plans.py PRICES

Each of the six gets the time of the quickest before it, or the limit, so only the best is exact.
"""

from households import HOUSEHOLDS, parser, print_ratios, scenario_of

import drsim


def solved(scenario: drsim.Scenario, **options: object) -> tuple[float, bool, float]:
    problem = drsim.Problem(scenario, **options)
    report = problem.search()
    return report.solve_seconds, report.status == "optimal", report.gap


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--time-limit", type=float, default=20, help="for one solve (s)")
    arguments, best_s, standard_s, tight_s = command.parse_args(), {}, {}, {}
    for number in arguments.only:
        scenario = scenario_of(HOUSEHOLDS[number], arguments.prices)
        tight_s[number], finished, gap = solved(scenario, time_limit_s=arguments.time_limit)
        best_s[number], winner = arguments.time_limit, "none finished"
        for eliminate in (False, True):
            for name in ("std", "spc1", "spc2"):
                form = {"formulation": name, "eliminate_temperatures": eliminate}
                seconds, done, _ = solved(scenario, time_limit_s=best_s[number], **form)
                standard_s.setdefault(number, min(seconds, arguments.time_limit))
                if done and seconds < best_s[number]:
                    best_s[number], winner = seconds, name + " eliminated" * eliminate
        print(
            f"{scenario.name}: tight {tight_s[number]:.3f} s, "
            f"gap {gap:.2%}{' (limit)' * (not finished)}; "
            f"STD {standard_s[number]:.1f} s; best {best_s[number]:.1f} s ({winner})",
            flush=True,
        )
    print_ratios("The best of six against tight", best_s, tight_s, 0.01)
    print_ratios("STD against tight", standard_s, tight_s, 0.01)


if __name__ == "__main__":
    main()
