"""The baseline: a home with no energy manager."""

from typing import Any

from drsim.controllers.base import OptionlessController, states_in
from drsim.controllers.protocol import Observation

from drsim.signals.channel import of_device


class Thermostat(OptionlessController):
    """Each load follows its own hysteresis, and each cycle starts when its window opens."""

    def act(self, observation: Observation) -> dict[str, Any]:
        devices, states = self.scenario.devices, states_in(observation)
        numbers = {
            name: device.baseline_action(
                states[name], of_device(observation["forecast"], name), self._timeline.step_s
            )
            for name, device in devices.items()
        }
        return self._action(numbers)
