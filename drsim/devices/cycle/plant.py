"""A cycle in the plant: its stages at their true length, whatever the step."""

from math import ceil
from typing import Any

from drsim.core.timeline import Timeline
from drsim.devices.announced import longest_countdown
from drsim.devices.cycle.description import CycleDescription
from drsim.devices.simulator import Outcome, Pulse, Simulator
from drsim.devices.windows import first_open

# The step of a start that has not happened, or of a window that is not open.
NEVER = -(2**40)


def cycle_step(
    started: Any, first: Any, last: Any, step: Any, asked: Any, length: Any
) -> tuple[Any, dict[str, Any]]:
    """The step of the latest start after this step, and the step's amounts.

    A cycle of `length` steps starts once between the steps `first` and `last` of the open window:
    when it is `asked`, or else at `last`. Each argument is a number, or an array by home.
    """
    waiting = started < first
    starts = waiting & (asked | (step == last))
    started = started + starts * (step - started)
    amounts = {"starts": 1 * starts, "forced_starts": 1 * starts - (starts & asked)}
    return started, {**amounts, "cycles_completed": 1 * (step + 1 - started == length)}


def cycle_state(started: Any, first: Any, to_deadline: Any, step: Any, length: Any) -> Any:
    """What a controller measures, from numbers or from arrays by home."""
    waiting, done = started < first, step - started
    return {
        "can_start": 1.0 * waiting,
        "steps_to_deadline": 1.0 * (waiting * to_deadline),
        "steps_done": 1.0 * (done * (done < length)),
    }


class CycleSimulator(Simulator):
    def __init__(self, cycle: CycleDescription, timeline: Timeline) -> None:
        self._cycle = cycle
        self._step_s, self._length = timeline.step_s, ceil(cycle.length_s / timeline.step_s)
        self._windows = cycle.windows(timeline)
        self._announced = cycle.announced.windows(timeline)
        self._steps_to_deadline = cycle.steps_to_deadline(timeline)
        self._started = NEVER

    def _open_window(self, step: int) -> tuple[int, int]:
        position = first_open(self._windows, step)
        is_open = position < len(self._windows) and self._windows[position].first <= step
        return self._windows[position] if is_open else (NEVER, NEVER)

    def advance(self, step: int, action: float) -> Outcome:
        window = self._open_window(step)
        self._started, amounts = cycle_step(
            self._started, *window, step, bool(action), self._length
        )
        return Outcome(self._pulses(step) if step - self._started < self._length else [], amounts)

    def _pulses(self, step: int) -> list[Pulse]:
        origin_s, stage_s = self._started * self._step_s, self._cycle.stage.total_seconds()
        start_s, end_s = step * self._step_s, (step + 1) * self._step_s
        stages = (
            Pulse(
                max(start_s, origin_s + i * stage_s), min(end_s, origin_s + (i + 1) * stage_s), kw
            )
            for i, kw in enumerate(self._cycle.stages_kw)
        )
        return [pulse for pulse in stages if pulse.end_s > pulse.start_s]

    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        first, to_deadline = self._open_window(step)[0], self._steps_to_deadline.item(step)
        return cycle_state(self._started, first, to_deadline, step, self._length)

    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        longest = longest_countdown(self._windows, self._announced) + bool(self._announced)
        length_s = max(self._cycle.length_s, self._cycle.announced.length_s)
        return {
            "can_start": (0, 1),
            "steps_to_deadline": (0, longest),
            "steps_done": (0, length_s // self._step_s),
        }

    def figures(self) -> dict[str, float]:
        return {"cycles_due": len(self._windows)}
