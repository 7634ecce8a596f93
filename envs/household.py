"""drsim/Household-v0: the plant as a Gymnasium environment."""

from datetime import timedelta
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from drsim.core.errors import InputError, located, suggest
from drsim.core.timeline import HOUR_S, format_duration, parse_duration
from drsim.envs.observing import hour_at, of_home, present
from drsim.envs.spaces import action_space, observation_space, with_samples
from drsim.forecasts.metering import MeterOutlook
from drsim.forecasts.own import ForecasterSource, with_forecaster
from drsim.forecasts.provider import Forecasts
from drsim.plant.single import Plant
from drsim.results.trace import Trace
from drsim.scenario.draws import dated, realise, stream
from drsim.scenario.file import ScenarioSource, load_home
from drsim.scenario.validated import Scenario
from drsim.scenario.views import description, true_plant

DEFAULT_FORECAST = timedelta(hours=24)
MAX_FORECAST_STEPS = 200_000
MAX_SAMPLE_VALUES = 5_000_000
_STEPPERS = ("solve_ivp", "closed_form")
_RENDERED_S = 36 * HOUR_S

Observation = dict[str, Any]


class HouseholdEnv(gymnasium.Env[Any, Any]):
    """One household over one run. docs/environment.md has the tables.

    Action: a dict with one entry for each device that acts: a level, 0 or 1, a duty of shape
    (1,), or a request to start a cycle.

    Observation: `step`, `steps_left`, `hour`, `peak_kw`, the state of each of the `devices`, and
    a `forecast` of every input for each step of `forecast_horizon`, the current one first.
    With `forecast_samples`, also that many joint futures of the inputs that are uncertain.

    Reward: minus the step's share of the objective, priced discomfort and priced overload.

    Episode end: the run's last step terminates, because the task has a finite horizon that the
    agent observes, and the end debt has settled the future. Its info holds `summary`. Only an
    outer limit, such as `max_episode_steps`, truncates.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource = "reference",
        forecast_horizon: str | timedelta = DEFAULT_FORECAST,
        render_mode: str | None = None,
        forecast_detail: bool = False,
        forecaster: ForecasterSource | None = None,
        stepper: str = "solve_ivp",
        metering: bool = False,
        forecast_samples: int = 0,
    ) -> None:
        if stepper not in _STEPPERS:
            raise InputError(f"unknown; {suggest(stepper, _STEPPERS)}", ("stepper",), stepper)
        self._stepper = stepper
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError('must be "rgb_array" or None', ("render_mode",), render_mode)
        self.render_mode = render_mode
        self.scenario, self._function = with_forecaster(load_home(scenario), forecaster)
        self.scenario.warn()
        self._leads, self._detail = forecast_steps(forecast_horizon, self.scenario), forecast_detail
        self._metering, self._samples = metering, sample_count(forecast_samples, self._leads)
        self._lengths = MeterOutlook.lengths(self.scenario, self._leads)
        self._begin(0)
        self.action_space = action_space(self._plant.action_spaces)
        self.observation_space = observation_space(
            self.scenario, self._leads, forecast_detail, self._meter_outlook is not None
        )
        if self._samples:
            shape = self._samples, self._leads
            self.observation_space = with_samples(
                self.observation_space, self._forecasts.uncertain, shape
            )

    def _begin(self, seed: int) -> None:
        self._nominal, self._sensors = dated(self.scenario, seed), stream(seed, "sensors")
        truth = realise(self._nominal, seed)
        self._plant = Plant(true_plant(truth), self._stepper)
        self._forecasts = Forecasts(
            self._nominal, truth, self._leads, self._detail, seed, self._function, self._samples
        )
        self._trace: Trace | None = None
        outlook = MeterOutlook(truth, self._forecasts, self._leads) if self._metering else None
        self._meter_outlook = outlook if outlook and outlook.is_needed else None

    @property
    def description(self) -> Scenario:
        """This episode's scenario as a controller may know it."""
        return description(self._nominal)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._begin(int(self.np_random.integers(2**31)) if seed is None else seed)
        if self.render_mode:
            self.keep_trace()
        return self._observe(self._measure()), {}

    def keep_trace(self) -> Trace:
        """Record every step of the episode that `reset` has just begun."""
        self._trace = Trace(self._plant)
        return self._trace

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        plant = self._plant
        reward, bill, discomfort_kh = plant.step(action)
        measured = self._measure()
        if self._trace is not None:
            is_exact = not self.scenario.sensors.temperature_sd_k
            self._trace.append(reward, measured["devices"] if is_exact else None)
        if self._meter_outlook:
            self._meter_outlook.note(plant.steps_done - 1, plant.cuts_s[0], plant.metered_kwh())
        info: dict[str, Any] = {"bill": bill, "step_discomfort_kh": discomfort_kh}
        if finished := plant.finished.item():
            info["summary"] = plant.summary()
        return self._observe(measured), reward, finished, False, info

    def summary(self) -> dict[str, Any]:
        """The plant's figures so far, for an episode that was cut short."""
        return self._plant.summary()

    def _measure(self) -> Observation:
        plant = self._plant
        sensors, shape = self.scenario.sensors, (1, plant.sensors.count)
        noisy = sensors.temperature_sd_k
        errors_k = sensors.errors_k(self._sensors, *shape) if noisy else np.zeros(shape)
        hours = np.array([hour_at(plant.timeline, plant.steps_done)])
        return of_home(present(plant, hours, errors_k), 0)

    def _observe(self, measured: Observation) -> Any:
        step = self._plant.steps_done
        told: dict[str, Any] = self._forecasts.at(step)
        if self._meter_outlook:
            told["metering"] = self._meter_outlook.at(step, told["forecast"], self._lengths)
        return measured | told

    def render(self) -> NDArray[np.uint8] | None:
        """The run's figure so far, or its last 36 hours."""
        if self._trace is None or not self.render_mode:
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from drsim.results.figure import plot

        timeline = self._plant.timeline
        width = min(max(_RENDERED_S // timeline.step_s, 1), timeline.steps)
        first = max(self._trace.steps - width, 0)
        figure = plot(self._trace.dataset(first, first + width))
        figure.set_dpi(80)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3]


def forecast_steps(horizon: str | timedelta, scenario: Scenario) -> int:
    with located("forecast_horizon"):
        duration = parse_duration(horizon)
        steps = -(-duration // scenario.step)
        if not 1 <= steps <= MAX_FORECAST_STEPS:
            problem = f"is {steps:,} steps; choose from 1 to {MAX_FORECAST_STEPS:,}"
            raise InputError(problem, value=format_duration(duration))
    return steps


def sample_count(count: Any, leads: int) -> int:
    most = min(MAX_SAMPLE_VALUES // leads, 10_000)
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 0 <= count <= most:
        problem = f"must be a whole number from 0 to {most:,}, for a forecast of {leads:,} steps"
        raise InputError(problem, ("forecast_samples",), count)
    return int(count)
