"""One step of a network in which some feeds' heat depends on their node's temperature.

The step is taken in parts, each of them twice. The first pass finds where each fed node is going.
The second uses the COP halfway there, and stops a compressor while it is past its limit.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.compiled import compiled
from drsim.devices.thermal.controls import Pulsed
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.plan.hold import is_cold, transition
from drsim.devices.thermal.plan.layers_motion import Motion, advance, motion_of, parts_of
from drsim.signals.channel import Forecast

# The least parts of a step. A layered tank has fewer, since its search takes thousands of steps.
_LAYERED_PARTS, _PARTS = 6, 30
_NEVER_C = 1e9
# The columns of `Pumps.fixed`, and the first columns of `Pumps.by_step`.
_NODE, _SIDE, _PART_LOAD_GAIN, _BACKUP = range(4)
_LIMIT, _RATES = range(2)


class Pumps(NamedTuple):
    """What the feeds give, as multiples of their gains in a `Motion` that covers one of `parts`.

    `parts` is 0 if no feed needs this, and the motion then covers a whole step.

    Attributes
    ----------
    fixed
        By feed: its node, its direction, its `part_load_gain`, and the backup's heat.
    by_step
        By step and feed: the limit on the node's temperature, which every node is past while the
        source is too cold, and then the compressor's heat with the node at each of `knots_c`.
    """

    parts: int
    fixed: Floats
    by_step: Floats
    knots_c: Floats

    def of_tank(self, feeds: list[int], first_node: int) -> "Pumps":
        """As `Motion.of_tank`."""
        fixed = self.fixed[feeds]
        fixed[:, _NODE] -= first_node
        return self._replace(fixed=fixed, by_step=np.array(self.by_step[:, feeds], order="C"))


def pumped_motion(
    network: Network, inputs: Mapping[str, Forecast], step_s: float, followed: Sequence[Feed]
) -> tuple[Motion, Pumps]:
    """Feeds that are not `followed` give the heat of `zero_order_hold`."""
    count = len(network.feeds)
    if not followed:
        unused = Pumps(0, np.zeros((count, 4)), np.zeros((0, count, 0)), np.zeros(0))
        return motion_of(network, inputs, step_s, parts_of(network, step_s)), unused
    parts = _PARTS if network.is_linear else max(parts_of(network, step_s), _LAYERED_PARTS)
    motion, knots_c = motion_of(network, inputs, step_s / parts, 1), _knots_c(network, followed)
    k_per_w = transition(network.capacity_j_per_k, network.conductance_w_per_k, step_s / parts)[1]
    fixed, by_step = np.zeros((count, 4)), np.ones((len(motion.drift_k), count, 1 + len(knots_c)))
    for index, feed in enumerate(network.feeds):
        source, actuator, own = (
            network.sources[feed.source],
            network.actuator(feed),
            inputs[feed.source],
        )
        fixed[index, :2] = feed.node, feed.direction
        by_step[:, index, _LIMIT] = feed.direction * _NEVER_C
        if feed not in followed:
            continue
        columns = {key: np.reshape(values, (-1, 1)) for key, values in own.items()}
        heat_w = source.rated_heat_w(feed.direction, columns, knots_c)
        by_step[:, index, _RATES:] = heat_w / (usual_w := np.mean(heat_w))
        motion.gain_k[:, index] = usual_w * k_per_w[:, feed.node]
        gain = 0.0 if isinstance(source.control, Pulsed) else actuator.part_load_gain
        fixed[index, 2:] = gain, 1000 * (actuator.backup_kw or 0.0) / usual_w
        if actuator.up_to_c is not None:
            by_step[:, index, _LIMIT] = actuator.up_to_c
        by_step[np.flatnonzero(is_cold(network, feed, own)), index, _LIMIT] = (
            -feed.direction * _NEVER_C
        )
    return motion, Pumps(parts, fixed, by_step, knots_c)


def _knots_c(network: Network, feeds: Sequence[Feed]) -> Floats:
    """Every node temperature at which one of these feeds' COP bends, and at least two."""
    knots_c = [0.0, 1.0]
    for feed in feeds:
        if table := (actuator := network.actuator(feed)).cop_table:
            knots_c += [actuator.sink_c(each, -feed.direction) for each in table.sink_c or ()]
    return np.unique(knots_c)


@compiled
def advance_pumped(
    motion: Motion,
    pumps: Pumps,
    step: int,
    shares: Floats,
    node_c: Any,
    spare: Any,
    stopped: Floats,
) -> None:
    """As `advance`. `stopped` gets the share of the step for which each compressor is stopped."""
    if not pumps.parts:
        advance(motion, step, shares, node_c, spare)
        return
    first_c, given = node_c.copy(), np.zeros(len(shares), node_c.dtype)
    stopped[:] = 0
    for _ in range(pumps.parts):
        for node in range(len(node_c)):
            first_c[node] = node_c[node]
        for second in range(2 if shares.any() else 1):
            for feed in range(len(shares)):
                if shares[feed]:
                    node = int(pumps.fixed[feed, _NODE])
                    ends_c = first_c[node], node_c[node]
                    given[feed], past = _given(pumps, step, feed, shares[feed], ends_c)
                    stopped[feed] += second * past / pumps.parts
            for node in range(len(node_c)):
                node_c[node] = first_c[node]
            advance(motion, step, given, node_c, spare)


@compiled
def _given(pumps: Pumps, step: int, feed: int, effect: float, ends_c: Any) -> tuple[Any, float]:
    """A feed's heat while its node moves between `ends_c`, and the share that is past its limit.

    That share is real, so a Jacobian holds it fixed. Otherwise a linear model would have the
    compressor fill the tank to its limit from any temperature, for the same power.
    """
    side, gain = pumps.fixed[feed, _SIDE], pumps.fixed[feed, _PART_LOAD_GAIN]
    row, knots_c, (low_c, high_c) = pumps.by_step[step, feed], pumps.knots_c, ends_c
    if side * (low_c - high_c).real > 0:
        low_c, high_c = high_c, low_c
    past = 1.0 * (side * (low_c.real - row[_LIMIT]) >= 0)
    if not past and side * (high_c.real - row[_LIMIT]) > 0:
        past = (high_c.real - row[_LIMIT]) / (high_c - low_c).real
        high_c = high_c - past * (high_c - low_c)
    middle_c, left = (low_c + high_c) / 2, 0
    while left < len(knots_c) - 2 and knots_c[left + 1] < middle_c.real:
        left += 1
    along = (middle_c - knots_c[left]) / (knots_c[left + 1] - knots_c[left])
    if not 0 <= along.real <= 1:
        along = 0 * along + (along.real > 1)
    rate = (1 - along) * row[_RATES + left] + along * row[_RATES + left + 1]
    # The backup has no part-load gain, so it needs the share of power that gives `effect`.
    share = 2 * effect / (1 + gain + np.sqrt(max((1 + gain) ** 2 - 4 * gain * effect, 0.0)))
    return (1 - past) * effect * rate + past * share * pumps.fixed[feed, _BACKUP], past
