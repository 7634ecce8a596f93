"""A week of July 2024 for the built-in household, on day-ahead prices from a CSV file.

python examples/real_prices.py prices.csv

The file needs a timestamp and a price on each row. Headings such as time_utc and
price_eur_per_mwh give its zone and unit.
"""

import sys

import drsim

NETWORK_CHARGE_PER_KWH = 0.0607

prices = {"file": sys.argv[1], "add": NETWORK_CHARGE_PER_KWH}
week = drsim.load_scenario(
    "reference", start="2024-07-15", duration="7d", **{"tariff.import_price_per_kwh": prices}
)
for controller in ("thermostat", "mpc"):
    summary = drsim.run(week, controller).summary
    print(
        f"{controller}: objective {summary['objective']:.2f} EUR, "
        f"discomfort {sum(summary['discomfort_kh'].values()):.2f} K·h, "
        f"{sum(summary['cycles_completed'].values())} of {sum(summary['cycles_due'].values())} "
        f"cycles, {summary['fallbacks']} fallbacks"
    )
