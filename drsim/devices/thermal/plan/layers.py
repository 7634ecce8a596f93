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
from drsim.devices.thermal.plan.layers_motion import Motion, layered_tanks
from drsim.devices.thermal.plan.layers_search import search_schedule
from drsim.devices.thermal.plan.limits import Limit
from drsim.devices.thermal.plan.planned import PlannedNetwork
from drsim.devices.thermal.plan.pumped_motion import Pumps, advance_pumped, pumped_motion
from drsim.devices.thermal.plan.risk import Risk
from drsim.milp.part import PartRequest
from drsim.signals.channel import Forecast

_IMAGINARY_K = 1e-20
# Room above the schedule, for the heat of linked bodies that it holds at their start.
_ROOM_K = 0.05


def linearise(
    network: Network,
    requests: Mapping[str, PartRequest],
    start_c: Floats,
    risks: Mapping[str, Risk],
) -> tuple[StepModel, dict[Feed, Floats], dict[Feed, Floats]]:
    """The model along a searched schedule, and each feed's share of rated power in its steps.

    The last result has the tanks' feeds that depend on a temperature: by step, the share of the
    time for which each one's compressor is stopped if it is ordered on.

    Each tank is searched alone. Other nodes act on it by conduction only, which is linear, so the
    schedule holds them at `start_c` and leaves their feeds off.
    """
    inputs = {name: request.forecast for name, request in requests.items()}
    horizon = next(iter(requests.values())).horizon
    followed = _searched_feeds(network)
    motion, pumps = pumped_motion(network, inputs, horizon.timeline.step_s, followed)
    shares = np.zeros((horizon.steps, len(network.feeds)))
    for tank, name in enumerate(layered_tanks(network)):
        if own := [index for index, feed in enumerate(network.feeds) if feed.body == name]:
            alone = motion.of_tank(tank, own, start_c), pumps.of_tank(own, network.span[name].start)
            own_c = start_c[network.span[name]]
            shares[:, own] = search_schedule(
                network, name, *alone, own_c, requests, risks.get(name)
            )
    effects = shares.copy()
    for index, feed in enumerate(network.feeds):
        effects[:, index] = network.actuator(feed).effect(shares[:, index])
    model, stopped = _model(network, motion, pumps, start_c, effects)
    schedule = dict(zip(network.feeds, shares.T, strict=True))
    return model, schedule, {feed: stopped[network.feeds.index(feed)] for feed in followed}


def keep_compressor_limits(
    planned: PlannedNetwork, schedule: Mapping[Feed, Floats], limits: Mapping[str, list[Limit]]
) -> None:
    """Σ weight·θ ≤ Σ weight·max(up_to_c, θ on the schedule), over a fed layer and those above it.

    The linear model stops a compressor only where the schedule does. Without these rows it could
    store any further heat at the compressor's COP.
    """
    network, model = planned.network, planned.model
    for feed in network.dependent_feeds:
        if feed in network.linearised_feeds or (up_to_c := network.actuator(feed).up_to_c) is None:
            continue
        push_k = sum(
            model.gain_k[f] * network.actuator(f).effect(s)[:, None] for f, s in schedule.items()
        )
        weights, heated = np.zeros(network.size), slice(feed.node, network.span[feed.body].stop)
        weights[heated] = network.capacity_j_per_k[heated] / network.capacity_j_per_k[heated].sum()
        most_c = np.maximum(model.course_c(planned.start_c, push_k), up_to_c) @ weights + _ROOM_K
        mean, request = planned.temperatures.weighted(weights), planned.requests[feed.body]
        terms, name = list(mean.terms), request.named(f"{feed.source}_up_to_c")
        if (cost := limits[feed.body][-1].cost_per_k) < np.inf:
            terms.append((-1, request.draft.slack(f"{name}_beyond", cost)))
        request.draft.rows(name, terms, "<=", most_c - mean.constant_c)


def linearised_step(
    network: Network, inputs: Mapping[str, Forecast], step_s: float, node_c: Floats, shares: Floats
) -> StepModel:
    """The model of one step that is exact from `node_c`, at each feed's share of rated heat.

    `inputs` are by device and channel, with one value each. The model's `decay` is the Jacobian.
    """
    motion, pumps = pumped_motion(network, inputs, step_s, network.dependent_feeds)
    return _model(network, motion, pumps, node_c, np.array([shares], float))[0]


def linearised_run(
    network: Network,
    inputs: Mapping[str, Forecast],
    step_s: float,
    start_c: Floats,
    effects: Floats,
) -> StepModel:
    """The model of `linearise`, along these shares of rated heat by step and feed."""
    motion, pumps = pumped_motion(network, inputs, step_s, _searched_feeds(network))
    return _model(network, motion, pumps, start_c, effects)[0]


def _searched_feeds(network: Network) -> list[Feed]:
    return [feed for feed in network.dependent_feeds if feed not in network.linearised_feeds]


def _model(
    network: Network, motion: Motion, pumps: Pumps, start_c: Floats, effects: Floats
) -> tuple[StepModel, Floats]:
    decay, drift_k, gain_k, stopped = _derivatives(motion, pumps, np.array(start_c, float), effects)
    return StepModel(decay, drift_k, dict(zip(network.feeds, gain_k, strict=True))), stopped


@compiled
def _derivatives(
    motion: Motion, pumps: Pumps, start_c: Floats, effects: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """A `StepModel`'s arrays along `effects`, which are shares of rated heat by step and feed.

    The Jacobian is by the complex step, which unlike a finite difference never changes which
    layers mix. A gain is the difference between a step with that feed fully on and one with it off.
    With `pumps`, heat is far from proportional to the share, so a feed that runs keeps its own.
    The last array is, by feed and step, the share of that step for which its compressor is stopped.
    """
    (steps, feeds), size = effects.shape, len(start_c)
    decay, drift_k = np.empty((steps, size, size)), np.empty((steps, size))
    gain_k, node_c = np.zeros((feeds, steps, size)), start_c.copy()
    probe, trial_c, spare = np.empty(size, np.complex128), np.empty(size), np.empty(size)
    spare_probe, stopped, stops = probe.copy(), np.zeros((feeds, steps)), np.zeros(feeds)
    for step in range(steps):
        for feed in range(feeds):
            shares = effects[step].copy()
            running = shares[feed] if pumps.parts and shares[feed] else 1.0
            for share in (0.0, running):
                shares[feed], trial_c = share, node_c.copy()
                advance_pumped(motion, pumps, step, shares, trial_c, spare, stops)
                for node in range(size):
                    gain_k[feed, step, node] = trial_c[node] / running - gain_k[feed, step, node]
            stopped[feed, step] = stops[feed]
        for column in range(size):
            for node in range(size):
                probe[node] = complex(node_c[node], _IMAGINARY_K * (node == column))
            advance_pumped(motion, pumps, step, effects[step], probe, spare_probe, stops)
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
    return decay, drift_k, gain_k, stopped
