"""The best fixed setpoints with hindsight: a coordinate search, with candidates as homes."""

from collections.abc import Iterable, Mapping, Sequence
from math import floor, log10
from typing import Any

import numpy as np

from drsim.controllers.circuits import Circuits
from drsim.controllers.device_rules import baseline_actions
from drsim.controllers.setpoint import (
    Setpoints,
    as_option,
    held_actions,
    thermal_loads,
    usual_setpoints,
)
from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.rules.setpoint import allowed_setpoints_c
from drsim.envs.outlooks import Outlooks
from drsim.plant.actions import action_range
from drsim.plant.batch import BatchPlant
from drsim.scenario.draws import check_seed, dated, realise
from drsim.scenario.file import ScenarioSource, load_home
from drsim.scenario.validated import Scenario
from drsim.scenario.views import all_starts, true_plant

# The most setpoints in the first grid: where all homes step as arrays, and where they cannot.
_DENSE_GRID, _SPARSE_GRID = 200, 24
# Each round after the first searches around the best so far, on a grid this much finer.
_ROUNDS, _REFINEMENT = 3, 5
# Under a low penalty, the best setpoint may lie this many widths of the band outside it.
_FAR_WIDTHS = np.array([1, 2, 4, 8])
_SAME_COST = 1e-9


def best_setpoints(
    scenario: ScenarioSource = "reference", *, seeds: Iterable[int] = (0,)
) -> dict[str, float | list[float]]:
    """Find the fixed setpoints of least `total_cost`, with hindsight.

    The search takes one setpoint at a time, over its whole comfort band and beyond, and then
    refines it twice. Loads that share a limit or a peak charge may have a better joint choice.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file or a `Scenario`.
    seeds
        Seeds of the runs. The same setpoints serve all, and make the mean least.

    Returns
    -------
    dict
        The option `setpoint_c` of the controller "setpoint": by thermal load, a temperature, or
        the heating and the cooling one. [°C]

    Examples
    --------
    >>> drsim.run("reference", "setpoint", setpoint_c=drsim.best_setpoints("reference"))
    """
    loaded = load_home(scenario)
    checked = [check_seed(seed) for seed in (range(seeds) if isinstance(seeds, int) else seeds)]
    if not checked:
        raise InputError("is empty; give at least one", ("seeds",))
    loaded.warn()
    return as_option(tuned(loaded, checked))


def tuned(scenario: Scenario, seeds: Sequence[int]) -> Setpoints:
    whole = true_plant(all_starts(scenario))
    loads, best = thermal_loads(whole), usual_setpoints(whole)
    is_dense = all(load.batches_with(load) for load in loads.values()) and not any(
        device.follows_load for device in scenario.devices.values()
    )
    runs, costs = [SetpointTrial(scenario, seed) for seed in seeds], dict[str, float]()
    for round_number in range(_ROUNDS):
        for name, direction in ((n, way) for n, load in loads.items() for way in load.actuators):
            load, own = loads[name], best[name]
            grid_c, spacing_k = _grid_c(load, whole, _DENSE_GRID if is_dense else _SPARSE_GRID)
            if round_number:
                steps = np.arange(1 - _REFINEMENT, _REFINEMENT) / _REFINEMENT**round_number
                # Another load's new setpoint can make a distant one best.
                grid_c = np.append(grid_c if is_dense else [], own[direction] + spacing_k * steps)
            # Nearest first, so that a setpoint which makes no difference stays where it is.
            in_turn = sorted([own[direction], *grid_c], key=lambda c: abs(c - own[direction]))
            apart_c = (c for c in in_turn if direction * (own.get(-direction, c) - c) >= 0)
            moved = (allowed_setpoints_c(load, {**own, direction: c}) for c in apart_c)
            tried = {repr(each): each for each in ({**best, name: one} for one in moved)}
            if new := [key for key in tried if key not in costs]:
                totals = [run.total_costs([tried[key] for key in new]) for run in runs]
                costs |= zip(new, np.mean(totals, axis=0).tolist(), strict=True)
            least = min(costs[key] for key in tried)
            best = next(each for key, each in tried.items() if costs[key] <= least + _SAME_COST)
    return best


