"""The default estimator: a Kalman filter on each planned network, with a heat offset as a state.

    θ[k+1] = f(θ[k], the sources' drive, the inputs, d[k]) + w,   d[k+1] = d[k] + v,   y = H·θ + e

f is the plan's own model of one step, and d has one offset for each device with a sensor. A layered
tank makes f nonlinear, and the filter is then an extended one.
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
from drsim.devices.thermal.description import W_PER_K_PER_L_PER_MIN
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.plan.hold import transition, zero_order_hold
from drsim.devices.thermal.water_heater import WaterHeater
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast, of_device

# Standard deviations, as shares of a device's `_typical_heat_w`: of the heat that the model misses
# in an hour, of an offset's change in an hour, and of the offset at the start.
HEAT_SD, OFFSET_DRIFT_SD, OFFSET_START_SD = 0.03, 0.005, 0.03
# A tank's offset is this much smaller and slower, so that it does not learn draws as a loss.
TANK_OFFSET_SHARE = 0.1
# The error of a described `initial_c`, and its correlation between the nodes of one device.
START_SD_K, START_CORRELATION = 3.0, 0.5
# The least error of a sensor, and that of one which reads a layer of a node that holds several.
LEAST_SENSOR_SD_K, LAYER_SENSOR_SD_K, MERGED_SENSOR_SD_K = 1e-4, 0.5, 3.0
# Unforeseen draws come as random events of this size, at the forecast's rate plus the least rate.
DRAW_L, LEAST_DRAW_L_PER_H = 20.0, 2.0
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
    """The state is the network's temperatures, followed by the offsets."""

    def __init__(self, network: Network, scenario: Scenario) -> None:
        self._network, self._step_s = network, scenario.timeline.step_s
        self._measured = [name for name, nodes in network.nodes.items() if nodes.sensors]
        self._keys = [*network.labels, *(f"{name}.offset_w" for name in self._measured)]
        self._tanks = {n: b for n, b in network.bodies.items() if isinstance(b, WaterHeater)}
        self._knows_draws = scenario.forecast.of("draw_l_per_min").is_truth
        self._set_sensors(scenario.sensors.temperature_sd_k)
        self._set_noise()
        self._state = np.r_[network.initial_c, np.zeros(len(self._measured))]
        # The step of the last observation, and its forecast by device.
        self._last: tuple[int, Inputs] | None = None

    def _set_sensors(self, sd_k: float) -> None:
        """H, the covariance of e, and the device and key of each reading in an observation."""
        network, read, variances = self._network, [], []
        self._readings: list[tuple[str, str]] = []
        for name, nodes in network.nodes.items():
            keys = "temperature_c", *network.bodies[name].extra_sensors
            for node, key in zip(nodes.sensors, keys, strict=False):  # a single node has one sensor
                self._readings.append((name, key))
                read.append(network.span[name].start + node)
                is_merged = nodes.holds_layer.count(node) > 1
                layer_k = MERGED_SENSOR_SD_K if is_merged else LAYER_SENSOR_SD_K
                variances.append(
                    sd_k**2 + (layer_k if nodes.is_layered else LEAST_SENSOR_SD_K) ** 2
                )
        self._reads, self._sensor_noise = np.eye(len(self._keys))[read], np.diag(variances)

    def _set_noise(self) -> None:
        """The response of θ to d, and the covariances of (w, v) and of the starting state."""
        network, hours = self._network, self._step_s / HOUR_S
        k_per_w = transition(network.capacity_j_per_k, network.conductance_w_per_k, self._step_s)[1]
        offset_w, heat_w, start = [], [], []
        self._k_per_offset_w = np.empty((network.size, len(self._measured)))
        for name, nodes in network.nodes.items():
            typical_w = _typical_heat_w(network, name)
            heat_w += [typical_w / nodes.size] * nodes.size
            start.append(START_CORRELATION + (1 - START_CORRELATION) * np.eye(nodes.size))
            if nodes.sensors:
                self._k_per_offset_w[:, len(offset_w)] = (
                    k_per_w[:, network.span[name]] @ nodes.surface
                )
                offset_w.append(typical_w * (TANK_OFFSET_SHARE if name in self._tanks else 1))
        missed_k, offsets = HEAT_SD * k_per_w * heat_w, np.diag(np.square(offset_w))
        self._noise = block_diag(
            missed_k @ missed_k.T / hours, OFFSET_DRIFT_SD**2 * hours * offsets
        )
        self._start = block_diag(START_SD_K**2 * block_diag(*start), OFFSET_START_SD**2 * offsets)

    def estimate(self, observation: Observation) -> dict[str, float]:
        step, states = int(observation["step"]), observation["devices"]
        if self._last and step == self._last[0] + 1:
            self._predict(self._last[1], states)
        else:  # at the start, or after a gap in the observations
            self._covariance = self._start
        self._correct(np.array([float(states[name][key]) for name, key in self._readings]))
        forecast = {key: np.array(values) for key, values in observation["forecast"].items()}
        self._last = step, {name: of_device(forecast, name) for name in self._network.members}
        return dict(zip(self._keys, self._state.tolist(), strict=True))

    def _predict(self, forecast: Inputs, states: Mapping[str, Mapping[str, float]]) -> None:
        """Advance by one step, with what the sources did and what was forecast for that step."""
        network, size = self._network, self._network.size
        shares = np.array([_heat_share(network, f, states[f.source]) for f in network.feeds])
        inputs = {n: {key: v[:1] for key, v in each.items()} for n, each in forecast.items()}
        for name, offset_w in zip(self._measured, self._state[size:, None], strict=True):
            inputs[name]["offset_w"] = offset_w
        jacobian, noise = np.eye(len(self._state)), self._noise.copy()
        end_c, jacobian[:size, :size] = self._advanced(inputs, shares)
        jacobian[:size, size:] = self._k_per_offset_w
        for name, tank in () if self._knows_draws else self._tanks.items():
            more = inputs[name] | _larger_draw(tank, forecast[name], self._step_s)
            error_k = self._advanced(inputs | {name: more}, shares)[0] - end_c
            noise[:size, :size] += np.outer(error_k, error_k)
        self._state[:size] = end_c
        self._covariance = jacobian @ self._covariance @ jacobian.T + noise

    def _advanced(self, inputs: Inputs, shares: Floats) -> tuple[Floats, Floats]:
        """f, and its Jacobian by θ."""
        network, start_c = self._network, self._state[: self._network.size]
        if network.is_linear:
            model = zero_order_hold(network, inputs, self._step_s)
        else:
            from drsim.devices.thermal.plan.layers import linearised_step  # numba is slow to import

            model = linearised_step(network, inputs, self._step_s, start_c, shares)
        push_k = sum(model.gain_k[f] * each for f, each in zip(network.feeds, shares, strict=True))
        return model.course_c(start_c, push_k)[0], model.decays[0]

    def _correct(self, readings_c: Floats) -> None:
        """The measurement update, in Joseph's form, which keeps the covariance positive."""
        reads, covariance = self._reads, self._covariance
        spread = reads @ covariance @ reads.T + self._sensor_noise
        gain = np.linalg.solve(spread, reads @ covariance).T
        self._state += gain @ (readings_c - reads @ self._state)
        kept = np.eye(len(self._state)) - gain @ reads
        self._covariance = kept @ covariance @ kept.T + gain @ self._sensor_noise @ gain.T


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


def _larger_draw(tank: WaterHeater, forecast: Forecast, step_s: int) -> dict[str, Floats]:
    """The first step's draw, plus one standard deviation of its error."""
    flow, heat_w, minutes = forecast["draw_l_per_min"], forecast["draw_w"], step_s / 60
    more = np.sqrt(DRAW_L * (max(flow[0], 0) + LEAST_DRAW_L_PER_H / 60) / minutes)
    usual_w = W_PER_K_PER_L_PER_MIN * (tank.tap_c - _USUAL_INLET_C)
    w_per_flow = heat_w.sum() / flow.sum() if flow.any() else usual_w
    return {"draw_l_per_min": flow[:1] + more, "draw_w": heat_w[:1] + more * w_per_flow}
