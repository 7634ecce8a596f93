"""A cycle in the plant: its stages at their true length, whatever the step."""

from drsim.core.timeline import Timeline
from drsim.devices.announced import longest_countdown
from drsim.devices.cycle.description import CycleDescription
from drsim.devices.simulator import Outcome, Pulse, Simulator
from drsim.devices.windows import Window, first_open


class CycleSimulator(Simulator):
    def __init__(self, cycle: CycleDescription, timeline: Timeline) -> None:
        self._cycle = cycle
        self._step_s = timeline.step_s
        self._windows = cycle.windows(timeline)
        self._announced = cycle.announced.windows(timeline)
        self._steps_to_deadline = cycle.steps_to_deadline(timeline)
        self._started: int | None = None

    def _waiting_window(self, step: int) -> Window | None:
        position = first_open(self._windows, step)
        if position == len(self._windows) or (window := self._windows[position]).first > step:
            return None
        return window if self._started is None or self._started < window.first else None

    def _is_running(self, step: int) -> bool:
        started = self._started
        return started is not None and (step - started) * self._step_s < self._cycle.length_s

    def advance(self, step: int, action: float) -> Outcome:
        window = self._waiting_window(step)
        forced = window is not None and not action and step == window.last
        starts = window is not None and bool(action or forced)
        if starts:
            self._started = step
        running = self._is_running(step)
        amounts: dict[str, float] = {
            "starts": int(starts),
            "forced_starts": int(forced),
            "cycles_completed": int(running and not self._is_running(step + 1)),
        }
        return Outcome(self._pulses(step) if running else [], amounts)

    def _pulses(self, step: int) -> list[Pulse]:
        origin_s, stage_s = (self._started or 0) * self._step_s, self._cycle.stage.total_seconds()
        start_s, end_s = step * self._step_s, (step + 1) * self._step_s
        stages = (
            Pulse(
                max(start_s, origin_s + i * stage_s), min(end_s, origin_s + (i + 1) * stage_s), kw
            )
            for i, kw in enumerate(self._cycle.stages_kw)
        )
        return [pulse for pulse in stages if pulse.end_s > pulse.start_s]

    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        window = self._waiting_window(step)
        return {
            "can_start": float(window is not None),
            "steps_to_deadline": 0 if window is None else int(self._steps_to_deadline[step]),
            "steps_done": step - (self._started or 0) if self._is_running(step) else 0,
        }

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
