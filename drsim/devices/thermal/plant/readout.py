"""What the plant reports of a network: states, scores and the end debt, by device name.

A field of `parts` is a number for one home, or an array by home in a batch. So is each result.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plant.parts import Parts

BAND_POSITION_LIMIT = 3.0
ByDevice = dict[str, dict[str, Any]]
# A body's scores: the summary's key, the field of its record, and what the body needs to have it.
_BODY_SCORES = (
    ("cutouts", "cutouts", "safety_limit_c"),
    ("discomfort_kh", "discomfort_kh", "max_c"),
    ("unmet_hot_water_kwh", "unmet_kwh", "tap_c"),
    ("missed_disinfections", "missed_disinfections", "disinfection"),
)


class Readout:
    """It works out once which entries a network has, so that each step only reads them."""

    def __init__(self, network: Network) -> None:
        self._network, bodies, sources = network, network.bodies, network.sources
        # By body: its scores, and its sensors' keys and nodes.
        self._scores = {
            name: {k: field for k, field, of in _BODY_SCORES if getattr(body, of, None) is not None}
            for name, body in bodies.items()
        }
        self._sensors = {
            name: [
                (key, network.span[name].start + node)
                for key, node in zip(
                    ("temperature_c", *body.extra_sensors),
                    network.nodes[name].sensors,
                    strict=False,
                )
            ]
            for name, body in bodies.items()
        }
        # By source: whether it has minimum times, and whether it serves several bodies.
        self._sources = {n: (s.has_locks, len(s.served(n)) > 1) for n, s in sources.items()}
        # Heat, backup energy and seasonal COP are reported only where heat pumps are the subject.
        self._reports_heat = any(source.is_detailed for source in sources.values()) or any(
            "missed_disinfections" in scores for scores in self._scores.values()
        )

    def layout(self) -> list[Any]:
        """All that it reads from its network. Homes that agree in this can share a batch."""
        network = self._network
        return [
            network.labels,
            [type(member) for member in network.members.values()],
            [(feed.source, feed.direction, feed.body) for feed in network.feeds],
            *(self._scores, self._sensors, self._sources, self._reports_heat),
        ]

    def states(self, parts: Parts, step: Any, step_s: int, errors_k: Mapping[str, Any]) -> ByDevice:
        """What a controller measures. It is made from sensors alone, and a mass has none."""
        found: ByDevice = {}
        for body, (name, sensors) in zip(parts.bodies, self._sensors.items(), strict=True):
            if not sensors:
                continue
            measured_c = parts.nodes[sensors[0][1]].temperature_c + errors_k.get(name, 0.0)
            min_c, max_c = parts.inputs[body.minimum].value, parts.inputs[body.maximum].value
            position = (2 * measured_c - min_c - max_c) / np.maximum(max_c - min_c, 1e-9)
            state = found[name] = {
                "temperature_c": measured_c,
                "band_position": _within(position, BAND_POSITION_LIMIT),
            }
            for key, node in sensors[1:]:
                state[key] = copy(parts.nodes[node].temperature_c)
            if "missed_disinfections" in self._scores[name]:
                state["disinfected"] = (body.peak_c >= body.reach_c) * 1.0
        for unit, (name, (has_locks, is_shared)) in zip(
            parts.units, self._sources.items(), strict=True
        ):
            state = found.setdefault(name, {})
            state["last_drive"] = _within(unit.drive_s / step_s, 1.0)
            if has_locks:
                state["locked_steps"] = np.maximum(
                    np.ceil(unit.locked_until_s / step_s - step), 0.0
                )
            if is_shared:
                state["serving"] = unit.choice // unit.levels * 1.0
        return {name: found[name] for name in self._network.members if name in found}

    def scores(self, parts: Parts) -> tuple[ByDevice, dict[str, Any]]:
        """Each device's amounts and cost in the step that has just ended. Amounts are no copies."""
        amounts: ByDevice = {name: {} for name in self._network.members}
        costs: dict[str, Any] = {}
        for unit, (name, (has_locks, _)) in zip(parts.units, self._sources.items(), strict=True):
            amounts[name]["starts"] = unit.starts
            if has_locks:
                amounts[name]["overruled"] = unit.overruled
            if self._reports_heat:
                amounts[name] |= {"heat_kwh": unit.moved_kwh, "backup_kwh": unit.backup_kwh}
            costs[name] = unit.start_cost * unit.starts
        for body, (name, scores) in zip(parts.bodies, self._scores.items(), strict=True):
            for key, field in scores.items():
                amounts[name][key] = getattr(body, field)
            cost = body.above_reference_cost_per_k_h * body.above_reference_kh
            costs[name] = costs[name] + cost if name in costs else cost
        return amounts, costs

    def figures(self, parts: Parts) -> ByDevice:
        found: ByDevice = {}
        for name, sensors in self._sensors.items():
            node = sensors[0][1] if sensors else self._network.span[name].start
            found[name] = {"final_temperature_c": copy(parts.nodes[node].temperature_c)}
        for name, unit in (
            zip(self._sources, parts.units, strict=True) if self._reports_heat else ()
        ):
            energy_kwh = np.where(unit.total_energy_kwh > 0, unit.total_energy_kwh, np.nan)
            found.setdefault(name, {})["seasonal_cop"] = unit.total_moved_kwh / energy_kwh
        return found

    def end_debt(self, parts: Parts) -> Any:
        """The cost of each body's fall, or rise, in its mean temperature weighted by capacity."""
        total = 0.0
        for body, (name, span) in zip(parts.bodies, self._network.span.items(), strict=True):
            nodes = parts.nodes[span]
            capacity_j_per_k = sum(node.capacity_j_per_k for node in nodes)
            mean_c = sum(n.capacity_j_per_k / capacity_j_per_k * n.temperature_c for n in nodes)
            for direction in self._network.debt_directions(name):
                owed_k = np.maximum(direction * (body.initial_mean_c - mean_c), 0.0)
                total += body.end_debt_cost_per_k * owed_k
        return total


def _within(value: Any, limit: float) -> Any:
    return np.minimum(np.maximum(value, -limit), limit)
