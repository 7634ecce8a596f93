"""A cycle: its description, joined to its plant, its plan and its rules."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.devices.base import Outlook, State
from drsim.devices.booking import Task
from drsim.devices.cycle import rules
from drsim.devices.cycle.batch import CycleBatch
from drsim.devices.cycle.description import CycleDescription
from drsim.devices.cycle.milp import formulate_cycle
from drsim.devices.cycle.plant import CycleSimulator
from drsim.devices.outlook import Demand
from drsim.devices.simulator import Simulator
from drsim.grid.site import Site
from drsim.milp.beyond import Claim
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Forecast


class Cycle(CycleDescription):
    """A shiftable appliance, which runs its stages without a break once in each daily window.

    Parameters
    ----------
    stage : duration
        Length of each stage.
    stages_kw : sequence of float
        Power of each stage, in order. [kW]
    window : pair of str
        Earliest start and latest end, such as `("20:30", "07:30")`. A window that does not lie
        wholly inside the run is skipped.

    References
    ----------
    Magalhães and Antunes, *Comparison of Thermal Load Models for MILP-Based Demand Response
    Planning*, section 3.4.
    """

    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        return CycleSimulator(self, timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> CycleBatch:
        return CycleBatch(slots, homes, step_s)

    def formulate(self, request: PartRequest) -> Part:
        return formulate_cycle(self, request)

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        return float(state["can_start"])

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        return float(rules.best_start(self, state, outlook) == 0)

    def demand(self, action: float, state: State, forecast: Forecast, outlook: Outlook) -> Demand:
        return rules.demand(self, action, state, outlook)

    def tasks(self, state: State, timeline: Timeline, step: int, outlook: Outlook) -> list[Task]:
        return [*rules.programmes(self, state, timeline, step, outlook)]

    def claims(self, timeline: Timeline, now: int, steps: int, state: State) -> list[Claim]:
        """Each run claims the cycle's highest power throughout."""
        length, rated_kw = -(-self.length_s // timeline.step_s), self.rated_kw
        return [
            Claim(first, last + length - 1, rated_kw * length * timeline.step_h, 0, rated_kw)
            for first, last in self.windows_ahead(timeline, now, steps, state)
        ]

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        running = state["steps_done"] or (action and state["can_start"])
        rest_kw = self.step_means_kw(step_s)[round(state["steps_done"]) :]
        return rest_kw[0] if running and len(rest_kw) else 0.0

    def subdivided(
        self, recorded: Mapping[Any, Any], step_s: int, parts: int
    ) -> tuple[Self, Floats]:
        """A run's requests may have been ignored or overruled, so its starts are what counts."""
        return self, np.repeat(np.asarray(recorded.get("starts", recorded["action"])), parts)
