"""One home's plant: a batch of one, with plain numbers in and out."""

from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.plant.actions import parse_action
from drsim.plant.batch import BatchPlant
from drsim.scenario.validated import Scenario

_ACTIVE = np.ones(1, bool)


class Plant(BatchPlant):
    """One run of one home, ready for its first step. Its meter logs the flows for a record."""

    def __init__(self, scenario: Scenario, stepper: str = "solve_ivp") -> None:
        super().__init__([scenario], np.zeros(1, np.int64), stepper)
        self.scenario, self.timeline = scenario, scenario.timeline
        self.prepare(0, scenario)
        self.restart(_ACTIVE)
        self.log = self.meter.keep_flows()
        # The last action, as one number for each device that takes one.
        self.action: dict[str, float] = {}

    @property
    def steps_done(self) -> int:
        return self.steps.item()

    def step(self, action: object) -> tuple[float, float, float]:
        """Returns the reward, the bill so far and the step's discomfort [K h].

        An action that is refused changes nothing.
        """
        if (step := self.steps_done) == self.timeline.steps:
            raise InputError("the run has ended; call reset() to begin another")
        try:
            self.action = parse_action(action, self.action_spaces)
        except InputError as error:
            when = self.timeline.describe(step * self.timeline.step_s)
            raise InputError(f"step {step} ({when}): {error}") from None
        actions = {name: np.array([number]) for name, number in self.action.items()}
        reward, costs, discomfort_kh = self.advance(actions, _ACTIVE)
        return reward.item(), costs["bill"].item(), discomfort_kh.item()

    def metered_kwh(self) -> Floats:
        """By stretch of the last step, the energy of all devices and of those on the inverter."""
        energy_kwh = np.zeros((2, self.cuts_s.shape[1] - 1))
        for outcome in self.outcomes.values():
            energy_kwh[0] += outcome.energy_kwh[0]
        for name, store in self.stores.items():
            if self.scenario.site.inverter_kw and store.physics.behind_inverter:
                energy_kwh[1] += self.outcomes[name].energy_kwh[0]
        return energy_kwh

    def exact_states(self) -> dict[str, dict[str, float]]:
        """What the sensors would read without noise."""
        states = self.states(np.zeros((1, self.sensors.count))).items()
        return {name: {key: each.item() for key, each in state.items()} for name, state in states}

    def charge_states(self) -> dict[str, float]:
        """What the tariff's charges show a controller."""
        return {key: each.item() for key, each in self.meter.states().items()}

    def node_c(self) -> dict[str, float]:
        """Every node's true temperature, by label. It is for the record, never for a controller."""
        simulator = self._in_turn.simulators[0]
        return simulator.node_c() if simulator else {}

    def summary(self) -> dict[str, Any]:
        return self.summaries(self.scenario.tariff.currency)[0]
