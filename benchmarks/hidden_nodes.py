"""What the MPC gains by planning a masonry house's mass and a tank's layers.

python benchmarks/hidden_nodes.py DATA [house] [tank] [--start DATE] [--days N] [--forecast KIND]

DATA holds prices/portugal-2024.csv, weather/lisbon.epw and hot-water/dhwcalc-200l-15min.txt, whose
publishers uncertain_homes.py lists. By default the house runs from 11 November 2024 and the tank
from 1 October. The tank's search was tuned on February and June.
"""

import argparse
from pathlib import Path

from households import NETWORK_CHARGE_PER_KWH
from october import draws

import drsim


def home(data: Path, **keys: object) -> drsim.Scenario:
    prices = {"file": data / "prices/portugal-2024.csv", "add": NETWORK_CHARGE_PER_KWH}
    return drsim.Scenario(
        timezone="UTC",
        tariff={"import_price_per_kwh": prices},
        penalties={"discomfort_per_k_h": 0.3},
        **keys,
    )


def house(data: Path, start: str | None) -> drsim.Scenario:
    """Only the air is measured, and the mass holds twelve times its heat."""
    gains_w = {"00:00": 200, "08:00": 300, "12:30": 1800, "17:00": 500, "22:00": 400}
    mass = {"capacity_kj_per_k": 30000, "coupling_w_per_k": 1200, "loss_w_per_k": 90}
    room = {
        "kind": "room",
        "capacity_kj_per_k": 2500,
        "loss_w_per_k": 80,
        "mass": {**mass, "initial_c": 19.5},
        "heat_gain_w": {"daily": gains_w, "between": "linear"},
        "initial_c": 20,
        "min_c": {"daily": {"00:00": 17, "06:30": 20.5, "09:00": 17, "17:00": 20.5, "23:00": 17}},
        "max_c": 23.5,
        "heating": {"power_kw": 2.5, "cop": 3.2, "at_c": 2, "cop_per_k": 0.08},
        "control": {"kind": "levels", "count": 5},
    }
    site = {"outdoor_c": {"file": data / "weather/lisbon.epw", "column": "temp_air", "add": -9}}
    start = start or "2024-11-11"
    return home(data, start=start, duration="14d", step="30min", site=site, devices={"house": room})


def tank(data: Path, start: str | None) -> drsim.Scenario:
    """Twelve layers, of which only the top is measured and has limits."""
    heater = {
        "kind": "water_heater",
        "volume_l": 200,
        "nodes": 12,
        "sensor_node": 12,
        "loss_w_per_k": 2.3,
        "ambient_c": 18,
        "inlet_c": 12,
        "tap_c": 45,
        "draw_l_per_min": draws(data, "2024-01-01"),
        "initial_c": 55,
        "min_c": 45,
        "max_c": 65,
        "end_debt_cost_per_k": 0.03,
        "heating": {"power_kw": 2},
    }
    start = start or "2024-10-01"
    return home(data, start=start, duration="14d", step="15min", devices={"tank": heater})


HOMES = {"house": (house, (1, 2)), "tank": (tank, (1, 2, 3, 12))}


def report(label: str, summary: dict, one_node_s: float | None = None) -> None:
    discomfort_kh, unmet_kwh = (
        sum(summary.get(key, {}).values()) for key in ("discomfort_kh", "unmet_hot_water_kwh")
    )
    line = (
        f"  {label:<28}total {summary['total_cost']:6.2f}, bill {summary['bill']:6.2f}, "
        f"{discomfort_kh:6.1f} K·h, {unmet_kwh:5.2f} kWh of hot water unmet"
    )
    if one_node_s:
        seconds = summary["controller_seconds"]
        line += f", {1000 * seconds / summary['steps']:5.1f} ms, {seconds / one_node_s:4.1f} times"
    print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("homes", nargs="*", default=list(HOMES))
    parser.add_argument("--start")
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--forecast", choices=("perfect", "learned"))
    options = parser.parse_args()
    for name in options.homes:
        build, counts = HOMES[name]
        scenario = build(options.data, options.start).replace(duration=f"{options.days}d")
        print(f"{name}, {options.days} days from {scenario.start:%Y-%m-%d}")
        report("thermostat", drsim.run(scenario, "thermostat").summary)
        planned = {
            count: drsim.load_scenario(scenario, **{f"devices.{name}.planned_nodes": count})
            for count in counts
        }
        for each in planned.values():  # compiled code is loaded before any decision is timed
            drsim.run(each.replace(duration="2h"), "mpc")
        for kind in [options.forecast] if options.forecast else ("perfect", "learned"):
            one_node_s = None
            for count, each in planned.items():
                summary = drsim.run(each.replace(forecast={"kind": kind}), "mpc").summary
                one_node_s = one_node_s or summary["controller_seconds"]
                report(f"{kind}, planned_nodes = {count}", summary, one_node_s)


if __name__ == "__main__":
    main()
