"""The feeder's meter, over homes that step in batches."""

from collections.abc import Sequence

import numpy as np

from drsim.core.arrays import Floats
from drsim.plant.batch import BatchPlant
from drsim.scenario.street import FeederLimits


class FeederMeter:
    """The sum of the homes' import less export, by the feeder's interval, over one run.

    Make it when the plants have restarted, and call `advance` after each of their steps.
    """

    def __init__(self, limits: FeederLimits, plants: Sequence[BatchPlant], step_s: int) -> None:
        self.limits, self._step_s, self._steps = limits, step_s, 0
        self._batches = [_BatchPower(plant, limits.edges_s) for plant in plants]
        # In the intervals that have closed.
        self.net_kw: Floats = np.zeros(0)
        self._overload_kwh = 0.0

    def advance(self) -> float:
        """How much the step has added to the run's overload. [kWh]"""
        self._steps += 1
        closed = int(self.limits.edges_s[1:].searchsorted(self._steps * self._step_s, "right"))
        self.net_kw = np.sum([batch.net_kw(closed) for batch in self._batches], axis=0)
        before_kwh = self._overload_kwh
        self._overload_kwh = self.limits.figures(self.net_kw)["feeder_overload_kwh"]
        return self._overload_kwh - before_kwh


class _BatchPower:
    def __init__(self, plant: BatchPlant, edges_s: Floats) -> None:
        self._plant, self._log, self._edges_s = plant, plant.meter.keep_flows(), edges_s
        self._net_kw, self._closed = np.zeros(len(edges_s) - 1), 0
        self._level_limit_kw, self._billed = plant.meter.level_limit_kw(plant.steps), 0

    def net_kw(self, closed: int) -> Floats:
        """The sum over its homes, in the feeder's first intervals."""
        limit_kw, first = self._plant.meter.level_limit_kw(self._plant.steps), self._closed
        if self._log.billed != self._billed or (limit_kw != self._level_limit_kw).any():
            # A power level limits the export of its whole billing period, the past included.
            period_start_s = self._log.start_s(self._billed)
            first = min(first, int(self._edges_s.searchsorted(period_start_s, "right")) - 1)
        if first < closed:
            by_home_kw = self._log.net_kw(self._edges_s[first : closed + 1], limit_kw)
            self._net_kw[first:closed] = by_home_kw.sum(axis=1)
        self._closed, self._level_limit_kw, self._billed = closed, limit_kw, self._log.billed
        return self._net_kw[:closed]
