"""The paper's use of the MILP: solve once, and replay the plan without feedback."""

from typing import Any

import xarray as xr

from drsim.controllers.base import ScenarioController, horizon_in
from drsim.controllers.protocol import Decision, Observation
from drsim.planning.build import check_size
from drsim.planning.options import PlanOptions
from drsim.planning.problem import HardProblem
from drsim.scenario.validated import Scenario

_ACCOUNT = ("status", "method", "objective", "bound", "gap", "nodes", "iterations")


class OpenLoopPlan(ScenarioController):
    """The controller "plan": solve the MILP once, and replay its actions without feedback.

    The limits are hard, so the run ends with an `InfeasibleError` if no plan can keep them.

    Parameters
    ----------
    **options
        The options of a plan, such as `formulation`, `discretisation` or `gap`. See `Problem`.
    """

    horizon, metering = "all", True

    def __init__(self, **options: Any) -> None:
        self.options = PlanOptions(**options)
        self.forecast_detail = self.options.needs_detail
        self._plan: xr.Dataset | None = None

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        check_size(self._timeline.steps, self._timeline.step_s)
        self._plan = None

    @property
    def notes(self) -> list[str]:
        """Where the plan's model only approximates the plant."""
        return [] if self._plan is None else self._plan.attrs.get("notes", "").splitlines()

    def act(self, observation: Observation) -> Decision:
        scenario, step = self.scenario, int(observation["step"])
        account: dict[str, Any] = {"status": "replayed"}
        if self._plan is None:
            horizon = horizon_in(observation, self._timeline, self._timeline.steps)
            self._plan = HardProblem(scenario, horizon, self.options).solve()
            keys = (*_ACCOUNT, "build_seconds", "solve_seconds")
            account = {key: self._plan.attrs[key] for key in keys}
        numbers = dict(zip(scenario.devices, self._plan["action"].values[step], strict=True))
        predicted_c = {}
        if "temperature_c" in self._plan:
            next_c = self._plan["temperature_c"].values[step + 1]
            predicted_c = {
                name: [value] for name, value in zip(scenario.devices, next_c, strict=True)
            }
        return Decision(self._action(numbers), predicted_c=predicted_c, **account)
