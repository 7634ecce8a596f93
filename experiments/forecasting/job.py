"""`evaluate_forecast`: how good a forecast is, and what its errors cost."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from itertools import count
from typing import Any

import pandas as pd

from drsim.controllers.resolve import ControllerSource, resolve_controller
from drsim.core.errors import DataWarning, InputError, located
from drsim.envs.household import DEFAULT_FORECAST, forecast_steps, sample_count
from drsim.experiments.forecasting.cases import (
    ForecastCase,
    baselines,
    tested_case,
    tested_signals,
    with_kind,
)
from drsim.experiments.loop.jobs import run_record
from drsim.experiments.loop.keeping import Progress
from drsim.experiments.records.files import Folder, claimed_file
from drsim.experiments.records.summaries import total
from drsim.experiments.reports.analyses.forecast import (
    FORESIGHT,
    Evaluation,
    Example,
    forecast_findings,
)
from drsim.experiments.reports.findings import Findings
from drsim.experiments.reports.page import PAGE, write_report
from drsim.forecasts.own import ForecasterSource, with_forecaster
from drsim.forecasts.provider import Forecasts
from drsim.forecasts.scores import Scorer
from drsim.scenario.draws import check_seed
from drsim.scenario.file import ScenarioSource, load_home

SAMPLES = 100
_FIGURES = "total_cost", "objective", "bill", "discomfort_kh", "overload_kwh", "fallbacks"


def evaluate_forecast(
    scenario: ScenarioSource = "reference",
    forecaster: ForecasterSource | None = None,
    *,
    against: str | Sequence[str] = "persistence",
    controller: ControllerSource | None = "mpc",
    horizon: str | timedelta = DEFAULT_FORECAST,
    seeds: Iterable[int] = (0,),
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Score a forecast, and find what its errors cost in closed loop against foresight.

    Foresight and the baselines take its place for the same signals. All else stays the same.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file or a `Scenario`.
    forecaster
        A forecast of your own, as `run` takes it. By default the scenario's is evaluated.
    against
        The kinds of forecast to compare it with.
    controller
        The controller of the closed loops, as `run` takes it. None gives the scores alone.
    horizon
        How far ahead the forecasts are scored.
    seeds
        Each forecast meets the same seeds. Several give a confidence interval.
    out
        Folder for `report.html`, with its tables and figures.
    overwrite
        Whether to replace an earlier report in `out`.
    progress
        Called with the steps done and the steps in all.

    Returns
    -------
    Findings
        Its tables are "worth", in the scenario's currency, "scores" and "leads".
    """
    tested = tested_case(load_home(scenario), forecaster)
    with located("seeds"):
        if not isinstance(seeds, Iterable) or not (
            seeds := [*dict.fromkeys(map(check_seed, seeds))]
        ):
            raise InputError("must list at least one, as [0] or range(5)")
    try:
        leads = forecast_steps(horizon, tested.scenario)
    except InputError as error:
        raise InputError(error.problem, ("horizon",), error.value) from None
    timeline = tested.scenario.timeline
    leads = min(leads, timeline.steps)
    sample_count(SAMPLES, leads)
    kinds = [against] if isinstance(against, str) else against
    kinds = [each for each in kinds if each != "perfect"]  # foresight is always there
    baselines(tested, (), kinds)  # so that a wrong name fails before the work
    acting, settings = (None, {}) if controller is None else resolve_controller(controller, {})
    page = None if out is None else claimed_file(out, PAGE, overwrite)
    described = with_forecaster(tested.scenario, forecaster)[0]
    described.warn()

    steps_done, passes = count(1), 1 + len(kinds) + (2 + len(kinds)) * (controller is not None)

    def advance(*_: int) -> None:
        if progress:
            progress(next(steps_done), passes * len(seeds) * timeline.steps)

    scorer, forecasts, example = _scored(tested, seeds, leads, advance)
    if not (signals := tested_signals(tested, forecasts)):
        raise InputError(
            'nothing is forecast, so there is nothing to score; set forecast = "learned", '
            "or give a forecaster that changes a channel"
        )
    others = baselines(tested, signals, kinds)
    passes -= (len(kinds) - len(others)) * (1 + (controller is not None))
    scorers = {tested.name: scorer} | {c.name: _scored(c, seeds, leads, advance)[0] for c in others}
    cases = [ForecastCase(FORESIGHT, with_kind(tested, signals, "perfect")), tested, *others]
    loops = [
        _closed_loop(case, controller, seed, advance)
        for case in cases
        for seed in seeds
        if controller is not None
    ]

    episode = forecasts.episode
    channels = [
        k
        for k, each in episode.truth.items()
        if episode.signal_of(k) in signals and not each.factor
    ]
    doubted = [key for key in channels if any(each.has_erred(key) for each in scorers.values())]
    findings = forecast_findings(
        Evaluation(
            described,
            signals,
            {
                name: {k: each.sums[k] for k in doubted or channels}
                for name, each in scorers.items()
            },
            example,
            pd.DataFrame(loops),
            settings.get("controller", ""),
            bool(getattr(acting, "forecast_samples", 0)),
        )
    )
    if page:
        findings.files.extend(write_report([findings], page.parent, overwrite))
    return findings


def _scored(
    case: ForecastCase, seeds: Sequence[int], leads: int, advance: Callable[[], None]
) -> tuple[Scorer, Forecasts, Example]:
    """The example is the forecast made at the start of the run's middle day."""
    scorer, timeline = Scorer(), case.scenario.timeline
    shown = timeline.steps // 2 // leads * leads
    for seed in seeds:
        forecasts = case.forecasts(seed, leads, SAMPLES)
        truth = forecasts.episode.past(timeline.steps)
        for step in range(timeline.steps):
            told = forecasts.at(step)
            ahead = {key: values[step : step + leads] for key, values in truth.items()}
            scorer.add(told["forecast"], told["forecast_samples"], ahead)
            if (seed, step) == (seeds[0], shown):
                when = forecasts.episode.timeline.describe(step * timeline.step_s)
                example = Example(when, ahead, told["forecast"], told["forecast_samples"])
            advance()
    return scorer, forecasts, example


def _closed_loop(
    case: ForecastCase, controller: ControllerSource, seed: int, progress: Progress
) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they have been given once
        summary = run_record(
            case.scenario, controller, {}, seed, progress=progress, forecaster=case.forecaster
        ).summary
    return {"forecast": case.name, "seed": seed, **{k: total(summary.get(k, 0)) for k in _FIGURES}}
