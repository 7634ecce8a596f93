"""Random actions: the floor that a learned policy has to beat."""

from typing import Any

from gymnasium import spaces

from drsim.controllers.base import OptionlessController
from drsim.controllers.protocol import Observation
from drsim.scenario.validated import Scenario


class RandomActions(OptionlessController):
    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._space = spaces.Dict(list(self._spaces.items()))
        self._space.seed(seed)

    def act(self, observation: Observation) -> dict[str, Any]:
        return self._space.sample()
