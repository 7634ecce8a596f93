"""What many homes are told besides their devices' states: the hour, forecasts and sensor errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from drsim.envs.flattening import normalised
from drsim.envs.forecast import Forecasts
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drsim.devices.batch import Ints
from drsim.scenario import Scenario
from drsim.timeline import DAY_S, HOUR_S, Floats


class Outlooks:
    """A forecast that does not change from step to step is one table. Others are made in turn."""

    def __init__(self, by_slot: Sequence[Scenario], slots: Ints, leads: int) -> None:
        self._slots, self._leads, self._keys = slots, leads, list(by_slot[0].channels())
        steps = 1 + max(each.timeline.steps for each in by_slot)
        self._hours = np.zeros((len(by_slot), steps))
        self._errors_k = np.zeros((len(by_slot), steps, len(by_slot[0].devices)))
        self._table: NDArray[Any] = np.zeros((len(by_slot), len(self._keys), steps + leads))
        self._changing: dict[int, Forecasts] = {}
        self._bounds: Floats | None = None

    def scale_by(self, space: Any) -> None:
        """Keep forecasts from −1 to 1 between the bounds of this space."""
        self._bounds = np.array([(space[key].low[0], space[key].high[0]) for key in self._keys])
        self._table = self._table.astype(np.float32)

    def _stored(self, values: Floats) -> Floats:
        if self._bounds is None:
            return values
        return normalised(values, self._bounds[:, :1], self._bounds[:, 1:])

    def prepare(
        self, slot: int, nominal: Scenario, truth: Scenario, seed: int, sensors: np.random.Generator
    ) -> None:
        timeline = nominal.timeline
        elapsed_s, count = timeline.edges_s(0, timeline.steps), timeline.steps + 1
        for span in timeline.clock_spans:
            first = -(-span.start_s // timeline.step_s)
            self._hours[slot, first:count] = (elapsed_s[first:] + span.shift_s) % DAY_S / HOUR_S
        last = timeline.local(timeline.end_s)  # the clock may change at the very end
        self._hours[slot, count - 1] = last.hour + last.minute / 60 + last.second / HOUR_S
        if nominal.sensors.temperature_sd_k:
            self._errors_k[slot, :count] = nominal.sensors.errors_k(
                sensors, count, len(nominal.devices)
            )
        forecasts = Forecasts(nominal, truth, self._leads, False, seed)
        if (channels := forecasts.lasting_channels()) is None:
            self._changing[slot] = forecasts
            return
        values = np.array([channel.per_step(elapsed_s) for channel in channels.values()])
        self._table[slot] = self._stored(values)[
            :, np.minimum(np.arange(self._table.shape[2]), count - 2)
        ]

    def hours(self, steps: Ints) -> Floats:
        return self._hours[self._slots, steps]

    def errors_k(self, steps: Ints) -> Floats:
        return self._errors_k[self._slots, steps]

    def _ahead(self, steps: Ints) -> NDArray[Any]:
        """By home, channel and lead."""
        ahead = sliding_window_view(self._table, self._leads, axis=2)[self._slots, :, steps]
        for home, slot in enumerate(self._slots.tolist() if self._changing else ()):
            if slot in self._changing:
                forecast = self._changing[slot].at(int(steps[home]))["forecast"]
                ahead[home] = self._stored(np.array(list(forecast.values())))
        return ahead

    def forecasts(self, steps: Ints) -> dict[str, Floats]:
        return dict(zip(self._keys, self._ahead(steps).transpose(1, 0, 2), strict=True))

    def write(self, steps: Ints, flat: NDArray[np.float32]) -> None:
        flat[:] = self._ahead(steps).reshape(len(flat), -1)
