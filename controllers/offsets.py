"""Offset-free control: the heat that the model misses, learnt from its own prediction errors."""

from dataclasses import replace

import numpy as np
from scipy.special import exprel

from drsim.controllers.protocol import Decision
from drsim.devices.thermal.load import ThermalLoad
from drsim.milp.part import Horizon
from drsim.scenario.validated import Scenario


class Offsets:
    """Each load's offset moves, at every step, by `gain` of what would explain the last error."""

    def __init__(self, scenario: Scenario, gain: float) -> None:
        step_s, self._gain = scenario.timeline.step_s, gain
        self._w_per_k = {
            name: load.planned_capacity_j_per_k / step_s / exprel(-load.decay_per_s * step_s)
            for name, load in scenario.devices.items()
            if isinstance(load, ThermalLoad)
        }
        self._offsets_w = dict.fromkeys(self._w_per_k, 0.0)
        self._expected_c: dict[tuple[int, str], float] = {}

    def corrected(self, horizon: Horizon) -> Horizon:
        forecast, detail = dict(horizon.forecast), dict(horizon.detail)
        for name, w_per_k in self._w_per_k.items():
            if (expected_c := self._expected_c.get((horizon.first, name))) is not None:
                error_k = horizon.states[name]["temperature_c"] - expected_c
                self._offsets_w[name] += self._gain * w_per_k * error_k
            for inputs in (forecast, detail) if detail else (forecast,):
                inputs[f"{name}.offset_w"] = np.full_like(
                    inputs[f"{name}.ambient_c"], self._offsets_w[name]
                )
        return replace(horizon, forecast=forecast, detail=detail)

    def expect(self, step: int, decision: Decision) -> None:
        predicted = decision.predicted_c.items()
        self._expected_c = {
            (step + 1, name): float(np.asarray(course_c)[0]) for name, course_c in predicted
        }
