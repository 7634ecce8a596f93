"""The default MPC against EMHASS at the same states, over 36 hours, on what both can express.

python benchmarks/against_emhass.py PRICES PYTHON_THAT_HAS_EMHASS

That leaves out the fridge, power levels, the tank's standing loss and its two extra costs. The
room has a constant COP and takes any power up to its rating, and one that did both only cools.
Households with a battery or a car are left out. Quality is that of the first decision timed on
each side: its whole plan, replayed in the plant.
"""

import json
import subprocess
from pathlib import Path
from statistics import mean
from time import perf_counter
from typing import Any

import gymnasium
import numpy as np
from households import HOUSEHOLDS, parser, print_ratios, scenario_of

import drsim

STATES, HORIZON = 8, "36h"
COOLING_ONLY = {"devices.room.heating": None, "devices.room.min_c": 10}
SHARED = {
    "devices.fridge": None,
    "tariff.power_levels_kw": [],
    "tariff.power_level_cost_per_day": [],
    "tariff.feed_in_fraction": 1,
    "devices.water_heater.loss_w_per_k": 0,
    "devices.water_heater.end_debt_cost_per_k": 0,
    "devices.water_heater.above_reference_cost_per_k_h": 0,
    "devices.room.control": {"kind": "proportional"},
}


def state_for_emhass(scenario: drsim.Scenario, observation: Any, steps: int) -> dict[str, Any]:
    forecast = {key: values[:steps] for key, values in observation["forecast"].items()}
    room, tank, timeline = (
        scenario.devices["room"],
        scenario.devices["water_heater"],
        scenario.timeline,
    )
    [(direction, actuator)], now = room.actuators.items(), int(observation["step"])

    def limits(name: str) -> dict[str, Any]:
        """EMHASS has them at the starts of steps."""
        low, high = (forecast[f"{name}.{key}"] for key in ("min_c", "max_c"))
        return {
            "start_temperature": float(observation["devices"][name]["temperature_c"]),
            "min_temperatures": np.maximum(low, np.r_[low[0], low[:-1]]).tolist(),
            "max_temperatures": np.minimum(high, np.r_[high[0], high[:-1]]).tolist(),
        }

    # Rates per hour that make its Euler step equal to eq. 13.
    leak = -np.expm1(-room.decay_per_s * timeline.step_s) / timeline.step_h
    heat = {"cooling_constant": leak, "heating_rate": leak * actuator.heat_w(0) / room.loss_w_per_k}
    store = {
        "volume": tank.volume_l / 1000,
        "density": 1000,
        "heat_capacity": 4.186,
        "efficiency": 1,
    }
    store |= {
        "thermal_loss": 0,
        "draw_off_demand": (forecast["water_heater.draw_w"] * timeline.step_h / 1000).tolist(),
    }
    windows = [
        (each.windows(timeline)[0], each)
        for each in scenario.devices.values()
        if each.kind == "cycle"
    ]
    felt_c = forecast["room.ambient_c"] + forecast["room.heat_gain_w"] / room.loss_w_per_k
    return {
        "start": timeline.stamps(now, 1)[0].tz_convert("UTC").isoformat(),
        "columns": {
            "buy": forecast["import_price_per_kwh"].tolist(),
            "sell": forecast["export_price_per_kwh"].tolist(),
            "outdoor_temperature_forecast": felt_c.tolist(),
        },
        "pv_w": (1000 * forecast["pv_kw"]).tolist(),
        "load_w": (1000 * forecast["base_load_kw"]).tolist(),
        "loads": [
            {
                "thermal_config": {
                    **heat,
                    **limits("room"),
                    "sense": "heat" if direction > 0 else "cool",
                }
            },
            {"thermal_battery": {**store, **limits("water_heater")}},
        ],
        "opens": [0, 0, *(window.first - now for window, _ in windows)],
        "closes": [
            0,
            0,
            *(w.last - now + len(each.step_means_kw(timeline.step_s)) for w, each in windows),
        ],
    }


def replayed(scenario: drsim.Scenario, power_kw: np.ndarray) -> dict[str, Any]:
    shares = (power_kw.T / [each.rated_kw for each in scenario.devices.values()]).clip(0, 1)

    def act(observation: Any) -> dict[str, float]:
        room, *others = shares[observation["step"]]
        return dict(
            zip(scenario.devices, [room, *(int(each > 1e-3) for each in others)], strict=True)
        )

    return drsim.run(scenario, act).summary


def main() -> None:
    command = parser(__doc__)
    command.add_argument("python")
    arguments, theirs_s, ours_s = command.parse_args(), {}, {}
    for number in (n for n in arguments.only if not HOUSEHOLDS[n].storage):
        full = scenario_of(HOUSEHOLDS[number], arguments.prices)
        if full.devices["room"].reversible:
            full = drsim.load_scenario(full, **COOLING_ONLY)
        side = "heating" if full.devices["room"].heating else "cooling"
        scenario = drsim.load_scenario(full, **SHARED, **{f"devices.room.{side}.cop_per_k": 0})
        steps, step_s = scenario.timeline.steps, scenario.timeline.step_s
        # The run's last inputs repeat, so EMHASS can keep its model from state to state.
        env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_horizon=HORIZON)
        mpc, states, seconds = drsim.MPC(horizon=HORIZON), [], []
        planned_kw = []
        observation, _ = env.reset(seed=0)
        mpc.reset(scenario, 0)
        for _ in range(STATES):
            states.append(state_for_emhass(scenario, observation, steps))
            began = perf_counter()
            decision = mpc.act(observation)
            seconds.append(perf_counter() - began)
            powers = (mpc.model.variables[f"{name}.power_kw"] for name in scenario.devices)
            planned_kw.append(np.array([each.solution.values for each in powers]))
            observation, *_ = env.step(decision)

        powers_w = [
            (1000 * each.step_means_kw(step_s)).tolist()
            if each.kind == "cycle"
            else 1000 * each.rated_kw
            for each in scenario.devices.values()
        ]
        request = json.dumps({"step_min": step_s // 60, "powers_w": powers_w, "states": states})
        peer = [arguments.python, Path(__file__).with_name("emhass_peer.py")]
        answers = json.loads(
            subprocess.check_output(peer, input=request, text=True).splitlines()[-1]
        )
        theirs_s[number], ours_s[number] = mean(each["seconds"] for each in answers), mean(seconds)
        plans = {
            "EMHASS": np.array(answers[0]["power_w"]) / 1000,
            "drsim": planned_kw[0],
        }
        print(
            f"{scenario.name}: {theirs_s[number]:.2f} s against {ours_s[number]:.3f} s, "
            f"{[a['status'] for a in answers]}"
        )
        for name, power_kw in plans.items():
            summary = replayed(scenario, power_kw)
            print(
                f"  {name}'s plan in the plant: {summary['bill']:.4f} EUR, "
                f"{sum(summary['discomfort_kh'].values()):.2f} K·h",
                flush=True,
            )
    print_ratios("EMHASS against the default MPC", theirs_s, ours_s, 0.001)


if __name__ == "__main__":
    main()
