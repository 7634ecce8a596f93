"""The forecasts that an evaluation compares. They differ only in the signals under test."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from drsim.core.errors import InputError, located
from drsim.experiments.reports.analyses.forecast import FORESIGHT
from drsim.forecasts.own import ForecasterSource, forecaster_name, with_forecaster
from drsim.forecasts.provider import Forecasts
from drsim.scenario.draws import dated, realise
from drsim.scenario.forecasting import ANNOUNCED, KINDS, Forecasting
from drsim.scenario.validated import Scenario


class ForecastCase(NamedTuple):
    name: str
    scenario: Scenario
    forecaster: ForecasterSource | None = None

    def forecasts(self, seed: int, leads: int, samples: int) -> Forecasts:
        nominal, function = with_forecaster(dated(self.scenario, seed), self.forecaster)
        return Forecasts(nominal, realise(nominal, seed), leads, False, seed, function, samples)


def tested_case(scenario: Scenario, forecaster: ForecasterSource | None) -> ForecastCase:
    if forecaster is not None:
        name = str(forecaster_name(forecaster)).rpartition(":")[2]
        return ForecastCase(f"{name} (yours)" if name == FORESIGHT else name, scenario, forecaster)
    forecast = scenario.forecast
    is_plain = not forecast.signals and forecast.kind != "perfect"
    return ForecastCase(forecast.kind if is_plain else "the scenario's forecast", scenario)


def tested_signals(case: ForecastCase, forecasts: Forecasts) -> list[str]:
    """Those that the user's forecaster gave, or else those that the scenario does not foretell."""
    episode = forecasts.episode
    signals = list(dict.fromkeys(map(episode.signal_of, episode.truth)))
    choices = dict(zip(signals, episode.nominal.forecast.choices(signals), strict=True))
    if case.forecaster is not None:
        replaced = set(map(episode.signal_of, forecasts.ever_replaced))
        return [key for key, choice in choices.items() if choice.is_own or key in replaced]
    imperfect = [k for k, each in choices.items() if not each.kind.is_truth and k != ANNOUNCED]
    return [key for key in imperfect if choices[key].name != "published"] or imperfect


def baselines(
    tested: ForecastCase, signals: Collection[str], against: Sequence[str]
) -> list[ForecastCase]:
    """Without any that is the tested forecast itself."""
    forecast = tested.scenario.forecast
    own = {forecast.of(key).name for key in signals} if tested.forecaster is None else set()
    with located("against"):
        return [
            ForecastCase(
                f"{name} (built in)" if name == tested.name else name,
                with_kind(tested, signals, name),
            )
            for name in dict.fromkeys(against)
            if own != {name}
        ]


def with_kind(case: ForecastCase, signals: Collection[str], kind: str) -> Scenario:
    forecast = case.scenario.forecast
    try:
        Forecasting(kind=kind)
    except InputError as error:
        raise InputError(error.problem, value=kind) from None
    # As in a scenario, the signals that a kind does not cover get persistence.
    given = {
        **forecast.signals,
        **{k: kind if KINDS[kind].covers(k) else "persistence" for k in signals},
    }
    named = {forecast.kind, *(each for each in given.values() if isinstance(each, str))}
    kept = {key for each in forecast.kinds if each.name in named for key in each.Keys.model_fields}
    keys = {key: value for key, value in forecast if key in kept or key in Forecasting.model_fields}
    return case.scenario.replace(forecast={**keys, "signals": given})
