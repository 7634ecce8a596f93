"""What the built-in controllers share."""

from typing import Any

from drsim.controllers.protocol import Observation
from drsim.core.errors import InputError
from drsim.core.spec import Spec
from drsim.core.timeline import Timeline
from drsim.milp.part import Horizon, Metering
from drsim.plant.actions import as_action
from drsim.scenario.validated import Scenario


class ScenarioController:
    _scenario: Scenario | None = None

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        self._scenario, self._timeline = scenario, scenario.timeline
        self._spaces = scenario.action_spaces

    @property
    def scenario(self) -> Scenario:
        if self._scenario is None:
            raise InputError("the controller has no scenario; call reset(scenario) before act()")
        return self._scenario

    def _action(self, numbers: dict[str, float]) -> dict[str, Any]:
        return as_action(numbers, self._spaces)


class OptionlessController(ScenarioController):
    def __init__(self, **options: Any) -> None:
        for key in options:
            raise InputError("this controller has no options; leave it out", (key,))
        self.options = Spec()


def horizon_in(observation: Observation, timeline: Timeline, steps: int) -> Horizon:
    """The next `steps` steps, or those that the run has left, as the observation has them."""
    left, forecast = int(observation["steps_left"]), observation["forecast"]
    steps, known = min(steps, left), min(len(forecast["pv_kw"]), left)
    if known < steps:
        raise InputError(
            f"the controller looks {steps} steps ahead, but the forecast holds {known}; "
            "make the environment with a longer forecast_horizon"
        )
    return Horizon(
        timeline,
        int(observation["step"]),
        steps,
        {key: values[:steps] for key, values in forecast.items()},
        states_in(observation),
        float(observation["peak_kw"]),
        {key: values[steps] for key, values in forecast.items() if known > steps},
        {key: values[:steps] for key, values in observation.get("forecast_detail", {}).items()},
        charges={key: float(value) for key, value in observation.get("charges", {}).items()},
        metering=Metering(**observation["metering"]) if "metering" in observation else None,
    )


def states_in(observation: Observation) -> dict[str, dict[str, float]]:
    devices = observation["devices"].items()
    return {name: {key: float(value) for key, value in state.items()} for name, state in devices}
