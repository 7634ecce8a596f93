"""Disinfection by the clock, as the baselines and real controllers do it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drsim.core.arrays import Mask
from drsim.core.timeline import DAY_S, HOUR_S, Timeline
from drsim.devices.thermal.plan.disinfection_cost import heating_time_s
from drsim.devices.thermal.rules.thermostat import DISINFECT
from drsim.devices.thermal.source import Source
from drsim.devices.thermal.water_heater import WaterHeater
from drsim.scenario.validated import Scenario

_START_S = 2 * HOUR_S
# Each step aims this far above `reach_c` and, if the sensor already reads that, above its reading.
_BEYOND_K = 0.5


class DisinfectionTimers:
    """Each tank calls for full heat from its starting time until it is disinfected."""

    def __init__(self, scenario: Scenario) -> None:
        self._due: dict[str, tuple[float, Mask]] = {}
        sources = {n: d for n, d in scenario.devices.items() if isinstance(d, Source)}
        for name, tank in scenario.devices.items():
            if isinstance(tank, WaterHeater) and (disinfection := tank.disinfection):
                coldest_c = min(np.min(tank.initial_c), tank.min_c.curve(scenario.timeline).lowest)
                needed_s = heating_time_s(name, tank, sources, coldest_c)
                due = _due_steps(scenario.timeline, disinfection.every.total_seconds(), needed_s)
                self._due[name] = disinfection.reach_c, due

    def told(self, states: Mapping[str, Any], step: int) -> dict[str, Any]:
        """The states, with the rise that each due tank asks for. They may be arrays by home."""
        found = dict(states)
        for name, (reach_c, due) in self._due.items():
            if due[step]:
                short_k = np.maximum(reach_c - states[name]["temperature_c"], 0) + _BEYOND_K
                rise_k = short_k * (1 - states[name]["disinfected"])
                found[name] = {**states[name], DISINFECT: rise_k}
        return found


def _due_steps(timeline: Timeline, every_s: float, needed_s: float) -> Mask:
    """In each period, the steps from the last 02:00 that leaves `needed_s` before its end.

    A period without such an hour starts as late as it can. One that the run cuts short is left out.
    """
    starts_s, due = timeline.edges_s(0, timeline.steps)[:-1], np.zeros(timeline.steps, bool)
    clock = timeline.stamps(0, timeline.steps)
    to_start_s = (_START_S - np.array(clock.hour * HOUR_S + clock.minute * 60)) % DAY_S
    for period in range(int(timeline.end_s // every_s)):
        steps = np.flatnonzero(starts_s // every_s == period)
        early = steps[starts_s[steps] + needed_s + timeline.step_s <= (period + 1) * every_s]
        at_hour = early[to_start_s[early] < timeline.step_s]
        due[steps] = steps >= (at_hour if len(at_hour) else early).max(initial=0)
    return due
