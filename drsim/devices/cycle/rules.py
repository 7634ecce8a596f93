"""What a cycle does under the controller "rule"."""

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import Timeline
from drsim.devices.base import State
from drsim.devices.booking import Programme, excess_kw
from drsim.devices.cycle.description import CycleDescription
from drsim.devices.outlook import Demand, Outlook


def step_peaks_kw(cycle: CycleDescription, outlook: Outlook) -> Floats:
    """The highest power that the meter sees in each step from the start."""
    means_kw = cycle.step_means_kw(outlook.stretch_s or outlook.step_s)
    return np.maximum.reduceat(means_kw, np.arange(0, len(means_kw), outlook.stretches))


def programmes(
    cycle: CycleDescription, state: State, timeline: Timeline, now: int, outlook: Outlook
) -> list[Programme]:
    """The starts that it still has a choice of, in windows that end within the outlook."""
    peaks_kw, steps = step_peaks_kw(cycle, outlook), len(outlook.net_kw)
    return [
        Programme(first, last, peaks_kw)
        for first, last in cycle.windows_ahead(timeline, now, steps, state)
        if 0 < last <= steps - len(peaks_kw)
    ]


def best_start(cycle: CycleDescription, state: State, outlook: Outlook) -> int | None:
    """The steps until the first of its cheapest starts that fit, or None if it sees none."""
    if not state["can_start"] or not state["steps_to_deadline"]:
        return 0 if state["can_start"] else None
    profile_kw, deadline = cycle.step_means_kw(outlook.step_s), round(state["steps_to_deadline"])
    starts = min(deadline, len(outlook.net_kw) - len(profile_kw)) + 1
    costs = np.zeros(max(starts, 1))
    for position, power_kw in enumerate(profile_kw[: len(outlook.net_kw)]):
        fitting = np.where(outlook.net_kw + power_kw <= outlook.limit_kw, 0, np.inf)
        costs += (power_kw * outlook.prices(power_kw) + fitting)[position : position + len(costs)]
    if outlook.room_kw is not None:
        peaks_kw = step_peaks_kw(cycle, outlook)[: len(outlook.room_kw)]
        blocked = excess_kw(peaks_kw, outlook.room_kw)[: len(costs)] > 0
        if not blocked[0] and starts > deadline and blocked[1:].all():
            return 0  # the last chance to keep the limit, whatever it costs
        costs[blocked] = np.inf
    if outlook.net_kw[0] + profile_kw.max() > outlook.limit_kw:
        costs[0] = np.inf
    return int((costs <= costs.min() + 1e-9).argmax()) if np.isfinite(costs.min()) else None


def demand(cycle: CycleDescription, action: float, state: State, outlook: Outlook) -> Demand:
    """The rest of a running cycle, or the start that a waiting one has chosen."""
    done, wait = round(state["steps_done"]), 0
    if not done and not (action and state["can_start"]):
        wait = best_start(cycle, state, outlook) or len(outlook.net_kw)
    profiles_kw = cycle.step_means_kw(outlook.step_s), step_peaks_kw(cycle, outlook)
    return Demand(*(outlook.padded(np.append(np.zeros(wait), kw[done:])) for kw in profiles_kw))
