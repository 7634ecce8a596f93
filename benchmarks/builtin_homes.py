"""Each built-in scenario under each controller, over its own 36 hours and over two weeks.

python benchmarks/builtin_homes.py
"""

from itertools import product

import drsim

# Long enough that emptier stores at the end are a small part of a saving.
DURATIONS = ("36h", "14d")


def main() -> None:
    for name, duration in product(("reference", "winter", "prosumer"), DURATIONS):
        for controller in ("thermostat", "rule", "mpc"):
            summary = drsim.run(drsim.load_scenario(name, duration=duration), controller).summary
            print(
                f"{name}, {duration}, {controller}: objective {summary['objective']:.3f}, "
                f"{sum(summary['discomfort_kh'].values()):.2f} K·h, "
                f"level {summary['power_level_kw']:g} kW, {summary['fallbacks']} fallbacks, "
                f"{summary.get('steps_proven')} of {summary['steps']} steps proven",
                flush=True,
            )


if __name__ == "__main__":
    main()
