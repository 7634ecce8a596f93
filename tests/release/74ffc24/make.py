"""Make the stored files beside this script. Run it under release 74ffc24.

The files stand for what users of that release have on disk, so a later one must never remake them.
"""

import json
import runpy
import shutil
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium

import drsim

HERE = Path(__file__).resolve().parent
HOMES = ["prosumer", "winter", "storage.toml"]


def source(name):
    return str(HERE / name) if name.endswith(".toml") else name


def figures(name):
    env = gymnasium.make("drsim/HouseholdFlat-v0", scenario=source(name), forecast_horizon="1h")
    scaling = env.observation_space.drsim_scaling
    return {
        "observation_names": env.unwrapped.observation_names,
        "scaling": {key: list(map(float, scaling[key])) for key in ("low", "high")},
        "first_observation": env.reset(seed=1)[0].tolist(),
        "thermostat": drsim.run(source(name), "thermostat", seed=1).summary,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        drsim.run(source("storage.toml"), "mpc", seed=1, out=scratch)
        drsim.plan(source("storage.toml"), seed=1, gap=0, out=scratch)
        for file in Path(scratch).glob("*.nc"):
            shutil.copy(file, HERE)
    earlier = runpy.run_path(str(HERE.with_name("aaebb13") / "make.py"))
    commands = [*earlier["COMMANDS"].split(), "forecast"]
    stored = {
        "interface": {
            "parameters": {name: earlier["parameters"](name) for name in drsim.__all__},
            "flags": {command: earlier["flags"](command) for command in commands},
        },
        "figures": {name: figures(name) for name in HOMES},
    }
    for name, content in stored.items():
        (HERE / f"{name}.json").write_text(json.dumps(content) + "\n", "ascii")
