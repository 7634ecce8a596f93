"""The layer between observation and plan: it runs the estimator, and hands the plan its results."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import isfinite, nan
from typing import Any

import numpy as np

from drsim.controllers.estimator import KALMAN, Estimator, EstimatorChoice
from drsim.controllers.kalman import KalmanFilter
from drsim.controllers.mpc_options import MpcOptions
from drsim.controllers.offsets import GainOffsets, OffsetWatch, instability_notes
from drsim.controllers.protocol import Decision, Observation
from drsim.core.errors import ControllerError, InputError, suggest
from drsim.core.user_code import account
from drsim.devices.thermal.description import ThermalBody
from drsim.devices.thermal.member import ThermalGroup
from drsim.devices.thermal.network import Network
from drsim.milp.part import Horizon
from drsim.scenario.validated import Scenario


class Estimation:
    """One run's estimates. In each step, `informed` comes before the solve and `noted` after it.

    Both return their argument unchanged in a home that has nothing to estimate.
    """

    def __init__(self, scenario: Scenario, options: MpcOptions, seed: int) -> None:
        networks, step_s = planned_networks(scenario), scenario.timeline.step_s
        self._labels = [label for each in networks for label in each.labels]
        self._unmeasured = [label for each in networks for label in _unmeasured(each)]
        self._offset_keys = {f"{n}.offset_w": n for each in networks for n in each.bodies}
        self._gain = (
            GainOffsets(networks, options.offset_gain, step_s) if options.offset_gain else None
        )
        self._watch = OffsetWatch(networks)
        self._node_c: dict[str, float] = {}
        self._offset_w: dict[str, float] = {}
        self.notes: list[str] = []

        self._name, source = options.estimator or EstimatorChoice(KALMAN)
        self._estimator: Estimator | None = None
        if source is not None:
            made = self._call("as it was made", source) if isinstance(source, type) else source
            self._estimator = made
            self._call("in reset(scenario, seed)", made.reset, scenario, seed)
        elif filtered := [each for each in networks if options.estimator or _needs_filter(each)]:
            self._estimator = KalmanFilter(filtered)
            self._estimator.reset(scenario, seed)
        for note in instability_notes(networks, options.offset_gain, step_s):
            self._warn(note)

    def informed(self, horizon: Horizon, observation: Observation) -> Horizon:
        """The horizon with the estimated temperatures, and each offset as a forecast."""
        if not (self._estimator or self._gain):
            return horizon
        self._node_c, self._offset_w = {}, {}
        if self._estimator:
            self._call(f"at step {horizon.first}", self._estimate, self._estimator, observation)
        if self._gain:
            by_gain_w = self._gain.offsets_w(horizon)
            if both := ", ".join(name for name in by_gain_w if name in self._offset_w):
                self._warn(f"offset_gain has no effect on {both}, whose offset {self._name} finds")
            self._offset_w = by_gain_w | self._offset_w
        for note in self._watch.notes(self._offset_w):
            self._warn(note)
        forecast, detail = dict(horizon.forecast), dict(horizon.detail)
        for inputs in filter(None, (forecast, detail)):
            shape = next(iter(inputs.values())).shape
            inputs |= {f"{name}.offset_w": np.full(shape, w) for name, w in self._offset_w.items()}
        return replace(horizon, forecast=forecast, detail=detail, node_c=self._node_c)

    def noted(self, decision: Decision) -> Decision:
        """The decision that is carried out, with the estimates that it was based on."""
        if self._gain:
            self._gain.expect(decision)
        if not (self._node_c or self._offset_w):
            return decision
        return replace(decision, estimated_c=self._node_c, offset_w=self._offset_w)

    def _estimate(self, estimator: Estimator, observation: Observation) -> None:
        found = estimator.estimate(observation)
        if not isinstance(found, Mapping):
            raise InputError(f"estimate must return a dict by node, not {type(found).__name__}")
        for key, value in found.items():
            if not isfinite(number := _number(value)):
                raise InputError("must be one finite number", (str(key),), repr(value))
            if key in self._offset_keys:
                self._offset_w[self._offset_keys[key]] = number
            elif key in self._labels:
                self._node_c[key] = number
            else:
                mend = suggest(key, [*self._labels, *self._offset_keys])
                raise InputError(f"the plan has no such node (see planned_nodes); {mend}", (key,))
        if missing := [label for label in self._unmeasured if label not in self._node_c]:
            raise InputError(f"it gives no temperature for {missing[0]}, which has no sensor")

    def _call(self, when: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Report any fault in the estimator as one message."""
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            cause = str(error) if type(error) is InputError else account(error)
            raise ControllerError(f"the estimator {self._name} failed {when}: {cause}") from error

    def _warn(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
            warnings.warn(note, stacklevel=1)


def planned_networks(scenario: Scenario) -> list[Network]:
    """One for each group of linked devices, and one for each thermal body that stands alone."""
    groups = [each.members for each in scenario.groups() if isinstance(each, ThermalGroup)]
    linked = {name for members in groups for name in members}
    bodies = {n: d for n, d in scenario.devices.items() if isinstance(d, ThermalBody)}
    alone = [{name: body} for name, body in bodies.items() if name not in linked]
    return [Network(members, planned=True) for members in (*groups, *alone)]


def _unmeasured(network: Network) -> list[str]:
    read = {network.span[n].start + i for n, nodes in network.nodes.items() for i in nodes.sensors}
    return [label for node, label in enumerate(network.labels) if node not in read]


def _needs_filter(network: Network) -> bool:
    """Whether a planned node is unmeasured. One that merges layers is, unless all have sensors."""
    layered = (nodes for nodes in network.nodes.values() if nodes.is_layered)
    return bool(_unmeasured(network)) or any(len(n.sensors) < len(n.holds_layer) for n in layered)


def _number(value: Any) -> float:
    try:
        return float(np.asarray(value, dtype=float).item())
    except (TypeError, ValueError):
        return nan
