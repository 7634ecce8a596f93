"""Run by `citylearn_challenge.py` in CityLearn's own environment. It reads and prints JSON lines.

The first line holds the homes' data, and each later one an hour's battery powers in kW. It answers
each with what CityLearn then shows, and ends with the ratios of CityLearn's evaluator.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from citylearn.citylearn import CityLearnEnv
from citylearn.cost_function import CostFunction
from citylearn.data import DataSet

SHOWN = (
    "non_shiftable_load",
    "solar_generation",
    "net_electricity_consumption",
    "electrical_storage_soc",
    "electricity_pricing",
    "carbon_intensity",
)


def environment(data: dict[str, Any], folder: Path) -> CityLearnEnv:
    """The package has only the first phase, so its first home is the template for every home."""
    schema = DataSet.get_schema("citylearn_challenge_2022_phase_1")
    template, hours = schema["buildings"]["Building_1"], len(data["price_usd_per_kwh"])
    packaged = Path(schema["root_directory"])

    def written(key: str, name: str, columns: dict[str, Any]) -> str:
        table = pd.read_csv(packaged / template[key]).iloc[:hours]
        assert set(columns) <= set(table)
        table.assign(**columns).to_csv(folder / name, index=False)
        return name

    prices = {"Electricity Pricing [$]": data["price_usd_per_kwh"]}
    carbon = {"kg_CO2/kWh": data["carbon_kg_per_kwh"]}
    shared = {
        "weather": written("weather", "weather.csv", {}),
        "pricing": written("pricing", "pricing.csv", prices),
        "carbon_intensity": written("carbon_intensity", "carbon.csv", carbon),
    }
    buildings, peak_kw = {}, template["pv"]["attributes"]["nominal_power"]
    for home, load_kw in enumerate(data["load_kw"]):
        columns = {
            "Equipment Electric Power [kWh]": load_kw,
            "Solar Generation [W/kW]": 1000 * np.array(data["pv_kw"][home]) / peak_kw,
        }
        file = written("energy_simulation", f"home_{home}.csv", columns)
        buildings[f"home_{home}"] = {**template, **shared, "energy_simulation": file}
    schema.update(root_directory=folder, buildings=buildings, simulation_end_time_step=hours - 1)
    return CityLearnEnv(schema)


def show(env: CityLearnEnv, observations: list[list[float]]) -> None:
    by_name = dict(zip(env.buildings[0].active_observations, zip(*observations)))  # noqa: B905
    print(json.dumps({key: by_name[key] for key in SHOWN}), flush=True)


def ratios(env: CityLearnEnv) -> dict[str, float]:
    cost, emissions, grid = env.evaluate()
    found = {"score": (cost + emissions + grid) / 3, "cost": cost, "emissions": emissions}
    # `evaluate` gives only the mean of these two.
    for name in ("ramping", "load_factor"):
        measure = getattr(CostFunction, name)
        without = measure(env.net_electricity_consumption_without_storage)[-1]
        found[name] = measure(env.net_electricity_consumption)[-1] / without
    return found


def main() -> None:
    with TemporaryDirectory() as folder:
        env = environment(json.loads(input()), Path(folder))
    show(env, env.reset())
    for line in sys.stdin:
        batteries = (each.electrical_storage for each in env.buildings)
        actions = [[kw / each.capacity] for kw, each in zip(json.loads(line), batteries)]  # noqa: B905
        show(env, env.step(actions)[0])
    print(json.dumps(ratios(env)))


if __name__ == "__main__":
    main()
