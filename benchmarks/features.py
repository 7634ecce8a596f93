"""What each feature of tariffs and sites costs: an MPC decision, and a step of many homes.

python benchmarks/features.py

Each is added to `reference`, and its times are given as multiples of that home's.
"""

import gymnasium
from stepping import ENV, HOMES, seconds_per_step

import drsim

STORES = drsim.load_scenario("prosumer").to_dict()["devices"]
BATTERY = {"devices.battery": STORES["battery"]}
CHARGER = {"kind": "car", "charge_kw": 3.7}
STAY = {"arrival": "2026-07-15T18:00", "departure": "2026-07-16T07:00", "energy_due_kwh": 8}
EVENT = {"from": "2026-07-15T18:00", "to": "2026-07-15T20:00", "baseline_kw": 1.5}
NOON = {"daily": {"00:00": 0.05, "11:00": -0.05, "15:00": 0.05}}
WEEK = [{"days": ["wed"], "value": {"daily": {"08:00": 0.2, "22:00": 0.1}}}, {"value": 0.12}]
FEATURES = {
    "reference": {},
    "calendar": {"tariff.import_price_per_kwh": {"calendar": WEEK}},
    "monthly billing": {"start": "2026-07-31", "tariff.billing_period": "month"},
    "peak charge": {"tariff.peak_cost_per_kw": 0.2},
    "mean of three daily peaks": {"tariff.peak_cost_per_kw": 0.2, "tariff.peak_days": 3},
    "fixed charge": {"tariff.fixed_cost_per_day": 0.3},
    "contracted power": {"tariff.contracted_kw": 3.45},
    "import limit": {"tariff.import_limit_kw": {"daily": {"18:00": 2, "21:00": 7}}},
    "export limit": {"tariff.export_limit_kw": 0.2},
    "carbon": {"tariff.co2_kg_per_kwh": 0.3, "tariff.co2_cost_per_kg": 0.1},
    "event": {"tariff.events": [{**EVENT, "payment_per_kwh": 1}]},
    "curtailment": {"tariff.export_price_per_kwh": NOON, "site.curtail": True},
    "hourly meter": {"tariff.meter_interval": "1h"},
    "five-minute meter": {"tariff.meter_interval": "5min"},
    "battery": BATTERY,
    "shared inverter": {**BATTERY, "site.inverter_kw": 1},
    "target battery": {**BATTERY, "devices.battery.control": {"kind": "grid_target"}},
    "dated stay": {"devices.car": {**CHARGER, "stays": [STAY]}},
    "feeding car": {
        "devices.car": {**CHARGER, "stays": [STAY], "discharge_kw": 3, "max_below_arrival_kwh": 5}
    },
}


def times_s(scenario: drsim.Scenario) -> tuple[float, float, dict]:
    summary = drsim.run(scenario).summary
    homes = gymnasium.make_vec(ENV, HOMES, scenario=scenario)
    step_s = seconds_per_step(homes, scenario.timeline.steps, HOMES)
    return summary["controller_seconds"] / summary["steps"], step_s, summary


def main() -> None:
    reference = drsim.load_scenario()
    times_s(reference)  # the first run loads libraries
    for number, (name, changes) in enumerate(FEATURES.items()):
        if number % 4 == 0:  # again and again, since the machine's speed drifts
            usual_decision_s, usual_step_s, _ = times_s(reference)
        decision_s, step_s, summary = times_s(drsim.load_scenario(reference, **changes))
        print(
            f"{name}: decision {decision_s / usual_decision_s:.1f} times "
            f"({1000 * decision_s:.0f} ms), vector step {step_s / usual_step_s:.1f} times "
            f"({1e6 * step_s:.1f} µs); {summary['objective']:.3f} EUR, "
            f"{sum(summary['discomfort_kh'].values()):.2f} K·h, {summary['fallbacks']} fallbacks",
            flush=True,
        )


if __name__ == "__main__":
    main()
