"""One source in the MILP: its modes, its switching, and the power that they draw."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Proportional, Pulsed
from drsim.devices.thermal.network import Feed
from drsim.devices.thermal.plan.modes import add_modes
from drsim.devices.thermal.plan.pulses import Pulse, add_pulse
from drsim.devices.thermal.plan.switching import add_switching
from drsim.devices.thermal.plan.within import StepCourse
from drsim.devices.thermal.source import Source
from drsim.milp.builder import Terms
from drsim.milp.part import PartRequest
from drsim.milp.stretches import Power


class Supply:
    """Making one adds the source's variables and rows. `pulses` are by direction."""

    def __init__(
        self, source: Source, request: PartRequest, feeds: list[Feed], course: StepCourse | None
    ) -> None:
        self.source, self.request = source, request
        self._rated_kw = {direction: each.power_kw for direction, each in source.actuators.items()}
        self.modes = add_modes(source, request, feeds, course)
        add_switching(source, request, self.modes)
        self.pulses: dict[int, Pulse] = {}
        if isinstance(source.control, Proportional) and request.stretches.split_steps:
            for direction in source.actuators:
                own = [block for block in self.modes if block.direction == direction]
                self.pulses[direction] = add_pulse(request, direction, own)

    def power_kw(self, only_exclusive: bool = False) -> Terms:
        """Its mean power by step (eq. 7)."""
        blocks = (block for block in self.modes if block.exclusive or not only_exclusive)
        return [(self._rated_kw[block.direction] * block.shares, block.columns) for block in blocks]

    def most_kw(self) -> Floats:
        """By step. Under `exact`, a whole step's pulse is planned at slightly above rated power."""
        most_kw = np.full(self.request.horizon.steps, max(self._rated_kw.values()))
        if isinstance(self.source.control, Pulsed):
            for feed in {block.feed for block in self.modes}:
                share = sum(block.shares for block in self.modes if block.feed == feed)
                most_kw = np.maximum(most_kw, self._rated_kw[feed.direction] * np.ravel(share))
        return most_kw

    def by_stretch(self) -> Power | None:
        """Its power within steps, if it pulses and the meter can see that."""
        if not self.pulses:
            return None
        rated_kw, pulses = self._rated_kw, self.pulses.items()
        most_kw = np.max([rated_kw[direction] * pulse.most for direction, pulse in pulses], axis=0)
        terms = [(rated_kw[direction], pulse.filled) for direction, pulse in pulses]
        return Power(terms, 0.0, 0.0, most_kw)
