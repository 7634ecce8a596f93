"""A causal MPC on the CityLearn Challenge 2022, simulated and scored by CityLearn itself.

python benchmarks/citylearn_challenge.py HOMES PYTHON_THAT_HAS_CITYLEARN

HOMES is the challenge's data as one table, with the columns time, price_usd_per_kwh,
carbon_kg_per_kwh, and load_01_kw and pv_01_kw up to home 17. CityLearn's pins need an older Python:

    python3.9 -m venv peer && peer/bin/pip install CityLearn==1.3.6

An action applies to the hour after the one that CityLearn shows. Load, PV and carbon intensity are
forecast from the hours shown so far, with no history before the first. Prices are taken as known
for 24 hours, which is as far ahead as CityLearn shows them.
"""

import argparse
import json
import subprocess
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from citylearn_controller import DistrictMPC
from citylearn_forecasts import Outlook, outlooks

import drsim

PHASES = {1: range(1, 6), 2: range(6, 11), 3: range(11, 18)}
# The causality check cuts its data at these hours: before and after the forecast's first fit.
CUTS_H, CHECKED_H = (30, 110), 144

Policy = Callable[[dict[str, list[float]], Outlook], list[float]]


class Episode:
    """One policy in one CityLearn process."""

    def __init__(self, python: str, data: pd.DataFrame, homes: range, policy: Policy) -> None:
        command, pipe = [python, Path(__file__).with_name("citylearn_peer.py")], subprocess.PIPE
        self.peer = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        self.policy, self.seconds = policy, 0.0
        self.powers_kw: list[list[float]] = []
        request = {key: data[key].tolist() for key in ("price_usd_per_kwh", "carbon_kg_per_kwh")}
        for key in ("load", "pv"):
            request[f"{key}_kw"] = [data[f"{key}_{home:02}_kw"].tolist() for home in homes]
        self.shown = self.ask(request)

    def ask(self, request: Any) -> Any:
        assert self.peer.stdin and self.peer.stdout
        print(json.dumps(request), file=self.peer.stdin, flush=True)
        return json.loads(self.peer.stdout.readline())

    def step(self, outlook: Outlook) -> None:
        began = perf_counter()
        self.powers_kw.append(self.policy(self.shown, outlook))
        self.seconds += perf_counter() - began
        self.shown = self.ask(self.powers_kw[-1])

    def finish(self) -> dict[str, float]:
        ratios = json.loads(self.peer.communicate()[0])
        return {**ratios, "decision_ms": 1000 * self.seconds / len(self.powers_kw)}


def run(python: str, data: pd.DataFrame, homes: range) -> dict[str, Episode]:
    """The policies run side by side, so that each hour's forecast is made once."""
    policies: dict[str, Policy] = {
        "no battery": lambda shown, outlook: [0.0] * len(homes),
        "MPC": DistrictMPC(data.index, len(homes), extended=False).act,
        "extended MPC": DistrictMPC(data.index, len(homes), extended=True).act,
    }
    episodes = {name: Episode(python, data, homes, each) for name, each in policies.items()}
    for outlook in outlooks(data, homes):
        for episode in episodes.values():
            episode.step(outlook)
    return episodes


def check_causality(python: str, data: pd.DataFrame) -> None:
    """Other data after an hour must change no action chosen up to it, and must change the next."""

    def powers_kw(table: pd.DataFrame) -> np.ndarray:
        episodes = run(python, table, PHASES[1])
        for each in episodes.values():
            each.finish()
        return np.hstack([each.powers_kw for each in episodes.values()])

    data, random = data.iloc[:CHECKED_H], np.random.default_rng(0)
    original_kw = powers_kw(data)
    for cut_h in CUTS_H:
        factors = random.uniform(0.2, 3, data.shape)
        factors[: cut_h + 1] = 1
        factors[: cut_h + 25, data.columns.get_loc("price_usd_per_kwh")] = 1
        changed = np.flatnonzero((powers_kw(data * factors) != original_kw).any(axis=1))
        print(f"Other data after hour {cut_h} first change the action chosen at hour {changed[0]}")
        if changed[0] <= cut_h:
            raise SystemExit("the controller is not causal")


def main() -> None:
    command = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    command.add_argument("homes", type=Path)
    command.add_argument("python")
    command.add_argument("--phases", type=int, nargs="*", choices=PHASES, default=list(PHASES))
    command.add_argument("--hours", type=int, help="run only the year's first hours")
    arguments = command.parse_args()
    warnings.simplefilter("ignore", drsim.DataWarning)  # that there is no history at the start
    data = pd.read_csv(arguments.homes, index_col="time", parse_dates=True).tz_localize("UTC")
    check_causality(arguments.python, data)
    for phase in arguments.phases:
        began, homes = perf_counter(), PHASES[phase]
        episodes = run(arguments.python, data.iloc[: arguments.hours], homes)
        table = pd.DataFrame({name: each.finish() for name, each in episodes.items()}).T
        print(f"\nHomes {homes[0]} to {homes[-1]}, in {perf_counter() - began:.0f} s")
        print(table.round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
