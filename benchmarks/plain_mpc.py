"""The MPC's decision time: on an LP against a plain HiGHS model, and with noisy forecasts.

python benchmarks/plain_mpc.py DATA

uncertain_homes.py lists the files in DATA.
"""

import sys
from pathlib import Path

import highspy
import numpy as np
from uncertain_homes import solar_home

import drsim

STEPS, STEP_H, CAPACITY_KWH, LIMIT_KW, ROUNDS = 48, 0.5, 8, 3, 3


class PlainLp:
    """The solar home alone, written by hand. It is built once, and only its numbers change."""

    def reset(self, scenario: drsim.Scenario, seed: int) -> None:
        highs = self.highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 1)
        bought = highs.addVariables(STEPS, ub=LIMIT_KW)
        spilt, stored = highs.addVariables(STEPS), highs.addVariables(STEPS, ub=CAPACITY_KWH)
        for k in range(STEPS):
            gain = stored[k] - stored[k - 1] if k else 1 * stored[k]
            highs.addConstr(gain - STEP_H * (bought[k] - spilt[k]) == 0)
        highs.changeColCost(STEPS, 1e-6)  # spill as late as possible
        self.first = np.arange(STEPS, dtype=np.int32)

    def act(self, observation: dict) -> dict:
        forecast, highs = observation["forecast"], self.highs
        surplus_kwh = STEP_H * (forecast["pv_kw"] - forecast["base_load_kw"])[:STEPS]
        surplus_kwh[0] += observation["devices"]["battery"]["charge_kwh"]
        costs = STEP_H * forecast["import_price_per_kwh"][:STEPS]
        costs[0] += 1e-6  # and buy as late as possible
        highs.changeRowsBounds(STEPS, self.first, surplus_kwh, surplus_kwh)
        highs.changeColsCost(STEPS, self.first, costs)
        highs.run()
        return {"battery": np.array([highs.getSolution().col_value[0]])}


def alternating(cases: dict[str, tuple[drsim.Scenario, object]]) -> None:
    seconds = dict.fromkeys(cases, 0.0)
    for round_ in range(ROUNDS + 1):
        for name, (scenario, controller) in cases.items():
            if round_:
                summary = drsim.run(scenario, controller).summary
                seconds[name] += summary["controller_seconds"] / summary["steps"] / ROUNDS
            else:  # the first run loads libraries
                summary = drsim.run(scenario.replace(duration="2h"), controller).summary
            if round_ == ROUNDS:
                days = scenario.duration.total_seconds() / 86400
                print(f"{name}: {1000 * seconds[name]:.2f} ms, {summary['bill'] / days:.4f} a day")
    first, second = seconds.values()
    print(f"  {second / first:.2f} times", flush=True)


def main() -> None:
    home = solar_home(Path(sys.argv[1]))
    alternating({"plain HiGHS": (home, PlainLp()), "mpc": (home, "mpc")})
    varied = drsim.load_scenario(variation="typical")
    alternating({name: (varied.replace(forecast=name), "mpc") for name in ("perfect", "noisy")})


if __name__ == "__main__":
    main()
