"""The default estimator: a Kalman filter on each planned network, with a heat offset as a state.

    θ[k+1] = f(θ[k], the sources' drive, the inputs, d[k]) + w,   d[k+1] = d[k] + v,   y = H·θ + e

f is the plan's own model of one step, and d has one offset for each device with a sensor. A layered
tank, a COP that follows the sink or `up_to_c` makes f nonlinear, and the filter is then extended.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from drsim.controllers.estimator import Estimator
from drsim.controllers.offsets import rated_w
from drsim.controllers.protocol import Observation
from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.thermal.controls import Pulsed
from drsim.devices.thermal.description import W_PER_K_PER_L_PER_MIN, draw_w_per_k
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.nodes import Nodes
from drsim.devices.thermal.plan.hold import transition, zero_order_hold
from drsim.devices.thermal.water_heater import WaterHeater
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast, of_device

# Standard deviations, as shares of a device's `_typical_heat_w`: of the heat that the model misses
# in an hour, of an offset's change in an hour, and of the offset at the start.
_HEAT_SD, _OFFSET_DRIFT_SD, _OFFSET_START_SD = 0.03, 0.005, 0.03
# A tank's offset is this much smaller and slower, so that it does not learn draws as a loss.
_TANK_OFFSET_SHARE = 0.1
# The error of a described `initial_c`, and its correlation between the nodes of one device.
_START_SD_K, _START_CORRELATION = 3.0, 0.5
# The least error of a sensor. It is larger in a layered tank, which the model mixes too quickly.
_SENSOR_SD_K, _LAYER_SENSOR_SD_K = 1e-4, 0.5
# Unforeseen draws come as random events of this size, at the forecast's rate plus the least rate.
_DRAW_L, _LEAST_DRAW_L_PER_H = 20.0, 2.0
_SURPRISE_SDS = 3.0
_USUAL_INLET_C = 10.0

Inputs = Mapping[str, Forecast]


class KalmanFilter(Estimator):
    """One filter for each of the planned `networks`."""

    def __init__(self, networks: Sequence[Network]) -> None:
        self._networks = networks

    def reset(self, scenario: Scenario, seed: int) -> None:
        self._filters = [NetworkFilter(each, scenario) for each in self._networks]

    def estimate(self, observation: Observation) -> dict[str, float]:
        return {k: v for each in self._filters for k, v in each.estimate(observation).items()}


class NetworkFilter:
    """The state is the network's temperatures, followed by the offsets.

    A tank is filtered in all its layers even if the plan merges some, because a sensor reads one
    layer and not a mean of several. The plan then gets those means.
    """

    def __init__(self, planned: Network, scenario: Scenario) -> None:
        self._tanks = {n: b for n, b in planned.bodies.items() if isinstance(b, WaterHeater)}
        unmerged = {
            name: tank.model_copy(update={"planned_nodes": tank.nodes})
            for name, tank in self._tanks.items()
            if planned.nodes[name].is_layered
        }
        network = self._network = Network({**planned.members, **unmerged}, planned=True)
        self._measured = [name for name, nodes in network.nodes.items() if nodes.sensors]
        self._keys = [*planned.labels, *(f"{name}.offset_w" for name in self._measured)]
        means = map(merging, planned.nodes.values())
        self._reported = block_diag(*means, np.eye(len(self._measured)))
        self._state = np.r_[network.initial_c, np.zeros(len(self._measured))]
        self._step_s = scenario.timeline.step_s
        self._knows_draws = scenario.forecast.of("draw_l_per_min").is_truth
        self._inlet_c = dict.fromkeys(self._tanks, _USUAL_INLET_C)
        self._set_sensors(scenario.sensors.temperature_sd_k)
        self._set_noise()
        # The number of the last observation's step, and that step's inputs by device.
        self._last: tuple[int, dict[str, dict[str, Floats]]] | None = None

    def _set_sensors(self, sd_k: float) -> None:
        """H, the covariance of e, and the device and key of each reading in an observation."""
        network, read, variances = self._network, [], []
        self._readings: list[tuple[str, str]] = []
        for name, nodes in network.nodes.items():
            keys = "temperature_c", *network.bodies[name].extra_sensors
            least_k = _LAYER_SENSOR_SD_K if nodes.is_layered else _SENSOR_SD_K
            for node, key in zip(nodes.sensors, keys, strict=False):  # a single node has one sensor
                self._readings.append((name, key))
                read.append(network.span[name].start + node)
                variances.append(sd_k**2 + least_k**2)
        self._reads, self._sensor_noise = np.eye(len(self._state))[read], np.diag(variances)

    def _set_noise(self) -> None:
        """The response of θ to d, and the covariances of (w, v) and of the starting state."""
        network, hours = self._network, self._step_s / HOUR_S
        k_per_w = transition(network.capacity_j_per_k, network.conductance_w_per_k, self._step_s)[1]
        offset_w: list[float] = []
        heat_w, start = [], []
        self._k_per_offset_w = np.empty((network.size, len(self._measured)))
        for name, nodes in network.nodes.items():
            typical_w = _typical_heat_w(network, name)
            heat_w += [typical_w / nodes.size] * nodes.size
            correlations = _START_CORRELATION + (1 - _START_CORRELATION) * np.eye(nodes.size)
            start.append(_START_SD_K**2 * correlations)
            if nodes.sensors:
                response = k_per_w[:, network.span[name]] @ nodes.surface
                self._k_per_offset_w[:, len(offset_w)] = response
                offset_w.append(typical_w * (_TANK_OFFSET_SHARE if name in self._tanks else 1))
        missed_k, offsets = _HEAT_SD * k_per_w * heat_w, np.diag(np.square(offset_w))
        drifts = _OFFSET_DRIFT_SD**2 * hours * offsets
        self._noise = block_diag(missed_k @ missed_k.T / hours, drifts)
        self._start = block_diag(*start, _OFFSET_START_SD**2 * offsets)

    def estimate(self, observation: Observation) -> dict[str, float]:
        step, states = int(observation["step"]), observation["devices"]
        if self._last and step == self._last[0] + 1:
            self._predict(self._last[1], states)
        else:  # at the start, or after a gap in the observations
            self._covariance = self._start
        self._correct(np.array([float(states[name][key]) for name, key in self._readings]))
        inputs = {key: np.array(values[:1]) for key, values in observation["forecast"].items()}
        self._last = step, {name: of_device(inputs, name) for name in self._network.members}
        return dict(zip(self._keys, (self._reported @ self._state).tolist(), strict=True))

    def _predict(
        self, inputs: dict[str, dict[str, Floats]], states: Mapping[str, Mapping[str, float]]
    ) -> None:
        """Advance by one step, with what the sources did and what was forecast for that step."""
        network, size = self._network, self._network.size
        shares = np.array([_heat_share(network, f, states[f.source]) for f in network.feeds])
        for name, offset_w in zip(self._measured, self._state[size:, None], strict=True):
            inputs[name]["offset_w"] = offset_w
        jacobian, noise = np.eye(len(self._state)), self._noise.copy()
        end_c, jacobian[:size, :size] = self._advanced(inputs, shares)
        jacobian[:size, size:] = self._k_per_offset_w
        for name, tank in self._tanks.items():
            if (flow_w_per_k := draw_w_per_k(inputs[name]).item()) > 0:
                self._inlet_c[name] = tank.tap_c - inputs[name]["draw_w"].item() / flow_w_per_k
            if not self._knows_draws:
                more = _larger_draw(inputs[name], tank.tap_c - self._inlet_c[name], self._step_s)
                error_k = self._advanced(inputs | {name: more}, shares)[0] - end_c
                noise[:size, :size] += np.outer(error_k, error_k)
        self._state[:size] = end_c
        self._covariance = jacobian @ self._covariance @ jacobian.T + noise

    def _advanced(self, inputs: Inputs, shares: Floats) -> tuple[Floats, Floats]:
        """f, and its Jacobian by θ."""
        network, start_c = self._network, self._state[: self._network.size]
        if network.is_linear and not network.dependent_feeds:
            model = zero_order_hold(network, inputs, self._step_s)
        else:
            from drsim.devices.thermal.plan.layers import linearised_step  # numba is slow to import

            model = linearised_step(network, inputs, self._step_s, start_c, shares)
        push_k = sum(model.gain_k[f] * each for f, each in zip(network.feeds, shares, strict=True))
        return model.course_c(start_c, push_k)[0], model.decays[0]

    def _correct(self, readings_c: Floats) -> None:
        """The measurement update, in Joseph's form, which keeps the covariance positive."""
        reads, predicted = self._reads, self._state
        errors_k = readings_c - reads @ predicted
        covariance = self._widened(errors_k)
        spread = reads @ covariance @ reads.T + self._sensor_noise
        gain = np.linalg.solve(spread, reads @ covariance).T
        self._state = predicted + gain @ errors_k
        for name, inlet_c in self._inlet_c.items():
            # A linear update knows no bounds, but no draw makes a layer colder than the inlet.
            own = self._network.span[name]
            self._state[own] = self._state[own].clip(min(inlet_c, *predicted[own], *readings_c))
        kept = np.eye(len(predicted)) - gain @ reads
        self._covariance = kept @ covariance @ kept.T + gain @ self._sensor_noise @ gain.T

    def _widened(self, errors_k: Floats) -> Floats:
        """The covariance, widened for each layered tank whose reading is far from the prediction.

        Cold water that no sensor saw has then reached one. It must correct the layers, and not
        be learnt as an offset.
        """
        covariance, reads = self._covariance.copy(), self._reads
        variances = np.diag(reads @ covariance @ reads.T + self._sensor_noise)
        for (name, _), error_k, variance in zip(self._readings, errors_k, variances, strict=True):
            if self._network.nodes[name].is_layered and error_k**2 > _SURPRISE_SDS**2 * variance:
                own = self._network.span[name]
                covariance[own, own] += (error_k / _START_SD_K) ** 2 * self._start[own, own]
        return covariance


