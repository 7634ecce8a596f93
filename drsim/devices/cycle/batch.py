"""A cycle of many homes, stepped at once."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.batch import Batch, BatchOutcome, Seen, grown
from drsim.devices.cycle.plant import NEVER, cycle_state, cycle_step
from drsim.grid.site import Site


class CycleBatch(Batch):
    def __init__(self, slots: int, homes: int, step_s: int) -> None:
        self._step_s = step_s
        # By slot and step: the first and last start of the window that is open, if one is, and
        # the steps to its announced deadline.
        self._windows = np.full((slots, 1, 3), NEVER)
        self._stages = np.zeros((slots, 1, 2))  # the energy before each stage, and its power
        self._stage_s, self._length_s = np.ones(slots), np.zeros(slots)
        self._length, self._due = np.zeros((2, slots), int)
        self._started, self._seen = np.full(homes, NEVER), Seen()

    def prepare(self, slot: int, device: Any, site: Site, timeline: Timeline) -> None:
        if self._seen.again(slot, timeline):
            return
        self._windows, self._stages = (
            grown(self._windows, timeline.steps + 1),
            grown(self._stages, len(device.stages_kw) + 1),
        )
        windows, self._windows[slot] = device.windows(timeline), NEVER
        for window in windows:
            self._windows[slot, window.first : window.last + 1, :2] = window
        self._windows[slot, : timeline.steps + 1, 2] = device.steps_to_deadline(timeline)
        power_kw, stage_s = np.array([*device.stages_kw, 0]), device.stage.total_seconds()
        before_kwh = (power_kw.cumsum() - power_kw) * stage_s / HOUR_S
        self._stages[slot, : len(power_kw)] = np.column_stack([before_kwh, power_kw])
        self._stage_s[slot], self._length_s[slot] = stage_s, device.length_s
        self._length[slot], self._due[slot] = ceil(device.length_s / self._step_s), len(windows)

    def restart(self, homes: Mask, slots: Ints) -> None:
        self._started[homes] = NEVER

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Floats, cuts_s: Floats
    ) -> BatchOutcome:
        first, last, _ = self._windows[slots, steps].T
        started, amounts = cycle_step(
            self._started, first, last, steps, actions != 0, self._length[slots]
        )
        self._started = np.where(active, started, self._started)
        since_s = (cuts_s - self._started[:, None] * float(self._step_s)).clip(
            0, self._length_s[slots, None]
        )
        stage, within_s = np.divmod(since_s, self._stage_s[slots, None])
        before_kwh, power_kw = self._stages[slots[:, None], stage.astype(int)].transpose(2, 0, 1)
        used_kwh = before_kwh + power_kw * within_s / HOUR_S
        energy_kwh = (used_kwh[:, 1:] - used_kwh[:, :-1]) * active[:, None]
        return BatchOutcome(energy_kwh, {key: each * active for key, each in amounts.items()})

    def states(self, slots: Ints, steps: Ints, errors_k: Floats) -> Mapping[str, Floats]:
        first, _, to_deadline = self._windows[slots, steps].T
        return cycle_state(self._started, first, to_deadline, steps, self._length[slots])

    def figures(self, slots: Ints) -> Mapping[str, Any]:
        return {"cycles_due": self._due[slots]}
