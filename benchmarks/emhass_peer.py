"""Run by `against_emhass.py` in EMHASS's own environment. It reads and prints JSON."""

import asyncio
import json
import logging
import sys
from pathlib import Path
from time import perf_counter

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

home, logger = json.load(sys.stdin), logging.getLogger("emhass")
root = Path(emhass.__file__).parent
paths = {
    "root_path": root,
    "data_path": Path(),
    "associations_path": root / "data/associations.csv",
}
config = asyncio.run(utils.build_config(paths, logger, root / "data/config_defaults.json"))
count, first = len(home["powers_w"]), home["states"][0]
config |= {
    "optimization_time_step": home["step_min"],
    "number_of_deferrable_loads": count,
    "nominal_power_of_deferrable_loads": home["powers_w"],
    "treat_deferrable_load_as_semi_cont": [False, True] + [False] * (count - 2),
    "operating_hours_of_each_deferrable_load": [0] * count,
    "maximum_power_from_grid": 20_000,
    "maximum_power_to_grid": 20_000,
    "num_threads": 1,
}
params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, logger))
retrieve, optim, plant = utils.get_yaml_parse(json.dumps(params), logger)
optim["def_load_config"] = first["loads"] + [{}] * (count - 2)
steps = len(first["pv_w"])
manager = Optimization(
    retrieve, optim, plant, "buy", "sell", "profit", paths, logger, num_timesteps=steps
)

results = []
for state in home["states"]:
    times = pd.date_range(state["start"], periods=steps, freq=f"{home['step_min']}min")
    data = pd.DataFrame(state["columns"], times)
    pv_w, load_w = (pd.Series(state[key], times) for key in ("pv_w", "load_w"))
    began = perf_counter()
    optim["def_load_config"] = state["loads"] + [{}] * (count - 2)
    manager.update_thermal_params(optim, data, load_w.to_numpy())
    plan = manager.perform_naive_mpc_optim(
        data,
        pv_w,
        load_w,
        steps,
        def_total_hours=[0] * count,
        def_start_timestep=state["opens"],
        def_end_timestep=state["closes"],
    )
    seconds = perf_counter() - began
    power_w = np.array([plan[f"P_deferrable{load}"] for load in range(count)])
    results.append(
        {"seconds": seconds, "status": manager.optim_status, "power_w": power_w.tolist()}
    )
print(json.dumps(results))
