"""The baseline: a home with no energy manager."""

from typing import Any

from drsim.controllers.base import OptionlessController
from drsim.controllers.device_rules import baseline_actions
from drsim.controllers.protocol import Observation


class Thermostat(OptionlessController):
    """The controller "thermostat": a home with no energy manager. It has no options.

    Thermal loads follow a hysteresis rule near the cheap end of their comfort band. Cycles and
    cars start as soon as they can. A battery stores any PV surplus and covers any demand.
    """

    def act(self, observation: Observation) -> dict[str, Any]:
        devices, step_s = self.scenario.devices, self._timeline.step_s
        return self._action(baseline_actions(devices, observation, step_s))
