"""The baseline: a home with no energy manager."""

from typing import Any

from drsim.controllers.base import OptionlessController, states_in
from drsim.controllers.circuits import source_actions
from drsim.controllers.device_rules import RuleController, baseline_actions
from drsim.controllers.protocol import Observation


class Thermostat(OptionlessController, RuleController):
    """The controller "thermostat": a home with no energy manager. It has no options.

    Thermal loads follow a hysteresis rule near the cheap end of their comfort band. Cycles and
    cars start as soon as they can. A battery stores any PV surplus and covers any demand.
    """

    def act(self, observation: Observation) -> dict[str, Any]:
        observation = self._timed(observation)
        step_s, left = self.scenario.timeline.step_s, int(observation["steps_left"])
        given = {}
        if self._circuits.by_source:
            forecast = {key: values[:left] for key, values in observation["forecast"].items()}
            given = source_actions(
                self._circuits.thermostat_calls(states_in(observation), forecast)
            )
        return self._action(baseline_actions(self._acting, observation, step_s, given))
