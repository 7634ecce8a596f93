"""Thirty days of October 2024 in Lisbon on real data, under perfect and imperfect forecasts.

python benchmarks/october.py DATA

DATA holds prices/portugal-2024.csv, weather/lisbon.epw, load/portugal-household-year.csv and
hot-water/dhwcalc-200l-15min.txt.
"""

import sys
from pathlib import Path

import psutil
from households import HEATING, NETWORK_CHARGE_PER_KWH

import drsim

PUBLISHED = {"prices_published_at": "13:00"}
NOISY = {"kind": "noisy", **PUBLISHED}
TANK_MIN = "water_heater.min_c"
MARGIN_K = 5


def october(data: Path) -> drsim.Scenario:
    prices, weather = data / "prices/portugal-2024.csv", data / "weather/lisbon.epw"
    south = {"weather": weather, "azimuth_deg": 180}
    draws = {"file": data / "hot-water/dhwcalc-200l-15min.txt", "unit": "L/h", "align": "weekdays"}
    draws |= {"start": "2019-01-01", "interval": "15min", "timezone": "UTC"}
    changes = {
        "tariff.import_price_per_kwh": {"file": prices, "add": NETWORK_CHARGE_PER_KWH},
        "tariff.export_price_per_kwh": {"file": prices},
        "site.outdoor_c": {"file": weather, "column": "temp_air", "between": "linear"},
        "site.pv_kw": {**south, "peak_kw": 2, "tilt_deg": 30},
        "site.base_load_kw": {"file": data / "load/portugal-household-year.csv", "scale": 0.25},
        "devices.room.heat_gain_w": [200, {**south, "window_m2": 1.5, "tilt_deg": 90}],
        "devices.room.heating": HEATING,
        "devices.water_heater.draw_l_per_min": draws,
    }
    return drsim.load_scenario(
        "reference", name="october", start="2024-10-01", duration="30d", **changes
    )


def cases(home: drsim.Scenario) -> dict[str, drsim.Scenario]:
    true_min = home.to_dict()["devices"]["water_heater"]["min_c"]
    margin = {f"devices.{TANK_MIN}.add": MARGIN_K, f"plant.{TANK_MIN}": true_min}
    return {
        "perfect": home,
        "noisy": home.replace(forecast=NOISY),
        "persistence": home.replace(forecast={"kind": "persistence", **PUBLISHED}),
        "noisy with a margin": drsim.load_scenario(home, forecast=NOISY, **margin),
    }


def main() -> None:
    home, process = october(Path(sys.argv[1])), psutil.Process()
    print("forecast, controller, objective, K·h, unmet kWh, level, cycles, forced, fallbacks, MB")
    for name, scenario in cases(home).items():
        for controller in ("thermostat", "rule", "mpc"):
            memory_mb: list[int] = []

            def note_memory(done: int, total: int, noted: list[int] = memory_mb) -> None:
                if done % (total // 3) == 0 or done == total // 30:
                    noted.append(process.memory_info().rss // 10**6)

            figures = drsim.run(scenario, controller, progress=note_memory).summary
            total = {
                key: sum(each.values()) for key, each in figures.items() if isinstance(each, dict)
            }
            print(
                f"{name}, {controller}, {figures['objective']:.2f}, {total['discomfort_kh']:.1f}, "
                f"{total['unmet_hot_water_kwh']:.2f}, {figures['power_level_kw']}, "
                f"{total['cycles_completed']} of {total['cycles_due']}, {total['forced_starts']}, "
                f"{figures['fallbacks']}, {memory_mb}",
                flush=True,
            )


if __name__ == "__main__":
    main()
