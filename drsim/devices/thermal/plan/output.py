"""The heat and the power of a feed, where they are not fixed multiples of its ordered share.

A COP that follows the sink makes heat bilinear in the share s and the fed node's temperature θ.
Around a `Point` (s°, θ°) of an earlier plan, a step's heat is taken to be

    q(s, θ) ≈ q(s, θ°) + ∂q/∂θ(s°, θ°)·(θ − θ°).

q(s, θ°) includes the node's warming within the step. The first step starts at θ°, so its heat is
right for every share.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Modulating, Pulsed
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.plan.hold import StepModel, is_cold
from drsim.milp.part import PartRequest
from drsim.signals.channel import Forecast

# Gauss's two points, as shares of the way from a step's first temperature to its last.
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_ITERATIONS = 3
# A body whose own limit is this near `up_to_c` can use the compressor's stop.
_AT_LIMIT_K = 0.01


class Point(NamedTuple):
    """By step: each node's temperature at its start, and the share of each feed's compressor."""

    node_c: Floats
    shares: Floats

    @classmethod
    def of(cls, network: Network, request: PartRequest, start_c: Floats) -> "Point":
        """That of the last plan. Without one, the nodes stay as they are and nothing runs."""
        unplanned = np.tile(
            np.r_[start_c, np.zeros(len(network.feeds))], (request.horizon.steps, 1)
        )
        last = request.horizon.last_plan.get(network.feeds[0].source, unplanned)
        return cls(np.vstack([start_c, last[1:, : network.size]]), last[:, network.size :])


class Output:
    """A feed whose compressor is stopped for a known share of each step, or never.

    That share is `cold`, as `cold_share` gives it, or in a layered tank the `stopped` of the
    search's schedule. `rated_kw` is the feed's mean power at a full order, by step.
    """

    def __init__(
        self, network: Network, feed: Feed, cold: Floats, stopped: Floats | None = None
    ) -> None:
        self.feed, self.actuator = feed, network.actuator(feed)
        self.is_pulsed = isinstance(network.sources[feed.source].control, Pulsed)
        self.is_cold, self.cold = cold == 1, cold[:, None] * (stopped is None)
        self.extra_kw = (self.actuator.backup_kw or 0.0) - self.actuator.power_kw
        self.rated_kw = self.actuator.power_kw + self.extra_kw * (
            cold if stopped is None else stopped
        )

    @property
    def is_curved(self) -> bool:
        """Whether its heat is not proportional to its share."""
        return bool(self.actuator.part_load_gain) and not self.is_pulsed

    def effect(self, shares: Floats) -> Floats:
        """By step and share of rated power, the multiple of the model's gain that it gives."""
        return self.cold * shares + (1 - self.cold) * self._compressor_effect(shares)

    def proportional_effect(self) -> Floats | float:
        """By step, the effect for each unit of share, for rows that cannot tell levels apart."""
        return 1.0

    def _compressor_effect(self, shares: Floats) -> Floats:
        return shares if self.is_pulsed else self.actuator.effect(shares)


