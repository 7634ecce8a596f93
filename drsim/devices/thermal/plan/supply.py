"""One source in the MILP: its modes, its switching, and the power that they draw."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Proportional, Pulsed
from drsim.devices.thermal.network import Feed
from drsim.devices.thermal.plan.modes import add_modes
from drsim.devices.thermal.plan.output import LinearisedOutput, Output
from drsim.devices.thermal.plan.pulses import Pulse, add_pulse, most_share
from drsim.devices.thermal.plan.stops import Stops
from drsim.devices.thermal.plan.switching import add_switching
from drsim.devices.thermal.plan.within import StepCourse
from drsim.devices.thermal.source import Source
from drsim.milp.builder import Terms, evaluate
from drsim.milp.part import PartRequest
from drsim.milp.stretches import Power

_NO_SHARE = 1e-4


class Supply:
    """Making one adds the source's variables and rows.

    `modes` are its orders. `heat` also has the parts of them that `stops` leave to the backup.
    `pulses` are by direction.
    """

    def __init__(
        self,
        source: Source,
        request: PartRequest,
        feeds: list[Feed],
        course: StepCourse | None,
        outputs: Mapping[Feed, Output],
    ) -> None:
        self.source, self.request = source, request
        self._outputs = outputs = {feed: outputs[feed] for feed in feeds if feed in outputs}
        # The power at a full order: one number, or a column by step.
        self._rated_kw: dict[Feed, Any] = {
            f: outputs[f].rated_kw[:, None]
            if f in outputs
            else source.actuators[f.direction].power_kw
            for f in feeds
        }
        self.modes = add_modes(source, request, feeds, course, outputs)
        cold = {f.direction: each.is_cold for f, each in outputs.items() if each.is_cold.any()}
        add_switching(source, request, self.modes, cold)
        self.stops = {
            feed: Stops(
                source, request, each, [block for block in self.modes if block.feed == feed]
            )
            for feed, each in outputs.items()
            if isinstance(each, LinearisedOutput) and each.beyond_k
        }
        self.heat = self.modes + [block for each in self.stops.values() for block in each.modes]
        self.pulses: dict[int, Pulse] = {}
        if isinstance(source.control, Proportional) and request.stretches.split_steps:
            for direction in source.actuators:
                own = [block for block in self.modes if block.direction == direction]
                self.pulses[direction] = add_pulse(request, direction, own)

    def power_kw(self, only_exclusive: bool = False) -> Terms:
        """Its mean power by step (eq. 7)."""
        blocks = self.modes
        if only_exclusive:
            blocks = [block for block in blocks if block.exclusive and block.feed not in self.stops]
        terms = [(self._rated_kw[block.feed] * block.shares, block.columns) for block in blocks]
        return terms if only_exclusive else [*terms, *self._stopped_kw()]

    def _stopped_kw(self) -> Terms:
        """The backup's power less the compressor's, past `up_to_c`."""
        blocks = self.heat[len(self.modes) :]
        return [(self._outputs[each.feed].extra_kw * each.shares, each.columns) for each in blocks]

    def compressor_share(self, feed: Feed, solution: Floats) -> Floats:
        """By step, the share of rated power at which it serves this feed."""
        ordered = [(block.shares, block.columns) for block in self.modes if block.feed == feed]
        stopped = self.stops[feed].modes if feed in self.stops else []
        return evaluate([*ordered, *((-each.shares, each.columns) for each in stopped)], solution)

    def without_idle_orders(self, actions: Floats, solution: Floats) -> Floats:
        """The actions, less orders that would run nothing. The solver leaves those to chance."""
        for feed, output in self._outputs.items():
            if output.actuator.has_limits and not output.actuator.backup_kw:
                ordered = [(each.shares, each.columns) for each in self.modes if each.feed == feed]
                idles = output.is_cold | (self.compressor_share(feed, solution) < _NO_SHARE)
                actions = np.where(idles & (evaluate(ordered, solution) > _NO_SHARE), 0.0, actions)
        return actions

    def most_kw(self) -> Floats:
        """By step. Under `exact`, a whole step's pulse is planned at slightly above rated power."""
        most_kw = np.full(self.request.horizon.steps, self.source.rated_kw)
        if isinstance(self.source.control, Pulsed):
            for feed, rated_kw in self._rated_kw.items():
                share = most_share([block for block in self.modes if block.feed == feed])
                most_kw = np.maximum(most_kw, np.ravel(rated_kw) * share)
        return most_kw

    def by_stretch(self) -> Power | None:
        """Its power within steps, if it pulses and the meter can see that."""
        if not self.pulses:
            return None
        stretches, terms, most_kw = self.request.stretches, [], []
        for direction, pulse in self.pulses.items():
            own = (kw for feed, kw in self._rated_kw.items() if feed.direction == direction)
            rated_kw = reduce(np.maximum, own)
            rated_kw = rated_kw[stretches.step, 0] if np.ndim(rated_kw) else rated_kw
            terms.append((rated_kw, pulse.filled))
            most_kw.append(rated_kw * pulse.most)
        # When the backup takes over within a pulse is not planned, so its extra power is spread.
        extra_kw = [self._outputs[feed].extra_kw for feed in self.stops]
        spread = stretches.held(Power(self._stopped_kw(), 0.0, 0.0, 0.0)).terms
        return Power(
            [*terms, *spread],
            0.0,
            min([0.0, *extra_kw]),
            np.max(most_kw, axis=0) + max([0.0, *extra_kw]),
        )
