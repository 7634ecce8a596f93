"""The plan's model of a network, stepped under the actions of a recorded run."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Pulsed
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.hold import part_by_part, zero_order_hold
from drsim.devices.thermal.plan.output import LinearisedOutput, Point, cold_share, linearised
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast, detail_parts, detailed

# From a step's number and the temperatures at its start, to those at its end.
Advance = Callable[[int, Floats], Floats]


class RecordedInputs:
    """What drove one network in a run: the true inputs, and what each source did."""

    def __init__(self, network: Network, truth: Scenario, data: xr.Dataset) -> None:
        timeline, steps = truth.timeline, data.sizes["time"]
        edges_s, self._step_s = timeline.edges_s(0, steps), timeline.step_s
        self._means, self._detail = {}, {}
        for name, member in network.members.items():
            channels = detailed(member.channels(truth.site, timeline)).items()
            self._means[name] = {key: each.per_step(edges_s)[:, None] for key, each in channels}
            self._detail[name] = {key: each.in_detail(edges_s) for key, each in channels}
        # By step and feed: the share of rated heat while it runs, and the share of the step.
        # `_shares` is the mean share of rated power.
        self._heats, self._duties, self._shares = np.ones((3, steps, len(network.feeds)))
        for index, feed in enumerate(network.feeds):
            source, own = network.sources[feed.source], data.sel(device=feed.source)
            drive = (feed.direction * own["drive"].values).clip(0)
            if len(served := source.served(feed.source)) > 1:
                drive = drive * (own["serving"].values == served.index(feed.body))
            self._shares[:, index] = drive
            if isinstance(source.control, Pulsed):
                self._duties[:, index] = drive
            else:
                self._heats[:, index] = source.actuators[feed.direction].effect(drive)

    def model(self, network: Network, varying: bool, pulsed: bool) -> Advance:
        """Eq. 13, or with inputs `varying` within a step, and perhaps with `pulsed` power too."""
        inputs, parts = (self._detail, detail_parts(self._step_s)) if varying else (self._means, 1)
        stepper = _linear if network.is_linear and not network.dependent_feeds else _nonlinear
        return stepper(network, inputs, self._step_s, parts, self._heats, self._duties, pulsed)

    def linearised_model(self, network: Network, varying: bool, plant_c: Floats) -> Advance:
        """The model of a plan, linearised along the plant's course `plant_c`, by boundary."""
        means = {n: {key: v[:, 0] for key, v in each.items()} for n, each in self._means.items()}
        steps, effects = len(self._shares), self._heats * self._duties
        if not network.is_linear:
            from drsim.devices.thermal.plan.layers import linearised_run  # loads numba

            model = linearised_run(network, means, self._step_s, plant_c[0], effects)
        elif varying:
            model = part_by_part(network, self._detail, self._step_s, steps)[-1]
        else:
            model = zero_order_hold(network, means, self._step_s, steps)
        point, outputs = Point(plant_c[:-1], self._shares), {}
        for feed in network.linearised_feeds:
            index, inputs = network.feeds.index(feed), self._detail if varying else means
            cold = cold_share(network, feed, inputs[feed.source], steps)
            outputs[index] = LinearisedOutput(network, feed, cold, means[feed.source], model, point)
            effects[:, [index]] = outputs[index].effect(self._shares[:, [index]])
        model = linearised(model, outputs.values(), point)
        gain_k = np.stack([model.gain_k[feed] for feed in network.feeds], axis=1)

        def advanced(step: int, start_c: Floats) -> Floats:
            given = effects[step].copy()
            for index, output in outputs.items():
                share, push_k = self._shares[step, index], gain_k[step, index] * given[index]
                stopped = _stopped_share(output, step, share, start_c, push_k)
                given[index] += stopped * (share * output.backup_effect[step, 0] - given[index])
            return model.decay[step] @ start_c + model.drift_k[step] + given @ gain_k[step]

        return advanced


def _stopped_share(
    output: LinearisedOutput, step: int, share: float, start_c: Floats, push_k: Floats
) -> float:
    """The share of an order that the rows of `up_to_c` leave to the backup."""
    if (up_to_c := output.actuator.up_to_c) is None or output.is_cold[step]:
        return 0.0
    side, node = output.feed.direction, output.feed.node
    room_k = side * (up_to_c - start_c[node])
    rise_k = side * (push_k[node] + output.idle_k[step, 0] * (share if output.is_pulsed else 1))
    return 1.0 if room_k <= 0 else 1 - room_k / max(rise_k, room_k)


def _on_share(duties: Floats, part: int, parts: int, pulsed: bool) -> Floats:
    """The share of this part of a step for which each feed runs."""
    return (duties * parts - part).clip(0, 1) if pulsed else duties


def _linear(
    network: Network,
    inputs: Mapping[str, Forecast],
    step_s: int,
    parts: int,
    heats: Floats,
    duties: Floats,
    pulsed: bool,
) -> Advance:
    forced_k = np.zeros((len(heats), network.size))
    for part in range(parts):
        held = {n: {key: v[:, part] for key, v in each.items()} for n, each in inputs.items()}
        model = zero_order_hold(network, held, step_s / parts)
        forced_k = forced_k @ model.decay.T + model.drift_k
        for index, feed in enumerate(network.feeds):
            gain_k, on = model.gain_k[feed], _on_share(duties[:, [index]], part, parts, pulsed)
            # A pulse that ends within this part has more time to decay than its mean would.
            gain_k = gain_k - pulsed * (1 - on) / 2 * (gain_k - gain_k @ model.decay.T)
            forced_k += heats[:, [index]] * on * gain_k
    decay = np.linalg.matrix_power(model.decay, parts)
    return lambda step, start_c: decay @ start_c + forced_k[step]


def _nonlinear(
    network: Network,
    inputs: Mapping[str, Forecast],
    step_s: int,
    parts: int,
    heats: Floats,
    duties: Floats,
    pulsed: bool,
) -> Advance:
    from drsim.devices.thermal.plan.pumped_motion import advance_pumped, pumped_motion  # numba

    flat = {n: {key: v.ravel() for key, v in each.items()} for n, each in inputs.items()}
    motion = pumped_motion(network, flat, step_s / parts, network.dependent_feeds)
    spare = np.empty(network.size), np.empty(len(network.feeds))

    def advanced(step: int, start_c: Floats) -> Floats:
        node_c = start_c.copy()
        for part in range(parts):
            shares = heats[step] * _on_share(duties[step], part, parts, pulsed)
            advance_pumped(*motion, step * parts + part, shares, node_c, *spare)
        return node_c

    return advanced


def open_loop_c(advance: Advance, plant_c: Floats, mended_k: Floats | None = None) -> Floats:
    """By step and node, the ends of a course from the plant's start, with `mended_k` added."""
    ends_c = np.zeros(plant_c[1:].shape) if mended_k is None else mended_k.copy()
    for step, end_c in enumerate(ends_c):
        end_c += advance(step, ends_c[step - 1] if step else plant_c[0])
    return ends_c


def one_step_c(advance: Advance, plant_c: Floats) -> Floats:
    """By step and node, the end of each step if it starts at the plant's temperatures."""
    return np.array([advance(step, start_c) for step, start_c in enumerate(plant_c[:-1])])
