"""The reference home on real data from Portugal, by default for October 2024.

uncertain_homes.py lists the files, and without_foresight.py runs it.
"""

from pathlib import Path

from households import HEATING, NETWORK_CHARGE_PER_KWH

import drsim

DISCOMFORT = {"discomfort_per_k_h": 0.1}


def draws(data: Path, start: str, **keys: object) -> dict:
    file = data / "hot-water/dhwcalc-200l-15min.txt"
    return dict(file=file, unit="L/h", start=start, interval="15min", timezone="UTC", **keys)


def october(data: Path, start: str = "2024-10-01", base: str = "reference") -> drsim.Scenario:
    """A built-in home with Portugal's prices, Lisbon's weather and a real base load."""
    prices, weather = data / "prices/portugal-2024.csv", data / "weather/lisbon.epw"
    south = {"weather": weather, "azimuth_deg": 180}
    load = {"file": data / "load/portugal-household-year.csv", "scale": 0.25}
    if start < "2024-09-13":  # the readings begin then, so take those of a year later
        load["align"] = "weekdays"
    changes = {
        "tariff.import_price_per_kwh": {"file": prices, "add": NETWORK_CHARGE_PER_KWH},
        "tariff.export_price_per_kwh": {"file": prices},
        "site.outdoor_c": {"file": weather, "column": "temp_air", "between": "linear"},
        "site.pv_kw": {**south, "peak_kw": 2, "tilt_deg": 30},
        "site.base_load_kw": load,
        "devices.room.heat_gain_w": [200, {**south, "window_m2": 1.5, "tilt_deg": 90}],
        "devices.room.heating": HEATING,
        "devices.water_heater.draw_l_per_min": draws(data, "2019-01-01", align="weekdays"),
    }
    return drsim.load_scenario(
        base, name="lisbon", start=start, duration="30d", penalties=DISCOMFORT, **changes
    )
