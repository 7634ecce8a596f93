"""A cycle of many homes, stepped at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.batch import Batch, BatchOutcome, Seen, grown
from drsim.grid.site import Site

_NEVER = -(2**40)


class CycleBatch(Batch):
    def __init__(self, slots: int, homes: int, step_s: int) -> None:
        self._step_s = step_s
        # By slot and step: the first and last start of the window that is open, if one is, and
        # the steps to its announced deadline.
        self._windows = np.full((slots, 1, 3), _NEVER)
        self._stages = np.zeros((slots, 1, 2))  # the energy before each stage, and its power
        self._stage_s, self._length_s, self._due = (
            np.ones(slots),
            np.zeros(slots),
            np.zeros(slots, int),
        )
        self._started, self._seen = np.full(homes, _NEVER), Seen()

    def prepare(self, slot: int, device: Any, site: Site, timeline: Timeline) -> None:
        if self._seen.again(slot, timeline):
            return
        self._windows, self._stages = (
            grown(self._windows, timeline.steps + 1),
            grown(self._stages, len(device.stages_kw) + 1),
        )
        windows, self._windows[slot] = device.windows(timeline), _NEVER
        for window in windows:
            self._windows[slot, window.first : window.last + 1, :2] = window
        self._windows[slot, : timeline.steps + 1, 2] = device.steps_to_deadline(timeline)
        power_kw, stage_s = np.array([*device.stages_kw, 0]), device.stage.total_seconds()
        before_kwh = (power_kw.cumsum() - power_kw) * stage_s / HOUR_S
        self._stages[slot, : len(power_kw)] = np.column_stack([before_kwh, power_kw])
        self._stage_s[slot], self._length_s[slot], self._due[slot] = (
            stage_s,
            device.length_s,
            len(windows),
        )

    def restart(self, homes: Mask, slots: Ints) -> None:
        self._started[homes] = _NEVER

    def _is_running(self, slots: Ints, steps: Ints) -> Mask:
        return (steps - self._started) * float(self._step_s) < self._length_s[slots]

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Floats, cuts_s: Floats
    ) -> BatchOutcome:
        first, last, _ = self._windows[slots, steps].T
        waiting = active & (self._started < first)
        forced = waiting & (actions == 0) & (steps == last)
        starts = forced | (waiting & (actions != 0))
        self._started[starts] = steps[starts]
        running = active & self._is_running(slots, steps)
        since_s = (cuts_s - self._started[:, None] * float(self._step_s)).clip(
            0, self._length_s[slots, None]
        )
        stage, within_s = np.divmod(since_s, self._stage_s[slots, None])
        before_kwh, power_kw = np.moveaxis(self._stages[slots[:, None], stage.astype(int)], 2, 0)
        energy_kwh = np.diff(before_kwh + power_kw * within_s / HOUR_S) * running[:, None]
        done = running & ~self._is_running(slots, steps + 1)
        return BatchOutcome(
            energy_kwh,
            {"starts": 1 * starts, "forced_starts": 1 * forced, "cycles_completed": 1 * done},
        )

    def states(self, slots: Ints, steps: Ints, errors_k: Floats) -> Mapping[str, Floats]:
        first, _, to_deadline = self._windows[slots, steps].T
        waiting = self._started < first
        return {
            "can_start": waiting.astype(float),
            "steps_to_deadline": np.where(waiting, to_deadline, 0.0),
            "steps_done": np.where(self._is_running(slots, steps), steps - self._started, 0.0),
        }

    def figures(self, slots: Ints) -> Mapping[str, Any]:
        return {"cycles_due": self._due[slots]}
