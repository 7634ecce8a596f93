"""What the plant did, step by step, kept in arrays and given back as a Dataset."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.grid.flows import FlowLog, FlowUpdate
from drsim.plant.single import Plant
from drsim.results.datasets import household_dataset, weather
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast

_STATES = {"temperature_c", "charge_kwh"}
_AT_BOUNDARIES = {*_STATES, "node_temperature_c"}


class TraceUpdate(NamedTuple):
    """A trace's `columns` from step `first` on, with its summary and its metered flows.

    A column's key is a quantity, and then its device or node, or "" for the whole home.
    """

    first: int
    columns: dict[tuple[str, str], list[float]]
    summary: dict[str, Any]
    flows: FlowUpdate
    level_limit_kw: Floats


class Snapshot(NamedTuple):
    """A whole trace so far. Its `inputs` cover the whole run."""

    inputs: Forecast
    meter_edges_s: Floats
    update: TraceUpdate


class Trace:
    """Follows a plant from its first step on."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._begin(plant.scenario, plant.summary())
        self._note_states(0, plant.exact_states())

    def _begin(self, scenario: Scenario, summary: dict[str, Any]) -> None:
        self._scenario, self._timeline = scenario, scenario.timeline
        self._columns: dict[tuple[str, str], Floats] = {}
        self.summary = self._summary_before = summary

    @property
    def steps(self) -> int:
        return self.summary["steps"]

    def append(self, reward: float, states: Mapping[str, Any] | None = None) -> None:
        """Take in the plant's last step. `states` saves reading its `exact_states` again."""
        plant, step = self._plant, self.steps
        for name in self._scenario.devices:
            outcome = plant.outcomes[name]
            if name in plant.action:
                self._column("action", name)[step] = plant.action[name]
            energy_kwh = sum(outcome.energy_kwh[0].tolist())
            self._column("power_kw", name)[step] = energy_kwh / self._timeline.step_h
            for key, values in {**outcome.amounts, **outcome.readings}.items():
                self._column(key, name)[step] = values.item()
        self._note_states(step + 1, states or plant.exact_states())
        self._column("reward", "")[step] = reward
        summary = plant.summary()
        for key in ("bill", "peak_kw"):
            self._column(key, "")[step] = summary[key]
        # Last, so that an interrupt leaves whole steps and the summary that goes with them.
        self._summary_before, self.summary = self.summary, summary

    def summary_after(self, steps: int) -> dict[str, Any]:
        """The summary after the last step or the one before: a street's homes differ by one."""
        return {each["steps"]: each for each in (self._summary_before, self.summary)}[steps]

    def metered_kwh(self, edges_s: Floats) -> Floats:
        """Import less export between these edges. It is NaN where the meter has yet to close."""
        flows_kw = self._flows_kw(edges_s)
        return (flows_kw["import_kw"] - flows_kw["export_kw"]) * np.diff(edges_s) / HOUR_S

    def snapshot(self) -> Snapshot:
        """What a `TraceCopy` is made from."""
        inputs = self._inputs(0, self._timeline.steps)
        return Snapshot(inputs, self._plant.log.edges_s, self.update(whole=True))

    def update(self, whole: bool = False) -> TraceUpdate:
        """What a `TraceCopy` needs after each step."""
        first, stop = 0 if whole else self.steps - 1, self.steps + 1
        columns = {key: column[first:stop].tolist() for key, column in self._columns.items()}
        flows = self._plant.log.update(whole), self._plant.meter.level_limit_kw(self._plant.steps)
        return TraceUpdate(first, columns, self.summary, *flows)

    def _flows_kw(self, edges_s: Floats) -> dict[str, Floats]:
        return self._plant.meter.flows(self._plant.steps, edges_s)

    def _inputs(self, first: int, stop: int) -> Forecast:
        edges_s = self._timeline.edges_s(first, stop - first)
        inputs = {key: each.per_step(edges_s) for key, each in self._scenario.channels().items()}
        return inputs | weather(self._scenario, first, stop - first)

    def _note_states(self, boundary: int, states: Mapping[str, Any]) -> None:
        for name, state in states.items():
            for key in _STATES & state.keys():
                self._column(key, name)[boundary] = state[key]
        for node, value_c in self._plant.node_c().items():
            self._column("node_temperature_c", node)[boundary] = value_c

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
        totals |= {key: ("time", kw) for key, kw in self._flows_kw(edges_s).items()}
        inputs = self._inputs(first, stop)
        data = household_dataset(self._scenario, first, inputs, by_device).assign(totals)
        return data.assign_attrs(power_level_kw=self.summary["power_level_kw"] or np.nan)


class TraceCopy(Trace):
    """Follows the trace of a plant in another process. `scenario` only names things."""

    def __init__(self, scenario: Scenario, snapshot: Snapshot) -> None:
        self._begin(scenario, snapshot.update.summary)
        self._all_inputs, self._log = snapshot.inputs, FlowLog(snapshot.meter_edges_s, 1)
        self.apply(snapshot.update)

    def apply(self, update: TraceUpdate) -> None:
        for key, values in update.columns.items():
            self._column(*key)[update.first : update.first + len(values)] = values
        self._log.apply(update.flows)
        self._level_limit_kw = update.level_limit_kw
        self._summary_before, self.summary = self.summary, update.summary

    def _flows_kw(self, edges_s: Floats) -> dict[str, Floats]:
        return self._log.by_step(edges_s, self._level_limit_kw)

    def _inputs(self, first: int, stop: int) -> Forecast:
        return {key: values[first:stop] for key, values in self._all_inputs.items()}
