"""Homes on real data whose future is not known, for the benchmarks of control without foresight.

A data folder holds these public files:

- prices/portugal-2024.csv: day-ahead prices (OMIE, compiled by Tiago Felícia, CC BY 4.0)
- weather/lisbon.epw: a typical year (INETI)
- load/portugal-household-year.csv: a household's readings (E-REDES)
- hot-water/dhwcalc-200l-15min.txt: draws made by DHWcalc (OpenDHW, MIT)
- homes/ausgrid-customer-12.csv: load and PV (Ausgrid, as in Pierre Haessig's solar home bench)
- homes/citylearn-2022.csv: load and PV of 17 homes (CityLearn Challenge 2022, MIT)
"""

from pathlib import Path

from households import NETWORK_CHARGE_PER_KWH
from october import DISCOMFORT, draws

import drsim


def tank(data: Path, start: str = "2024-10-01", **changes: object) -> drsim.Scenario:
    """The reference tank alone. Its prices are known ahead, and its draws are not."""
    heater = drsim.load_scenario().to_dict()["devices"]["water_heater"]
    prices = {"file": data / "prices/portugal-2024.csv", "add": NETWORK_CHARGE_PER_KWH}
    return drsim.Scenario(
        timezone="UTC",
        start=start,
        duration="30d",
        step="15min",
        tariff={"import_price_per_kwh": prices},
        penalties=DISCOMFORT,
        devices={"tank": {**heater, "draw_l_per_min": draws(data, "2024-01-01"), **changes}},
    )


def solar_home(data: Path, **changes: object) -> drsim.Scenario:
    """Pierre Haessig's bench: 8 kWh without losses, cheap nights, no export and 3 kW of import."""
    zone = "Australia/Sydney"
    file = {"file": data / "homes/ausgrid-customer-12.csv", "unit": "kW", "timezone": zone}
    battery = {"kind": "battery", "capacity_kwh": 8, "initial_kwh": 4}
    battery |= {"control": {"kind": "grid_target"}}
    battery |= {"charge_kw": 16, "discharge_kw": 16, "end_debt_cost_per_kwh": 0.2}
    home = drsim.Scenario(
        timezone=zone,
        start="2011-11-29",
        duration="30d",
        step="30min",
        tariff={
            "import_price_per_kwh": {"daily": {"00:00": 0.1, "06:00": 0.2}},
            "export_price_per_kwh": 0,
            "power_levels_kw": [3],
            "power_level_cost_per_day": [0],
            "feed_in_fraction": 0,
            "meter_interval": "30min",
        },
        site={
            "base_load_kw": {**file, "column": "GC"},
            "pv_kw": {**file, "column": "GG", "scale": 4 / 1.04},
        },
        devices={"battery": {**battery, "charge_efficiency": 1, "discharge_efficiency": 1}},
    )
    return drsim.load_scenario(home, **changes)


def californian(data: Path, number: int, start: str) -> drsim.Scenario:
    """The same bench on a CityLearn home's load and PV, by the hour and with 10 kW of import."""
    file = {"file": data / "homes/citylearn-2022.csv", "unit": "kW", "timezone": "UTC"}
    file |= {"stamps": "start"}
    changes = {
        "site.base_load_kw": {**file, "column": f"load_{number:02}_kw"},
        "site.pv_kw": {**file, "column": f"pv_{number:02}_kw"},
        "tariff.power_levels_kw": [10],
        "tariff.meter_interval": "1h",
    }
    return solar_home(data, timezone="UTC", start=start, step="1h", **changes)
