"""Make the stored files beside this script. Run it under release aaebb13, with `drsim[rl]`.

The files stand for what users of that release have on disk, so a later one must never remake them.
"""

import inspect
import json
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium

import drsim

HERE = Path(__file__).resolve().parent
INPUTS = ["household.toml", "prices.csv", "study.toml"]
COMMANDS = "run plan validate compare study report read fit check rerun init"
SHORT = "household.toml --duration 1h"
PRINTING_JSON = [
    "run household.toml --horizon 1h --step 1h --set site.pv_kw=1 --seed 1",
    f"run {SHORT} --no-baseline --integer-steps all --formulation std --gap 0.05 --node-limit 50",
    f"plan {SHORT} --formulation spc1 --eliminate-temperatures --solver highs --time-limit 60",
    f"validate {SHORT} --step 30min --discretisation exact --closed-loop",
    f"compare {SHORT} --controller thermostat --controller mpc,horizon=1h --seeds 2 --workers 0",
    "fit log --device room --cop 3.33",
]


def store_results():
    home = drsim.load_scenario("household.toml")
    drsim.run(home, "mpc", seed=1, horizon="2h", out="mpc")
    drsim.run(home, "mpc", seed=1, integer_steps=2, gap=0.02, out="branch-and-bound")
    drsim.plan(home, seed=1, formulation="std", gap=0, out="plan")
    others = ("water_heater", "fridge", "dishwasher", "washer", "dryer")
    room = drsim.load_scenario(duration="24h", **{f"devices.{name}": None for name in others})
    drsim.run(room, "random", out="log")
    study = drsim.study("study.toml", out="study", workers=0)
    validation = drsim.validate(home.replace(duration="2h"), ["30min", "1h"], out="validation")
    for pattern in ("*/*.nc", "study/*.jsonl", "study/cases/*", "validation/*.json"):
        for file in Path().glob(pattern):
            (HERE / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, HERE / file)
    return {
        "thermostat": drsim.run(home, "thermostat", seed=1).summary,
        "study": study.to_dict(),
        "validation": validation.to_dict(),
    }


def store_policy():
    import stable_baselines3

    env = gymnasium.make("drsim/HouseholdFlat-v0", scenario="household.toml", forecast_horizon="1h")
    small = {"n_steps": 16, "batch_size": 16, "policy_kwargs": {"net_arch": [4]}}
    model = stable_baselines3.PPO("MlpPolicy", env, seed=0, **small).learn(16)
    # An untrained policy's actions are all near zero, whatever it sees.
    model.policy.action_net.weight.data *= 100
    model.save("policy.zip")
    with (
        zipfile.ZipFile("policy.zip") as saved,
        zipfile.ZipFile(HERE / "policy.zip", "w", zipfile.ZIP_DEFLATED) as kept,
    ):
        for name in saved.namelist():
            if name != "system_info.txt":  # it describes the machine
                kept.writestr(name, saved.read(name))
    return {
        "policy": drsim.run("household.toml", "sb3", model="policy.zip", seed=1).summary,
        "observation_names": env.unwrapped.observation_names,
        "first_observation": env.reset(seed=1)[0].tolist(),
    }


def printed(command):
    arguments = [sys.executable, "-m", "drsim", *shlex.split(command)]
    return subprocess.run(arguments, check=True, capture_output=True, text=True).stdout


def keys_of(value):
    """The nested keys without their values. A list keeps those of its first item."""
    if isinstance(value, dict):
        return {key: keys_of(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [keys_of(value[0])]
    return None


def parameters(name):
    if name in ("Controller", "DataWarning", "SolverError", "Findings", "Fit"):  # none of their own
        return []
    found = inspect.signature(getattr(drsim, name)).parameters.values()
    return [f"{each.name} {each.kind.name}{' required' * is_required(each)}" for each in found]


def is_required(parameter):
    return parameter.default is parameter.empty and "VAR" not in parameter.kind.name


def flags(command):
    text = printed(f"{command} --help").partition("Options:")[2]
    return sorted(set(re.findall(r"(?:^  |/ |, )(--[a-z-]+)", text, re.M)) - {"--help"})


def interface():
    return {
        "parameters": {name: parameters(name) for name in drsim.__all__},
        "flags": {command: flags(command) for command in COMMANDS.split()},
        "json_keys": {
            command: keys_of(json.loads(printed(f"{command} --json"))) for command in PRINTING_JSON
        },
    }


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, chdir(scratch):
        for name in INPUTS:
            shutil.copy(HERE / name, name)
        figures = store_results() | store_policy()
        for name, content in (("figures", figures), ("interface", interface())):
            (HERE / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n", "ascii")
