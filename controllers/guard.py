"""Calling a controller so that its faults come back as one message, with the step."""

from collections.abc import Callable
from typing import Any

from drsim.controllers.base import ScenarioController
from drsim.controllers.loading import BUILTIN
from drsim.controllers.protocol import Controller
from drsim.core.errors import ControllerError, InputError, SolverError
from drsim.core.user_code import account
from drsim.scenario.validated import Scenario


class Guarded:
    def __init__(self, controller: Controller, name: str) -> None:
        self._controller, self._name = controller, name

    @property
    def notes(self) -> list[str]:
        """A built-in controller's notes on its model. A user's `notes` may mean anything."""
        is_builtin = isinstance(self._controller, ScenarioController)
        return list(getattr(self._controller, "notes", ())) if is_builtin else []

    def reset(self, scenario: Scenario, seed: int) -> None:
        self._timeline = scenario.timeline
        if hasattr(self._controller, "reset"):
            self._call(lambda: "in reset(scenario, seed)", self._controller.reset, scenario, seed)

    def act(self, observation: Any) -> Any:
        step = int(observation["step"])

        def when() -> str:
            return f"at step {step} ({self._timeline.describe(step * self._timeline.step_s)})"

        return self._call(when, self._controller.act, observation)

    def _call(self, when: Callable[[], str], method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            if self._name in BUILTIN and isinstance(error, InputError | SolverError):
                raise
            raise ControllerError(f"{self._name} failed {when()}: {account(error)}") from error
