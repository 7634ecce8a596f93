"""A price-aware rule: what a simple energy manager does without a solver."""

from typing import Any

import numpy as np

from drsim.controllers.base import OptionlessController
from drsim.controllers.device_rules import ask_devices
from drsim.controllers.protocol import Observation
from drsim.grid.site import lowest_level


class PriceRule(OptionlessController):
    """The controller "rule": the thermostat with price rules added. It has no options.

    Thermal loads and batteries store energy when it is cheap, and cycles and cars take their
    cheapest steps. Needs come first, and optional demand must fit under the power level.
    """

    def act(self, observation: Observation) -> dict[str, Any]:
        forecast, left = observation["forecast"], int(observation["steps_left"])
        net_kw = (forecast["base_load_kw"] - forecast["pv_kw"])[:left]
        limits_kw = [-np.inf, self._level_kw(float(observation["peak_kw"]), net_kw)]
        devices, step_s = self.scenario.devices, self._timeline.step_s
        return self._action(ask_devices(devices, observation, "rule_action", limits_kw, step_s))

    def _level_kw(self, peak_kw: float, net_kw: np.ndarray) -> float:
        """The level already paid for, or the one that the largest device needs on a usual load."""
        limits_kw = self.scenario.tariff.levels()[0]
        largest_kw = max((device.rated_kw for device in self.scenario.devices.values()), default=0)
        return limits_kw[
            lowest_level(limits_kw, max(peak_kw, largest_kw + np.median(net_kw.clip(0))))
        ]
