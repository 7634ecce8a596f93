"""The baseline: a home with no energy manager."""

from math import inf
from typing import Any

from drsim.controllers.base import OptionlessController
from drsim.controllers.device_rules import ask_devices
from drsim.controllers.protocol import Observation


class Thermostat(OptionlessController):
    """Loads follow their hysteresis, cycles and cars start at once, and a battery self-consumes."""

    def act(self, observation: Observation) -> dict[str, Any]:
        devices, step_s = self.scenario.devices, self._timeline.step_s
        return self._action(ask_devices(devices, observation, "baseline_action", [inf], step_s))
