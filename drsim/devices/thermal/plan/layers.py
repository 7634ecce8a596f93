"""A network with layered tanks, linearised along a schedule.

Such a network is not linear: the mixing valve sets the flow by the top's temperature, and heat
rises but does not sink. Its linear model is exact on the schedule and conserves energy. Off the
schedule the same layers mix as on it, so the model tends to underrate the top's temperature.
"""

from collections.abc import Mapping

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.compiled import compiled
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.plan.hold import StepModel
from drsim.devices.thermal.plan.layers_motion import Motion, advance, layered_tanks, motion_of
from drsim.devices.thermal.plan.layers_search import search_schedule
from drsim.devices.thermal.plan.risk import Risk
from drsim.milp.part import PartRequest
from drsim.signals.channel import Forecast

_IMAGINARY_K = 1e-20


def linearise(
    network: Network,
    requests: Mapping[str, PartRequest],
    start_c: Floats,
    risks: Mapping[str, Risk],
) -> tuple[StepModel, dict[Feed, Floats]]:
    """The model along a searched schedule, and each feed's share of rated power in its steps.

    Each tank is searched alone. Other nodes act on it by conduction only, which is linear, so the
    schedule holds them at `start_c` and leaves their feeds off.
    """
    inputs = {name: request.forecast for name, request in requests.items()}
    horizon = next(iter(requests.values())).horizon
    motion = motion_of(network, inputs, horizon.timeline.step_s)
    shares = np.zeros((horizon.steps, len(network.feeds)))
    for tank, name in enumerate(layered_tanks(network)):
        if own := [index for index, feed in enumerate(network.feeds) if feed.body == name]:
            alone, own_c = motion.of_tank(tank, own, start_c), start_c[network.span[name]]
            shares[:, own] = search_schedule(network, name, alone, own_c, requests, risks.get(name))
    effects = shares.copy()
    for index, feed in enumerate(network.feeds):
        actuator = network.sources[feed.source].actuators[feed.direction]
        effects[:, index] = actuator.effect(shares[:, index])
    return _model(network, motion, start_c, effects), dict(
        zip(network.feeds, shares.T, strict=True)
    )


def linearised_step(
    network: Network, inputs: Mapping[str, Forecast], step_s: float, node_c: Floats, shares: Floats
) -> StepModel:
    """The model of one step that is exact from `node_c`, at each feed's share of rated heat.

    `inputs` are by device and channel, with one value each. The model's `decay` is the Jacobian.
    """
    return _model(network, motion_of(network, inputs, step_s), node_c, np.array([shares], float))


def _model(network: Network, motion: Motion, start_c: Floats, effects: Floats) -> StepModel:
    decay, drift_k, gain_k = _derivatives(motion, np.array(start_c, float), effects)
    return StepModel(decay, drift_k, dict(zip(network.feeds, gain_k, strict=True)))


@compiled
def _derivatives(motion: Motion, start_c: Floats, effects: Floats) -> tuple[Floats, Floats, Floats]:
    """A `StepModel`'s arrays along `effects`, which are shares of rated heat by step and feed.

    The Jacobian is by the complex step, which unlike a finite difference never changes which
    layers mix. A gain is the difference between a step with that feed fully on and one with it off.
    """
    (steps, feeds), size = effects.shape, len(start_c)
    decay, drift_k = np.empty((steps, size, size)), np.empty((steps, size))
    gain_k, node_c = np.zeros((feeds, steps, size)), start_c.copy()
    probe, trial_c, spare = np.empty(size, np.complex128), np.empty(size), np.empty(size)
    spare_probe = probe.copy()
    for step in range(steps):
        for feed in range(feeds):
            shares = effects[step].copy()
            for share in (0.0, 1.0):
                shares[feed], trial_c = share, node_c.copy()
                advance(motion, step, shares, trial_c, spare)
                for node in range(size):
                    gain_k[feed, step, node] = trial_c[node] - gain_k[feed, step, node]
        for column in range(size):
            for node in range(size):
                probe[node] = complex(node_c[node], _IMAGINARY_K * (node == column))
            advance(motion, step, effects[step], probe, spare_probe)
            for node in range(size):
                decay[step, node, column] = probe[node].imag / _IMAGINARY_K
        for node in range(size):
            drift_k[step, node] = probe[node].real
            for column in range(size):
                drift_k[step, node] -= decay[step, node, column] * node_c[column]
            for feed in range(feeds):
                drift_k[step, node] -= gain_k[feed, step, node] * effects[step, feed]
        for first, stop in motion.spans:
            for node in range(first, stop):
                node_c[node] = probe[node].real
    return decay, drift_k, gain_k