class LinearisedOutput(Output):
    """A feed whose heat depends on its node's temperature, by its COP or by `up_to_c`.

    `model` has the COP at the node's `initial_c`, and `linearised` gives the model to use instead.
    By step, `idle_k` is the node's change without this source, and `backup_effect` is the multiple
    of the gain that the backup gives at full power. `beyond_k` is how far past `up_to_c` the node
    may be planned. At 0 the limit needs no rows.
    """

    beyond_k = 0.0

    def __init__(
        self,
        network: Network,
        feed: Feed,
        cold: Floats,
        inputs: Forecast,
        model: StepModel,
        point: Point,
    ) -> None:
        super().__init__(network, feed, cold)
        source_c = inputs.get(network.sources[feed.source].source_key(feed.direction), 0.0)
        self._source_c, node = (source_c + np.zeros(len(cold)))[:, None, None], feed.node
        self._initial_cop = self._cop(np.array(network.initial_c[node]))[..., 0]
        self._own_k, self._start_c = model.gain_k[feed][:, [node]], point.node_c[:, [node]]
        self._share = point.shares[:, [network.feeds.index(feed)]]
        end_c = (model.decays[:, node] * point.node_c).sum(axis=1) + model.drift_k[:, node]
        for other, shares in zip(network.feeds, point.shares.T, strict=True):
            if other.source != feed.source:
                end_c += model.gain_k[other][:, node] * shares
        self.idle_k = end_c[:, None] - self._start_c
        self._kept = model.decays[:, node, node]
        backup = (self.actuator.backup_kw or 0.0) / self.actuator.power_kw / self._initial_cop
        # The gain becomes the most that the feed can give, as `StepModel.most_push_k` expects.
        self._scale = np.maximum(super().effect(np.ones(1)), backup * ~self.is_cold[:, None])
        self.backup_effect = backup / self._scale

    @property
    def is_curved(self) -> bool:
        return self.actuator.follows_sink or super().is_curved

    def effect(self, shares: Floats) -> Floats:
        return super().effect(shares) / self._scale

    def proportional_effect(self) -> Floats:
        share = np.where(self._share > 1e-6, self._share, 1.0)
        return self.effect(share) / share

    def idle_at_k(self, node_c: float) -> Floats:
        """`idle_k` from another temperature of the node."""
        return self.idle_k[:, 0] + (self._kept - 1) * (node_c - self._start_c[:, 0])

    def rescaled(self, model: StepModel) -> StepModel:
        """`model` with the gain to which `effect` refers."""
        gain_k = model.gain_k[self.feed] * self._scale
        return StepModel(model.decay, model.drift_k, {**model.gain_k, self.feed: gain_k})

    def warming_term(self, model: StepModel) -> Floats:
        """By step, the matrix by which warmer nodes change the planned share's push."""
        warmer, colder = (self._compressor_effect(self._share, shift_k) for shift_k in (0.5, -0.5))
        push_k = model.gain_k[self.feed] * (1 - self.cold) * (warmer - colder)
        # The COP follows the node's mean in the step, which is half its start and half its end.
        mean = (
            np.eye(model.drift_k.shape[1])[self.feed.node] + model.decays[:, self.feed.node]
        ) / 2
        return push_k[:, :, None] * mean[:, None, :]

    def _compressor_effect(self, shares: Floats, shift_k: float = 0.0) -> Floats:
        """The mean COP over a step is the harmonic mean over the temperatures that it passes."""
        effect = super()._compressor_effect(shares)
        if not self.actuator.follows_sink:
            return effect
        first_c = self._within_limit(self._start_c + shift_k)
        idle_c = first_c + self.idle_k * (shares if self.is_pulsed else 1)

        def mean_cop(cop: Floats) -> Floats:
            last_c = self._within_limit(idle_c + self._own_k * effect * cop / self._initial_cop)
            passed_c = first_c[..., None] + (last_c - first_c)[..., None] * _GAUSS
            return 1 / (1 / self._cop(passed_c)).mean(axis=-1)

        # That mean depends on the heat which it gives, so the secant method finds it.
        tried = np.zeros_like(first_c)
        cop = found = mean_cop(tried)
        for _ in range(_ITERATIONS):
            new, step = mean_cop(cop), cop - tried
            slope = np.minimum((new - found) / np.where(np.abs(step) > 1e-9, step, 1), 0)
            tried, found, cop = cop, new, cop + (new - cop) / (1 - slope)
        return effect * cop / self._initial_cop

    def _cop(self, node_c: Floats) -> Floats:
        return self.actuator.cop_at(
            self._source_c, self.actuator.sink_c(node_c, self.feed.direction)
        )

    def _within_limit(self, node_c: Floats) -> Floats:
        if self.actuator.up_to_c is None:
            return node_c
        return (np.minimum if self.feed.direction > 0 else np.maximum)(
            node_c, self.actuator.up_to_c
        )


def cold_share(network: Network, feed: Feed, inputs: Forecast, steps: int) -> Floats:
    """By step, the share that `min_source_c` rules out. `inputs` may also be by part of a step."""
    cold = is_cold(network, feed, inputs)
    return np.reshape(cold, (steps, -1)).mean(axis=1) if np.ndim(cold) else np.zeros(steps)


def linearised(model: StepModel, outputs: Iterable[LinearisedOutput], point: Point) -> StepModel:
    """`model`, with each output's gain at `point` and its term ∂q/∂θ·(θ − θ°)."""
    term = np.zeros(model.decays.shape)
    for output in outputs:
        term += output.warming_term(model)
        model = output.rescaled(model)
    drift_k = model.drift_k - (term * point.node_c[:, None, :]).sum(axis=2)
    return StepModel(model.decays + term, drift_k, model.gain_k)


def with_outputs(
    network: Network,
    requests: Mapping[str, PartRequest],
    model: StepModel,
    start_c: Floats,
    stopped: Mapping[Feed, Floats],
) -> tuple[StepModel, dict[Feed, Output]]:
    """The model to plan with, and an output for each feed that needs one.

    `stopped` has the feeds that a layered tank's search has dealt with.
    """
    outputs: dict[Feed, Output] = {}
    following: list[LinearisedOutput] = []
    for feed in network.feeds:
        actuator, request = network.actuator(feed), requests[feed.source]
        modulates = isinstance(network.sources[feed.source].control, Modulating)
        if not (
            actuator.follows_sink or actuator.has_limits or (modulates and actuator.part_load_gain)
        ):
            continue
        in_parts = request.formulation.discretisation != "mean" and network.is_linear
        inputs = request.detail if in_parts else request.forecast
        cold = cold_share(network, feed, inputs, request.horizon.steps)
        if feed in network.linearised_feeds:
            point = Point.of(network, request, start_c)
            following.append(LinearisedOutput(network, feed, cold, request.forecast, model, point))
            outputs[feed] = following[-1]
            following[-1].beyond_k = _beyond_k(network, feed, requests[feed.body], start_c)
        else:
            outputs[feed] = Output(network, feed, cold, stopped.get(feed))
    return linearised(model, following, point) if following else model, outputs


def _beyond_k(network: Network, feed: Feed, request: PartRequest, start_c: Floats) -> float:
    """How far past `up_to_c` a fed node starts, or its body's limit lets it go."""
    if (up_to_c := network.actuator(feed).up_to_c) is None:
        return 0.0
    side, key = feed.direction, "max_c" if feed.direction > 0 else "min_c"
    farthest_c = np.append(request.forecast.get(key, side * np.inf), start_c[feed.node])
    return max((side * (farthest_c - up_to_c)).max() + _AT_LIMIT_K, 0.0)
