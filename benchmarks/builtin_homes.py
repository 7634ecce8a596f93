"""Each built-in scenario under each controller, and the MPC's decision time beside the reference's.

python benchmarks/builtin_homes.py
"""

import drsim

REPEATS = 3


def main() -> None:
    mean_s = {}
    for name in ("reference", "winter", "prosumer"):
        for controller in ("thermostat", "rule", "mpc"):
            summary = drsim.run(name, controller).summary
            print(
                f"{name}, {controller}: objective {summary['objective']:.3f}, "
                f"{sum(summary['discomfort_kh'].values()):.2f} K·h, "
                f"level {summary['power_level_kw']:g} kW, {summary['fallbacks']} fallbacks"
            )
        runs = [drsim.run(name).data["decision_seconds"] for _ in range(REPEATS)]
        mean_s[name] = sum(run.mean().item() for run in runs) / REPEATS
        ratio = mean_s[name] / mean_s["reference"]
        print(f"{name}: {1000 * mean_s[name]:.1f} ms a decision, {ratio:.2f} times the reference's")


if __name__ == "__main__":
    main()
