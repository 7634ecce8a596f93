"""What the plant did, step by step, kept in arrays and given back as a Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.plant.datasets import household_dataset
from drsim.plant.home_meter import HomeMeter
from drsim.plant.single import StepResult
from drsim.scenario.validated import Scenario

States = Mapping[str, Mapping[str, float]]

_AT_BOUNDARIES = {"temperature_c", "charge_kwh"}


class Trace:
    """Given the plant's `meter`, it also has the metered import, export and spill."""

    def __init__(
        self,
        scenario: Scenario,
        states: States,
        summary: dict[str, Any],
        meter: HomeMeter | None = None,
    ) -> None:
        self._meter = meter
        self._scenario, self._timeline = scenario, scenario.timeline
        self._columns: dict[tuple[str, str], Floats] = {}
        self.summary = self._summary_before = summary
        self._note_states(0, states)

    @property
    def steps(self) -> int:
        return self.summary["steps"]

    def append(self, result: StepResult) -> None:
        step = self.steps
        for name, outcome in result.outcomes.items():
            power_kw = outcome.energy_kwh / self._timeline.step_h
            values = {"action": result.action[name], "power_kw": power_kw}
            for key, value in {**values, **outcome.amounts, **outcome.readings}.items():
                self._column(key, name)[step] = value
        self._note_states(step + 1, result.states)
        self._column("reward", "")[step] = result.reward
        for key in ("bill", "peak_kw"):
            self._column(key, "")[step] = result.summary[key]
        # Last, so that an interrupt leaves whole steps and the summary that goes with them.
        self._summary_before, self.summary = self.summary, result.summary

    def summary_after(self, steps: int) -> dict[str, Any]:
        """The last step's or the one before it, which is as far as a street's homes can part."""
        return {each["steps"]: each for each in (self._summary_before, self.summary)}[steps]

    def metered_kwh(self, edges_s: Floats) -> Floats:
        assert self._meter is not None
        flows_kw = self._meter.flows(edges_s)
        return (flows_kw["import_kw"] - flows_kw["export_kw"]) * np.diff(edges_s) / HOUR_S

    def _note_states(self, boundary: int, states: States) -> None:
        for name, state in states.items():
            for key in _AT_BOUNDARIES & state.keys():
                self._column(key, name)[boundary] = state[key]

    def _column(self, key: str, device: str) -> Floats:
        if (key, device) not in self._columns:
            self._columns[key, device] = np.zeros(self._timeline.steps + 1)
        return self._columns[key, device]

    def dataset(self, first: int = 0, stop: int | None = None) -> xr.Dataset:
        """Steps `first` to `stop`, by default all that are done. Those yet to come are NaN."""
        stop = self.steps if stop is None else stop
        by_device: dict[str, dict[str, Floats]] = {}
        totals = {}
        for (key, device), column in self._columns.items():
            extra = int(key in _AT_BOUNDARIES)
            values = column[first : stop + extra].copy()
            values[self.steps + extra - first :] = np.nan
            if device:
                by_device.setdefault(key, {})[device] = values
            else:
                totals[key] = ("time", values)
        edges_s = self._timeline.edges_s(first, stop - first)
        if self._meter is not None:
            totals |= {key: ("time", kw) for key, kw in self._meter.flows(edges_s).items()}
        inputs = {key: each.per_step(edges_s) for key, each in self._scenario.channels().items()}
        data = household_dataset(self._scenario, first, inputs, by_device).assign(totals)
        return data.assign_attrs(power_level_kw=self.summary["power_level_kw"] or np.nan)