def _typical_heat_w(network: Network, name: str) -> float:
    """The scale of a device's heat flows: its source's, or what 20 K loses, or 1 K over links."""
    links_w_per_k = sum(w for pair, w in network.links_w_per_k.items() if name in pair)
    return max(rated_w(network, name), 20 * network.bodies[name].total_loss_w_per_k, links_w_per_k)


def _heat_share(network: Network, feed: Feed, state: Mapping[str, float]) -> float:
    """The mean share of its rated heat that a feed gave in the last step."""
    source, drive = network.sources[feed.source], feed.direction * float(state["last_drive"])
    if drive <= 0 or source.served(feed.source)[int(state.get("serving", 0))] != feed.body:
        return 0.0
    is_pulsed = isinstance(source.control, Pulsed)
    return drive if is_pulsed else source.actuators[feed.direction].effect(drive)


def _larger_draw(inputs: Forecast, rise_k: float, step_s: int) -> dict[str, Floats]:
    """A tank's inputs in one step, with the draw raised by one standard deviation of its error."""
    flow = inputs["draw_l_per_min"].clip(0)
    flow = flow + np.sqrt(_DRAW_L * (flow + _LEAST_DRAW_L_PER_H / 60) * 60 / step_s)
    return {**inputs, "draw_l_per_min": flow, "draw_w": flow * W_PER_K_PER_L_PER_MIN * rise_k}


def merging(nodes: Nodes) -> Floats:
    """The matrix from a tank's layers to the means of its planned nodes. Otherwise the identity."""
    if not nodes.is_layered:
        return np.eye(nodes.size)
    holds = np.eye(nodes.size)[:, nodes.holds_layer]
    return holds / holds.sum(axis=1, keepdims=True)
