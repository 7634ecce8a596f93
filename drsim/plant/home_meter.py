"""The meter as one home uses it: an array of one, with pulses in and plain numbers out."""

from collections.abc import Iterable
from math import isnan
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.devices.simulator import Pulse
from drsim.grid.meter import Meter, StepConditions
from drsim.scenario.validated import Scenario


class HomeMeter:
    def __init__(self, scenario: Scenario, over_steps: bool = False) -> None:
        tariff, timeline = scenario.tariff, scenario.timeline
        self._meter = Meter([tariff], [timeline], np.zeros(1, np.int64), over_steps=over_steps)
        self._meter.prepare(0, tariff, scenario.site, timeline)
        self.log = self._meter.keep_flows()
        self._steps = np.zeros(1, np.int64)

    @property
    def peak_kw(self) -> float:
        return self._meter.peak_kw.item()

    def cuts_s(self) -> Floats:
        """The edges of the next step's stretches, for an array of one home."""
        return self._meter.cuts_s(self._steps)

    def conditions(self) -> StepConditions:
        """Those of the next step, for an array of one home."""
        return self._meter.conditions(self._steps)

    def by_stretch_kwh(self, pulses: Iterable[Pulse]) -> Floats:
        """The energy of pulses in the next step's stretches, for an array of one home."""
        by_pulse = np.array([number for pulse in pulses for number in pulse]).reshape(-1, 3)
        within_s = np.minimum(np.maximum(self.cuts_s(), by_pulse[:, :1]), by_pulse[:, 1:2])
        return by_pulse[None, :, 2] @ (within_s[:, 1:] - within_s[:, :-1]) / HOUR_S

    def advance(self, pulses: Iterable[Pulse], *stored_kwh: Floats) -> None:
        """Meter the next step. `pulses` are all devices'; the rest is as in `Meter.advance`."""
        self._meter.advance(self._steps, self.by_stretch_kwh(pulses), *stored_kwh)
        self._steps += 1

    def flows(self, edges_s: Floats) -> dict[str, Floats]:
        """The mean `import_kw`, `export_kw` and `spill_kw` between edges, as billed so far."""
        return self._meter.flows(self._steps, edges_s)

    def level_limit_kw(self) -> Floats:
        """The export limit of the level at which the open period would now be billed."""
        return self._meter.level_limit_kw(self._steps)

    def reading(self) -> tuple[dict[str, Any], float]:
        """The summary's entries so far, and the charges that are not in the bill."""
        figures, unbilled_cost = self._meter.reading(self._steps)
        numbers = {key: values.item() for key, values in figures.items()}
        return {k: None if isnan(v) else v for k, v in numbers.items()}, unbilled_cost.item()

    def states(self) -> dict[str, float]:
        return {key: values.item() for key, values in self._meter.states().items()}
