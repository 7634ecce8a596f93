"""A COP table from a certified heat pump in hplib, and a check of what drsim's plant makes of it.

pip install hplib
python examples/hplib_table.py "i-SHWAK V4 06" unit.csv

`hplib.load_database()["Model"]` lists the units. In a scenario, use the table with
heating = { power_kw = ..., source_c = ..., approach_k = 5, cop_table = { file = "unit.csv" } }
"""

import sys

import numpy as np
import pandas as pd
from hplib import hplib

import drsim

SOURCES_C, SINKS_C = [-15, -7, 2, 7, 12], [25, 35, 45, 55]
# hplib is told the water's return temperature, and delivers it this much warmer.
APPROACH_K = 5
# The COP of a brine or water unit also follows the outdoor air, which a table cannot show.
OUTDOOR_C = 2

model, path = sys.argv[1:]
parameters = hplib.get_parameters(model)
unit = hplib.HeatPump(parameters)
power_kw = parameters["P_el_h_ref [W]"].item() / 1000


def hplib_cop(source_c: float, sink_c: float) -> float:
    return unit.simulate(source_c, sink_c - APPROACH_K, OUTDOOR_C)["COP"]


def plant_cop(source_c: float, sink_c: float) -> float:
    """Heat over electricity, from the warming of a store so large that its sink hardly moves."""
    heating = {"power_kw": power_kw, "source_c": source_c, "approach_k": APPROACH_K}
    store = {"kind": "room", "capacity_kj_per_k": 1e7, "loss_w_per_k": 0, "min_c": 70, "max_c": 80}
    store |= {"initial_c": sink_c - APPROACH_K, "heating": heating | {"cop_table": {"file": path}}}
    home = drsim.load_scenario("winter", duration="30min", devices={"store": store})
    data = drsim.run(home, "thermostat").data.sel(device="store")
    heat_kj = store["capacity_kj_per_k"] * np.ptp(data["temperature_c"].values)
    return heat_kj / (data["power_kw"].sum().item() * home.step.total_seconds())


table = {f"A{a}": {f"W{w}": hplib_cop(a, w) for w in SINKS_C} for a in SOURCES_C}
pd.DataFrame(table).round(3).to_csv(path, index_label="COP")
print(f"Wrote {path}. At A-7/W52 the unit draws power_kw = {power_kw:.2f}.")

between = np.random.default_rng(0).uniform([-15, 25], [12, 55], (20, 2)).tolist()
on_grid = [(a, w) for a in SOURCES_C for w in SINKS_C]
for name, points in (("on the grid", on_grid), ("between its points", between)):
    error, cop = max((abs(plant_cop(*at) / hplib_cop(*at) - 1), hplib_cop(*at)) for at in points)
    print(f"Largest error of the plant's COP {name}: {error:.3%}, where hplib's is {cop:.2f}")