def _grid_c(load: LoadDescription, scenario: Scenario, most: int) -> tuple[Floats, float]:
    """Round temperatures over the band and half its width to each side, and their spacing."""
    low_c = load.min_c.curve(scenario.timeline).lowest
    high_c = load.max_c.curve(scenario.timeline).highest
    width_k = max(high_c - low_c, 2 * load.thermostat_margins_k[1])
    least_k = 2 * width_k / most
    decade_k = 10.0 ** floor(log10(least_k))
    spacing_k = next(n * decade_k for n in (1, 2, 5, 10) if n * decade_k >= least_k)
    near_c = np.arange(low_c - width_k / 2, high_c + width_k / 2 + spacing_k, spacing_k)
    far_c = low_c - width_k * _FAR_WIDTHS, high_c + width_k * _FAR_WIDTHS
    return spacing_k * np.floor(np.concatenate([near_c, *far_c]) / spacing_k + 0.5), spacing_k


class SetpointTrial:
    """One seed's run under the controller "setpoint", for many setpoints at once.

    Its forecasts hold the current step alone, which is all that the built-in baselines read.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        nominal = dated(scenario, seed)
        truth, steps = realise(nominal, seed), nominal.timeline.steps
        self._truth, self._step_s = true_plant(truth), nominal.timeline.step_s
        self._devices = {name: nominal.devices[name] for name in nominal.action_spaces}
        self._loads, self._circuits = (
            thermal_loads(nominal),
            Circuits(nominal.groups(), self._step_s),
        )
        held = {*self._loads, *self._circuits.by_source}
        others = {name: each for name, each in self._devices.items() if name not in held}
        self._leaders = {name: each for name, each in others.items() if not each.follows_load}
        self._followers = {
            name: action_range(nominal.action_spaces[name])
            for name, each in others.items()
            if each.follows_load
        }
        outlooks = Outlooks([nominal], np.zeros(1, np.int64), 1)
        outlooks.prepare(0, nominal, truth, seed)
        told = [outlooks.forecasts(step) for step in np.arange(steps)[:, None]]
        self._forecasts = {key: np.array([each[key][0] for each in told]) for key in told[0]}
        self._errors_k = outlooks.errors_k(np.arange(steps))

    def total_costs(self, candidates: Sequence[Setpoints]) -> Floats:
        everyone = np.ones(len(candidates), dtype=bool)
        plant = BatchPlant([self._truth], np.zeros(len(candidates), np.int64))
        plant.prepare(0, self._truth)
        plant.restart(everyone)
        setpoints_c = {
            name: {way: np.array([each[name][way] for each in candidates]) for way in ways}
            for name, ways in candidates[0].items()
        }
        for step, errors_k in enumerate(self._errors_k):
            states = plant.states(np.broadcast_to(errors_k, (len(candidates), len(errors_k))))
            forecast = {key: values[step] for key, values in self._forecasts.items()}
            known = states, forecast, self._step_s
            held = held_actions(self._loads, self._circuits, setpoints_c, *known)
            actions = {name: each + np.zeros(len(candidates)) for name, each in held.items()}
            self._add_baselines(actions, states, forecast, len(candidates))
            figures = plant.advance(actions, everyone)[1]
        return figures["total_cost"]

    def _add_baselines(
        self, actions: dict[str, Floats], states: Any, forecast: Mapping[str, Floats], homes: int
    ) -> None:
        """Only a device that follows the load acts otherwise from one candidate to the next."""

        def baselines(devices: Any, home: int, given: dict[str, float]) -> dict[str, float]:
            own = {name: {k: v[home] for k, v in states[name].items()} for name in devices}
            observation = {"devices": own, "steps_left": 1, "forecast": forecast}
            return baseline_actions(devices, observation, self._step_s, given)

        if self._leaders:
            first = baselines(self._leaders, 0, {})
            actions |= {name: np.full(homes, action) for name, action in first.items()}
        if self._followers:
            by_home = [
                baselines(self._devices, home, {name: a[home] for name, a in actions.items()})
                for home in range(homes)
            ]
            for name, bounds in self._followers.items():
                actions[name] = np.clip([each[name] for each in by_home], *bounds)
