"""The closed loop: observe, decide, act."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from time import perf_counter
from typing import Any

import xarray as xr

from drsim.controllers.guard import Guarded
from drsim.controllers.protocol import Controller
from drsim.core.errors import ControllerError, InputError, located
from drsim.core.timeline import parse_duration
from drsim.envs.household import DEFAULT_FORECAST, HouseholdEnv
from drsim.experiments.records.decisions import DecisionLog
from drsim.experiments.records.record import Record
from drsim.forecasts.own import ForecasterSource, with_forecaster
from drsim.results.datasets import labelled
from drsim.results.trace import Trace
from drsim.scenario.draws import controller_seed, dated
from drsim.scenario.validated import Scenario
from drsim.scenario.views import description


class ClosedLoop:
    """One controller on one scenario. `record` works at any moment, after an error too.

    The record keeps the predicted temperatures of so many `leads`, or by default of all.
    """

    def __init__(
        self,
        scenario: Scenario,
        controller: Controller,
        settings: dict[str, Any],
        forecaster: ForecasterSource | None = None,
        stepper: str = "solve_ivp",
        leads: int | None = None,
    ) -> None:
        scenario, _ = with_forecaster(dated(scenario, settings["seed"]), forecaster)
        self._scenario = scenario
        self._settings = {**settings, "controller_seed": controller_seed(settings["seed"])}
        self._controller = Guarded(controller, settings["controller"])
        self._controller.reset(description(scenario), self._settings["controller_seed"])
        horizon, detail = (
            _forecast_horizon(controller, scenario),
            getattr(controller, "forecast_detail", False),
        )
        self._env = HouseholdEnv(
            scenario,
            horizon,
            forecast_detail=detail,
            forecaster=forecaster,
            stepper=stepper,
            metering=getattr(controller, "metering", False) is True,
            forecast_samples=getattr(controller, "forecast_samples", None) or 0,
        )
        self.observation, _ = self._env.reset(seed=settings["seed"])
        self.trace = self._env.keep_trace()
        self.log = DecisionLog(list(scenario.devices), scenario.timeline.steps, leads)
        self._earlier_seconds = 0.0
        # The last action, and the seconds that it took.
        self.decided: tuple[Any, float] = None, 0.0

    @property
    def steps_done(self) -> int:
        return self.trace.steps

    @property
    def controller_notes(self) -> list[str]:
        return self._controller.notes

    def steps(self) -> Iterator[int]:
        """Run to the end, yielding the count of steps done after each."""
        for step in range(self.steps_done, self._scenario.timeline.steps):
            began = perf_counter()
            action = self._controller.act(self.observation)
            seconds, self._earlier_seconds = perf_counter() - began + self._earlier_seconds, 0.0
            self.decided = action, seconds
            try:
                self.log.note(step, action, seconds)
                self.observation, *_ = self._env.step(action)
            except InputError as error:
                if self.steps_done > step:  # the action was taken, so the fault is the forecaster's
                    raise
                raise ControllerError(f"{self._settings['controller']}, {error}") from None
            yield step + 1

    def deciding(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Call what prepares the next decision, and count its time as that decision's."""
        began = perf_counter()
        result = work(*arguments)
        self._earlier_seconds += perf_counter() - began
        return result

    def record(self) -> Record:
        steps = self.steps_done
        data, totals = first_steps(self.trace, self.log, steps)
        summary = {
            "scenario": self._scenario.name,
            "controller": self._settings["controller"],
            "seed": self._settings["seed"],
            "complete": steps == self._scenario.timeline.steps,
            **totals,
            "notes": self._scenario.notes + self.controller_notes,
        }
        return Record("run", self._scenario, self._settings, data, summary)


def first_steps(trace: Trace, log: DecisionLog, steps: int) -> tuple[xr.Dataset, dict[str, Any]]:
    """The data and totals of all the steps done, or of all but the last."""
    data = labelled(trace.dataset(0, steps).assign(log.dataset(steps).variables))
    return data, {**trace.summary_after(steps), **log.totals(steps)}


def _forecast_horizon(controller: Controller, scenario: Scenario) -> timedelta:
    wanted = getattr(controller, "horizon", None)
    if wanted is None:
        return DEFAULT_FORECAST
    with located("controller", "horizon"):
        horizon = scenario.duration if wanted == "all" else parse_duration(wanted)
    # One step more, because the limit at a horizon's end depends on the step after it.
    return max(DEFAULT_FORECAST, min(horizon, scenario.duration) + scenario.step)
