"""The `learned` forecast against persistence, on data that its settings were not chosen on.

python benchmarks/forecasts.py DATA

DATA holds the files of october.py, homes/ausgrid-customer-12.csv (from Pierre Haessig's solar home
control bench) and homes/citylearn-2022.csv (the CityLearn Challenge 2022, joined into one table).

The settings were chosen on the DHWcalc draws and Lisbon's weather from January to March, the
Portuguese load from 2025, and CityLearn's homes 1 to 5. None of those is scored here.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from october import october

import drsim

CITYLEARN_HOMES = range(6, 18)


def metered(load: dict[str, Any], pv: dict[str, Any], **keys: Any) -> drsim.Scenario:
    site, tariff = {"base_load_kw": load, "pv_kw": pv}, {"import_price_per_kwh": 0.2}
    return drsim.Scenario(duration="30d", site=site, tariff=tariff, **keys)


def homes(data: Path) -> Iterator[tuple[str, drsim.Scenario]]:
    yield "Lisbon", october(data)
    zone = {"timezone": "Australia/Sydney"}
    file = {"file": data / "homes/ausgrid-customer-12.csv", "unit": "kW", **zone}
    load, pv = {**file, "column": "GC"}, {**file, "column": "GG", "scale": 4 / 1.04}
    yield "Ausgrid", metered(load, pv, start="2011-11-29", step="30min", **zone)
    file = {"file": data / "homes/citylearn-2022.csv", "unit": "kW", "timezone": "UTC"}
    starts = pd.date_range("2016-09-01", "2017-06-30", len(CITYLEARN_HOMES))  # over the year
    for number, start in zip(CITYLEARN_HOMES, starts, strict=True):
        load, pv = ({**file, "column": f"{key}_{number:02}_kw"} for key in ("load", "pv"))
        yield "CityLearn", metered(load, pv, start=f"{start:%Y-%m-%d}", step="1h", timezone="UTC")


def main() -> None:
    warnings.simplefilter("ignore", drsim.DataWarning)
    tables = []
    for name, home in homes(Path(sys.argv[1])):
        found = drsim.evaluate_forecast(home.replace(forecast="learned"), controller=None)
        tables.append(found.tables["scores"].assign(home=name))
        for note in found.notes:
            if "of history" in note:
                print(f"{name}: {note}")
    scores = pd.concat(tables).groupby(["home", "channel", "forecast"], sort=False).mean()
    print(scores.round(4).to_string())


if __name__ == "__main__":
    main()
