"""January 2024 in the built-in home heat-pump: what an MPC saves on a tuned heating curve.

python examples/heat_pump_month.py prices.csv [duration]

The file is as for real_prices.py. docs/tutorials/heat-pump.md explains the four runs.
"""

import sys

import drsim

NETWORK_CHARGE_PER_KWH = 0.0607
HEATING = "devices.heat_pump.heating"

prices = {"file": sys.argv[1], "add": NETWORK_CHARGE_PER_KWH}
home = drsim.load_scenario(
    "heat-pump",
    timezone="Europe/Lisbon",
    start="2024-01-01",
    duration=sys.argv[2] if len(sys.argv) > 2 else "31d",
    **{"tariff.import_price_per_kwh": prices},
)
curve = drsim.best_heating_curve(home)
runs = {"Tuned heating curve": drsim.run(home, "heating_curve", **curve).summary}
cop = runs["Tuned heating curve"]["seasonal_cop"]["heat_pump"]

flat = {f"{HEATING}.cop_table": {"source_c": [0], "cop": [cop]}, f"{HEATING}.approach_k": None}
constant = drsim.load_scenario(home, **flat)
true_heating = home.devices["heat_pump"].heating.to_dict()
misled = constant.replace(plant={"heat_pump": {"heating": true_heating}})
for name, scenario in {
    "MPC": home,
    "MPC with a constant COP, as promised": constant,
    "MPC with a constant COP, on the true plant": misled,
}.items():
    runs[name] = drsim.run(scenario, "mpc", discretisation="safe").summary

print(f"The tuned curve is {curve}.\n")
print("| | Total cost (EUR) | Bill | Discomfort (K·h) | Seasonal COP | Backup (kWh) | Starts |")
print("| --- " * 7 + "|")
for name, run in runs.items():
    print(
        f"| {name} | {run['total_cost']:.2f} | {run['bill']:.2f} "
        f"| {sum(run['discomfort_kh'].values()):.2f} "
        f"| {run['seasonal_cop']['heat_pump']:.2f} | {run['backup_kwh']['heat_pump']:.1f} "
        f"| {run['starts']['heat_pump']} |"
    )
baseline, informed, promised, delivered = (run["total_cost"] for run in runs.values())
print(
    f"\nThe MPC saves {baseline - informed:.2f} EUR ({1 - informed / baseline:.1%}). A constant "
    f"COP promises {baseline - promised:.2f}, of which {delivered - promised:z.2f} is false, and "
    f"loses {delivered - informed:z.2f}."
)
missed = sum(run["missed_disinfections"]["tank"] for run in runs.values())
print(f"Missed disinfections: {missed}. Fallbacks: {sum(r['fallbacks'] for r in runs.values())}.")
