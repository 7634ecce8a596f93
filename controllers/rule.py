"""A price-aware rule: what a simple energy manager does without a solver."""

from typing import Any

import numpy as np
from drsim.controllers.base import OptionlessController, states_in
from drsim.controllers.protocol import Observation

from drsim.devices.base import Outlook
from drsim.meter import lowest_level
from drsim.signals.channel import of_device


class PriceRule(OptionlessController):
    """Loads store when energy is cheap, and cycles take their cheapest start.

    Needs come first. What is optional happens only in the room that the power level leaves.
    """

    def act(self, observation: Observation) -> dict[str, Any]:
        devices, states, step_s = (
            self.scenario.devices,
            states_in(observation),
            self._timeline.step_s,
        )
        left = int(observation["steps_left"])
        forecast = {key: values[:left] for key, values in observation["forecast"].items()}
        net_kw = forecast["base_load_kw"] - forecast["pv_kw"]
        numbers, power_kw = {}, dict.fromkeys(devices, 0.0)
        for limit_kw in (-np.inf, self._level_kw(float(observation["peak_kw"]), net_kw)):
            for name, device in devices.items():
                others_kw = net_kw.copy()
                others_kw[0] += sum(power_kw.values()) - power_kw[name]
                prices = forecast["import_price_per_kwh"], forecast["export_price_per_kwh"]
                outlook = Outlook(*prices, others_kw, limit_kw, step_s)
                numbers[name] = device.rule_action(states[name], of_device(forecast, name), outlook)
                power_kw[name] = device.mean_kw(numbers[name], states[name], step_s)
        return self._action(numbers)

    def _level_kw(self, peak_kw: float, net_kw: np.ndarray) -> float:
        """The level already paid for, or the one that the largest device needs on a usual load."""
        limits_kw = self.scenario.tariff.levels()[0]
        largest_kw = max((device.rated_kw for device in self.scenario.devices.values()), default=0)
        return limits_kw[
            lowest_level(limits_kw, max(peak_kw, largest_kw + np.median(net_kw.clip(0))))
        ]
