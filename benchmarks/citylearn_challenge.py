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
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from citylearn_controller import DistrictMPC, Shown
from citylearn_forecasts import Outlook, by_home, outlooks

import drsim

PHASES = {1: range(1, 6), 2: range(6, 11), 3: range(11, 18)}

Policy = Callable[[Shown, Outlook], list[float]]


class Episode:
    """One policy in one CityLearn process."""

    def __init__(self, python: str, data: pd.DataFrame, homes: range, policy: Policy) -> None:
        command, pipe = [python, Path(__file__).with_name("citylearn_peer.py")], subprocess.PIPE
        self.peer = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        self.policy, self.hours, self.seconds = policy, 0, 0.0
        self.loads_kw = by_home(data, "load", homes).to_numpy()
        request = {key: data[key].tolist() for key in ("price_usd_per_kwh", "carbon_kg_per_kwh")}
        for key in ("load", "pv"):
            request[f"{key}_kw"] = by_home(data, key, homes).to_numpy().T.tolist()
        self.shown = self.ask(request)

    def ask(self, request: Any) -> Any:
        assert self.peer.stdin and self.peer.stdout
        with suppress(BrokenPipeError):
            print(json.dumps(request), file=self.peer.stdin, flush=True)
        if not (answer := self.peer.stdout.readline()):
            raise SystemExit("CityLearn's process has ended; is version 1.3.6 installed there?")
        return json.loads(answer)

    def step(self, outlook: Outlook) -> None:
        # The forecasts read the table, and are causal only if CityLearn shows the same hour.
        assert np.allclose(self.shown["non_shiftable_load"], self.loads_kw[self.hours])
        began = perf_counter()
        powers_kw = self.policy(self.shown, outlook)
        self.seconds += perf_counter() - began
        self.hours += 1
        self.shown = self.ask(powers_kw)

    def finish(self) -> dict[str, float]:
        ratios = json.loads(self.peer.communicate()[0])
        return {**ratios, "decision_ms": 1000 * self.seconds / self.hours}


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
    for phase in arguments.phases:
        began, homes = perf_counter(), PHASES[phase]
        episodes = run(arguments.python, data.iloc[: arguments.hours], homes)
        table = pd.DataFrame({name: each.finish() for name, each in episodes.items()}).T
        print(f"\nHomes {homes[0]} to {homes[-1]}, in {perf_counter() - began:.0f} s")
        print(table.round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
