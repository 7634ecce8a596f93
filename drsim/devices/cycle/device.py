"""A cycle: its description, joined to its plant, its plan and its rules."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.devices.base import Outlook, State
from drsim.devices.cycle.batch import CycleBatch
from drsim.devices.cycle.description import CycleDescription
from drsim.devices.cycle.milp import formulate_cycle
from drsim.devices.cycle.plant import CycleSimulator
from drsim.devices.simulator import Simulator
from drsim.grid.site import Site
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
        """Start now if no later start that fits is cheaper."""
        if not state["can_start"] or not state["steps_to_deadline"]:
            return float(state["can_start"])
        profile_kw = self.step_means_kw(outlook.step_s)
        starts = min(round(state["steps_to_deadline"]), len(outlook.net_kw) - len(profile_kw)) + 1
        costs = np.zeros(max(starts, 1))
        for position, power_kw in enumerate(profile_kw[: len(outlook.net_kw)]):
            fitting = np.where(outlook.net_kw + power_kw <= outlook.limit_kw, 0, np.inf)
            costs += (power_kw * outlook.prices(power_kw) + fitting)[
                position : position + len(costs)
            ]
        return float(
            outlook.fits(profile_kw.max())
            and np.isfinite(costs[0])
            and costs[0] <= costs.min() + 1e-9
        )

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        running = state["steps_done"] or (action and state["can_start"])
        return self.step_means_kw(step_s)[round(state["steps_done"])] if running else 0.0

    def subdivided(
        self, recorded: Mapping[Any, Any], step_s: int, parts: int
    ) -> tuple[Self, Floats]:
        """A run's requests may have been ignored or overruled, so its starts are what counts."""
        return self, np.repeat(np.asarray(recorded.get("starts", recorded["action"])), parts)
