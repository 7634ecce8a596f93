"""What many homes are told besides their devices' states: the hour, forecasts and sensor errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import DAY_S, HOUR_S, Timeline
from drsim.devices.batch import Seen
from drsim.envs.flattening import normalised
from drsim.envs.observing import hour_at
from drsim.forecasts.provider import Forecasts
from drsim.plant.sensors import SensorModel
from drsim.scenario.draws import stream
from drsim.scenario.validated import Scenario
from drsim.scenario.views import true_plant
from drsim.signals.fast import per_step


class Outlooks:
    """Forecasts that never get revised are read from one table. Others are made home by home."""

    def __init__(self, by_slot: Sequence[Scenario], slots: Ints, leads: int) -> None:
        self._slots, self._leads, self._keys = slots, leads, list(by_slot[0].channels())
        steps = 1 + max(each.timeline.steps for each in by_slot)
        self._hours = np.zeros((len(by_slot), steps))
        self._errors_k = np.zeros((len(by_slot), steps, SensorModel(true_plant(by_slot[0])).count))
        self._table: NDArray[Any] = np.zeros((len(by_slot), len(self._keys), steps + leads))
        self._changing: dict[int, Forecasts] = {}
        self._bounds: list[Floats] | None = None
        self._seen = Seen()

    def scale_by(self, low: Floats, high: Floats) -> None:
        """Store forecasts scaled to [−1, 1]. The bounds are by channel, or by slot and channel."""
        shape = *self._table.shape[:2], 1
        self._bounds = [np.broadcast_to(end[..., None], shape) for end in (low, high)]
        self._table = self._table.astype(np.float32)

    def _stored(self, slot: int, values: Floats, rows: list[int] | slice = slice(None)) -> Floats:
        if self._bounds is None:
            return values
        low, high = self._bounds
        return normalised(values, low[slot][rows], high[slot][rows])

    def prepare(self, slot: int, nominal: Scenario, truth: Scenario, seed: int) -> None:
        timeline = nominal.timeline
        edges_s, steps = timeline.edges_s(0, timeline.steps), timeline.steps
        if not self._seen.again(slot, timeline):
            self._hours[slot, : steps + 1] = _hours(timeline)
        if nominal.sensors.temperature_sd_k:
            self._errors_k[slot, : steps + 1] = nominal.sensors.errors_k(
                stream(seed, "sensors"), steps + 1, self._errors_k.shape[2]
            )
        forecasts = Forecasts(nominal, truth, self._leads, False, seed)
        if (channels := forecasts.lasting_channels()) is None:
            self._changing[slot] = forecasts
            return
        changed = {
            row: per_step(each, edges_s)
            for row, each in enumerate(channels.values())
            if not self._seen.again((slot, row), timeline, each.curve, each.factor)
        }
        if rows := list(changed):
            values = self._stored(slot, np.array(list(changed.values())), rows)
            self._table[slot, rows, :steps], self._table[slot, rows, steps:] = (
                values,
                values[:, -1:],
            )

    def hours(self, steps: Ints) -> Floats:
        return self._hours[self._slots, steps]

    def errors_k(self, steps: Ints) -> Floats:
        return self._errors_k[self._slots, steps]

    def _ahead(self, steps: Ints) -> NDArray[Any]:
        """The forecasts made at `steps`, by home, channel and lead."""
        ahead = sliding_window_view(self._table, self._leads, axis=2)[self._slots, :, steps]
        for home, slot in enumerate(self._slots.tolist() if self._changing else ()):
            if slot in self._changing:
                forecast = self._changing[slot].at(int(steps[home]))["forecast"]
                ahead[home] = self._stored(slot, np.array(list(forecast.values())))
        return ahead

    def forecasts(self, steps: Ints) -> dict[str, Floats]:
        return dict(zip(self._keys, self._ahead(steps).transpose(1, 0, 2), strict=True))

    def write(self, steps: Ints, flat: NDArray[np.float32]) -> None:
        if len(self._table) in (1, len(flat)) and not self._changing and (steps == steps[0]).all():
            # All homes are at one step, and share one slot or have one each: a slice will do.
            ahead = self._table[:, :, steps[0] : steps[0] + self._leads]
            flat.reshape(len(flat), -1, self._leads)[:] = ahead
        else:
            flat[:] = self._ahead(steps).reshape(len(flat), -1)


def _hours(timeline: Timeline) -> Floats:
    """The clock's reading at each boundary."""
    edges_s, hours = timeline.edges_s(0, timeline.steps), np.zeros(timeline.steps + 1)
    for span in timeline.clock_spans:
        first = -(-span.start_s // timeline.step_s)
        hours[first:] = (edges_s[first:] + span.shift_s) % DAY_S / HOUR_S
    hours[-1] = hour_at(timeline, timeline.steps)  # the clock may change at the very end
    return hours
