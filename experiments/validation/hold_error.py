"""How far the plan's model of a recorded run is from the plant, and why."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from drsim.controllers.estimation import planned_networks
from drsim.controllers.kalman import merging
from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Setpoint
from drsim.devices.thermal.network import Network
from drsim.experiments.records.record import Record
from drsim.experiments.reports.analyses.validation import CAUSES, LINEARISATION
from drsim.experiments.validation.model_steps import (
    Advance,
    RecordedInputs,
    one_step_c,
    open_loop_c,
)
from drsim.scenario.draws import realise
from drsim.scenario.validated import Scenario
from drsim.scenario.views import true_plant

Rows = list[dict[str, Any]]

_ROUNDING_K = 1e-9
# The causes of error, in the order in which they are put right. Their parts add up to the drift.
_MENDED = ("inputs", "pulse", "valve", "other")


def thermal_errors(record: Record, exact: bool) -> tuple[Rows, Rows]:
    """A row for each thermal body, and rows for each load by its number of planned nodes.

    Errors are the model's temperature minus the plant's, at a load's first sensor.
    """
    truth = realise(record.scenario, record.settings["seed"])
    plant = true_plant(truth).devices
    runs = [_Run(each, truth, plant, record.data, exact) for each in planned_networks(truth)]
    by_body = [row for run in runs for row in run.by_body()]
    by_body.sort(key=lambda row: list(plant).index(row["device"]))
    return by_body, [row for run in runs for row in run.by_planned_nodes()]


class _Run:
    """One network in a recorded run. `plant` has the devices with their true parameters."""

    def __init__(
        self,
        network: Network,
        truth: Scenario,
        plant: Mapping[str, Any],
        data: xr.Dataset,
        exact: bool,
    ) -> None:
        self._network, self._data, self._exact = network, data, exact
        self._true = Network({name: plant[name] for name in network.members})
        self._inputs = RecordedInputs(network, truth, data)

    def by_body(self) -> Rows:
        network, plant_c = self._network, self._plant_c(self._network)
        tested, mended, causes = self._tested_model(network), list(_MENDED), list(CAUSES)
        courses_c = self._courses_c(self._held_model(network), plant_c)
        if network.dependent_feeds:
            courses_c.insert(0, open_loop_c(tested, plant_c))
            mended, causes = [LINEARISATION, *mended], [LINEARISATION, *causes]
        one_step = one_step_c(tested, plant_c)
        rows = []
        for name in network.bodies:
            node, true_c = self._sensed(network, name)
            each_c = [*(course_c[:, node] for course_c in courses_c), true_c]
            by_cause = dict(zip(mended, -np.diff(each_c, axis=0), strict=True))
            # What is left in a plant that differs from the model cannot be told apart.
            if network.size < self._true.size or network.members != self._true.members:
                by_cause["structure"] = by_cause.pop("valve") + by_cause.pop("other")
            drift_k, one_step_k = each_c[0] - true_c, one_step[:, node] - true_c
            rows.append(
                {
                    **_drift(network, name, drift_k),
                    "one_step_max_k": np.abs(one_step_k).max(),
                    "one_step_rms_k": _rms(one_step_k),
                    **{f"{key}_max_k": np.abs(by_cause.get(key, 0.0)).max() for key in causes},
                    **self._unseen(name),
                    "drift_k": drift_k,
                }
            )
        return rows

    def _tested_model(self, network: Network) -> Advance:
        if not network.dependent_feeds:
            return self._held_model(network)
        varying = self._exact and network.is_linear
        return self._inputs.linearised_model(network, varying, self._plant_c(network))

    def _held_model(self, network: Network) -> Advance:
        """A plan is never exact with a layered tank, and has true pulses only for a lone load."""
        varying = self._exact and network.is_linear
        return self._inputs.model(network, varying, pulsed=varying and network.is_one_load)

    def _courses_c(self, held: Advance, plant_c: Floats) -> list[Floats]:
        """Open-loop courses: the held model's, then with inputs, pulses and valve put right."""
        network = self._network
        pulsed = self._inputs.model(network, varying=True, pulsed=True)
        is_exact = self._exact and network.is_one_load
        weighted = pulsed if is_exact else self._inputs.model(network, varying=True, pulsed=False)
        courses_c = [open_loop_c(each, plant_c) for each in (held, weighted, pulsed)]
        has_thermostat = any(isinstance(s.control, Setpoint) for s in network.sources.values())
        if has_thermostat and network.size == Network(network.members).size:
            # A load's own thermostat places the pulses, and the record does not say where.
            return [*courses_c[:2], plant_c[1:], plant_c[1:]]
        valve_k = np.zeros(plant_c[1:].shape)
        mixed = [name for name, nodes in network.nodes.items() if len(nodes.holds_layer) == 1]
        if mixed and (unmet := self._data["unmet_hot_water_kwh"].sel(device=mixed).values).any():
            valve_k = (plant_c[1:] - one_step_c(pulsed, plant_c)) * unmet.any(1, keepdims=True)
        return [*courses_c, open_loop_c(pulsed, plant_c, valve_k)]

    def by_planned_nodes(self) -> Rows:
        """Each load with several nodes in turn, while the others are planned with all of theirs."""
        network, rows = self._network, []
        sizes = {n: size for n, b in network.bodies.items() if (size := b.true_nodes().size) > 1}
        for name, size in sizes.items():
            for count in sorted({1, 2, min(3, size), size // 2, size, network.nodes[name].size}):
                counts = (sizes | {name: count}).items()
                changed = {n: network.bodies[n].replace(planned_nodes=each) for n, each in counts}
                variant = Network({**network.members, **changed}, planned=True)
                model = self._tested_model(variant)
                node, true_c = self._sensed(variant, name)
                drift_k = open_loop_c(model, self._plant_c(variant))[:, node] - true_c
                rows.append(_drift(variant, name, drift_k))
        return rows

    def _plant_c(self, network: Network) -> Floats:
        """By boundary, the plant's temperatures at the nodes of this planned network."""
        columns = []
        for name, nodes in network.nodes.items():
            if nodes.size == 1:
                columns.append(self._data["temperature_c"].sel(device=name).values[:, None])
                continue
            true_c, means = self._true_c(name), merging(nodes).T
            # [plant] may have another number of layers, so take those at the same heights.
            same = ((np.arange(len(means)) + 0.5) * true_c.shape[1] / len(means)).astype(int)
            columns.append(true_c[:, same] @ means)
        return np.hstack(columns)

    def _true_c(self, name: str) -> Floats:
        """By boundary, the temperature of each node that this body has in the plant."""
        if len(labels := self._true.labels[self._true.span[name]]) > 1:
            return self._data["node_temperature_c"].sel(node=labels).values
        return self._data["temperature_c"].sel(device=name).values[:, None]

    def _sensed(self, network: Network, name: str) -> tuple[int, Floats]:
        """The node at which a body is compared, and the plant's temperature at each step's end."""
        node = network.span[name].start + (*network.nodes[name].sensors, 0)[0]
        return node, self._data["temperature_c"].sel(device=name).values[1:]

    def _unseen(self, name: str) -> dict[str, float]:
        """What happens at the comfort node between boundaries, which a plan cannot see."""
        own, course_c = self._data.sel(device=name), self._true_c(name)
        ends_c = sliding_window_view(course_c[:, self._true.nodes[name].comfort], 2)
        low_c, high_c = ends_c.min(axis=1), ends_c.max(axis=1)
        beyond_k = np.maximum(low_c - own["lowest_c"].values, own["highest_c"].values - high_c)
        # A mass may lack limits. They are then NaN or absent, and no comparison holds.
        min_c, max_c, discomfort_kh = (
            np.asarray(own.get(key, np.nan)) for key in ("min_c", "max_c", "discomfort_kh")
        )
        outside = (low_c < min_c - _ROUNDING_K) | (high_c > max_c + _ROUNDING_K)
        return {
            "excursion_max_k": max(beyond_k.max(), 0.0),
            "unseen_discomfort_kh": np.nansum(discomfort_kh * ~outside),
        }


def _drift(network: Network, name: str, drift_k: Floats) -> dict[str, Any]:
    return {
        "device": name,
        "planned_nodes": network.nodes[name].size,
        "max_error_k": np.abs(drift_k).max(),
        "rms_error_k": _rms(drift_k),
        "final_error_k": drift_k[-1],
    }


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
